"""Take-off and landing, joined to any trajectory with continuous snap."""

from functools import partial

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from .._errors import HamadaptError
from .._reference import FIELDS
from .._types import Array
from ._trajectories import Trajectory, _Sampled, sample

_EASING = 2.0  # s, to reach a trajectory's pace or to leave it
_DESCENT_EASING = 1.0  # s, to reach the speed of a descent or to leave it
_DEPTH = 0.2  # m
# Its slope rises from 0 to 1, with three derivatives that are zero at both ends.
_RAMP = Polynomial([0, 0, 0, 0, 35, -84, 70, -20]).integ()
_RAMP_DERIVATIVES = [_RAMP.deriv(order).coef[::-1] for order in range(5)]
_PATH = ("position", "velocity", "acceleration", "jerk", "snap")


def _ramp(times: Array, easing: float) -> Array:
    """A clock that stands until time 0 and has full pace after `easing`, with four derivatives: (5, n)."""
    clock = np.zeros((5, len(times)))
    rising, risen = (times > 0) & (times < easing), times >= easing
    for order, polynomial in enumerate(_RAMP_DERIVATIVES):
        clock[order, rising] = np.polyval(polynomial, times[rising] / easing) * easing ** (1 - order)
    clock[0, risen], clock[1, risen] = times[risen] - easing / 2, 1
    return clock


def _retimed(trajectory: Trajectory, clock: Array) -> Array:
    """The rows of trajectory(clock(t)), by the chain rule."""
    rows = sample(trajectory, clock[0]).copy()
    velocity, acceleration, jerk, snap, rate, turning = (
        rows[:, FIELDS[name]] for name in (*_PATH[1:], "rate_body", "angular_acceleration_body")
    )
    a, b, c, d = clock[1:, :, None]
    square = a * a
    snap[:] = (snap * square + 6 * jerk * b) * square + acceleration * (3 * b * b + 4 * a * c) + velocity * d
    jerk[:] = (jerk * square + 3 * acceleration * b) * a + velocity * c
    acceleration[:] = acceleration * square + velocity * b
    velocity *= a
    turning[:] = turning * square + rate * b
    rate *= a
    rows[:, FIELDS["yaw_rate"]] *= clock[1]
    return rows


def _add_leg(rows: Array, leg: Array, times: Array, duration: float, easing: float) -> Array:
    """Adds a straight move from time 0, at a constant speed between its two easings."""
    cruise = duration - easing
    done = (_ramp(times, easing) - _ramp(times - cruise, easing)) / cruise
    for name, share in zip(_PATH, done, strict=True):
        rows[:, FIELDS[name]] += share[:, None] * leg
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


def _landing_rows(
    trajectory: Trajectory, time: float, wait: float, drop: float, duration: float, times: Array
) -> Array:
    clock = -_ramp(times - time, _EASING)
    clock[0] += times
    clock[1] += 1
    rows = _retimed(trajectory, clock)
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
