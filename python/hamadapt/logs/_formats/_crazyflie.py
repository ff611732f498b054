"""The Crazyflie's SD-card log, and the firmware's names for its log variables.

Little endian: 0xBC, u16 version, u16 event types; for each a u16 id, a name, a u16 count and that many
`name(T)` strings with T a `struct` code. Then records (u16 id, a stamp, the values), and a CRC32.

From June 2018 to March 2021 it was a u8 count and that many `name(T),` strings, the first of them the time
in ms; then blocks, each a u8 count of records and those. The header and each block end in a CRC32.
"""

import array
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.errors import HamadaptError
from ..._support.types import Array
from .. import _series
from ._source import Source

_STAMPS = {1: ("I", 1e-3), 2: ("Q", 1e-6)}  # by version: the type of a stamp, and its unit in s
_TYPES = "bBhHiIqQefd"
_NOMINAL_VOLTS = 3.5
_LONGEST_PERIOD_MS = 1500  # The deck logs at 1 Hz or more. Some firmware of that time counted µs.
_OLD_START = b"tick(I),"
_OLD_REMAINDER = 0xFFFFFFFF  # the CRC32 of a sound block, with its checksum
_COMPRESSED = "stateEstimateZ.quat"


@dataclass
class _Event:
    name: str
    fields: dict[str, tuple[int, str]]  # the offset in a record, and the type
    size: int
    starts: "array.array[int]"


def is_sd_card(head: bytes) -> bool:
    return head.startswith(b"\xbc") or head.startswith(_OLD_START, 1)


def read_sd_card(path: Path) -> Source:
    data = path.read_bytes()
    if data.startswith(_OLD_START, 1):
        return _read_blocks(str(path), data)
    version = int.from_bytes(data[1:3], "little")
    if version not in _STAMPS:
        raise HamadaptError(f"{path}: Crazyflie SD-card log of version {version}; versions 1 and 2 are read")
    try:
        events, start = _header(data, _STAMPS[version][0])
    except (struct.error, ValueError):
        raise HamadaptError(f"{path}: the header of this SD-card log is damaged or cut short") from None
    whole = zlib.crc32(memoryview(data)[:-4]) == int.from_bytes(data[-4:], "little")
    end = len(data) - 4 if whole else _before_padding(data)
    stop = _index(data, events, start, end)
    if stop != end and (whole or not _is_cut(data, events, stop, end)):
        fault = (
            "the checksum is wrong" if end - stop == 4 and not whole else f"no record starts at byte {stop}"
        )
        raise HamadaptError(f"{path}: the SD-card log is damaged: {fault}; copy it from the card again")
    source = _source(str(path), data, list(events.values()), version)
    if not whole:
        source.warnings.append("the log is cut short: its whole records are read, but it has no checksum")
        source.dropped["cut short"] = int(stop != end)
    return source


def _read_blocks(name: str, data: bytes) -> Source:
    *texts, rest = data[1:4096].split(b",", data[0])
    offset = min(len(data), 4096) - len(rest) + 4
    if len(texts) != data[0] or zlib.crc32(data[:offset]) != _OLD_REMAINDER:
        raise HamadaptError(f"{name}: the header of this SD-card log is damaged or cut short")
    event = _Event("", {}, 0, array.array("q"))
    for text in (text.decode("ascii", errors="replace") for text in texts):
        if text[-2:-1] not in tuple(_TYPES):
            raise HamadaptError(f"{name}: the variable {text!r} is of an unknown type")
        event.fields[text[:-3].strip()] = (event.size, text[-2])
        event.size += struct.calcsize("<" + text[-2])
    end = _before_padding(data)
    while offset < end:
        stop = offset + 1 + data[offset] * event.size
        if stop + 4 <= len(data) and zlib.crc32(memoryview(data)[offset : stop + 4]) != _OLD_REMAINDER:
            if stop + 4 > end:
                break
            raise HamadaptError(
                f"{name}: the SD-card log is damaged: the checksum is wrong; copy it from the card again"
            )
        event.starts.extend(range(offset + 1, min(stop, end) - event.size + 1, event.size))
        offset = stop + 4
    source = _source(name, data, [event], 0)
    if offset != end:
        source.cut_short()
    return source


