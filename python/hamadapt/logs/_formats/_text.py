"""CSV and TSV, as loggers, people and spreadsheets write them."""

import csv
import math
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np

from ..._support.errors import HamadaptError
from ..._support.files import text_encoding
from ..._support.types import Array
from ._source import Source, fold

_HEAD_LINES = 300
_CHUNK_LINES = 8192
_LINE_LIMIT = 2**17 - 1  # the csv module's limit for one cell
_COMMENTS = ("#", "%", "//")
# A spreadsheet's errors, in several languages, and its mark for a narrow column. They are no comments.
_ERROR = re.compile(r"#(N/?[ADV]|I/T|[^\W\d][\w/¡¿ ]{1,14}[!?]|[¡¿]\w+(/0)?[!?]|###+)")
_FIRST_CELL_ERROR = re.compile(rf'[" ]*{_ERROR.pattern}[" ]*[,;|\t ]["\s,;|]*([-+−.]?\d|#)')
_NUMBER = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"[-+−]?\d*,\d+([eE][-+]?\d+)?")
_STAMP = re.compile(r"(.*?)[ T]*(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?) ?([AP]M)? ?(Z|UTC|[-+][\d:]{2,5})?", re.I)


@dataclass
class _Dialect:
    delimiter: str | None  # None: runs of spaces
    names: list[str]
    first: int  # the index of the first line of data
    decimal: str  # the mark; empty when the first lines hold whole numbers only
    score: float


def _split(line: str, delimiter: str | None) -> list[str]:
    if '"' not in line:
        return line.split(delimiter)
    return next(csv.reader([line.strip(" ")], delimiter=delimiter or " ", skipinitialspace=True))


def _is_value(cell: str) -> bool:
    return bool(
        _NUMBER.fullmatch(cell) or _ERROR.fullmatch(cell) or (len(cell) < 64 and _STAMP.fullmatch(cell))
    )


def _is_comment(line: str) -> bool:
    return line.lstrip('" ').startswith(_COMMENTS) and not _FIRST_CELL_ERROR.match(line)


def _try_dialect(lines: list[str], delimiter: str | None) -> _Dialect | None:
    rows = [[cell.strip() for cell in _split(line, delimiter)] for line in lines]
    values = [
        0 if _is_comment(line) else sum(map(_is_value, row)) for line, row in zip(lines, rows, strict=True)
    ]
    data = [i for i, row in enumerate(rows) if values[i] >= 2 and 2 * values[i] >= sum(map(bool, row))]
    if not data:
        return None
    widths = [len(rows[i]) for i in data]
    width = max(widths, key=widths.count)
    first = data[widths.index(width)]
    headers = []
    for line in lines[:first]:
        names = [cell.strip() for cell in _split(line.lstrip("#%/ "), delimiter)]
        if len(names) == width or (len(names) == width - 1 and not rows[first][-1]):
            headers.append(names + [""] * (width - len(names)))
        elif len(names) == width + 1 and not names[-1]:
            headers.append(names[:-1])
    # A padded title or a row of units has fewer different cells than the row of names.
    names = max(reversed(headers), key=lambda row: len(set(row)), default=[str(i) for i in range(width)])
    cells = [cell for i in data for cell in rows[i] if cell]
    comma = any(_COMMA_NUMBER.fullmatch(cell) for cell in cells)
    point = any("." in cell and "," not in cell and _NUMBER.fullmatch(cell) for cell in cells)
    score = bool(headers) + sum(values[i] for i in data) / len(cells) + len(data) / len(lines)
    decimal = "." if point or (delimiter == "," and not comma) else "," * comma
    return _Dialect(delimiter, names, first, decimal, score)


def _lines(file: TextIO, path: Path) -> Iterator[str]:
    while line := file.readline(_LINE_LIMIT):
        if "\0" in line:  # what a card holds past the last write
            line = line.replace("\0", "")
        elif len(line) == _LINE_LIMIT:
            raise HamadaptError(f"{path}: a line is over {_LINE_LIMIT} characters long; this is not a table")
        yield line


