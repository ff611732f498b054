"""The model of an autopilot's inner loops: a proportional attitude loop around a rate loop of second order.

The built-in plant integrates it (InnerLoop in cpp/sim/attachments.hpp), for our controller, for the PID and
for the stand-in autopilot. Here are its constants, from the lags of a vehicle's [autopilot] table.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from .._kinds import Autopilot
from .._support.types import Array

RISEN = 1 - 1 / np.e  # The share of a step that a loop has followed after its lag.
_RATE_DAMPING = 0.7  # an overshoot of 5%, between ArduPilot's and PX4's
_RATE_RISE = 1.745  # rad: the time to 63% of such a loop's step, times its frequency
_LEAST_SEPARATION = 2.0  # the attitude's lag over the rate's, below which the cascade would ring


def step_response(denominator: ArrayLike, times: ArrayLike) -> Array:
    """Of a loop of unit gain with no zeros and distinct poles. The highest power of s comes first."""
    polynomial = np.asarray(denominator, dtype=float)
    poles = np.roots(polynomial).astype(complex)
    residues = polynomial[-1] / (poles * np.polyval(np.polyder(polynomial), poles))
    with np.errstate(all="ignore"):
        return np.asarray(1 + (np.exp(np.outer(np.asarray(times, dtype=float), poles)) @ residues).real)


@lru_cache(maxsize=64)
def _attitude_gain(separation: float) -> float:
    """In units of the rate loop's frequency, the gain that reaches 63% at `separation` times its lag."""
    low, high = 0.0, 1.0
    for _ in range(20):
        gain = (low + high) / 2
        slow = step_response([1, 2 * _RATE_DAMPING, 1, gain], separation * _RATE_RISE)[0] < RISEN
        low, high = (gain, high) if slow else (low, gain)
    return gain


def inner_loop(autopilot: Autopilot, output: str, lag_factor: float = 1.0) -> dict[str, float]:
    """The plant's settings for the output "rates" or "attitude"."""
    rate_lag, attitude_lag = autopilot.rate_lag, autopilot.attitude_lag
    if output == "attitude":
        rate_lag = min(rate_lag, attitude_lag / _LEAST_SEPARATION)
    frequency = _RATE_RISE / (rate_lag * lag_factor)
    gain = frequency * _attitude_gain(attitude_lag / rate_lag) if output == "attitude" else 0.0
    return {"rate_frequency": frequency, "rate_damping": _RATE_DAMPING, "attitude_gain": gain}