def _header(data: bytes, stamp: str) -> tuple[dict[int, _Event], int]:
    offset = 3

    def number() -> int:
        nonlocal offset
        offset += 2
        return int(struct.unpack_from("<H", data, offset - 2)[0])

    def text() -> str:
        nonlocal offset
        start, offset = offset, data.index(0, offset, offset + 256) + 1
        return data[start : offset - 1].decode("ascii")

    events = {}
    for _ in range(number()):
        key, event = number(), _Event(text(), {}, struct.calcsize("<H" + stamp), array.array("q"))
        for _ in range(number()):
            name = text()
            if len(name) < 4 or name[-3::2] != "()" or name[-2] not in _TYPES:
                raise ValueError(name)
            event.fields[name[:-3]] = (event.size, name[-2])
            event.size += struct.calcsize("<" + name[-2])
        events[key] = event
    return events, offset


def _before_padding(data: bytes) -> int:
    """Where the data ends, if the card left erased bytes after it."""
    end = len(data.rstrip(data[-1:])) if data[-1] in (0x00, 0xFF) else len(data)
    return end if len(data) - end >= 32 else len(data)


def _index(data: bytes, events: dict[int, _Event], offset: int, end: int) -> int:
    """Note where each whole record starts, and return where they stop."""
    while offset + 2 <= end:
        event = events.get(data[offset] | data[offset + 1] << 8)
        if event is None or offset + event.size > end:
            break
        event.starts.append(offset)
        offset += event.size
    return offset


def _is_cut(data: bytes, events: dict[int, _Event], stop: int, end: int) -> bool:
    """Whether what follows the whole records is the beginning of a record, or of the checksum."""
    rest = data[stop : min(end, stop + 5)]
    checksum = zlib.crc32(memoryview(data)[:stop]).to_bytes(4, "little")
    return any(start.startswith(rest[:2]) for start in (checksum, *(k.to_bytes(2, "little") for k in events)))


def _source(name: str, data: bytes, events: list[_Event], version: int) -> Source:
    def gather(event: _Event, offset: int, code: str) -> Array:
        size = struct.calcsize("<" + code)
        anywhere: Array = np.ndarray(len(data) - size + 1, "<" + code, data, strides=(1,))
        return anywhere[np.asarray(event.starts) + offset]

    owners: dict[str, tuple[_Event, int, str]] = {}
    clocks, (code, unit) = {}, _STAMPS[version or 1]
    for event in sorted((event for event in events if event.starts), key=lambda event: -len(event.starts)):
        stamps = gather(event, 2 if version else 0, code)
        if not version and _series.period(stamps.astype(float)) > _LONGEST_PERIOD_MS:
            unit = 1e-6
        clock = stamps * unit
        for variable, place in event.fields.items():
            column = f"{event.name}/{variable}" if variable in owners else variable
            owners[column], clocks[column] = (event, *place), clock
    if not owners:
        raise HamadaptError(f"{name}: the SD-card log holds no records")
    parts = [f"{_COMPRESSED}.{axis}" for axis in "xyzw"] if _COMPRESSED in owners else []
    clocks |= {part: clocks[_COMPRESSED] for part in parts}

    def load(wanted: list[str]) -> dict[str, Array]:
        columns = {column: gather(*owners[column]) for column in wanted if column in owners}
        if set(wanted) & set(parts):
            columns |= dict(zip(parts, _unpack_quaternions(gather(*owners[_COMPRESSED])).T, strict=True))
        return columns

    source = Source(name, f"crazyflie-sd-{version}", list(clocks), load, clocks, clock_unit=unit)
    source.layout = firmware_layout(source)
    source.lacks = _lacks(source)
    return source


