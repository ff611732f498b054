"""The types of a bag's messages, and their numbers as columns."""

import array
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.errors import HamadaptError
from ..._support.files import read_bytes, text_encoding
from ..._support.types import Array

_LONGEST_ARRAY = 36
_STAMPS = "uint64 timestamp, uint64 timestamp_sample, "
_HEADER = "std_msgs/Header header, "
_THRUST = "float32 yaw_sp_move_rate, float32[4] q_d, float32[3] thrust_body"
_FIXED_WING = ", bool reset_integral, bool fw_control_yaw_wheel"
# ROS 2 Humble and older record no definitions. These are the fields of the types that we understand, with
# one entry for each release that changed them. Only an entry of the message's exact size is used.
_KNOWN = {
    "px4_msgs/msg/VehicleOdometry": [
        _STAMPS + "uint8 pose_frame, float32[3] position, float32[4] q, uint8 velocity_frame, "
        "float32[3] velocity, float32[3] angular_velocity, float32[3] position_variance, "
        "float32[3] orientation_variance, float32[3] velocity_variance, uint8 reset_counter, int8 quality",
        *(
            _STAMPS
            + "uint8 local_frame, float32 x, float32 y, float32 z, float32[4] q, float32[4] q_offset, "
            "float32[21] pose_covariance, uint8 velocity_frame, float32 vx, float32 vy, float32 vz, "
            "float32 rollspeed, float32 pitchspeed, float32 yawspeed, float32[21] velocity_covariance" + end
            for end in (", uint8 reset_counter", "")
        ),
    ],
    "px4_msgs/msg/ActuatorMotors": [
        _STAMPS + f"uint16 reversible_flags, float32[{n}] control" for n in (12, 8)
    ],
    "px4_msgs/msg/VehicleThrustSetpoint": [_STAMPS + "float32[3] xyz"],
    "px4_msgs/msg/VehicleRatesSetpoint": [
        "uint64 timestamp, float32 roll, float32 pitch, float32 yaw, float32[3] thrust_body" + end
        for end in (", bool reset_integral", "")
    ],
    "px4_msgs/msg/VehicleAttitudeSetpoint": [
        "uint64 timestamp, " + _THRUST,
        "uint64 timestamp, " + _THRUST + _FIXED_WING,
        "uint64 timestamp, float32 roll_body, float32 pitch_body, float32 yaw_body, " + _THRUST + _FIXED_WING,
    ],
    "px4_msgs/msg/SensorCombined": [
        "uint64 timestamp, float32[3] gyro_rad, uint32 gyro_integral_dt, "
        "int32 accelerometer_timestamp_relative, float32[3] accelerometer_m_s2, "
        "uint32 accelerometer_integral_dt, uint8 accelerometer_clipping"
    ],
    "px4_msgs/msg/VehicleLandDetected": [
        "uint64 timestamp, bool freefall, bool ground_contact, bool maybe_landed, bool landed, bool[8] hints"
    ],
    "mavros_msgs/msg/RCOut": [_HEADER + "uint16[] channels"],
    "mavros_msgs/msg/ExtendedState": [_HEADER + "uint8 vtol_state, uint8 landed_state"],
    "mavros_msgs/msg/AttitudeTarget": [
        _HEADER + "uint8 type_mask, geometry_msgs/Quaternion orientation, geometry_msgs/Vector3 body_rate, "
        "float32 thrust"
    ],
    "actuator_msgs/msg/Actuators": [_HEADER + "float64[] position, float64[] velocity, float64[] normalized"],
    "mav_msgs/msg/Actuators": [
        _HEADER + "float64[] angles, float64[] angular_velocities, float64[] normalized"
    ],
}


def load_definitions(places: Sequence[Path]) -> dict[str, Any]:
    """The `.msg` files at or below each place. A file's package is the folder that holds it, or its `msg`."""
    from rosbags.typesys import TypesysError, get_types_from_msg

    types: dict[str, Any] = {}
    for place in places:
        if not (files := sorted(place.rglob("*.msg")) if place.is_dir() else [place]):
            raise HamadaptError(f"{place}: the folder holds no .msg files")
        for file in files:
            data = read_bytes(file, "message definition", 2**20)
            text = "\n".join(data.decode(text_encoding(data), errors="replace").splitlines())
            folders = file.resolve().parts[:-1]
            package = folders[-folders[::-1].index("msg") - 2] if "msg" in folders[-2:] else folders[-1]
            package = package if package.isidentifier() else "supplied"
            try:
                types |= get_types_from_msg(text + "\n", f"{package}/msg/{file.stem}")
            except TypesysError:
                raise HamadaptError(f"{file}: not a ROS message definition") from None
    return types


@cache
def _distribution(name: str) -> dict[str, Any]:
    from rosbags.typesys import Stores, get_typestore

    return dict(get_typestore(Stores[name]).fielddefs)


