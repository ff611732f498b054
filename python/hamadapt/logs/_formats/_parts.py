"""One log in several tables, each with its own time column: `ulog2csv`'s files, or any that a map joins."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._support.errors import HamadaptError
from . import _px4
from ._names import TIME_NAMES
from ._source import Recorder, Request, Source, check_size
from ._topics import Table, Topics

JOINED = "joined tables"
_ANCHOR = re.compile(r"(.+)_vehicle_(?:attitude|local_position)_0\.csv")  # in the export of every ULog


@dataclass(frozen=True)
class Parts:
    """The files of one log, by topic. It stands for a path, which is the log's name."""

    name: Path
    files: dict[str, Path]
    of_ulog: bool

    def __fspath__(self) -> str:
        return str(self.name)

    __str__ = __fspath__


def group_exports(items: list[Any]) -> list[Any]:
    """Replace the files `LOG_TOPIC_INSTANCE.csv` of each exported ULog by one item."""
    paths = [item for item in items if isinstance(item, Path)]
    stems = {path.with_name(found[1]) for path in paths if (found := _ANCHOR.fullmatch(path.name))}
    longest_first = sorted(stems, key=lambda stem: -len(stem.name))

    def place(path: Path) -> tuple[Path, str] | None:
        for stem in longest_first:
            found = re.fullmatch(re.escape(stem.name) + r"_(\w+)_(\d+)\.csv", path.name)
            if found and stem.parent == path.parent:
                return stem, found[1] if found[2] == "0" else f"{found[1]}.{found[2]}"
        return None

    return _grouped(items, place, of_ulog=True)


def group_folders(items: list[Any]) -> list[Any]:
    """Replace the files in each folder by one item."""
    return _grouped(items, lambda path: (path.parent, path.stem), of_ulog=False)


def _grouped(items: list[Any], place: Callable[[Path], tuple[Path, str] | None], of_ulog: bool) -> list[Any]:
    groups: dict[Path, Parts] = {}
    result = []
    for item in items:
        if not isinstance(item, Path) or (found := place(item)) is None:
            result.append(item)
            continue
        if found[0] not in groups:
            result.append(groups.setdefault(found[0], Parts(found[0], {}, of_ulog)))
        groups[found[0]].files[found[1]] = item
    alone = {
        id(parts): next(iter(parts.files.values())) for parts in groups.values() if len(parts.files) == 1
    }
    return [alone.get(id(item), item) for item in result]


def read_parts(parts: Parts, request: Request, open_file: Callable[[Path], Source]) -> Source:
    tables = {}
    for topic, path in parts.files.items():
        try:
            tables[topic] = open_file(path)
        except HamadaptError:  # an export has a file for every topic, also for those of text alone
            if not parts.of_ulog or not path.is_file() or topic in _px4.LACKS.values():
                raise
    check_size(str(parts), sum(parts.files[topic].stat().st_size for topic in tables))
    stated = ("timestamp", 1e-6) if parts.of_ulog else request.time

    def read(topic: str) -> Table:
        table = tables[topic]
        name, unit = stated or ("", 1.0)
        name = table.find(name or next((name for name in TIME_NAMES if table.has(name)), "time"), "time")
        fields = table.load([column for column in table.names if table.names.count(column) == 1])
        topics.source.warnings += [f"{parts.files[topic].name}: {warning}" for warning in table.warnings]
        return fields[name] * (1.0 if name in table.stamped else unit), fields

    fields = {topic: table.names for topic, table in tables.items()}
    topics = Topics(str(parts), "ulog2csv" if parts.of_ulog else JOINED, fields, read)
    if parts.of_ulog:
        topics.source.recorder = Recorder("PX4", onboard=True)
        _px4.describe(topics, request)
        topics.source.assumed = topics.source.assumed or (
            "the export lacks PX4's parameters, so THR_MDL_FAC is taken as 0; if it is not, read the ULog "
            "itself, or give it as 'expo' in a column map's [command]"
        )
    else:
        topics.source.lacks = dict.fromkeys(
            ("position", "attitude", "command"), "name its columns as FILE.COLUMN"
        )
    return topics.source
