"""One test of whether a multirotor oscillates, for the benchmarks and the tests."""

import numpy as np

from .._reference import FIELDS
from .._support.types import Array
from ._flight import Flight, moving_mean

# An oscillation that an onlooker would see. A slow one shows in the first, and a fast one in the second.
_SWAY = np.radians(3)  # the RMS error of the acceleration, as the tilt that would give it
_WOBBLE = np.radians(20)  # rad/s: the RMS of the body rate about its moving mean
_WOBBLE_WINDOW = 0.25  # s: turns slower than about 2 Hz belong to the path


def _rms(rows: Array) -> float:
    return float(np.sqrt(np.mean(np.sum(rows**2, axis=1))))


def wobble(flight: Flight, rows: Array) -> float:
    """The fast ringing of the true motion in the chosen rows, as a share of its limit."""
    rate = flight.state[rows, 10:]
    inner, mean = moving_mean(rate, _WOBBLE_WINDOW, flight._period)
    return _rms(rate[inner] - mean) / _WOBBLE


def ringing(flight: Flight, after: float, until: float = np.inf) -> float:
    """How far the true motion rings between two times. Above 1 it oscillates; a lost flight is infinite.

    On a brisk path, lagging behind it counts too: judge a slow controller in a hover.
    """
    if flight.lost:
        return np.inf
    rows = (flight.time >= after) & (flight.time <= until)
    slip = flight.state[rows, 7:10] - flight._reference[rows, FIELDS["velocity"]]
    sway = _rms(np.diff(slip, axis=0)) / flight._period / -flight.vehicle.gravity[2]
    return float(max(sway / _SWAY, wobble(flight, rows)))
