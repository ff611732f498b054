"""The paper's training data for the pendulum: random torques, at eleven frictions."""

import numpy as np

from .._support.types import Array
from .._vehicle import load_vehicle
from ..logs import Log
from ..sim import Condition, fly, hover
from ._segments import join_segments

PERIOD = 0.01
FRICTIONS = 0.05 * np.arange(11)  # N m s
_SWINGS, _TRANSITIONS = 32, 32  # of each friction, and of each swing
_MOST_TORQUE, _MOST_RATE = 2.0, 4.0


class _RandomTorque:
    def __init__(self, rng: np.random.Generator) -> None:
        self.vehicle, self.dt, self._rng = load_vehicle("pendulum"), PERIOD, rng

    def step(self, *state_and_reference: object) -> Array:
        return self._rng.uniform(-_MOST_TORQUE, _MOST_TORQUE, 1)


def viscous(friction: float) -> Condition:
    """d = -friction φ'."""
    return Condition(linear_drag=[0, 0, 0, 0, 0, friction])


def collect_training_set(seed: int = 0) -> list[Log]:
    """One log of 1,024 transitions for each friction, in swings that start from random states."""
    rng = np.random.default_rng(seed)
    pilot = _RandomTorque(rng)

    def swing(friction: float) -> Log:
        angle, rate = rng.uniform(-np.pi, np.pi), rng.uniform(-_MOST_RATE, _MOST_RATE)
        start = [0, 0, 0, 0, 0, np.sin(angle / 2), np.cos(angle / 2), 0, 0, 0, 0, 0, rate]
        duration = (_TRANSITIONS + 1) * PERIOD
        return fly(pilot, hover((0, 0, 0)), duration, condition=viscous(friction), start=start).to_log()

    return [join_segments([swing(mu) for _ in range(_SWINGS)], f"friction{mu:.2f}") for mu in FRICTIONS]
