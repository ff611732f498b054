"""Keep an accelerometer only if it agrees with the change of velocity."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations, product

import numpy as np

from ..._support import rotations
from ..._support.types import Array
from .. import _series
from .._columns import UNITS
from ._track import Track

_WINDOW_S = 0.5
_LEAST_WINDOWS = 8
_MOST_WINDOWS = 2000
_NOISE = 0.3  # m/s²: a smaller difference is put down to the sensor and the estimator
_LIMIT = 3.0  # m/s²: a larger one is a fault, even if no other reading explains it


def with_sound_accelerometer(track: Track, gravity: Array) -> Track:
    """The rest of a log is of use without it, so a wrong one is left out with a warning."""
    if track.specific_force is None or "position" not in track.logged or len(track.time) < 2:
        return track
    time, force = track.time, track.specific_force
    first, last = _series.windows(time, track.segment, _WINDOW_S, _MOST_WINDOWS)
    holes = _series.running_sum(~np.isfinite(force.sum(axis=1)))
    whole = holes[last + 1] == holes[first]
    first, last = first[whole], last[whole]
    if len(first) < _LEAST_WINDOWS:
        return track

    def mean(values: Array) -> Array:
        total = _series.integral(time, np.nan_to_num(values))
        return (total[last] - total[first]) / (time[last] - time[first])[:, None]

    needed = (track.velocity[last] - track.velocity[first]) / (time[last] - time[first])[:, None] - gravity
    axes = [rotations.rotate(track.attitude, axis) for axis in np.eye(3)]
    # parts[i, j] is the mean in the world of column j, had it been measured along body axis i.
    parts = np.array([[mean(axis * column[:, None]) for column in force.T] for axis in axes])

    def error(reading: Array) -> float:
        return float(np.median(np.linalg.norm(np.einsum("ij,ijnk->nk", reading, parts) - needed, axis=1)))

    if (own := error(np.eye(3))) < _NOISE:
        return track
    best, cause = min((error(reading), cause) for cause, reading in _other_readings(track))
    explained = best < own / 2
    if own < _LIMIT and not explained:
        return track
    advice = (
        f"likely cause: {cause}" if explained else "check its unit and axes, and that it includes gravity"
    )
    if "specific_force" in track.native:
        advice = "likely cause: vibration, or a wrong calibration"
    warning = f"the accelerometer is {own:.2g} m/s² off the change of velocity, and is left out; {advice}"
    return replace(
        track, specific_force=None, report=track.report | {"warnings": [*track.report["warnings"], warning]}
    )


def _other_readings(track: Track) -> Iterator[tuple[str, Array]]:
    for name, size in UNITS["specific_force"].items():
        yield f'its unit is "{name}"', np.eye(3) * size / track.specs["specific_force"].unit_size
    for order, signs in product(permutations(range(3)), product((1, -1), repeat=3)):
        cause = "the signs of its axes ('scale')" if order == (0, 1, 2) else "the order of its axes"
        yield cause, np.eye(3)[list(order)] * np.array(signs)[:, None]
