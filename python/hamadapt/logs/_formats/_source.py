"""What every reader returns: named columns of numbers, not yet interpreted."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..._errors import HamadaptError, suggest
from ..._types import Array

SIZE_LIMIT = 4 * 2**30
"""In bytes, of a file and of what a compressed file unpacks to."""


def fold(name: str) -> str:
    """A column's name without regard to letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def check_size(name: str, size: int) -> None:
    if size > SIZE_LIMIT:
        raise HamadaptError(
            f"{name}: {size / 2**30:.1f} GiB is over the limit of {SIZE_LIMIT / 2**30:g} GiB for one log; "
            "split it into flights"
        )


@dataclass
class Source:
    """An opened log.

    Attributes:
        names: Every column.
        load: Gives the named columns as 1-D arrays.
        clocks: The stamps in s of each column, once loaded, where the format has stamps of its own.
        layout: The column map that the format implies; None when standard names decide.
        stamped: Columns that were date-time text, and are now seconds.
        resets: The times at which the state estimate jumps.
        lacks: For a signal, the fields of this format that would have given it.
    """

    name: str
    format: str
    names: list[str]
    load: Callable[[list[str]], dict[str, Array]]
    clocks: dict[str, Array] | None = None
    layout: dict[str, Any] | None = None
    stamped: set[str] = field(default_factory=set)
    resets: Array = field(default_factory=lambda: np.zeros(0))
    lacks: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of(cls, name: str, format: str, columns: Mapping[str, Array]) -> "Source":
        """A source whose columns are already in memory."""
        return cls(name, format, list(columns), lambda wanted: {key: columns[key] for key in wanted})

    @cached_property
    def _folded(self) -> set[str]:
        return {fold(name) for name in self.names}

    def has(self, *columns: str) -> bool:
        return all(fold(column) in self._folded for column in columns)

    def find(self, column: str, signal: str) -> str:
        """The file's own spelling of a column."""
        found = [name for name in self.names if name == column]
        found = found or [name for name in self.names if fold(name) == fold(column)]
        if not found:
            hint = suggest(column, self.names)[:400]
            raise HamadaptError(f"{self.name}: no column {column!r} for the {signal}; {hint}")
        if len(found) > 1:
            raise HamadaptError(f"{self.name}: {len(found)} columns are named {column!r}; rename all but one")
        return found[0]
