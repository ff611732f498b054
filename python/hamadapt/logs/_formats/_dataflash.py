"""ArduPilot's DataFlash logs, binary and text. A column is `TYPE.Field`, or `TYPE[1].Field` for an instance.

A binary record is 0xA3 0x95, a type and a body, which an earlier FMT record describes. The field types are
pymavlink's. Its readers are not used, as their indexer ends the whole process on a damaged FMT record.
"""

import array
import math
import re
import struct
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._support.errors import HamadaptError
from ..._support.files import text_encoding
from ..._support.types import Array
from . import _ardupilot
from ._source import Recorder, Request, Source
from ._topics import Table, Topics

_HEAD, _FMT = b"\xa3\x95", 0x80
_FMT_BODY = struct.Struct("<BB4s16s64s")
_TEXT_FMT = re.compile(r'^"?FMT"?\s*([,;\t])\s*"?\d+"?\s*\1', re.MULTILINE)
_WORDS = "anNZ"  # the field types that hold no single number
_INSTANCES = ("I", "C", "Inst", "Instance", "IMU")
_CLOCKS = {"TimeUS": 1e-6, "TimeMS": 1e-3}


class _Format(NamedTuple):
    codes: str
    columns: list[str]


def is_binary(head: bytes) -> bool:
    return re.search(re.escape(_HEAD + bytes([_FMT])) + rb"..FMT\0", head, re.DOTALL) is not None


def is_text(head: bytes) -> bool:
    return (
        _TEXT_FMT.search(head.decode(text_encoding(head), errors="replace").replace("\r", "\n")) is not None
    )


class _Binary:
    def __init__(self, path: Path) -> None:
        from pymavlink.DFReader import FORMAT_TO_STRUCT

        self._types: dict[str, Any] = FORMAT_TO_STRUCT
        self._data = path.read_bytes()
        self.formats: dict[str, _Format] = {}
        self._starts: dict[str, array.array[int]] = defaultdict(lambda: array.array("q"))
        self.cut, self.damaged = False, 0
        self._index()
        self.formats = {name: form for name, form in self.formats.items() if self._starts[name]}

    def _index(self) -> None:
        data, size, offset = self._data, len(self._data), max(self._data.find(_HEAD), 0)
        lengths, starts = [0] * 256, [array.array("q")] * 256
        lengths[_FMT], last = 3 + _FMT_BODY.size, None
        while offset + 3 <= size:
            kind = data[offset + 2]
            if data[offset] != 0xA3 or data[offset + 1] != 0x95 or not lengths[kind]:
                if last and data[offset : offset + 2] != _HEAD:
                    last.pop()  # the damage may have begun inside it
                last, following = None, data.find(_HEAD, offset + 1)
                if following < 0:
                    break
                self.damaged += 1
                offset = following
            elif offset + lengths[kind] > size:
                break
            else:
                if kind == _FMT and (defined := self._define(offset + 3)):
                    lengths[defined[0]], starts[defined[0]] = defined[1], self._starts[defined[2]]
                last = starts[kind]
                last.append(offset + 3)
                offset += lengths[kind]
        self.cut = offset != size

    def _define(self, offset: int) -> tuple[int, int, str] | None:
        kind, length, *texts = _FMT_BODY.unpack_from(self._data, offset)
        name, codes, columns = (_text(value) for value in texts)
        form = _Format(codes, columns.split(",") if columns else [])
        if kind == _FMT or length < 3:
            return None
        if not set(codes) <= set(self._types) or self._size(codes) != length - 3:
            return kind, length, ""  # its records are stepped over
        return kind, length, name if self.formats.setdefault(name, form) == form else ""

    def _size(self, codes: str) -> int:
        return struct.calcsize("<" + "".join(self._types[code][0] for code in codes))

    def column(self, name: str, index: int) -> Array:
        codes = self.formats[name].codes
        letter, scale, _ = self._types[codes[index]]
        kind = np.dtype("S" + letter[:-1] if letter.endswith("s") else "<" + letter)
        anywhere: Array = np.ndarray(len(self._data) - kind.itemsize + 1, kind, self._data, strides=(1,))
        values = anywhere[np.asarray(self._starts[name]) + self._size(codes[:index])]
        return values * scale if scale else values

    def words(self, name: str, index: int) -> list[str]:
        return [_text(value) for value in self.column(name, index)]


