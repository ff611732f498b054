"""Take-off and landing, joined to any trajectory with continuous snap."""

from functools import partial

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from .._reference import FIELDS
from .._support.errors import HamadaptError
from .._support.types import Array
from ._shapes import Trajectory, _Sampled, sample

_EASING = 2.0  # s, to reach a trajectory's pace or to leave it
_DESCENT_EASING = 1.0  # s, to reach the speed of a descent or to leave it
_DEPTH = 0.2  # m
# Its slope rises from 0 to 1, with three derivatives that are zero at both ends.
_RAMP = Polynomial([0, 0, 0, 0, 35, -84, 70, -20]).integ()
_RAMP_TERMS = len(_RAMP.coef)
_RAMP_DERIVATIVES = np.array([np.pad(_RAMP.deriv(order).coef, (0, order)) for order in range(5)])
_PATH = ("position", "velocity", "acceleration", "jerk", "snap")


def _ramp(times: Array, easing: float) -> Array:
    """A clock that stands until time 0 and has full pace after `easing`, with four derivatives: (5, n)."""
    clock, rising = np.zeros((5, len(times))), (times > 0) & (times < easing)
    clock[1] = times >= easing
    clock[0] = (times - easing / 2) * clock[1]
    powers = np.vander(times[rising] / easing, _RAMP_TERMS, increasing=True)
    clock[:, rising] = _RAMP_DERIVATIVES @ powers.T * easing ** (1.0 - np.arange(5))[:, None]
    return clock


def _retimed(trajectory: Trajectory, clock: Array) -> Array:
    """The rows of trajectory(clock(t)), by the chain rule. The clock stands at one time at most."""
    running = clock[1] != 0
    moments = np.append(clock[0, ~running][:1], clock[0, running])
    pace = np.hstack([clock[1:, ~running][:, :1], clock[1:, running]])
    distinct, easing = sample(trajectory, moments).copy(), pace[0] != 1
    rows = distinct[easing]
    velocity, acceleration, jerk, snap, rate, turning = (
        rows[:, FIELDS[name]] for name in (*_PATH[1:], "rate_body", "angular_acceleration_body")
    )
    a, b, c, d = pace[:, easing, None]
    square = a * a
    snap[:] = (snap * square + 6 * jerk * b) * square + acceleration * (3 * b * b + 4 * a * c) + velocity * d
    jerk[:] = (jerk * square + 3 * acceleration * b) * a + velocity * c
    acceleration[:] = acceleration * square + velocity * b
    velocity *= a
    turning[:] = turning * square + rate * b
    rate *= a
    rows[:, FIELDS["yaw_rate"]] *= a[:, 0]
    distinct[easing] = rows
    return distinct if running.all() else distinct[np.cumsum(running) * running]


def _add_leg(rows: Array, leg: Array, times: Array, duration: float, easing: float) -> Array:
    """Adds a straight move from time 0, at a constant speed between its two easings."""
    cruise, moving = duration - easing, (times > 0) & (times < duration)
    done = (_ramp(times[moving], easing) - _ramp(times[moving] - cruise, easing)) / cruise
    rows[moving, : 3 * len(_PATH)] += np.kron(done.T, leg)
    rows[:, FIELDS["position"]] += np.outer(times >= duration, leg)
    return rows


def _take_off_rows(trajectory: Trajectory, leg: Array, wait: float, duration: float, times: Array) -> Array:
    rows = _retimed(trajectory, _ramp(times - wait - duration, _EASING))
    rows[:, FIELDS["position"]] -= leg
    return _add_leg(rows, leg, times - wait, duration, duration / 2)


def take_off(
    trajectory: Trajectory, start: ArrayLike = (0.0, 0.0, 0.0), *, wait: float = 0.0, duration: float = 3.0
) -> Trajectory:
    """Wait at `start`, climb to where `trajectory` begins in `duration` seconds, and ease into it.

    The easing takes 2 s. From then on, `trajectory` runs `wait + duration + 1` seconds late.
    """
    place = np.array(start, dtype=float)
    if (
        place.shape != (3,)
        or not np.isfinite(place).all()
        or not (0 <= wait < np.inf and 0 < duration < np.inf)
    ):
        raise HamadaptError(
            "a take-off needs a start of 3 finite numbers, wait from 0 and a positive duration"
        )
    leg = sample(trajectory, np.zeros(1))[0, FIELDS["position"]] - place
    return _Sampled(partial(_take_off_rows, trajectory, leg, wait, duration))


def _stopped_rows(trajectory: Trajectory, time: float, times: Array) -> Array:
    backwards = _ramp(time + _EASING - times, _EASING) * np.array([[-1], [1], [-1], [1], [-1]])
    backwards[0] += time + _EASING / 2
    return _retimed(trajectory, backwards)


def stopped(trajectory: Trajectory, time: float) -> Trajectory:
    """Follow `trajectory` until `time`, and come to rest on it in 2 s."""
    return _Sampled(partial(_stopped_rows, trajectory, time))


def _landing_rows(
    trajectory: Trajectory, time: float, wait: float, drop: float, duration: float, times: Array
) -> Array:
    rows = _stopped_rows(trajectory, time, times)
    return _add_leg(rows, np.array([0, 0, -drop]), times - time - _EASING - wait, duration, _DESCENT_EASING)


def land(
    trajectory: Trajectory,
    time: float,
    *,
    wait: float = 0.0,
    height: float = 0.0,
    speed: float = 0.4,
    depth: float = _DEPTH,
) -> Trajectory:
    """Follow `trajectory` until `time`, come to rest on it in 2 s, `wait` there, and descend at `speed`.

    The descent ends `depth` below `height`, the world z of the vehicle on the ground, so that an error in
    the measured height does not leave it hovering.
    """
    if not (
        np.isfinite([time, wait, height, speed, depth]).all() and min(time, wait, depth) >= 0 and speed > 0
    ):
        raise HamadaptError(
            "a landing needs finite numbers, a positive speed, and time, wait and depth from 0"
        )
    above = sample(trajectory, np.array([time + _EASING / 2]))[0, 2] - height
    if above < 0:
        raise HamadaptError(f"the trajectory comes to rest {-above:.3g} m under the landing's height")
    duration = max((above + depth) / speed, _DESCENT_EASING) + _DESCENT_EASING
    return _Sampled(partial(_landing_rows, trajectory, time, wait, above + depth, duration))
