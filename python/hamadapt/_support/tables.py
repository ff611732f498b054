"""CSV and TSV, as loggers, people and spreadsheets write them. Logs and waypoints share this reader."""

import csv
import math
import re
import unicodedata
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np

from .errors import HamadaptError
from .files import read_bytes, text_encoding
from .types import Array

_HEAD_LINES = 300
_CHUNK_LINES = 8192
_LINE_LIMIT = 2**17 - 1  # the csv module's limit for one cell
_TYPED_BYTES = 2**24
_COMMENTS = ("#", "%", "//", "```")
# A spreadsheet's errors, in several languages, and its mark for a narrow column. They are no comments.
_ERROR = re.compile(r"#(N/?[ADV]|I/T|[^\W\d][\w/¡¿ ]{1,14}[!?]|[¡¿]\w+(/0)?[!?]|###+)")
_FIRST_CELL_ERROR = re.compile(rf'[" ]*{_ERROR.pattern}[" ]*[,;|\t ]["\s,;|]*([-+−.]?\d|#)')
_NUMBER = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"[-+−]?\d*,\d+([eE][-+]?\d+)?")
_STAMP = re.compile(r"(.*?)[ T]*(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?) ?([AP]M)? ?(Z|UTC|[-+][\d:]{2,5})?", re.I)
_WRAPPING = re.compile(r"np\.\w+|array|[()\[\]]")  # around the numbers of a vector that Python printed
_BARE_VECTOR = re.compile(r'"[^"]*"|((?:array)?[(\[](?:np\.\w+\([^()]*\)|[-+\d\s.,eE\[\]]|nan)+[)\]])')
_END_COMMENT = re.compile(r'(?<=\d)[\s,;]*\s(#|//)\s[^"]*$')
_UNIT_IN_NAME = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]])?", re.DOTALL)
_UNIT = re.compile(r"[(\[].*[)\]]|([cmk]?m|ft|[mµun]?s|sec|deg|°|rad)(/s\^?[2²]?)?")
_REMARK_NAMES = re.compile(r"(note|remark|comment|description|label|name)s?")


@dataclass
class _Dialect:
    delimiter: str | None  # None: runs of spaces
    names: list[str]
    header: int  # the index of the line of names, or -1
    first: int  # the index of the first line of data
    least: int  # the cells that a line must have. The columns after them hold remarks
    vectors: dict[int, int]  # the length of the vectors in each column that has them
    decimal: str  # the mark; empty when the first lines hold whole numbers only
    score: float


