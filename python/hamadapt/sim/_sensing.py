"""What the controller sees of the true state."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass

import numpy as np

from .._errors import HamadaptError, suggest
from .._types import Array

_LONGEST_DROPOUT = 0.05  # s
_SPIKE = np.repeat([1.0, 0.5, 5.0, 10.0], 3)  # m, rad, m/s, rad/s


@dataclass(frozen=True, kw_only=True)
class Sensing:
    """White noise, as standard deviations in SI units, and faults. The default is exact sensing.

    Attributes:
        delay: The age of each sample, in s.
        dropouts: How often in a second the state turns NaN, for up to 50 ms.
        spikes: How often in a second one signal is off by about 1 m, 0.5 rad, 5 m/s or 10 rad/s.
        jitter: Each period is off by up to this share.
    """

    position: float = 0.0
    attitude: float = 0.0
    velocity: float = 0.0
    rate: float = 0.0
    delay: float = 0.0
    dropouts: float = 0.0
    spikes: float = 0.0
    jitter: float = 0.0

    def __post_init__(self) -> None:
        if not all(0 <= value < np.inf for value in astuple(self)) or self.jitter >= 1:
            raise HamadaptError("sensing must be finite and not negative, with jitter below 1")

    def _times(self, steps: int, dt: float, rng: np.random.Generator) -> Array:
        if not self.jitter:
            return np.arange(steps + 1) * dt
        return np.concatenate([[0], np.cumsum(dt * (1 + rng.uniform(-self.jitter, self.jitter, steps)))])

    def _errors(self, steps: int, dt: float, rng: np.random.Generator) -> Array:
        deviation = np.repeat([self.position, self.attitude, self.velocity, self.rate], 3)
        errors = np.zeros((steps, 12))
        if deviation.any():
            rng.standard_normal(out=errors)
            errors *= deviation

        def moments(rate: float) -> Iterable[int]:
            return rng.integers(steps, size=rng.poisson(rate * steps * dt)) if rate else ()

        for step in moments(self.spikes):
            signal = 3 * rng.integers(4) + np.arange(3)
            errors[step, signal] += _SPIKE[signal] * rng.standard_normal(3)
        for step in moments(self.dropouts):
            errors[step : step + rng.integers(max(1, round(_LONGEST_DROPOUT / dt))) + 1] = np.nan
        return errors


SENSING = {
    "exact": Sensing(),
    "clean": Sensing(position=0.001, velocity=0.01, rate=0.01),
    "field": Sensing(position=0.002, attitude=0.003, velocity=0.02, rate=0.02, delay=0.01),
}


def as_sensing(sensing: Sensing | str) -> Sensing:
    if isinstance(sensing, Sensing):
        return sensing
    if sensing not in SENSING:
        raise HamadaptError(f"unknown sensing {sensing!r}; {suggest(sensing, SENSING)}")
    return SENSING[sensing]