def _unpack_quaternions(packed: Array) -> Array:
    """Two bits name the largest component; the other three follow, each a sign and nine bits."""
    with np.errstate(invalid="ignore"):
        bits = packed.astype(np.uint32)
    fields = bits[:, None] >> np.array([20, 10, 0], dtype=np.uint32)
    small = (fields & 511) / 511 * np.sqrt(0.5) * np.where(fields & 512, -1, 1)
    largest = np.arange(4) == (bits >> 30)[:, None]
    quaternions = np.empty((len(bits), 4))
    quaternions[~largest] = small.ravel()
    quaternions[largest] = np.sqrt(np.maximum(1 - (small**2).sum(axis=1), 0))
    return quaternions


def _group(pattern: str, parts: Any = "xyz", **keys: Any) -> dict[str, Any]:
    return {"columns": [pattern.format(part) for part in parts], **keys}


_ANGLES = ("roll", "pitch", "yaw")
_PWM: dict[str, Any] = {"kind": "pwm", "range": [0, 65535]}
# For each signal, best first. The firmware negates the pitch of its Euler angles and of its packed rates.
_VARIABLES = {
    "position": [
        _group("stateEstimate.{}"),
        _group("stateEstimateZ.{}", unit="mm"),
        _group("kalman.state{}", "XYZ"),
    ],
    "velocity": [
        _group("stateEstimate.v{}"),
        _group("stateEstimateZ.v{}", unit="mm/s"),
        _group("kalman.stateP{}", "XYZ", frame="body"),
    ],
    "attitude": [
        _group("stateEstimate.q{}", "xyzw", kind="quaternion_xyzw"),
        _group("stateEstimate.{}", _ANGLES, kind="euler", unit="deg", scale=[1, -1, 1]),
        _group("stabilizer.{}", _ANGLES, kind="euler", unit="deg", scale=[1, -1, 1]),
        _group("ctrlLee.rpy{}", kind="euler"),
        _group(_COMPRESSED + ".{}", "xyzw", kind="quaternion_xyzw"),
        _group("kalman.q{}", "0123", kind="quaternion_wxyz"),
    ],
    "rate": [
        _group("gyro.{}", unit="deg/s"),
        _group("stateEstimateZ.rate{}", ("Roll", "Pitch", "Yaw"), unit="mrad/s", scale=[1, -1, 1]),
        _group("ctrlLee.omega{}"),
    ],
    "command": [
        _group("pwm.m{}_pwm", "1234", **_PWM),
        _group("motor.m{}", "1234", **_PWM),
        _group("ctrlLee.{}", ("thrustSi", "torquex", "torquey", "torquez"), kind="wrench"),
        _group("rpm.m{}", "1234", kind="rpm"),
    ],
}


def firmware_layout(source: Source) -> dict[str, Any]:
    """The column map of the firmware's variables that a source has."""
    layout: dict[str, Any] = {}
    for signal, options in _VARIABLES.items():
        if found := [option for option in options if source.has(*option["columns"])]:
            layout[signal] = found[0]
    if "position" in layout and source.has(*_group("acc.{}")["columns"]):  # other loggers use this name too
        layout["specific_force"] = _group("acc.{}", unit="g")
    for column, volts in (("pm.vbatMV", 1000), ("pm.vbat", 1)):
        if source.has(column):
            layout["signals"] = {"voltage": {"column": column, "scale": 1 / volts}}
            if layout.get("command", {}).get("kind") == "pwm":
                layout["voltage"] = {"column": column, "nominal": _NOMINAL_VOLTS * volts}
    return layout


def _lacks(source: Source) -> dict[str, str]:
    """For each signal, the missing variables of the group that is nearest to complete."""
    lacks = {}
    for signal, options in _VARIABLES.items():
        groups = [option["columns"] for option in options]
        nearest = max(groups, key=lambda group: sum(map(source.has, group)))
        lacks[signal] = ", ".join(column for column in nearest if not source.has(column))
    return lacks
