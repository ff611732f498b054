"""The column map: which columns hold which signal, in what unit and frame."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._kinds import MAX_ACTUATORS
from .._toml import Table, read_toml
from .._types import Array, PathLike

FORMAT = 1
_DEGREE = math.pi / 180
UNITS = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "position": {"m": 1.0, "cm": 1e-2, "mm": 1e-3},
    "attitude": {"rad": 1.0, "deg": _DEGREE},
    "velocity": {"m/s": 1.0, "cm/s": 1e-2, "mm/s": 1e-3},
    "rate": {"rad/s": 1.0, "deg/s": _DEGREE, "mrad/s": 1e-3},
}
_KEYS = {
    "time": ("column", "unit"),
    "position": ("columns", "unit", "scale"),
    "attitude": ("columns", "kind", "unit", "scale"),
    "velocity": ("columns", "frame", "unit", "scale"),
    "rate": ("columns", "frame", "unit", "scale"),
    "command": ("columns", "kind", "range", "scale"),
    "voltage": ("column", "nominal"),
    "airborne": ("column",),
}
_ATTITUDES = ("quaternion_xyzw", "quaternion_wxyz", "euler")
_COMMANDS = ("thrust", "wrench", "rpm", "pwm")


@dataclass(frozen=True)
class Spec:
    """One signal: `(columns - offset) * factor` is in SI units. An empty name stands for zeros."""

    columns: tuple[str, ...]
    factor: Array
    offset: float
    unit_size: float  # the part of `factor` that is due to the unit
    kind: str  # of an attitude or a command; the frame of a velocity or a rate
    z_down_world: bool
    z_down_body: bool


@dataclass(frozen=True)
class ColumnMap:
    """The content of a column map, which may leave out whatever a log's format or names imply."""

    data: dict[str, Any]
    where: str = "column map"

    def over(self, layout: Mapping[str, Any]) -> "ColumnMap":
        """Complete it from `layout`. A table that names columns replaces the one there; others amend it."""
        data = dict(layout)
        for key, value in self.data.items():
            amends = isinstance(value, dict) and not value.keys() & {"column", "columns"}
            data[key] = {**data.get(key, {}), **value} if amends else value
        return ColumnMap(data, self.where)

    def specs(self) -> dict[str, Spec]:
        top = _top(self.data, self.where)
        world = top.choice("world", ("enu", "nwu", "ned"), "enu") == "ned"
        body = top.choice("body", ("flu", "frd"), "flu") == "frd"
        tables = {name: top.table(name, keys) for name, keys in _KEYS.items() if name in top}
        return {name: spec for name, table in tables.items() if (spec := _parse(name, table, world, body))}


def load_columns(source: PathLike | None) -> ColumnMap:
    if source is None:
        return ColumnMap({})
    top = _top(read_toml(Path(source), "column map"), str(source))
    for name, keys in _KEYS.items():
        top.table(name, keys)
    return ColumnMap(top.to_dict(), str(source))


def _top(data: Mapping[str, Any], where: str) -> Table:
    return Table(data, where, ("world", "body", *_KEYS), FORMAT)


def _parse(signal: str, table: Table, world: bool, body: bool) -> Spec | None:
    names = [table.text("column")] if "column" in _KEYS[signal] else table.get("columns")
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise table.error(f"'columns' must be a list of names in quotes, not {names!r:.80}")
    if not names or ("column" in _KEYS[signal] and not names[0]):
        return None
    kind, sizes = "", [1] if "column" in _KEYS[signal] else [3]
    if signal == "attitude":
        kind = table.choice("kind", _ATTITUDES)
        sizes = [3] if kind == "euler" else [4]
        if kind != "euler" and "unit" in table:
            raise table.error("a quaternion has no 'unit'")
    elif signal == "command":
        kind = table.choice("kind", _COMMANDS)
        sizes = [4, 6] if kind == "wrench" else list(range(1, MAX_ACTUATORS + 1))
    elif signal in ("velocity", "rate"):
        kind = table.choice("frame", ("world", "body"), "world" if signal == "velocity" else "body")
    if len(names) not in sizes:
        wanted = " or ".join(map(str, sizes)) if len(sizes) < 3 else f"at most {sizes[-1]}"
        raise table.error(f"'columns' must have {wanted} names, not {len(names)}")
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise table.error(f"column {twice[0]!r} is named twice")
    factor = table.array("scale", (), (len(names),), default=1.0) * np.ones(len(names))
    if not factor.all():
        raise table.error("'scale' cannot be zero")
    offset, unit_size = 0.0, 1.0
    if signal in UNITS:
        unit_size = UNITS[signal][table.choice("unit", UNITS[signal], next(iter(UNITS[signal])))]
    elif signal == "voltage":
        factor /= table.number("nominal", positive=True)
    elif kind == "pwm":
        offset, full = table.array("range", (2,))
        if full <= offset:
            raise table.error("'range' must be [motor off, full power]")
        factor /= full - offset
    elif "range" in table:
        raise table.error("'range' needs kind = \"pwm\"")
    return Spec(tuple(names), factor * unit_size, float(offset), unit_size, kind, world, body)
