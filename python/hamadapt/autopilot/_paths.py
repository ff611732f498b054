"""What to fly: a name, a file of waypoints or the user's function, joined to where the vehicle is."""

import csv
import math
import re
import runpy
from pathlib import Path

import numpy as np

from .._reference import FIELDS, Reference
from .._support.errors import HamadaptError
from .._support.files import read_bytes, text_encoding
from .._support.types import Array, PathLike
from .._vehicle import Vehicle
from ..trajectories._ground_paths import _ramp, _retimed
from ..trajectories._shapes import Trajectory, _Sampled, diamond, named, sample, waypoints

EASING = 2.0  # s, to reach the trajectory's pace from rest, and to come to rest again
_LEG_SPEED = 0.5  # m/s on average between waypoints without times; the peak is 2.5 times that
_SHORTEST_LEG = 2.0  # s
_MOST_ACCELERATION = 9.81  # m/s². More is a tilt beyond 45°, or a fall.
_CHECK_PERIOD, _MOST_CHECKS = 0.02, 50_000
_REMARK = re.compile(r'[ "]*(sep=|#(\s|$))')  # A spreadsheet's #VALUE! is none.
_NAMES = {"t": "time"}
_UNITS = {"time": ("", "s"), "x": ("", "m"), "y": ("", "m"), "z": ("", "m")}


class Course:
    """A trajectory's first `duration` seconds, from rest to rest. That takes EASING longer."""

    def __init__(self, trajectory: Trajectory, duration: float) -> None:
        if not callable(trajectory):
            raise HamadaptError(f"a trajectory is a function from time to a Reference, not {trajectory!r}")
        if not 0 < duration < math.inf:
            raise HamadaptError(f"the duration must be a positive time in s, not {duration!r}")
        self._trajectory, self._duration, self.end = trajectory, duration, duration + EASING
        self._first = sample(trajectory, np.zeros(1))[0]
        if not np.isfinite(self._first).all():
            raise HamadaptError("the trajectory is not finite at time 0")

    def _rows(self, times: Array) -> Array:
        if times[0] >= EASING and times[-1] <= self._duration:
            rows = sample(self._trajectory, times - EASING / 2).copy()
        else:
            rows = _retimed(self._trajectory, _ramp(times, EASING) - _ramp(times - self._duration, EASING))
        for name in ("position", "yaw"):
            rows[:, FIELDS[name]] -= self._first[FIELDS[name]]
        return rows

    def at(self, time: float, start: Array, heading: float) -> Reference:
        row = self._rows(np.array([time]))[0]
        row[FIELDS["position"]] += start
        row[FIELDS["yaw"]] += heading
        return Reference._from_rows(row)

    def dip(self) -> float:
        """How far it goes below its start, in m. One that is too sharp to fly is refused.

        A user's function may be live, so it is not called ahead, and counts as level.
        """
        if not isinstance(self._trajectory, _Sampled):
            return 0.0
        times = np.linspace(0, self.end, min(math.ceil(self.end / _CHECK_PERIOD) + 1, _MOST_CHECKS))
        rows = self._rows(times)
        acceleration = np.linalg.norm(rows[:, FIELDS["acceleration"]], axis=1)
        if not acceleration.max() <= _MOST_ACCELERATION:
            when = times[acceleration.argmax()]
            raise HamadaptError(
                f"the trajectory asks for {acceleration.max():.3g} m/s² after {when:.1f} s, "
                f"and the limit is {_MOST_ACCELERATION:g}; give it more time"
            )
        return float(-rows[:, 2].min())


def _header(cells: list[str], where: str) -> list[str]:
    names = []
    for cell in cells:
        name, unit = re.findall(r"^(.*?)\s*(?:[(\[](.*)[)\]])?$", cell.lower(), re.DOTALL)[0]
        names.append(name := _NAMES.get(name, name))
        if unit not in _UNITS.get(name, ()):
            raise HamadaptError(f"{where}: the columns are x, y, z in m and time in s, not {cell!r}")
    if len(set(names)) < len(names) or not {"x", "y", "z"} <= set(names):
        raise HamadaptError(f"{where}: the header must name x, y and z once each, and may name time")
    return names


def _number(cell: str, delimiter: str, where: str) -> float:
    text = cell.replace("−", "-")
    try:
        value = float(text if delimiter == "," else text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise HamadaptError(f"{where}: {cell!r} is not a number")
    return value


def _read_table(path: Path) -> dict[str, Array]:
    data = read_bytes(path, "waypoint", 2**24)
    lines = data.decode(text_encoding(data[:4]), errors="replace").splitlines()
    names: list[str] = []
    rows, delimiter = [], ","
    for number, line in enumerate(lines, 1):
        where = f"{path}, line {number}"
        if not line.strip(' \t,;"\x1a') or _REMARK.match(line):
            continue
        if not names:
            delimiter = next((mark for mark in ";\t,|" if mark in line), " ")
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise HamadaptError(f"{where}: {error}") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if not names:
            names = _header(cells, where)
        elif len(cells) != len(names):
            raise HamadaptError(f"{where}: has {len(cells)} values, and the header {len(names)}")
        else:
            rows.append([_number(cell, delimiter, where) for cell in cells])
    if not rows:
        raise HamadaptError(f"{path}: has no waypoints; give a header x,y,z and then one point a line")
    return dict(zip(names, np.array(rows).T, strict=True))


def load_waypoints(path: PathLike) -> tuple[Trajectory, float]:
    """A trajectory that stops at each point of a CSV file, and its duration.

    The columns x, y and z are metres east, north and up from the start. `time`, if given, is each point's
    arrival in s.
    """
    table = _read_table(Path(path))
    points = np.vstack([np.zeros(3), np.column_stack([table[axis] for axis in "xyz"])])
    if "time" in table:
        times = np.append(0.0, table["time"])
        if times[1] == 0 and not points[1].any():
            times, points = times[1:], points[1:]
        if (np.diff(times) <= 0).any() or not times[-1]:
            raise HamadaptError(f"{path}: the times must increase from 0, when the vehicle is at 0,0,0")
    else:
        legs = np.linalg.norm(np.diff(points, axis=0), axis=1) / _LEG_SPEED
        times = np.append(0.0, np.maximum(legs, _SHORTEST_LEG).cumsum())
    return waypoints(points, times), float(times[-1])


def _users_function(path: Path, name: str) -> Trajectory:
    read_bytes(path, "Python", 2**24)
    function = runpy.run_path(str(path)).get(name)
    if not callable(function):
        raise HamadaptError(f"{path}: defines no function {name!r}")
    return function


def chosen(text: str, vehicle: Vehicle, seed: int) -> tuple[Trajectory, float | None]:
    """The command line's trajectory, and its own duration if it has one."""
    if function := re.fullmatch(r"(.+\.py)(?::(\w+))?", text):
        return _users_function(Path(function[1]), function[2] or "trajectory"), None
    if Path(text).suffix:
        return load_waypoints(text)
    if text == "diamond":  # The simulators' has corners that no vehicle can fly; this one stops at each.
        times = 3.75 * np.arange(5)
        return waypoints(sample(diamond(), times)[:, FIELDS["position"]], times), float(times[-1])
    return named(text, vehicle, seed), None
