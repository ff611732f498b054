"""Fly a PX4 or ArduPilot multirotor over MAVLink. See docs/autopilot.md."""

from ._outcome import Outcome, Telemetry
from ._paths import load_waypoints
from ._pilot import Pilot

__all__ = ["Outcome", "Pilot", "Telemetry", "load_waypoints"]
