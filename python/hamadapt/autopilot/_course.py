"""A trajectory, eased in and out, and joined to where the vehicle is."""

import math

import numpy as np

from .._reference import FIELDS, Reference
from .._support.errors import HamadaptError, suggest
from .._support.types import Array
from ..trajectories._ground_paths import _ramp, _retimed
from ..trajectories._route import Route, through
from ..trajectories._shapes import Trajectory, _Sampled, sample

EASING = 2.0  # s, to reach the trajectory's pace from rest, and to come to rest again
_FRAMES = ("start", "heading", "local")
_APPROACH_SPEED = 1.0  # m/s, to a trajectory in the local frame that has no speed of its own
_MOST_ACCELERATION = 9.81  # m/s². More is a tilt beyond 45°, or a fall.
_CHECK_PERIOD, _MOST_CHECKS = 0.02, 50_000


def require_frame(frame: str) -> None:
    if frame not in _FRAMES:
        raise HamadaptError(f"unknown frame {frame!r}; {suggest(str(frame), _FRAMES)}")


class Course:
    """A trajectory's first `duration` seconds, from rest to rest. That takes EASING longer.

    In the frame "local", a straight approach to its first point comes before it. One that is too sharp to fly
    is refused. A user's function may be live, so it is not called ahead, and counts as level.
    """

    def __init__(self, trajectory: Trajectory, duration: float, frame: str = "start") -> None:
        require_frame(frame)
        if not callable(trajectory):
            raise HamadaptError(f"a trajectory is a function from time to a Reference, not {trajectory!r}")
        if not 0 < duration < math.inf:
            raise HamadaptError(f"the duration must be a positive time in s, not {duration!r}")
        self._trajectory, self._duration, self._frame = trajectory, duration, frame
        self._first = sample(trajectory, np.zeros(1))[0]
        if not np.isfinite(self._first).all():
            raise HamadaptError("the trajectory is not finite at time 0")
        self._dip = self._survey() if isinstance(trajectory, _Sampled) else 0.0
        self._approach: Trajectory | None = None
        self._approach_time = self._heading = 0.0
        self._origin, self._turn = np.zeros(3), np.eye(3)

    @property
    def end(self) -> float:
        return self._approach_time + self._duration + EASING

    def dip(self, start: Array) -> float:
        """How far it goes below a `start` in the autopilot's frame, in m."""
        return max(self._dip + (float(start[2] - self._first[2]) if self._frame == "local" else 0.0), 0.0)

    def distance(self, start: Array) -> float:
        """From that start to its first point, in m."""
        return math.dist(start, self._first[:3]) if self._frame == "local" else 0.0

    def begin(self, start: Array, heading: float, shift: Array | float = 0.0) -> None:
        """Join it to the vehicle. `shift` is from the frame of `start` to the autopilot's present one."""
        self._origin, self._heading, yaw = start, heading, float(self._first[FIELDS["yaw"]])
        if self._frame == "heading":
            cos, sin = math.cos(heading - yaw), math.sin(heading - yaw)
            self._turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        elif self._frame == "local":
            route = self._trajectory if isinstance(self._trajectory, Route) else None
            self._origin = self._first[:3] - shift
            self._heading += math.remainder(yaw - heading, math.tau) if route is None or route.steers else 0
            poses = np.array([[*start, heading], [*self._origin, self._heading]])
            self._approach, self._approach_time = through(poses, (route and route.speed) or _APPROACH_SPEED)

    def at(self, time: float, turned: float = 0.0) -> Reference:
        """`turned` is what resets have added to the estimate's heading since it began."""
        if self._approach and time < self._approach_time:
            row = sample(self._approach, np.array([time]))[0]
        else:
            row = self._rows(np.array([time - self._approach_time]))[0]
            if self._frame == "heading":
                row[:15] = (row[:15].reshape(5, 3) @ self._turn).ravel()
            row[FIELDS["position"]] += self._origin
            row[FIELDS["yaw"]] += self._heading
        row[FIELDS["yaw"]] += turned
        return Reference._from_rows(row)

    def _rows(self, times: Array) -> Array:
        if times[0] >= EASING and times[-1] <= self._duration:
            rows = sample(self._trajectory, times - EASING / 2).copy()
        else:
            rows = _retimed(self._trajectory, _ramp(times, EASING) - _ramp(times - self._duration, EASING))
        for name in ("position", "yaw"):
            rows[:, FIELDS[name]] -= self._first[FIELDS[name]]
        if self._frame == "heading" and np.ptp(rows[:, FIELDS["velocity_only"]][:, :2], axis=1).any():
            raise HamadaptError("in the frame 'heading', velocity_only must be the same for x and y")
        return rows

    def _survey(self) -> float:
        """How far it goes below its first point."""
        end = self._duration + EASING
        times = np.linspace(0, end, min(math.ceil(end / _CHECK_PERIOD) + 1, _MOST_CHECKS))
        rows = self._rows(times)
        acceleration = np.linalg.norm(rows[:, FIELDS["acceleration"]], axis=1)
        if not acceleration.max() <= _MOST_ACCELERATION:
            when = times[acceleration.argmax()]
            raise HamadaptError(
                f"the trajectory asks for {acceleration.max():.3g} m/s² after {when:.1f} s, "
                f"and the limit is {_MOST_ACCELERATION:g}; give it more time"
            )
        return float(-rows[:, 2].min())