class _Text:
    """The same records as lines, with each value in its final unit."""

    def __init__(self, path: Path, head: bytes) -> None:
        encoding = text_encoding(head)
        found = _TEXT_FMT.search(head.decode(encoding, errors="replace").replace("\r", "\n"))
        assert found
        # With a space after each comma, a bare comma is a decimal mark.
        self._mark = ", " if ", " in found[0] else found[1]
        self.formats: dict[str, _Format] = {}
        self._lines: dict[str, list[str]] = defaultdict(list)
        self.cut, self.damaged = False, 0
        with path.open(encoding=encoding, errors="replace") as file:
            for line in file:
                if line.endswith("\n"):
                    self._take(line.replace('"', "").strip().rstrip(self._mark))
                elif line.strip("\0\x1a \t"):
                    self.cut = True
        self.formats = {name: form for name, form in self.formats.items() if self._lines[name]}

    def _take(self, line: str) -> None:
        name, _, rest = line.partition(self._mark)
        if (name := name.strip()) == "FMT":
            cells = [cell.strip() for cell in re.split("[,;\t]", rest)]
            if len(cells) > 4:
                self.formats.setdefault(cells[2], _Format(cells[3], cells[4:]))
        elif form := self.formats.get(name):
            if rest.count(self._mark) + 1 == len(form.codes) or set(form.codes) & set(_WORDS):
                self._lines[name].append(rest)
            else:
                self.damaged += 1

    def column(self, name: str, index: int) -> Array:
        return np.array([_number(word) for word in self.words(name, index)])

    def words(self, name: str, index: int) -> list[str]:
        rows = (line.split(self._mark, index + 1) for line in self._lines[name])
        return [row[index].strip() if index < len(row) else "" for row in rows]


def _number(word: str) -> float:
    try:
        return float(word.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan


def _text(value: bytes) -> str:
    return value.partition(b"\0")[0].decode("ascii", errors="replace")


def read_dataflash(path: Path, head: bytes, request: Request) -> Source:
    log = _Binary(path) if is_binary(head) else _Text(path, head)
    places: dict[str, tuple[str, Array | slice]] = {}
    numbers: dict[str, dict[str, int]] = {}
    for name, (codes, columns) in log.formats.items():
        if len(codes) != len(columns) or not columns or columns[0] not in _CLOCKS:
            continue
        numbers[name] = {column: i for i, column in enumerate(columns) if codes[i] not in _WORDS}
        if len(columns) > 1 and columns[1] in _INSTANCES and codes[1] == "B":
            instance = log.column(name, 1)
            for number in np.unique(instance[np.isfinite(instance)]):
                places[f"{name}[{number:g}]" if number else name] = name, instance == number
        else:
            places[name] = name, slice(None)

    def read(topic: str) -> Table:
        name, rows = places[topic]
        fields = {column: log.column(name, index)[rows] for column, index in numbers[name].items()}
        clock = log.formats[name].columns[0]
        return fields[clock] * _CLOCKS[clock], fields

    def words(name: str, column: str) -> list[str]:
        form = log.formats.get(name)
        known = form and column in form.columns[: len(form.codes)]
        return log.words(name, form.columns.index(column)) if form and known else []

    messages = words("MSG", "Message")
    too_old = _ardupilot.too_old(messages, any("TimeUS" in form.columns for form in log.formats.values()))
    if not places:
        px4 = "If it is an old PX4 log (.px4log), convert it to CSV with sdlog2_dump.py"
        ardupilot = {"CTUN", "NTUN"} & log.formats.keys() or "Copter" in "".join(messages)
        raise HamadaptError(
            f"{path}: no record has a time stamp{f': {too_old}' if ardupilot else f'. {px4}'}"
        )
    topics = Topics(
        str(path), "dataflash", {topic: numbers[name] for topic, (name, _) in places.items()}, read
    )
    parameters: dict[str, float] = {}
    changed = []
    if (names := words("PARM", "Name")) and "Value" in log.formats["PARM"].columns:
        for name, value in zip(
            names, log.column("PARM", log.formats["PARM"].columns.index("Value")), strict=True
        ):
            if math.isfinite(value) and parameters.setdefault(name, float(value)) != value:
                changed.append(name)
    _ardupilot.add_frame_class(parameters, messages)
    firmware, craft = _ardupilot.firmware(parameters, messages), _ardupilot.craft(parameters, messages)
    topics.source.recorder = Recorder(firmware, parameters, onboard=True, craft=craft)
    topics.source.too_old = too_old
    topics.source.warnings += [too_old] * bool(too_old)
    _ardupilot.describe(topics, request)
    topics.warn_of_changes(changed, _ardupilot.MOTOR_PARAMETERS)
    if log.damaged:
        topics.source.warnings.append(f"the file is damaged in {log.damaged} places, which are left out")
    if log.cut:
        topics.source.cut_short()
    return topics.source
