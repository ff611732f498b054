"""PX4's ULog. A column is `topic.field`, or `topic.1.field` for a topic's second instance."""

import io
import mmap
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import HamadaptError
from ..._types import Array
from ._source import Source

_POSITION = "vehicle_local_position"
_RESETS = (
    "vehicle_attitude.quat_reset_counter",
    *(f"{_POSITION}.{part}_reset_counter" for part in ("xy", "z", "vxy", "vz")),
)
_ROTORS = {2: 4, 13: 6, 14: 8}  # by MAV_TYPE
_LACKS = {
    "position": _POSITION,
    "attitude": "vehicle_attitude",
    "rate": "vehicle_angular_velocity",
    "command": "actuator_motors, or a column map that says which of actuator_outputs are the motors",
}


def read_ulog(path: Path) -> Source:
    from pyulog import ULog

    try:
        with path.open("rb") as file, redirect_stdout(io.StringIO()):  # pyulog prints its warnings
            ulog = ULog(file)
    except Exception as error:  # pyulog lets errors of any type out of a damaged file
        raise HamadaptError(f"{path}: the ULog file is damaged: {type(error).__name__}: {error}") from None
    columns, clocks = {}, {}
    for topic in ulog.data_list:
        prefix = f"{topic.name}.{topic.multi_id}" if topic.multi_id else topic.name
        clock = topic.data.get("timestamp", np.zeros(0)) * 1e-6
        for field, values in topic.data.items():
            columns[f"{prefix}.{field}"], clocks[f"{prefix}.{field}"] = values, clock
    if (contact := "vehicle_land_detected.ground_contact") in columns:
        landed = columns.get("vehicle_land_detected.landed", columns[contact])
        columns["airborne"], clocks["airborne"] = (columns[contact] == 0) & (landed == 0), clocks[contact]
    motors = _motors(columns)
    source = Source.of(str(path), "ulog", columns)
    source.clocks, source.lacks = clocks, _LACKS
    source.layout = _layout(source, motors, ulog.initial_parameters)
    changes = [clocks[name][1:][np.diff(columns[name]) != 0] for name in _RESETS if name in columns]
    source.resets = np.concatenate([np.zeros(0), *changes])
    _mask_invalid(source, columns)
    if ulog.file_corruption:
        source.warnings.append("parts of the file are damaged, and are left out")
    elif not ulog.has_data_appended and _is_cut(path):
        source.warnings.append("the log is cut short: its whole records are read")
        source.dropped["cut short"] = 1
    return source


def _motors(columns: dict[str, Array]) -> list[str]:
    """The motors in use. Their NaN, which means stopped, becomes zero."""
    names = [f"actuator_motors.control[{i}]" for i in range(12)]
    used = [name for name in names if name in columns and np.isfinite(columns[name]).any()]
    columns |= {name: np.where(np.isnan(columns[name]), 0.0, columns[name]) for name in used}
    return used


def _layout(source: Source, motors: list[str], parameters: Mapping[str, Any]) -> dict[str, Any]:
    outputs = [f"actuator_outputs.output[{i}]" for i in range(_ROTORS.get(parameters.get("MAV_TYPE", 0), 0))]
    limits = [parameters.get(f"PWM_MAIN_{end}", parameters.get(f"PWM_{end}")) for end in ("MIN", "MAX")]
    options: list[tuple[str, list[str], dict[str, Any]]] = [
        ("position", [f"{_POSITION}.{axis}" for axis in "xyz"], {}),
        ("velocity", [f"{_POSITION}.v{axis}" for axis in "xyz"], {}),
        ("attitude", [f"vehicle_attitude.q[{i}]" for i in range(4)], {"kind": "quaternion_wxyz"}),
        ("rate", [f"vehicle_angular_velocity.xyz[{i}]" for i in range(3)], {}),
        ("rate", [f"vehicle_attitude.{axis}speed" for axis in ("roll", "pitch", "yaw")], {}),
        ("command", motors, {"kind": "pwm", "range": [0, 1]}),
        ("command", outputs if None not in limits else [], {"kind": "pwm", "range": limits}),
    ]
    layout: dict[str, Any] = {"world": "ned", "body": "frd"}
    for signal, names, keys in options:
        if names and source.has(*names):
            layout.setdefault(signal, {"columns": names, **keys})
    if source.has("airborne"):
        layout["airborne"] = {"column": "airborne"}
    return layout


def _mask_invalid(source: Source, columns: dict[str, Array]) -> None:
    """Blank the estimates that PX4 itself marks as invalid, unless that would leave none."""
    for flag, field in (("xy", "x"), ("z", "z"), ("v_xy", "vx"), ("v_z", "vz")):
        valid, name = columns.get(f"{_POSITION}.{flag}_valid"), f"{_POSITION}.{field}"
        if valid is None or name not in columns:
            continue
        if valid.any():
            columns[name] = np.where(valid, columns[name], np.nan)
        else:
            source.warnings.append(f"{_POSITION}.{flag}_valid is never set, so that estimate is not sound")


def _is_cut(path: Path) -> bool:
    """Whether the last message, each a u16 size, a type and a body, runs past the end."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        offset, size = 16, len(data)
        while offset + 3 <= size:
            offset += 3 + (data[offset] | data[offset + 1] << 8)
    return offset != size
