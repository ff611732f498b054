"""A file of waypoints, as a trajectory."""

import math
from functools import partial
from pathlib import Path

import numpy as np

from .._reference import FIELDS
from .._support.errors import HamadaptError
from .._support.tables import read_typed_table
from .._support.types import Array, PathLike
from ..trajectories._route import ACCELERATION, JERK, Route, through
from ..trajectories._shapes import Trajectory, _Sampled, sample, waypoints
from ._course import EASING, require_frame

_LEG_SPEED = 0.5  # m/s on average between waypoints without times; the peak is 2.5 times that
_LEG_YAW_RATE = 0.4  # rad/s, likewise
_SHORTEST_LEG = 2.0  # s
_FARTHEST = 1e5  # m. Beyond it a float32 on the link cannot hold centimetres.
_NAMES = {"t": "time"}
_ANGLES = {"": 1.0, "rad": 1.0} | dict.fromkeys(("deg", "degrees", "°"), math.pi / 180)
_UNITS = {"time": {"": 1.0, "s": 1.0}, "yaw": _ANGLES} | {axis: {"": 1.0, "m": 1.0} for axis in "xyz"}
_COLUMNS = "the columns are x, y, z in m and, if wanted, time in s and yaw in rad or deg"


def _read(path: Path) -> dict[str, Array]:
    """In SI units. A column of remarks is left out; one of other numbers may be meant to be flown."""
    table, columns = read_typed_table(path, "waypoint"), {}
    for name, (label, given) in zip(table.names, table.labels, strict=True):
        key, unit = _NAMES.get(label, label), given.lower()
        try:
            values = table.load([name])[name]
        except HamadaptError:
            if key in _UNITS:
                raise
            continue
        if unit not in _UNITS.get(key, ()):
            raise HamadaptError(f"{path}: {_COLUMNS}, not {name!r}" + f" in {given!r}" * (given not in name))
        if key in columns or name in table.stamped or not np.isfinite(values).all():
            raise HamadaptError(f"{path}: there must be one column {key!r}, of plain finite numbers")
        if key == "yaw" and not unit and abs(values).max() > math.tau:
            raise HamadaptError(
                f"{path}: a yaw of {abs(values).max():g} is no angle in rad; name it 'yaw (deg)'"
            )
        columns[key] = values * _UNITS[key][unit]
    if not {"x", "y", "z"} <= set(columns):
        raise HamadaptError(f"{path}: the header must name x, y and z once each; {_COLUMNS}")
    if max(abs(columns[axis]).max() for axis in "xyz") > _FARTHEST:
        raise HamadaptError(f"{path}: a waypoint is over {_FARTHEST:g} m away; give metres from the start")
    return columns


def _stopping_rows(places: Trajectory, turns: Trajectory, times: Array) -> Array:
    rows, yaw = sample(places, times), sample(turns, times)
    rows[:, FIELDS["yaw"]], rows[:, FIELDS["yaw_rate"]] = yaw[:, 0], yaw[:, 3]
    return rows


def load_waypoints(
    path: PathLike,
    *,
    speed: float | None = None,
    frame: str = "start",
    max_acceleration: float = ACCELERATION,
    max_jerk: float = JERK,
) -> tuple[Trajectory, float]:
    """A trajectory along the points of a CSV file, and its duration.

    The columns x, y and z are in m. `time`, if given, is each point's arrival in s. `yaw`, if given, is
    anticlockwise from above, and turns the short way from one point to the next.

    Args:
        speed: In m/s, at which to fly through the points. Without it, the trajectory stops at each.
        frame: As `Pilot.fly` will be given it. In "local" the trajectory begins at the first point, and in
            the others at 0, 0, 0 with a yaw of 0.
        max_acceleration, max_jerk: In m/s² and m/s³, for a flight at a `speed`.
    """
    require_frame(frame)
    table = _read(Path(path))
    poses = np.column_stack([table.get(key, np.zeros(len(table["x"]))) for key in ("x", "y", "z", "yaw")])
    times = table.get("time")
    if times is not None and speed is not None:
        raise HamadaptError(f"{path}: has times, so it takes no speed; leave out one of them")
    if frame == "local":
        times = None if times is None else times - times[0]
    elif times is None or times[0] != 0 or poses[0, :3].any():
        poses, times = np.vstack([np.zeros(4), poses]), None if times is None else np.append(0.0, times)
    poses[:, 3] = np.unwrap(poses[:, 3])
    if speed is not None:  # It rests while a flight eases in and out, so that the limits hold as planned.
        flown, duration = through(poses, speed, max_acceleration, max_jerk, rest=EASING / 2)
        return Route(flown, duration, speed, "yaw" in table), duration
    if times is None:
        legs = np.diff(poses, axis=0)
        takes = np.maximum(np.linalg.norm(legs[:, :3], axis=1) / _LEG_SPEED, abs(legs[:, 3]) / _LEG_YAW_RATE)
        times = np.append(0.0, np.maximum(takes, _SHORTEST_LEG).cumsum())
    elif (np.diff(times) <= 0).any() or (frame != "local" and not times[-1]):
        raise HamadaptError(f"{path}: the times must increase from 0, when the vehicle is at 0,0,0")
    turns = waypoints(poses[:, [3, 3, 3]], times)
    flown = _Sampled(partial(_stopping_rows, waypoints(poses[:, :3], times), turns))
    duration = float(times[-1]) or _SHORTEST_LEG
    return Route(flown, duration, None, "yaw" in table), duration
