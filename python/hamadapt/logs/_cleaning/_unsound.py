"""Find the stretches of a log that are not sound flight: crashes, and faults of the state estimate.

Each test marks rows that are clearly wrong. A mark then spreads over the doubtful rows next to it, and a
margin is added. A doubtful row far from any mark is kept, so that hard flight and strong wind stay in.
"""

import numpy as np

from ..._support import rotations
from ..._support.types import Array
from .. import _series
from .._columns import GRAVITY
from ._ground import flying_effort, on_ground
from ._thrust import effort
from ._track import Track

GROUND, TUMBLE, IMPACT, CRASH = "on the ground", "tumble", "impact", "crash"
DIVERGED, FROZEN, UNEXPLAINED = "estimate disagrees with the sensors", "frozen estimate", "unexplained motion"

_MARGIN_S = 0.3  # a few rotor lags, after which an event has left the commands
_MEAN_S = 0.25  # to each side of a row: long enough to average vibration and a velocity's noise away
_JOLT_S = 0.05  # to each side: a contact with the ground is over in that time
_JOLT = 0.5 * GRAVITY  # m/s², or a step of 0.5 m/s. Downwash and gusts reach half of it
_OUTLIER = 6.0  # times a quantity's usual size in the log, which its noise never reaches
_STEEP = np.radians(45)  # a tilt that belongs to the tumble next to it
_SPINNING = 3.0  # rad/s, likewise
_STILL = 0.5  # m/s
_UNEXPLAINED = (0.35, 1.2)  # g: doubtful, and beyond any wind or load that a multirotor flies with
_FASTER_THAN_WIND = 25.0  # m/s. At this speed drag brakes by more than _LEAST_DRAG, in any wind
_LEAST_DRAG = 1.0  # m/s²
# Clear differences between two measures of one motion. Half of each is doubtful.
_VELOCITY_OFF, _RATE_OFF, _ACCELERATION_OFF = 1.0, 0.6, 3.0  # m/s, rad/s and m/s²
_SCALE_OFF = 0.3  # of the motion, for a sensor's delay and scale
_TILTING = 0.05  # rad, which cannot leave every digit of a flying vehicle's position unchanged
_THROTTLING = 0.1  # of the thrust, likewise


def unsound(track: Track, multirotor: bool) -> dict[str, Array]:
    """The rows to leave out, by reason. A row with several reasons counts for the first."""
    if len(track.time) < 3:
        return {GROUND: on_ground(track, flying_effort(track))} if multirotor else {}
    acceleration = _mean(track, track.velocity, _JOLT_S)
    jolts = _jolts(track, acceleration)
    if not multirotor:
        return {IMPACT: _widened(track, jolts), DIVERGED: _widened(track, _diverged(track))}
    tilt = rotations.tilt_of(track.attitude)
    turning = _norm(_mean(track, _series.integral(track.time, track.rate), _JOLT_S))
    tumble = _spread(tilt > np.pi / 2, (tilt > _STEEP) | (turning > _SPINNING))
    usual = flying_effort(track, tumble | jolts)
    ground = on_ground(track, usual) & ~tumble
    thrust = np.abs(effort(track)) / usual if usual else np.ones(len(tilt))
    push = GRAVITY * (rotations.rotate(track.attitude, [0.0, 0.0, 1.0]) * thrust[:, None] - [0.0, 0.0, 1.0])
    unexplained = track.velocity - _series.integral(track.time, push)
    impact = jolts & _jolts(track, _mean(track, unexplained, _JOLT_S))
    force = _mean(track, unexplained)
    clear, doubtful = (rows & ~ground for rows in _too_strong(track, force, thrust))
    upset = _widened(track, tumble | impact)
    return {
        GROUND: ground,
        TUMBLE: _widened(track, tumble),
        IMPACT: _widened(track, impact),
        FROZEN: _widened(track, _frozen(track, thrust) & ~ground),
        DIVERGED: _widened(track, (_diverged(track) | _runaway(track, force)) & ~ground),
        CRASH: _widened(track, _spread(upset, doubtful) & ~upset),
        UNEXPLAINED: _widened(track, _spread(clear, doubtful)),
    }