def fold(name: str) -> str:
    """A column's name without regard to letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def _split(line: str, delimiter: str | None) -> list[str]:
    if "(" in line or "[" in line:
        line = _BARE_VECTOR.sub(
            lambda found: f'"{found[0]}"' if _vector(found[1] or "")[1:] else found[0], line
        )
    if '"' not in line:
        return line.split(delimiter)
    return next(csv.reader([line.strip(" ")], delimiter=delimiter or " ", skipinitialspace=True))


def _vector(cell: str) -> list[str]:
    """The numbers in a cell such as "(1.0, 2.0)" or "[1. 2.]"; none if it is anything else."""
    if not cell.endswith((")", "]")) or _NUMBER.fullmatch(cell.strip("()")):  # an accountant's negative
        return []
    parts = re.findall(r"[^\s,;]+", _WRAPPING.sub(" ", cell))
    return parts if cell.startswith(("(", "[", "array")) and all(map(_NUMBER.fullmatch, parts)) else []


def _is_value(cell: str) -> bool:
    return bool(
        _NUMBER.fullmatch(cell)
        or _ERROR.fullmatch(cell)
        or (len(cell) < 64 and _STAMP.fullmatch(cell))
        or _vector(cell)
    )


def _is_comment(line: str) -> bool:
    return line.lstrip('" ').startswith(_COMMENTS) and not _FIRST_CELL_ERROR.match(line)


def _try_dialect(lines: list[str], delimiter: str | None) -> _Dialect | None:
    rows = [[cell.strip() for cell in _split(line, delimiter)] for line in lines]
    numeric = [
        [] if _is_comment(line) else [k for k, cell in enumerate(row) if _is_value(cell)]
        for line, row in zip(lines, rows, strict=True)
    ]
    # Text after the last number may be a remark, of any number of words.
    data = [
        i for i, at in enumerate(numeric) if len(at) >= 2 and 2 * len(at) >= sum(map(bool, rows[i][: at[-1]]))
    ]
    if not data:
        return None
    # A title may hold numbers too, so of equally common shapes the later one counts.
    shapes = [numeric[i][-1] + 1 if _has_remark(rows[i], numeric[i]) else len(rows[i]) for i in data]
    width = max(reversed(shapes), key=shapes.count)
    first = data[shapes.index(width)]
    data = [i for i in data if i >= first]
    remarks = max((len(rows[i]) for i in data if _has_remark(rows[i], numeric[i])), default=0)
    headers = {}
    for index, line in enumerate(lines[:first]):
        names = [cell.strip() for cell in _split(line.lstrip("#%/ "), delimiter)]
        if len(names) == width - 1 and not rows[first][-1]:
            names.append("")
        elif len(names) == width + 1 and not names[-1]:
            names.pop()
        if len(names) == width or (
            len(names) > width
            and (len(names) <= remarks or all(_REMARK_NAMES.fullmatch(fold(name)) for name in names[width:]))
        ):
            headers[index] = names
    # A padded title or a row of units has fewer different cells than the row of names.
    header = max(reversed(headers), key=lambda index: _worth(headers[index][:width]), default=-1)
    names = headers.get(header, [str(i) for i in range(width)])
    least = max(numeric[i][-1] + 1 for i in data if numeric[i][-1] < width) if remarks else width
    cells = [cell for i in data for cell in rows[i][:least] if cell]
    comma = any(_COMMA_NUMBER.fullmatch(cell) for cell in cells)
    point = any("." in cell and "," not in cell and _NUMBER.fullmatch(cell) for cell in cells)
    vectors = {
        k: len(parts) for i in data for k in numeric[i] if (parts := _vector(rows[i][k])) and k < width
    }
    score = bool(headers) + sum(map(_is_value, cells)) / len(cells) + len(data) / len(lines)
    decimal = "." if point or vectors or (delimiter == "," and not comma) else "," * comma
    names += [""] * (bool(remarks) and len(names) == least)
    return _Dialect(delimiter, names, header, first, least, vectors, decimal, score)


def _has_remark(row: list[str], numeric: list[int]) -> bool:
    """Whether words follow the row's last number."""
    after = row[numeric[-1] + 1 :]
    return any(cell and fold(cell) not in ("na", "null", "none", "true", "false", "") for cell in after)


def _worth(names: list[str]) -> int:
    return len({name for name in names if name and not _is_value(name) and not _UNIT.fullmatch(name)})


def _lines(file: TextIO, path: Path) -> Iterator[str]:
    while line := file.readline(_LINE_LIMIT):
        if "\0" in line:  # what a card holds past the last write
            line = line.replace("\0", "")
        elif len(line) == _LINE_LIMIT:
            raise HamadaptError(f"{path}: a line is over {_LINE_LIMIT} characters long; this is not a table")
        yield _END_COMMENT.sub("", line.rstrip("\n")) + "\n" if "# " in line or "// " in line else line


