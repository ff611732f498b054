"""Setpoints that the sender makes from the vehicle's own position, as a joystick or a follower does."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._reference import Reference
from .._support.types import Array


@dataclass(frozen=True)
class FromVehicle:
    """A trajectory for `fly`. From each of the `moments` on, its positions count from the measured one."""

    setpoints: Callable[[float], Reference]
    moments: Array

    def __call__(self, time: float) -> Reference:
        return self.setpoints(time)

    def rows(self, times: Array) -> Array:
        """True in the first row at or after each moment."""
        return np.isin(np.arange(len(times)), np.searchsorted(times, self.moments))