def readings(connection: Any, supplied: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Sets of types, each of which may describe a connection's messages; best first."""
    from rosbags.typesys import get_types_from_idl, get_types_from_msg

    kind, text = connection.msgtype, connection.msgdef.data
    if text.strip():
        if connection.msgdef.format.name == "IDL":
            parts = [
                part.partition("\n")[2] for part in text.split("=" * 80 + "\n") if part.startswith("IDL: ")
            ]
            yield _distribution("EMPTY") | {
                name: form for part in parts or [text] for name, form in get_types_from_idl(part).items()
            }
        else:
            yield _distribution("EMPTY") | get_types_from_msg(text, kind)
        return
    common = _distribution("LATEST")
    namesakes = [
        form for name, form in supplied.items() if name.rpartition("/")[2] == kind.rpartition("/")[2]
    ]
    if namesakes:
        yield common | supplied | {kind: supplied.get(kind, namesakes[0])}
    for fields in _KNOWN.get(kind, ()):
        yield common | get_types_from_msg(fields.replace(", ", "\n"), kind)
    if kind in common:
        yield common
        yield _distribution("ROS2_HUMBLE")


def _parts(types: dict[str, Any], kind: str, path: str = "") -> Iterator[tuple[str, str, int | None]]:
    """The leaves of a type: the path of each, its type if that is a message, and its length if it has one."""
    for name, (node, detail) in types[kind][1]:
        length = None
        if node.name in ("ARRAY", "SEQUENCE"):
            length = detail[1] if node.name == "ARRAY" else 1
            node, detail = detail[0]
        if name.endswith("covariance") or (length or 0) > _LONGEST_ARRAY:
            continue
        if node.name == "NAME" and length is None:
            yield from _parts(types, detail, f"{path}{name}.")
        elif node.name == "NAME" or "string" not in detail[0]:
            yield path + name, detail if node.name == "NAME" else "", length


def field_names(types: dict[str, Any], kind: str) -> Iterator[str]:
    """Without decoding anything. Of a list whose length varies, the first item stands for all."""
    for path, inner, length in _parts(types, kind):
        for name in [path] if length is None else [f"{path}[{i}]" for i in range(length)]:
            yield from (f"{name}.{field}" for field in field_names(types, inner)) if inner else [name]


def decoder(types: dict[str, Any], kind: str, ros1: bool) -> Callable[[bytes], Any]:
    from rosbags.typesys import Stores, get_typestore

    needed, waiting = {}, [kind]
    while waiting:
        name = waiting.pop()
        needed[name] = types[name]
        nodes = [
            detail[0] if node.name in ("ARRAY", "SEQUENCE") else (node, detail)
            for _, (node, detail) in types[name][1]
        ]
        waiting += [detail for node, detail in nodes if node.name == "NAME" and detail not in needed]
    store = get_typestore(Stores.EMPTY)
    store.register(needed)
    decode = store.deserialize_ros1 if ros1 else store.deserialize_cdr
    return lambda raw: decode(raw, kind)


class Collector:
    """Gathers the numbers of messages of one type. What a message lacks is NaN."""

    def __init__(self, types: dict[str, Any], kind: str) -> None:
        self._types = types
        parts = list(_parts(types, kind))
        self._names = [path for path, _, length in parts if length is None]
        self._getters = [attrgetter(path) for path in self._names]
        self._rows, self._values = array.array("q"), array.array("d")
        lists = [(path, inner) for path, inner, length in parts if length is not None]
        self._arrays = {path: (array.array("q"), array.array("d")) for path, inner in lists if not inner}
        self._nested: dict[str, tuple[str, list[Collector]]] = {
            path: (inner, []) for path, inner in lists if inner
        }

    def add(self, row: int, message: Any) -> None:
        self._rows.append(row)
        self._values.extend([get(message) for get in self._getters])
        for path, (lengths, values) in self._arrays.items():
            items = attrgetter(path)(message)
            items = items.tolist() if len(items) <= _LONGEST_ARRAY else []
            lengths.append(len(items))
            values.extend(items)
        for path, (inner, collectors) in self._nested.items():
            for i, item in enumerate(attrgetter(path)(message)[:_LONGEST_ARRAY]):
                if i == len(collectors):
                    collectors.append(Collector(self._types, inner))
                collectors[i].add(row, item)

    def columns(self, count: int) -> dict[str, Array]:
        rows = np.asarray(self._rows, dtype=int)
        blocks = [(self._names, np.asarray(self._values).reshape(len(rows), len(self._names)))]
        for path, (lengths, values) in self._arrays.items():
            block = np.full((len(rows), max(lengths, default=0)), np.nan)
            block[np.arange(block.shape[1]) < np.asarray(lengths)[:, None]] = values
            blocks.append(([f"{path}[{i}]" for i in range(block.shape[1])], block))
        columns = {}
        for names, block in blocks:
            for name, column in zip(names, block.T, strict=True):
                columns[name] = np.full(count, np.nan)
                columns[name][rows] = column
        for path, (_, collectors) in self._nested.items():
            for i, collector in enumerate(collectors):
                columns |= {
                    f"{path}[{i}].{name}": column for name, column in collector.columns(count).items()
                }
        return columns
