"""The column map: which columns hold which signal, in what unit and frame."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._kinds import MAX_ACTUATORS
from .._support.toml import Table, read_toml
from .._support.types import Array, PathLike

FORMAT = 3  # 2 added the tables and keys that FIRST_TABLES leaves out, and 3 the rate of [time]
SIGNAL = "signal "  # starts the key of each of the user's own signals
GRAVITY = 9.81  # m/s²
_DEGREE = math.pi / 180
_ANGLES = {"rad": 1.0, "deg": _DEGREE}
_RATES = {"rad/s": 1.0, "deg/s": _DEGREE, "mrad/s": 1e-3}
UNITS = {
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "position": {"m": 1.0, "cm": 1e-2, "mm": 1e-3},
    "attitude": _ANGLES,
    "velocity": {"m/s": 1.0, "cm/s": 1e-2, "mm/s": 1e-3},
    "rate": _RATES,
    "specific_force": {"m/s2": 1.0, "g": 9.80665, "mg": 9.80665e-3},
    "rate_command": _RATES,
    "attitude_command": _ANGLES,
}
FIRST_TABLES = {
    "time": ("column", "unit"),
    "position": ("columns", "unit", "scale"),
    "attitude": ("columns", "kind", "unit", "scale"),
    "velocity": ("columns", "frame", "unit", "scale"),
    "rate": ("columns", "frame", "unit", "scale"),
    "command": ("columns", "kind", "range", "scale"),
    "voltage": ("column", "nominal"),
    "airborne": ("column",),
}
TABLES = FIRST_TABLES | {
    "time": (*FIRST_TABLES["time"], "rate"),
    "command": (*FIRST_TABLES["command"], "neutral", "expo"),
    "specific_force": ("columns", "unit", "scale"),
    "throttle": ("column", "range"),
    "rate_command": ("columns", "unit", "scale"),
    "attitude_command": FIRST_TABLES["attitude"],
}
_ATTITUDES = ("quaternion_xyzw", "quaternion_wxyz", "euler")
_COMMANDS = ("thrust", "wrench", "rpm", "pwm")
_MILLIVOLTS = 1000  # a nominal voltage above this is in mV


@dataclass(frozen=True)
class Spec:
    """One signal: `(columns - offset) * factor` is in SI units. An empty name stands for zeros."""

    columns: tuple[str, ...]
    factor: Array
    offset: Array
    unit_size: float = 1.0  # the part of `factor` that is due to the unit
    kind: str = ""  # of an attitude, a command or a time without a column; the frame of a velocity or a rate
    z_down_world: bool = False
    z_down_body: bool = False
    reversible: bool = False  # a PWM command from -1 to 1
    expo: float = 0.0  # a PWM command is logged as expo s² + (1 - expo) s, for the duty cycle s


@dataclass(frozen=True)
class ColumnMap:
    """The content of a column map, which may leave out whatever a log's format or names imply."""

    data: dict[str, Any]
    where: str = "column map"
    folder: Path = Path()

    def over(self, layout: Mapping[str, Any]) -> "ColumnMap":
        """Complete it from `layout`. A table that names columns replaces the one there; others amend it."""
        data = dict(layout)
        for key, value in self.data.items():
            amends = isinstance(value, dict) and (
                key == "signals" or not value.keys() & {"column", "columns", "rate"}
            )
            data[key] = {**data.get(key, {}), **value} if amends else value
        return replace(self, data=data)

    def names(self, key: str) -> list[str]:
        """The value of a key that holds a name or a list of them."""
        value = self.data.get(key, [])
        names = [value] if isinstance(value, str) else value
        if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
            raise self._top().error(f"{key!r} must be a list of names in quotes, not {value!r:.80}")
        return names

    def named_columns(self) -> list[str]:
        tables = [self.data.get(name, {}) for name in TABLES]
        tables += [_signal_table(value) for value in self.data.get("signals", {}).values()]
        groups = [table.get("columns", [table.get("column")]) for table in tables]
        return [
            name for group in groups if isinstance(group, list) for name in group if isinstance(name, str)
        ]

    def specs(self) -> dict[str, Spec]:
        top = self._top()
        frames = {
            "z_down_world": top.choice("world", ("enu", "nwu", "ned"), "enu") == "ned",
            "z_down_body": top.choice("body", ("flu", "frd"), "flu") == "frd",
        }
        tables = {name: top.table(name, keys) for name, keys in TABLES.items() if name in top}
        parsed = {name: _parse(name, table) for name, table in tables.items()}
        if volts := parsed.get("voltage"):
            size = 1e-3 if tables["voltage"].number("nominal") > _MILLIVOLTS else 1.0
            parsed[SIGNAL + "voltage"] = replace(volts, factor=np.array([size]))
        for name, table in self._signals():
            parsed[SIGNAL + name] = _parse(SIGNAL, table)
        return {name: replace(spec, **frames) for name, spec in parsed.items() if spec}  # type: ignore[arg-type]

    def _top(self) -> Table:
        keys = ("world", "body", "signals", "topics", "definitions", "join", *TABLES)
        return Table(self.data, self.where, keys, FORMAT)

    def _signals(self) -> Iterable[tuple[str, Table]]:
        signals = self.data.get("signals", {})
        if not isinstance(signals, dict) or "" in signals:
            raise self._top().error('[signals] must hold lines such as range = "column name"')
        for name, value in signals.items():
            yield name, Table(_signal_table(value), f"{self.where} [signals] {name}", ("column", "scale"))


