"""What every reader returns: named columns of numbers, not yet interpreted."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.errors import HamadaptError, suggest
from ..._support.tables import fold
from ..._support.types import Array

SIZE_LIMIT = 4 * 2**30
"""In bytes, of a file and of what a compressed file unpacks to."""
CRAFTS = {1: "a plane", 7: "an airship", 10: "a rover", 11: "a boat"}  # by MAV_TYPE


def check_size(name: str, size: int) -> None:
    if size > SIZE_LIMIT:
        raise HamadaptError(
            f"{name}: {size / 2**30:.1f} GiB is over the limit of {SIZE_LIMIT / 2**30:g} GiB for one log; "
            "split it into flights"
        )


@dataclass(frozen=True)
class Request:
    """What a reader may need to know of the column map and the vehicle.

    Attributes:
        topics: The topics that the map names.
        columns: The columns that it names, whose topics are then in use too.
        definitions: Files and folders of ROS message definitions.
        time: The name of the time column and its unit in s, if the map gives them.
        actuators: How many the vehicle has, if known.
        reversible: Whether they can push both ways.
    """

    topics: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    definitions: tuple[Path, ...] = ()
    time: tuple[str, float] | None = None
    actuators: int | None = None
    reversible: bool = False


@dataclass
class Recorder:
    """What is known of whoever wrote a log.

    Attributes:
        autopilot: "PX4", "ArduCopter", "ArduSub", "ArduPilot" (any other), or empty.
        parameters: The autopilot's, as at the start of the log.
        onboard: The stamps are the autopilot's own, with no link between a command and its stamp, and
            its setpoints are samples of faster ones.
        craft: "a plane" or the like, if the log says that it is neither a multirotor nor a submarine.
    """

    autopilot: str = ""
    parameters: dict[str, float] = field(default_factory=dict)
    onboard: bool = False
    craft: str = ""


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
        clock_unit: In s, the unit that the format's own stamps were taken to have, if a map may change it.
        invalid: The first and last time of each stretch in which the estimate is marked as invalid, (n, 2).
        never_valid: The flags of the position estimate that are never set.
        native: The signals whose columns, units and frames the format fixes, and that no map has changed.
        too_old: Says that the firmware is older than those whose logs are known, if it is.
        lacks: For a signal, the fields of this format that would have given it.
        assumed: What the layout assumes of the commands, to be said if they are used.
    """

    name: str
    format: str
    names: list[str]
    load: Callable[[list[str]], dict[str, Array]]
    clocks: dict[str, Array] | None = None
    layout: dict[str, Any] | None = None
    stamped: set[str] = field(default_factory=set)
    resets: Array = field(default_factory=lambda: np.zeros(0))
    clock_unit: float | None = None
    invalid: Array = field(default_factory=lambda: np.zeros((0, 2)))
    never_valid: list[str] = field(default_factory=list)
    native: frozenset[str] = frozenset()
    too_old: str = ""
    lacks: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    recorder: Recorder = field(default_factory=Recorder)
    assumed: str = ""
    notes: list[str] = field(default_factory=list)
    _folded: tuple[int, set[str]] = field(default_factory=lambda: (0, set()))

    @classmethod
    def of(cls, name: str, format: str, columns: Mapping[str, Array]) -> "Source":
        """A source whose columns are already in memory."""
        return cls(name, format, list(columns), lambda wanted: {key: columns[key] for key in wanted})

    def warn(self, message: str) -> None:
        """Once, and whenever the columns are read."""
        if message not in self.notes:
            self.notes.append(message)

    def cut_short(self, what: str = "log") -> None:
        self.warnings.append(f"the {what} is cut short: its whole records are read")
        self.dropped["cut short"] = 1

    def has(self, *columns: str) -> bool:
        if self._folded[0] != len(self.names):
            self._folded = len(self.names), {fold(name) for name in self.names}
        return all(fold(column) in self._folded[1] for column in columns)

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
