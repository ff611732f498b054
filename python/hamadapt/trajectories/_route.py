"""A path through waypoints at a given speed, within limits of acceleration and jerk.

A point moves along the straight legs at that speed, and waits at each waypoint for some time. The path is
that motion, smoothed over a window. So it is never faster, and never outside the waypoints' convex hull. A
wait as long as the window is a full stop, which meets every limit. Each wait grows only as far as it must.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._reference import FIELDS, SIZE, Reference
from .._support.errors import HamadaptError
from .._support.types import Array
from ._ground_paths import _ramp
from ._shapes import _Sampled

ACCELERATION, JERK = 3.0, 4.0  # m/s² and m/s³: PX4's defaults in a mission
MISS = 0.05  # m, the farthest that the path passes from a waypoint
_DESCENT = 1.5  # m/s: both autopilots' default limit. A faster descent meets the rotors' own wake.
_YAW_RATE = 0.8  # rad/s
_SHORTEST_WINDOW = (
    1.0  # s, which keeps the acceleration of yaw under 3.5 rad/s², and so within both stacks' limits
)
_PEAKS = (35 / 16, 7.52)  # of the second and third derivative of _ramp, over an easing of 1 s
_CHECKS = 48  # in a window. Between two, a peak is under 1% higher.
_MARGIN = 0.99
_GROWTH = 0.15  # of the time that a waypoint takes, by which its wait grows in a round


class Route(_Sampled):
    """Waypoints to fly, for `duration` seconds from rest to rest.

    Attributes:
        speed: In m/s, if one was asked for.
        steers: Whether the waypoints give a yaw.
    """

    def __init__(self, path: _Sampled, duration: float, speed: float | None, steers: bool) -> None:
        super().__init__(path.rows)
        self.duration, self.speed, self.steers = duration, speed, steers


def _pose_rows(derivatives: Array) -> Array:
    """Rows of a reference from (5, n, 4): x, y, z and yaw, and four derivatives of them."""
    rows = np.tile(Reference()._rows(), (derivatives.shape[1], 1)).reshape(-1, SIZE)
    rows[:, :15] = derivatives[..., :3].transpose(1, 0, 2).reshape(-1, 15)
    rows[:, FIELDS["yaw"]], rows[:, FIELDS["yaw_rate"]] = derivatives[:2, :, 3]
    return rows


@dataclass
class _Smoothed:
    """Straight motion between `poses` at `knots`, with each change of velocity spread over the `window`."""

    knots: Array
    poses: Array
    window: float

    def __post_init__(self) -> None:
        slopes = np.diff(self.poses, axis=0) / np.maximum(np.diff(self.knots), 1e-12)[:, None]
        self._slopes = np.pad(slopes, ((1, 1), (0, 0)))
        self._changes = np.diff(self._slopes, axis=0)

    def rows(self, times: Array) -> Array:
        return _pose_rows(self.derivatives(times))

    def derivatives(self, times: Array) -> Array:
        """(5, n, 4). The knots older than the window add up to the straight motion, half a window late."""
        first = np.searchsorted(self.knots, times - self.window, side="right")
        counts = np.searchsorted(self.knots, times) - first
        last = np.maximum(first - 1, 0)
        found = np.zeros((5, len(times), 4))
        found[1] = self._slopes[first]
        found[0] = self.poses[last] + found[1] * (times - self.window / 2 - self.knots[last])[:, None]
        for offset in range(counts.max(initial=0)):
            rows = np.flatnonzero(counts > offset)
            knot = first[rows] + offset
            found[:, rows] += (
                _ramp(times[rows] - self.knots[knot], self.window)[..., None] * self._changes[knot]
            )
        return found


def _faulty(path: _Smoothed, acceleration: float, jerk: float) -> Array:
    """For each waypoint, whether the path misses it or passes a limit while that corner shapes it."""
    step = path.window / _CHECKS
    starts = np.floor(path.knots[::2] / step).astype(int)[:, None]
    ticks = starts + np.arange(_CHECKS + 2)
    ticks = np.hstack(
        [ticks, np.floor(path.knots[1::2] / step).astype(int)[:, None] + np.arange(_CHECKS + 2)]
    )
    distinct, index = np.unique(ticks, return_inverse=True)
    found, index = path.derivatives(distinct * step)[..., :3], index.reshape(ticks.shape)
    sizes = np.linalg.norm(found[2:4], axis=2)
    sharp = (sizes[0] > _MARGIN * acceleration) | (sizes[1] > _MARGIN * jerk)
    offset, velocity = path.poses[::2, None, :3] - found[0][index], found[1][index]
    ahead = np.sum(offset * velocity, axis=2) / np.maximum(np.sum(velocity**2, axis=2), 1e-12)
    misses = np.linalg.norm(offset - velocity * ahead.clip(-step / 2, step / 2)[..., None], axis=2)
    return np.asarray(sharp[index].any(axis=1) | (misses.min(axis=1) > 0.9 * MISS))


def through(
    poses: Array, speed: float, acceleration: float = ACCELERATION, jerk: float = JERK, rest: float = 0.0
) -> tuple[_Sampled, float]:
    """The path through rows of x, y, z and yaw, and its duration. It stands `rest` seconds at each end."""
    for name, value in (("speed", speed), ("acceleration", acceleration), ("jerk", jerk)):
        if isinstance(value, bool) or not 0 < value < math.inf:
            raise HamadaptError(f"the {name} must be a positive number, not {value!r}")
    poses = poses[np.append(True, np.diff(poses, axis=0).any(axis=1))]
    legs = np.diff(poses, axis=0)
    lengths = np.linalg.norm(legs[:, :3], axis=1)
    takes = np.max([lengths / speed, -legs[:, 2] / _DESCENT, abs(legs[:, 3]) / _YAW_RATE], axis=0)
    # A route is too short for a speed that it could not reach and shed again within its length.
    reach = lengths.sum() * _MARGIN**2
    top = min(math.sqrt(reach * acceleration / _PEAKS[0]), (reach**2 * jerk / _PEAKS[1]) ** (1 / 3))
    takes = np.maximum(takes, lengths / top) if top else takes
    fastest = float((lengths / takes).max(initial=0.0)) / _MARGIN**2
    window = max(_PEAKS[0] * fastest / acceleration, math.sqrt(_PEAKS[1] * fastest / jerk), _SHORTEST_WINDOW)
    waits, share = np.zeros(len(poses)), np.minimum(np.append(takes, window), np.append(window, takes))
    while True:
        spans = np.column_stack([np.append(rest, takes), waits]).ravel()
        path = _Smoothed(spans.cumsum(), poses.repeat(2, axis=0), window)
        growing = _faulty(path, acceleration, jerk) & (waits < window)
        growing[[0, -1]] = False
        if not growing.any():
            return _Sampled(path.rows), float(spans.sum() + window + rest)
        waits = np.minimum(waits + growing * _GROWTH * (np.minimum(share, window / 2) + waits), window)
