"""Trajectories: functions from time to a Reference."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._physics import usual_speeds
from .._reference import FIELDS, SIZE, Reference
from .._support.errors import HamadaptError, suggest
from .._support.types import Array, PathLike
from .._vehicle import Vehicle, as_vehicle

Trajectory: TypeAlias = Callable[[float], Reference]
START = (0.0, 0.0, 1.0)
_DERIVATIVES = slice(0, 15)
_DERIVATIVE_FIELDS = (
    *("velocity", "acceleration", "jerk", "snap"),
    *("yaw_rate", "rate_body", "angular_acceleration_body"),
)
_CRUISE = 0.6  # of a body's usual speed, so that it has thrust left to turn and to meet a current
_ROUNDING = 1e-9  # of a period, so that a setpoint due on a step is not a step late


class _Sampled:
    """A trajectory that can also be evaluated at many times at once."""

    def __init__(self, rows: Callable[[Array], Array]) -> None:
        self.rows = rows

    def __call__(self, time: float) -> Reference:
        return Reference._from_rows(self.rows(np.array([time], dtype=float))[0])


def sample(trajectory: Trajectory, times: Array) -> Array:
    """One row of reference fields for each time."""
    if isinstance(trajectory, _Sampled):
        return trajectory.rows(times)
    rows = np.empty((len(times), SIZE))
    for row, time in zip(rows, times.tolist(), strict=True):
        reference = trajectory(time)
        if not isinstance(reference, Reference):
            raise HamadaptError(f"a trajectory must return a Reference, not {type(reference).__name__}")
        row[:] = reference._rows()
    return rows


class _Held(_Sampled):
    """Setpoints, with the `path` that they were taken from."""

    def __init__(self, rows: Callable[[Array], Array], path: Trajectory) -> None:
        super().__init__(rows)
        self.path = path


def _held_rows(path: Trajectory, rate: float, derivatives: bool, times: Array) -> Array:
    sent, which = np.unique(np.floor(times * rate + _ROUNDING), return_inverse=True)
    rows = sample(path, sent / rate)[which]
    for name in ("jerk", "snap") if derivatives else _DERIVATIVE_FIELDS:
        rows[:, FIELDS[name]] = 0
    return rows


def held(trajectory: Trajectory, rate: float, *, derivatives: bool = True) -> Trajectory:
    """Setpoints as a link sends them: new `rate` times a second, and held between.

    They carry velocity, acceleration and the rates of turn or, without `derivatives`, only the pose. A flight
    along them measures its error from `trajectory` itself.
    """
    if not 0 < rate < np.inf:
        raise HamadaptError(f"rate must be a positive number of setpoints a second, not {rate!r}")
    return _Held(partial(_held_rows, trajectory, rate, derivatives), trajectory)


def remembered(trajectory: Trajectory) -> Trajectory:
    """The same trajectory, sampled only once when it is flown again and again at the same times."""
    last = (np.zeros(0), np.zeros((0, SIZE)))

    def rows(times: Array) -> Array:
        nonlocal last
        known = last
        if not np.array_equal(known[0], times):
            last = known = times, sample(trajectory, times)
        return known[1]

    return _Held(rows, remembered(trajectory.path)) if isinstance(trajectory, _Held) else _Sampled(rows)


def _sinusoid_rows(path: dict[str, ArrayLike], times: Array) -> Array:
    zeros = dict.fromkeys(("center", "drift", "amplitude", "frequency", "phase"), np.zeros(3))
    return _core.sample_sinusoid(zeros | path, times)


def _sinusoid(**path: ArrayLike) -> Trajectory:
    return _Sampled(partial(_sinusoid_rows, path))


def hover(position: ArrayLike = START) -> Trajectory:
    """Stay at one place."""
    return _sinusoid(center=position)


def spiral(
    start: ArrayLike = START, *, radius: float = 1.0, period: float = 5.0, climb: float = 0.1
) -> Trajectory:
    """start + (radius (cos wt - 1), radius sin wt, climb t), with w = 2π / period."""
    return _sinusoid(
        center=np.subtract(start, [radius, 0, 0]),
        drift=[0, 0, climb],
        amplitude=[radius, radius, 0],
        frequency=[2 * np.pi / period] * 3,
        phase=[np.pi / 2, 0, 0],
    )


def figure_eight(center: ArrayLike = START, *, rate: float = 1.0, size: float = 1.0) -> Trajectory:
    """center + size (1.25 sin(rate t), 0.75 sin(2 rate t), 0)."""
    return _sinusoid(center=center, amplitude=[1.25 * size, 0.75 * size, 0], frequency=[rate, 2 * rate, 0])


def _waypoint_rows(arrivals: Array, points: Array, smooth: bool, times: Array) -> Array:
    return _core.sample_waypoints(arrivals, points, smooth, times)


def waypoints(points: ArrayLike, times: ArrayLike, *, smooth: bool = True) -> Trajectory:
    """Straight legs that reach each point at its time.

    With `smooth`, each leg starts and ends at rest with continuous snap; without, its speed is constant.
    """
    places, arrivals = np.array(points, dtype=float), np.array(times, dtype=float)
    if arrivals.ndim != 1 or not len(arrivals) or places.shape != (len(arrivals), 3):
        raise HamadaptError(f"waypoints need shapes (n, 3) and (n,), not {places.shape} and {arrivals.shape}")
    if not (np.isfinite(places).all() and np.isfinite(arrivals).all() and (np.diff(arrivals) > 0).all()):
        raise HamadaptError("waypoints must be finite, and their times must increase")
    return _Sampled(partial(_waypoint_rows, arrivals, places, smooth))


def diamond(start: ArrayLike = START, *, leg_time: float = 3.75) -> Trajectory:
    """Four straight legs at constant speed, up and around a vertical diamond 2.8 m across."""
    side = np.sqrt(2)
    corners = np.array([[0, 0, 0], [0, side, side], [0, 0, 2 * side], [0, -side, side], [1, 0, 0.5]])
    return waypoints(corners + np.asarray(start), leg_time * np.arange(5), smooth=False)


def _wander_rows(
    center: Array, paths: list[dict[str, ArrayLike]], turns: dict[str, ArrayLike], times: Array
) -> Array:
    rows = _sinusoid_rows(turns, times)
    (roll, pitch, yaw), (droll, dpitch, dyaw), (ddroll, ddpitch, ddyaw) = (
        rows[:, :9].T.reshape(3, 3, -1).copy()
    )
    rows[:, _DERIVATIVES] = sum(_sinusoid_rows(path, times)[:, _DERIVATIVES] for path in paths)
    rows[:, FIELDS["position"]] += center
    rows[:, FIELDS["yaw"]], rows[:, FIELDS["yaw_rate"]] = yaw, dyaw
    # Ry(pitch) Rx(roll) and its body rates.
    cr, sr, cp, sp = np.cos(roll / 2), np.sin(roll / 2), np.cos(pitch / 2), np.sin(pitch / 2)
    cos, sin = np.cos(roll), np.sin(roll)
    rows[:, FIELDS["quaternion_xyzw"]] = np.column_stack([cp * sr, sp * cr, -sp * sr, cp * cr])
    rows[:, FIELDS["rate_body"]] = np.column_stack([droll, dpitch * cos, -dpitch * sin])
    rows[:, FIELDS["angular_acceleration_body"]] = np.column_stack(
        [ddroll, ddpitch * cos - dpitch * droll * sin, -ddpitch * sin - dpitch * droll * cos]
    ) + ddyaw[:, None] * np.column_stack([-np.sin(pitch), np.cos(pitch) * sin, np.cos(pitch) * cos])
    return rows


def wander(vehicle: Vehicle | PathLike, *, seed: int = 0, effort: float = 1.0) -> Trajectory:
    """A smooth random path on all the axes that the vehicle controls, well within its actuators' reach.

    `effort` scales the accelerations.
    """
    vehicle, rng = as_vehicle(vehicle), np.random.default_rng(seed)
    if vehicle.look_ahead:
        return _meander(vehicle, rng, effort)
    reach = vehicle.authority / np.diag(vehicle.mass_matrix).clip(1e-12) * vehicle.free_axes
    if vehicle.tilts:
        gravity = -vehicle.gravity[2]
        acceleration = min(0.35 * gravity, 0.4 * (2 * reach[2] - gravity)) * np.array([1, 1, 0.5])
        size, turn = np.array([1.0, 1.0, 0.35]), np.array([0, 0, 1.5])
        center = np.array([0, 0, 1.5])
    else:
        authority = np.abs(vehicle.input_matrix[:3]) @ (vehicle.command_max - vehicle.command_min) / 2
        acceleration = np.minimum(0.05 * reach[:3] * authority / vehicle.authority[:3], 1.0)
        if vehicle.speed_lag:
            acceleration = np.minimum(acceleration, (_CRUISE * usual_speeds(vehicle)[0]) ** 2)
        acceleration = acceleration * vehicle.driven_axes[:3]
        size, turn = np.ones(3), np.array([0.3, 0.3, 1.5]) * vehicle.driven_axes[3:]
        center = np.multiply(START, vehicle.free_axes[:3])
    paths: list[dict[str, ArrayLike]] = []
    for share, extent in ((0.55, 1.0), (0.45, 0.25)):
        amplitude = extent * size * rng.uniform(0.7, 1.3, 3) * (acceleration > 0)
        frequency = np.sqrt(effort * share * acceleration * rng.uniform(0.6, 1.2, 3) / amplitude.clip(1e-9))
        paths.append({"amplitude": amplitude, "frequency": frequency, "phase": rng.uniform(0, 2 * np.pi, 3)})
    pace = (
        np.sqrt(effort) * min(0.5, np.sqrt(0.05 * reach[5]))
        if vehicle.free_axes[:3].any()
        else np.sqrt(effort) * 1.5
    )
    turns: dict[str, ArrayLike] = {
        "center": [0, 0, rng.uniform(-np.pi, np.pi) * vehicle.free_axes[5]],
        "amplitude": turn,
        "frequency": pace * rng.uniform(0.6, 1.2, 3),
        "phase": rng.uniform(0, 2 * np.pi, 3),
    }
    return _Sampled(partial(_wander_rows, center, paths, turns))


def _meander(vehicle: Vehicle, rng: np.random.Generator, effort: float) -> Trajectory:
    """For a body that steers: a wide circle, with swerves and changes of speed that never turn it back."""
    speeds = usual_speeds(vehicle) * np.sqrt(effort)
    speed = _CRUISE * speeds[0] * rng.uniform(0.7, 1.2)
    turning = min(0.25 * speeds[5], speed / (4 * vehicle.look_ahead))  # rad/s
    start = rng.uniform(0, 2 * np.pi)
    paths: list[dict[str, ArrayLike]] = [
        {
            "amplitude": np.array([1, 1, 0]) * speed / turning,
            "frequency": [turning] * 3,
            "phase": [start, start + rng.choice([-1, 1]) * np.pi / 2, 0],
        }
    ]
    for share, pace in ((0.35, 3.0), (0.15, 8.0)):  # of the speed, and of the circle's rate
        frequency = pace * turning * rng.uniform(0.7, 1.3, 3)
        amplitude = share * speed / frequency * [1, 1, 0]
        paths.append({"amplitude": amplitude, "frequency": frequency, "phase": rng.uniform(0, 2 * np.pi, 3)})
    center = np.multiply(START, vehicle.free_axes[:3])
    return _Sampled(partial(_wander_rows, center, paths, {"amplitude": np.zeros(3), "frequency": np.ones(3)}))


def named(name: str, vehicle: Vehicle, seed: int) -> Trajectory:
    """A trajectory by its name on the command line."""
    paths: dict[str, Callable[[], Trajectory]] = {
        "hover": hover,
        "diamond": diamond,
        "spiral": spiral,
        "figure-eight": figure_eight,
        "wander": partial(wander, vehicle, seed=seed),
    }
    if name not in paths:
        raise HamadaptError(f"unknown trajectory {name!r}; {suggest(name, paths)}")
    if name != "wander" and not vehicle._held_axes[: 2 if name in ("hover", "figure-eight") else 3].all():
        raise HamadaptError(f"vehicle {vehicle.name!r} cannot move along {name!r}; use 'wander'")
    return paths[name]()
