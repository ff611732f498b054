"""Closed-loop flights in the built-in simulator, gym-pybullet-drones and RotorPy."""

from ..trajectories import (
    Trajectory,
    diamond,
    figure_eight,
    held,
    hover,
    land,
    spiral,
    take_off,
    wander,
    waypoints,
)
from ._collect import collect
from ._condition import Condition, random_condition
from ._drop_ins import PyBulletController, RotorPyController
from ._flight import Flight
from ._fly import fly
from ._pybullet import PyBullet
from ._rotorpy import RotorPy
from ._sensing import Sensing
from ._simulator import Simulator
from ._tune import Tuning, tune

__all__ = [
    "Condition",
    "Flight",
    "PyBullet",
    "PyBulletController",
    "RotorPy",
    "RotorPyController",
    "Sensing",
    "Simulator",
    "Trajectory",
    "Tuning",
    "collect",
    "diamond",
    "figure_eight",
    "fly",
    "held",
    "hover",
    "land",
    "random_condition",
    "spiral",
    "take_off",
    "tune",
    "wander",
    "waypoints",
]
