"""Strict reading of the TOML files that people edit: vehicles, gains and column maps."""

import re
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .errors import HamadaptError, suggest
from .files import read_bytes, text_encoding, write_bytes
from .types import Array, PathLike

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_SIZE_LIMIT = 2**20


def read_toml(path: Path, what: str) -> dict[str, Any]:
    """Parse a TOML file in any Unicode encoding, with any line ending."""
    data = read_bytes(path, what, _SIZE_LIMIT)
    try:
        text = data.decode(text_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise HamadaptError(f"{path}: line {line} is not Unicode text; save the file as UTF-8") from None
    text = re.sub(r"\r+\n?", "\n", text)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        shown = text.split("\n")[int(found[1]) - 1].strip()[:80] if found else ""
        hint = "; write decimals with a point" if re.search(r"=\s*-?\d+,\d", shown) else ""
        quoted = f": {shown!r}" if shown else ""
        raise HamadaptError(f"{path}: not a valid TOML {what} file: {error}{quoted}{hint}") from None


def write_toml(path: PathLike, data: Mapping[str, Any], comments: Iterable[str] = ()) -> None:
    """Write a TOML file atomically, below lines of comment."""
    import tomli_w

    head = "".join(f"# {''.join(c if c.isprintable() else ' ' for c in line)}\n" for line in comments)
    write_bytes(path, (head + tomli_w.dumps(data)).encode())


def canonical(name: str) -> str:
    """A key or a choice without regard to letter case, spaces and hyphens."""
    return re.sub(r"[\s-]+", "_", name.strip().lower())


class Table:
    """A TOML table with known keys. Every complaint starts with `where`."""

    def __init__(self, data: object, where: str, keys: Iterable[str], version: int | None = None) -> None:
        """Check the keys. With `version`, accept a `format` key up to that version."""
        self.where = where
        if not isinstance(data, Mapping):
            raise self.error("must be a table")
        self._data: dict[str, Any] = {}
        for key, value in data.items():
            if canonical(str(key)) in self._data:
                raise self.error(f"key {key!r} is given twice")
            self._data[canonical(str(key))] = value
        if version is not None:
            found = self._data.pop("format", 1)
            if type(found) is not int or found < 1:
                raise self.error(f"'format' must be a whole number from 1, not {found!r}")
            if found > version:
                raise self.error(
                    f"format {found} is newer than this release reads ({version}); upgrade hamadapt"
                )
        known = set(keys)
        for key in self._data:
            if key not in known:
                raise self.error(f"unknown key {key!r}; {suggest(key, known)}")

    def __contains__(self, key: str) -> bool:
        return key in self._data

    def error(self, message: str) -> HamadaptError:
        return HamadaptError(f"{self.where}: {message}")

    def get(self, key: str, default: Any = None) -> Any:
        """The raw value. A key without a default is required."""
        if key not in self._data and default is None:
            raise self.error(f"missing key {key!r}")
        return self._data.get(key, default)

    def array(self, key: str, *shapes: tuple[int, ...], default: Any = None) -> Array:
        """Finite numbers in one of `shapes`."""
        value = self.get(key, default)
        try:
            array = np.asarray(value)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "iuf" or array.shape not in shapes:
            wanted = " or ".join(f"{'×'.join(map(str, s))} numbers" if s else "a number" for s in shapes)
            raise self.error(f"{key!r} must be {wanted}, not {value!r:.80}")
        if not np.isfinite(array).all():
            raise self.error(f"{key!r} must be finite")
        return array.astype(float)

    def number(self, key: str, default: float | None = None, *, positive: bool = False) -> float:
        """A number that is not negative or, with `positive`, above zero."""
        value = float(self.array(key, (), default=default))
        if value < 0 or (positive and value == 0):
            raise self.error(f"{key!r} must be {'positive' if positive else 'zero or more'}, not {value:g}")
        return value

    def text(self, key: str, default: str | None = None) -> str:
        value = self.get(key, default)
        if not isinstance(value, str):
            raise self.error(f"{key!r} must be text in quotes, not {value!r:.80}")
        return value

    def choice(self, key: str, options: Iterable[str], default: str | None = None) -> str:
        value, known = canonical(self.text(key, default)), list(options)
        if value not in known:
            raise self.error(f"unknown {key} {value!r}; {suggest(value, known)}")
        return value

    def table(self, key: str, keys: Iterable[str]) -> "Table":
        """A sub-table, empty when absent."""
        return Table(self.get(key, {}), f"{self.where} [{key}]", keys)

    def tables(self, key: str, keys: Iterable[str]) -> list["Table"]:
        """An array of tables, empty when absent."""
        items, known = self.get(key, []), list(keys)
        if not isinstance(items, list):
            raise self.error(f"write each {key} as a [[{key}]] table")
        return [Table(item, f"{self.where} [[{key}]] {n}", known) for n, item in enumerate(items, 1)]

    def to_dict(self) -> dict[str, Any]:
        """The content as plain Python values, under canonical keys."""
        return {key: _plain(value) for key, value in self._data.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {canonical(str(key)): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
