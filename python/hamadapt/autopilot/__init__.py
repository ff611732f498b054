"""Fly a PX4 or ArduPilot multirotor over MAVLink. See docs/autopilot.md."""

from ._outcome import Outcome, Telemetry
from ._pilot import Pilot
from ._waypoints import load_waypoints

__all__ = ["Outcome", "Pilot", "Telemetry", "load_waypoints"]