class TextTable:
    """A table of numbers, which may have a title, comments, a row of units and columns of text.

    A logger's damaged lines are left out and counted. In a `typed` table every line matters, so a line or
    a cell that cannot be read is an error.

    Attributes:
        names: Of the columns. Cells such as "(1.0, 2.0)" make the columns `name[0]`, `name[1]`.
        labels: For each column, its name in lower case without a unit, and the unit. That comes from
            "x (m)", "x [m]" or a row of units, and is empty if the table gives none.
        stamped: The loaded columns that were date-times, and are now seconds.
        warnings, dropped: What the last `load` left out.
    """

    def __init__(self, path: Path, encoding: str, *, typed: bool = False) -> None:
        self.path, self._encoding, self._typed = path, encoding, typed
        with self._open() as file:
            head = [line.rstrip("\n") for line in islice(_lines(file, path), _HEAD_LINES)]
        found = [d for d in (_try_dialect(head, mark) for mark in ("\t", ";", ",", "|", None)) if d]
        if not found:
            raise HamadaptError(
                f"{path}: no rows of numbers" + f" in the first {len(head)} lines" * (not typed)
            )
        self.dialect = dialect = max(found, key=lambda dialect: dialect.score)
        units = self._units(head)
        self.names: list[str] = []
        self.labels: list[tuple[str, str]] = []
        self._places: list[tuple[int, int | None]] = []  # the cell, and the index in its vector
        for cell, name in enumerate(dialect.names):
            bare, unit = _UNIT_IN_NAME.fullmatch(name).groups("")  # type: ignore[union-attr]
            for part in range(dialect.vectors[cell]) if cell in dialect.vectors else [None]:
                suffix = "" if part is None else f"[{part}]"
                self.names.append(name + suffix)
                self.labels.append((bare.lower() + suffix, unit.strip() or units.get(cell, "")))
                self._places.append((cell, part))
        self.stamped: set[str] = set()
        self.warnings: list[str] = []
        self.dropped: Counter[str] = Counter()
        self._origins: dict[str, tuple[str, datetime | None]] = {}

    def _open(self) -> TextIO:
        return self.path.open(encoding=self._encoding, errors="replace")

    def _units(self, head: list[str]) -> dict[int, str]:
        """From the lines between the names and the data. In a typed table, one with a number is data."""
        dialect = self.dialect
        units: dict[int, str] = {}
        for index in range(dialect.header + 1, dialect.first) if dialect.header >= 0 else ():
            cells = [cell.strip() for cell in _split(head[index].lstrip("#%/ "), dialect.delimiter)]
            if self._typed and not _is_comment(head[index]) and any(map(_is_value, cells)):
                dialect.first = index
                break
            if dialect.least <= len(cells) <= len(dialect.names) + 1:
                units |= {k: cell.strip("()[] ") for k, cell in enumerate(cells) if cell.strip("-= ")}
        return units

    def load(self, wanted: Sequence[str]) -> dict[str, Array]:
        """The columns of these `names`."""
        columns = [self.names.index(name) for name in wanted]
        self.warnings.clear()
        self.dropped.clear()
        with self._open() as file:
            rows = self._rows(file)
            blocks = []
            while chunk := list(islice(rows, _CHUNK_LINES)):
                blocks.append(self._parse(chunk, columns))
        blocks = blocks or [np.zeros((0, len(wanted)))]
        return {name: np.concatenate([block[:, i] for block in blocks]) for i, name in enumerate(wanted)}

    def _rows(self, file: TextIO) -> Iterator[tuple[int, str]]:
        """The whole lines of data, with their numbers."""
        mark, width, least = self.dialect.delimiter, len(self.dialect.names), self.dialect.least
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
            plain = mark and '"' not in line and not self.dialect.vectors
            cells = line.count(mark or "") + 1 if plain else len(_split(line, mark))
            if raw == line and not self._typed and (cells < least or self._ends_early(line, recent)):
                self.warnings.append(f"the file is cut short in line {number}, which is left out")
                self.dropped["cut short"] += 1
            elif cells < least or (cells > width and self._overflows(_split(line, mark))):
                ragged.append((number, cells))
            else:
                recent.append(line)
                yield number, line
        if ragged:
            message = f"line {ragged[0][0]} has {ragged[0][1]} cells where the table has {width}"
            if self._typed or len(ragged) > max(3, total / 20):
                more = f", and {len(ragged) - 1} more lines differ" * (len(ragged) > 1)
                raise HamadaptError(f"{self.path}: {message}{more}")
            self.warnings.append(f"{message}; {len(ragged)} such lines are left out")
            self.dropped["wrong number of cells"] += len(ragged)

    def _overflows(self, cells: list[str]) -> bool:
        """Whether the cells beyond the table's are more than empty, or than the rest of a remark."""
        width, least = len(self.dialect.names), self.dialect.least
        return any(cells[width:]) and (least == width or _is_value(cells[least].strip()))

    def _ends_early(self, line: str, recent: deque[str]) -> bool:
        """Whether a last line without a line end stops inside its last number."""
        if self.dialect.least < len(self.dialect.names) or line.endswith(('"', ")", "]")):
            return False
        last, *others = (_split(row, self.dialect.delimiter)[-1].strip() for row in (line, *recent))
        return bool(others) and len(last.lstrip("-")) < min(len(cell.lstrip("-")) for cell in others)

    def _parse(self, chunk: list[tuple[int, str]], columns: list[int]) -> Array:
        mark = self.dialect.delimiter
        if not self._typed and not self.dialect.vectors:
            lines = [line for _, line in chunk]
            if self.dialect.decimal != "." and mark != ",":
                lines = [self._with_points(line) for line in lines]
            with suppress(ValueError):
                return np.loadtxt(
                    lines, delimiter=mark, usecols=columns, comments=None, quotechar='"', ndmin=2
                )
        return np.array([self._parse_row(number, line, columns) for number, line in chunk])

    def _with_points(self, text: str) -> str:
        """Among decimal commas a point groups thousands, and must not parse."""
        return (text.replace(".", "?") if self.dialect.decimal else text).replace(",", ".")

    def _parse_row(self, number: int, line: str, columns: list[int]) -> list[float]:
        cells = [cell.strip().replace("−", "-") for cell in _split(line, self.dialect.delimiter)]
        cells += [""] * (len(self.dialect.names) - len(cells))
        vectors = {index: _vector(cells[index]) for index in self.dialect.vectors}
        row = []
        for column in columns:
            index, part = self._places[column]
            cell = cells[index]
            try:
                if part is not None and (parts := vectors[index]):
                    if len(parts) != self.dialect.vectors[index]:
                        raise ValueError(f"does not hold {self.dialect.vectors[index]} numbers")
                    cell = parts[part]
                row.append(self._parse_cell(cell, self.names[column]))
                if self._typed and not math.isfinite(row[-1]):
                    raise ValueError("is not a number")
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
            self.stamped.add(column)
            return self._seconds(stamp, column)
        if "#" in cell or not any(character.isdigit() for character in cell):  # N/A, null, #DIV/0!
            return {"true": 1.0, "false": 0.0}.get(cell.lower(), math.nan)
        raise ValueError("is not a plain number; use no grouping, no unit, and one decimal mark in the file")

    def _seconds(self, stamp: re.Match[str], column: str) -> float:
        """Seconds since the midnight before the column's first stamp."""
        day, hours, minutes, seconds, half, zone = stamp.groups()
        hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
        try:
            digits = zone[1:].replace(":", "") if zone and zone[0] in "+-" else "00"
            offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))
            date = re.sub(r"^(\d{4})[/.]?(\d\d)[/.]?(\d\d)$", r"\1-\2-\3", day)
            midnight = datetime.fromisoformat(f"{date}T00:00")
            midnight = midnight.replace(tzinfo=timezone(-offset if zone and zone[0] == "-" else offset))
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


def read_typed_table(path: Path, what: str) -> TextTable:
    """A small table that a person wrote, of which no line may be lost. `what` names the kind of file."""
    head = read_bytes(path, what, _TYPED_BYTES)[:4096]
    if not is_text(head):
        raise HamadaptError(f"{path}: is not text; save the {what} file as CSV")
    return TextTable(path, text_encoding(head), typed=True)
