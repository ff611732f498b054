"""Find the time that a multirotor spends on the ground.

Height alone cannot tell, since a flight may start in the air or pass below its origin. A vehicle
rests where it keeps its height on too little thrust to hover, or where the log's own flag says so.
What is close to such a place is ground.
"""

import numpy as np

from ..._support.types import Array
from .. import _series
from ._thrust import effort
from ._track import Track

_WEAK = 0.6  # of the thrust in flight
_REST_S = 0.2
_CLIMB = 0.1  # m/s
_LEAST_MOTION_S = 1.0
_CLEARANCE = 0.05  # m above or below a place of rest
_RADIUS = 1.0  # m around it


def flying_effort(track: Track, upset: Array | None = None) -> float:
    """The usual `effort` in flight; zero if it is not known.

    After an `upset`, such as a crash, the commands may be anything. The motion before it then counts.
    """
    thrust = (
        np.abs(effort(track)) if track.kind else np.zeros(len(track.time))
    )  # the checks name a wrong sign
    running = (thrust > 0) & (True if track.airborne is None else track.airborne)
    if upset is not None and upset.any():
        moving = running & ~upset & (np.linalg.norm(track.velocity, axis=1) > 2 * _CLIMB)
        moving[np.flatnonzero(upset)[-1] :] = False
        if moving.sum() * _series.period(track.time) > _LEAST_MOTION_S:
            return float(np.median(thrust[moving]))
    thrust = thrust[running]
    return float(np.median(thrust[thrust >= 0.4 * np.quantile(thrust, 0.98)])) if len(thrust) else 0.0


def on_ground(track: Track, flying: float) -> Array:
    """`flying` is the `flying_effort`."""
    count = len(track.time)
    resting = np.zeros(count, dtype=bool) if track.airborne is None else ~track.airborne
    if track.airborne is None and track.kind and count:
        resting = _resting(track, np.abs(effort(track)) <= _WEAK * flying)
    ground = resting.copy()
    index = np.arange(count)
    previous = np.maximum.accumulate(np.where(resting, index, 0))
    following = np.minimum.accumulate(np.where(resting, index, count - 1)[::-1])[::-1]
    for nearest in (previous, following):
        away = track.position - track.position[nearest]
        ground |= resting[nearest] & (np.abs(away[:, 2]) < _CLEARANCE) & (np.hypot(*away.T[:2]) < _RADIUS)
    return ground


def motors_off(track: Track) -> Array:
    """The fall after the motors are cut: a segment's last commands, when all of them are zero."""
    if not track.kind or track.saved or not len(track.time):
        return np.zeros(len(track.time), dtype=bool)
    running = _series.running_sum(effort(track) != 0)
    return running[_series.bounds(track.segment)[1] + 1] == running[:-1]


def _resting(track: Track, weak: Array) -> Array:
    """Samples in a stretch of weak thrust throughout which the vehicle does not fall."""
    time = track.time
    first = np.flatnonzero(weak)
    last = np.searchsorted(time, time[first] + _REST_S)
    first, last = first[last < len(time)], last[last < len(time)]
    strong = _series.running_sum(~weak | (np.abs(track.velocity[:, 2]) > 3 * _CLIMB))
    drop = np.abs(track.position[last, 2] - track.position[first, 2])
    still = (strong[last + 1] == strong[first]) & (drop < _CLIMB * _REST_S)
    still &= track.segment[first] == track.segment[last]
    size = len(time) + 1
    edges = np.bincount(first[still], minlength=size) - np.bincount(last[still] + 1, minlength=size)
    return np.cumsum(edges)[:-1] > 0