class _Table:
    def __init__(self, path: Path, encoding: str) -> None:
        self.path, self.encoding = path, encoding
        with self._open() as file:
            head = [line.rstrip("\n") for line in islice(_lines(file, path), _HEAD_LINES)]
        found = [d for d in (_try_dialect(head, mark) for mark in ("\t", ";", ",", "|", None)) if d]
        if not found:
            raise HamadaptError(f"{path}: no rows of numbers in the first {_HEAD_LINES} lines")
        self.dialect = max(found, key=lambda dialect: dialect.score)
        self.source = Source(str(path), "csv", self.dialect.names, self.load)
        self._origins: dict[str, tuple[str, datetime | None]] = {}

    def _open(self) -> TextIO:
        return self.path.open(encoding=self.encoding, errors="replace")

    def load(self, wanted: list[str]) -> dict[str, Array]:
        indices = [self.dialect.names.index(name) for name in wanted]
        self.source.warnings.clear()
        self.source.dropped.clear()
        with self._open() as file:
            rows = self._rows(file)
            blocks = []
            while chunk := list(islice(rows, _CHUNK_LINES)):
                blocks.append(self._parse(chunk, indices))
        blocks = blocks or [np.zeros((0, len(wanted)))]
        return {name: np.concatenate([block[:, i] for block in blocks]) for i, name in enumerate(wanted)}

    def _rows(self, file: TextIO) -> Iterator[tuple[int, str]]:
        """The whole lines of data, with their numbers."""
        mark, width = self.dialect.delimiter, len(self.dialect.names)
        recent: deque[str] = deque(maxlen=50)
        header = fold("".join(self.dialect.names))
        ragged, total = [], 0
        for number, raw in islice(enumerate(_lines(file, self.path), 1), self.dialect.first, None):
            line = raw.rstrip("\n")
            if not line[:1].isdigit() and (
                not line.strip(' \t,;|"\x1a') or _is_comment(line) or fold(line) == header
            ):
                continue
            total += 1
            cells = line.count(mark) + 1 if mark and '"' not in line else len(_split(line, mark))
            if raw == line and (cells < width or self._ends_early(line, recent)):
                self.source.warnings.append(f"the file is cut short in line {number}, which is left out")
                self.source.dropped["cut short"] += 1
            elif cells < width or (cells > width and any(_split(line, mark)[width:])):
                ragged.append((number, cells))
            else:
                recent.append(line)
                yield number, line
        if ragged:
            message = f"line {ragged[0][0]} has {ragged[0][1]} cells where the table has {width}"
            if len(ragged) > max(3, total / 20):
                raise HamadaptError(f"{self.path}: {message}, and {len(ragged) - 1} more lines differ")
            self.source.warnings.append(f"{message}; {len(ragged)} such lines are left out")
            self.source.dropped["wrong number of cells"] += len(ragged)

    def _ends_early(self, line: str, recent: deque[str]) -> bool:
        """Whether a last line without a line end stops inside its last number."""
        last, *others = (_split(row, self.dialect.delimiter)[-1].strip() for row in (line, *recent))
        return bool(others) and len(last.lstrip("-")) < min(len(cell.lstrip("-")) for cell in others)

    def _parse(self, chunk: list[tuple[int, str]], indices: list[int]) -> Array:
        mark = self.dialect.delimiter
        lines = [line for _, line in chunk]
        if self.dialect.decimal != "." and mark != ",":
            lines = [self._with_points(line) for line in lines]
        try:
            return np.loadtxt(lines, delimiter=mark, usecols=indices, comments=None, quotechar='"', ndmin=2)
        except ValueError:
            return np.array([self._parse_row(number, line, indices) for number, line in chunk])

    def _with_points(self, text: str) -> str:
        """Among decimal commas a point groups thousands, and must not parse."""
        return (text.replace(".", "?") if self.dialect.decimal else text).replace(",", ".")

    def _parse_row(self, number: int, line: str, indices: list[int]) -> list[float]:
        cells = _split(line, self.dialect.delimiter)
        row = []
        for index in indices:
            cell = cells[index].strip().replace("−", "-")
            try:
                row.append(self._parse_cell(cell, self.dialect.names[index]))
            except ValueError as error:
                where = f"line {number}, column {self.dialect.names[index]!r}"
                raise HamadaptError(f"{self.path}: {where}: {cell[:40]!r} {error}") from None
        return row

    def _parse_cell(self, cell: str, column: str) -> float:
        if not cell:
            return math.nan
        try:
            return float(cell if self.dialect.decimal == "." else self._with_points(cell))
        except ValueError:
            pass
        if len(cell) < 64 and (stamp := _STAMP.fullmatch(cell)):
            self.source.stamped.add(column)
            return self._seconds(stamp, column)
        if "#" in cell or not any(character.isdigit() for character in cell):  # N/A, null, #DIV/0!
            return {"true": 1.0, "false": 0.0}.get(cell.lower(), math.nan)
        raise ValueError("is not a plain number; use no grouping, no unit, and one decimal mark in the file")

    def _seconds(self, stamp: re.Match[str], column: str) -> float:
        """Seconds since the midnight before the column's first stamp."""
        day, hours, minutes, seconds, half, zone = stamp.groups()
        hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
        try:
            offset = zone if zone and zone[0] in "+-" else ""
            midnight = datetime.fromisoformat(f"{day.replace('/', '-')}T00:00{offset}")
            midnight = midnight if offset else midnight.replace(tzinfo=UTC)
        except ValueError:
            midnight = None
        first_day, origin = self._origins.setdefault(column, (day, midnight))
        if not (midnight and origin) and day != first_day:
            raise ValueError("is on another day, in an ambiguous form; write dates as 2024-12-31")
        days = (midnight - origin).total_seconds() if midnight and origin else 0.0
        return days + 3600 * hour + 60 * int(minutes) + float(seconds.replace(",", "."))


def is_text(head: bytes) -> bool:
    text = head.decode(text_encoding(head), errors="replace").rstrip("\0")
    return sum(character < " " and character not in "\t\r\n" for character in text) <= len(text) / 100


def read_text(path: Path, head: bytes) -> Source:
    return _Table(path, text_encoding(head)).source
