"""Paths to fly, in a simulator or above an autopilot. `hamadapt.sim` offers the same names."""

from ._ground_paths import land, take_off
from ._shapes import Trajectory, diamond, figure_eight, held, hover, spiral, wander, waypoints

__all__ = [
    "Trajectory",
    "diamond",
    "figure_eight",
    "held",
    "hover",
    "land",
    "spiral",
    "take_off",
    "wander",
    "waypoints",
]
