"""ROS 1 and ROS 2 bags and MCAP. A column is `topic.field`, such as `/odom.pose.pose.position.x`."""

import array
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..._support.errors import HamadaptError
from ..._support.types import Array
from . import _ros_layout, _ros_types
from . import _ros_repair as repair
from ._source import Request, Source, check_size
from ._topics import CommonClock, Table, Topics

_SUFFIXES = {repair.ROS1_MAGIC: ".bag", repair.MCAP_MAGIC: ".mcap", b"SQLite format 3\0": ".db3"}
MAGICS = tuple(_SUFFIXES)
_SUPPLY = 'give the folder of its .msg files as definitions = "FOLDER" in a column map'


@dataclass
class _Topic:
    """A topic, and its messages while they are decoded."""

    type: str
    readings: list[dict[str, Any]]
    ros1: bool
    received: "array.array[float]" = field(default_factory=lambda: array.array("d"))
    failed: int = 0
    collector: _ros_types.Collector | None = None
    decode: Any = None

    def take(self, received: int, raw: bytes) -> None:
        if self.collector is None:
            self._choose_reading(raw)
        try:
            message = self.decode(raw)
        except Exception:  # rosbags raises errors of several types, and asserts
            self.failed += 1
            return
        assert self.collector is not None
        self.collector.add(len(self.received), message)
        self.received.append(received / 1e9)

    def _choose_reading(self, raw: bytes) -> None:
        for types in self.readings if self.failed < 10 else ():
            with suppress(Exception):
                decode = _ros_types.decoder(types, self.type, self.ros1)
                decode(raw)
                self.decode, self.collector = decode, _ros_types.Collector(types, self.type)
                return


class _Bag:
    def __init__(self, path: Path, request: Request) -> None:
        self.path = path
        self.warnings: list[str] = []
        self.topics: dict[str, _Topic] = {}
        self.fields: dict[str, list[str]] = {}
        self.tables: dict[str, Table] = {}
        beside = [path] if path.is_dir() and any(path.rglob("*.msg")) else []
        supplied = _ros_types.load_definitions([*beside, *request.definitions])
        with _opened(path, self.warnings) as readers:
            for reader in readers:
                for connection in reader.connections:
                    if connection.topic not in self.topics and connection.msgcount:
                        self._note(
                            connection, supplied, type(reader).__module__.startswith("rosbags.rosbag1")
                        )

    def _note(self, connection: Any, supplied: dict[str, Any], ros1: bool) -> None:
        topic = self.topics[connection.topic] = _Topic(connection.msgtype, [], ros1)
        with suppress(Exception):  # a definition that does not parse is as good as none
            readings = list(_ros_types.readings(connection, supplied))
            if readings:
                self.fields[connection.topic] = list(_ros_types.field_names(readings[0], topic.type))
                topic.readings = readings

    def decode(self, names: Iterable[str]) -> None:
        """These topics, in one pass. Their stamps are those of reception."""
        wanted = {
            name: self.topics[name] for name in names if name in self.fields and name not in self.tables
        }
        if not wanted:
            return
        with _opened(self.path, []) as readers:
            for reader in readers:
                chosen = [
                    c for c in reader.connections if c.topic in wanted and c.msgtype == wanted[c.topic].type
                ]
                for connection, received, raw in reader.messages(chosen) if chosen else ():
                    wanted[connection.topic].take(received, raw)
        for name, topic in wanted.items():
            columns = topic.collector.columns(len(topic.received)) if topic.collector else {}
            self.tables[name], topic.collector = (np.asarray(topic.received), columns), None
            self.fields[name] = list(columns)
            if topic.failed and columns:
                self.warnings.append(f"{topic.failed} messages of {name} do not decode, and are left out")

    def fault(self, name: str) -> str:
        """Why a topic has no columns; empty if it has some."""
        if self.fields.get(name):
            return ""
        why = "does not decode as" if self.topics[name].readings else "is of the unknown type"
        return f"{name} {why} {self.topics[name].type}"


def storage_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.name.endswith((".mcap", ".db3", ".zstd")))


def read_bag(path: Path, request: Request) -> Source:
    bag = _Bag(path, request)
    types = {name: topic.type.rpartition("/")[2] for name, topic in bag.topics.items()}
    named = _ros_layout.named_topics(str(path), list(types), request)
    choice = _ros_layout.choose(types, named)
    bag.decode([*named, *choice.topics()])
    if faults := [fault for name in named if (fault := bag.fault(name))]:
        raise HamadaptError(f"{path}: {faults[0]}; {_SUPPLY}")
    first = next((name for name in (choice.state, *named) if bag.fields.get(name)), None)
    clock = CommonClock(*_stamps(bag.tables[first])) if first else None

    def read(name: str) -> Table:
        bag.decode([name])
        received, own = _stamps(bag.tables[name])
        return clock(received, own) if clock and len(received) else received, bag.tables[name][1]

    topics = Topics(str(path), "rosbag", bag.fields, read)
    topics.source.warnings = bag.warnings
    _ros_layout.describe(topics, types, choice, request)
    if faults := [fault for name in types if (fault := bag.fault(name))]:
        for signal, text in topics.source.lacks.items():
            topics.source.lacks[signal] = f"{text}; but {', '.join(faults)[:400]}: {_SUPPLY}"
    return topics.source


def _stamps(table: Table) -> tuple[Array, Array]:
    """When each message was received, and its own stamp or NaN."""
    received, columns = table
    if "header.stamp.sec" in columns:
        return received, columns["header.stamp.sec"] + columns["header.stamp.nanosec"] / 1e9
    return received, columns.get("timestamp", np.full(len(received), np.nan)) / 1e6  # px4_msgs


@contextmanager
def _opened(path: Path, warnings: list[str]) -> Iterator[list[Any]]:
    from rosbags import rosbag1, rosbag2

    files = storage_files(path) if path.is_dir() else [path]
    check_size(str(path), sum(file.stat().st_size for file in files))
    try:
        with TemporaryDirectory() as scratch, ExitStack() as stack:
            ready = [_prepared(file, Path(scratch, str(i)), warnings) for i, file in enumerate(files)]
            paths = [path] if (path / "metadata.yaml").is_file() and not warnings else ready
            kinds: list[Any] = [
                rosbag1.Reader if file.suffix == ".bag" and file.is_file() else rosbag2.Reader
                for file in paths
            ]
            yield [stack.enter_context(kind(file)) for kind, file in zip(kinds, paths, strict=True)]
    except (HamadaptError, ImportError):
        raise
    except Exception as error:  # rosbags, its decompressors and SQLite each have errors of their own
        raise HamadaptError(f"{path}: cannot read the bag: {error or type(error).__name__}") from None


def _prepared(file: Path, stem: Path, warnings: list[str]) -> Path:
    """The file, whole and under the suffix by which rosbags knows its format."""
    with file.open("rb") as opened:
        head = opened.read(16)
    suffix = next((suffix for magic, suffix in _SUFFIXES.items() if head.startswith(magic)), file.suffix)
    target = stem.with_suffix(suffix)
    if (suffix == ".mcap" and repair.mcap_is_cut(file)) or (suffix == ".bag" and repair.ros1_is_cut(file)):
        (repair.repair_mcap if suffix == ".mcap" else repair.repair_ros1)(file, target)
        warnings.append("the bag is cut short: its whole records are read")
    elif file.suffix == suffix:
        return file
    else:
        try:
            target.symlink_to(file.resolve())
        except OSError:
            shutil.copyfile(file, target)
    return target