def _signal_table(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {"column": value}


def load_columns(source: PathLike | None) -> ColumnMap:
    if source is None:
        return ColumnMap({})
    content = read_toml(Path(source), "column map")
    top = ColumnMap(content, str(source))._top()
    for name, keys in TABLES.items():
        top.table(name, keys)
    own_names = {"signals": top.get("signals")} if "signals" in top else {}  # with their letter case
    columns = ColumnMap(top.to_dict() | own_names, str(source), Path(source).parent)
    list(columns._signals())
    if not isinstance(top.get("join", False), bool):
        raise top.error("'join' must be true or false")
    return columns


def _parse(signal: str, table: Table) -> Spec | None:
    if signal == "time" and ("column" not in table or "rate" in table):
        return _clock(table)
    single = signal == SIGNAL or "column" in TABLES[signal]
    names = [table.text("column")] if single else table.get("columns")
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise table.error(f"'columns' must be a list of names in quotes, not {names!r:.80}")
    if not names or (single and not names[0]):
        return None
    kind, sizes = _kind(signal, table)
    if not single and len(names) not in sizes:
        wanted = " or ".join(map(str, sizes)) if len(sizes) < 3 else f"at most {sizes[-1]}"
        raise table.error(f"'columns' must have {wanted} names, not {len(names)}")
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise table.error(f"column {twice[0]!r} is named twice")
    factor = table.array("scale", (), (len(names),), default=1.0) * np.ones(len(names))
    if not factor.all():
        raise table.error("'scale' cannot be zero")
    spec = Spec(tuple(names), factor, np.zeros(len(names)), kind=kind)
    if signal in UNITS:
        size = UNITS[signal][table.choice("unit", UNITS[signal], next(iter(UNITS[signal])))]
        return replace(spec, factor=factor * size, unit_size=size)
    if signal == "voltage":
        return replace(spec, factor=factor / table.number("nominal", positive=True))
    if signal == "throttle":
        off, full = table.array("range", (2,), default=[0, 1])
        if off == full:
            raise table.error("'range' must be [no thrust, full thrust]")
        return replace(spec, factor=factor / (full - off), offset=np.array([off]))
    if kind == "pwm":
        return _pwm(spec, table)
    for key in ("range", "neutral", "expo"):
        if key in table:
            raise table.error(f'{key!r} needs kind = "pwm"')
    return spec


def _clock(table: Table) -> Spec:
    """A time without a column: the rows' number at a fixed rate, or the format's own stamps in a unit."""
    if "rate" not in table:
        size = UNITS["time"][table.choice("unit", UNITS["time"], "s")]
        return Spec(("",), np.array([size]), np.zeros(1), size, "stamps")
    if "column" in table or "unit" in table:
        raise table.error("'rate' is in Hz, and takes the place of 'column' and 'unit'")
    return Spec(("",), np.array([1 / table.number("rate", positive=True)]), np.zeros(1), kind="rows")


def _kind(signal: str, table: Table) -> tuple[str, list[int]]:
    """The signal's kind or frame, and the numbers of columns that it may have."""
    if signal in ("attitude", "attitude_command"):
        kind = table.choice("kind", _ATTITUDES)
        if kind != "euler" and "unit" in table:
            raise table.error("a quaternion has no 'unit'")
        return kind, [3] if kind == "euler" else [4]
    if signal == "command":
        kind = table.choice("kind", _COMMANDS)
        return kind, [4, 6] if kind == "wrench" else list(range(1, MAX_ACTUATORS + 1))
    if signal in ("velocity", "rate"):
        return table.choice("frame", ("world", "body"), "world" if signal == "velocity" else "body"), [3]
    return "throttle" if signal == "throttle" else "", [3]


def _pwm(spec: Spec, table: Table) -> Spec:
    count = len(spec.columns)
    low, high = (table.array("range", (2,), (count, 2)) * np.ones((count, 2))).T
    if (high <= low).any():
        raise table.error("'range' must be [motor off, full power]")
    if (expo := table.number("expo", 0.0)) > 1:
        raise table.error(f"'expo' must be from 0 to 1, not {expo:g}")
    if "neutral" not in table:
        return replace(spec, factor=spec.factor / (high - low), offset=low, expo=expo)
    middle = table.array("neutral", (), (count,)) * np.ones(count)
    if ((middle <= low) | (middle >= high)).any():
        raise table.error("'neutral' must lie inside 'range'")
    reach = np.maximum(high - middle, middle - low)
    return replace(spec, factor=spec.factor / reach, offset=middle, reversible=True, expo=expo)