def _norm(vectors: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def _mean(track: Track, total: Array, reach: float = _MEAN_S) -> Array:
    """The mean rate of change of `total` around each row."""
    return _series.derivative(track.time, total, track.segment, reach)


def _neighbours(track: Track, seconds: float) -> tuple[Array, Array]:
    """The rows that long before and after each row, or else the ends of its segment."""
    first, last = _series.bounds(track.segment)
    index, steps = np.arange(len(first)), max(2, round(seconds / _series.period(track.time)))
    return np.maximum(index - steps, first), np.minimum(index + steps, last)


def _spread(clear: Array, doubtful: Array) -> Array:
    """The runs of doubtful rows that hold or touch a clear one."""
    either = clear | doubtful
    run = _series.segments(np.diff(either))
    return either & (np.bincount(run, clear) > 0)[run]


def _widened(track: Track, rows: Array) -> Array:
    marks = track.time[rows]
    return np.searchsorted(marks, track.time + _MARGIN_S) > np.searchsorted(marks, track.time - _MARGIN_S)


def _jolts(track: Track, acceleration: Array) -> Array:
    """Where it is far from its value both shortly before and shortly after. A step is no jolt."""
    sides = _neighbours(track, 3 * _JOLT_S)
    size = np.minimum(*(_norm(acceleration - acceleration[side]) for side in sides))
    return size > max(_JOLT, _OUTLIER * float(np.median(size)))


def _too_strong(track: Track, force: Array, thrust: Array) -> tuple[Array, Array]:
    """Where the force that the thrust does not explain is clearly too strong, and where doubtfully.

    The thrust curve is not known yet, so in motion the limits grow with the thrust.
    """
    speed, strength = _mean(track, _series.integral(track.time, np.c_[_norm(track.velocity), thrust])).T
    size = _norm(force) / GRAVITY / np.where(speed > _STILL, np.maximum(strength, 1.0), 1.0)
    return size > _UNEXPLAINED[1], size > _UNEXPLAINED[0] + np.quantile(size, 0.1)


def _runaway(track: Track, force: Array) -> Array:
    """An estimate that drifts with its own accelerometer agrees with it, but shows speed without drag."""
    speed = _norm(track.velocity)
    along = np.einsum("ij,ij->i", force, track.velocity) / np.maximum(speed, 1e-9)
    return _spread((speed > _FASTER_THAN_WIND) & (along > -_LEAST_DRAG), along > 0)


def _diverged(track: Track) -> Array:
    """Where the estimate disagrees with itself, with the gyro or with the accelerometer."""
    time, rows = track.time, np.zeros(len(track.time), dtype=bool)

    def apart(one: Array, other: Array, limit: float) -> tuple[Array, Array]:
        one, other = _mean(track, one), _mean(track, other)
        size = _norm(one - other) / (limit + _SCALE_OFF * np.minimum(_norm(one), _norm(other)))
        return size > 1, size > 0.5

    if "position" in track.logged and "velocity" in track.specs:
        moved = _series.integral(time, track.velocity)
        noise = float(np.quantile(_norm(_mean(track, track.position - moved)), 0.25))  # of a rough position
        rows |= _spread(*apart(track.position, moved, max(_VELOCITY_OFF, _OUTLIER * noise)))
    if "rate" in track.specs:
        turned = _series.running_sum(_series.turns(track.attitude))
        rows |= _spread(*apart(turned, _series.integral(time, track.rate), _RATE_OFF))
    if track.specific_force is not None and "position" in track.logged:
        felt = rotations.rotate(track.attitude, track.specific_force) - [0.0, 0.0, GRAVITY]
        known = np.isfinite(felt).all(axis=1)
        felt = np.where(known[:, None], felt, _mean(track, track.velocity, 0.0))
        clear, doubtful = apart(track.velocity, _series.integral(time, felt), _ACCELERATION_OFF)
        if np.mean(doubtful[known]) < 0.5:  # else the accelerometer is at fault, and is left out later
            rows |= _spread(clear, doubtful)
    return rows


def _frozen(track: Track, thrust: Array) -> Array:
    """A position that repeats its last value, as when motion capture loses the vehicle."""
    if "position" not in track.logged:
        return np.zeros(len(thrust), dtype=bool)
    before, after = _neighbours(track, _MEAN_S)

    def unchanged(values: Array) -> Array:
        changes = _series.running_sum(np.asarray(np.diff(values, axis=0).any(axis=1)))
        return changes[after] == changes[before]

    tilted = _norm(rotations.turn_between(track.attitude[before], track.attitude[after]) * [1, 1, 0])
    throttled = unchanged(track.attitude) & (np.abs(thrust[after] - thrust[before]) > _THROTTLING)
    held = unchanged(track.position) & unchanged(track.velocity)
    return _spread(held & ((tilted > _TILTING) | throttled), held)
