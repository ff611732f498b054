"""ROS 1 and ROS 2 bags and MCAP. A column is `topic.field`, such as `/odom.pose.pose.position.x`."""

import array
import dataclasses
import math
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..._errors import HamadaptError
from ..._types import Array
from . import _ros_repair as repair
from ._source import Source, check_size

_SUFFIXES = {repair.ROS1_MAGIC: ".bag", repair.MCAP_MAGIC: ".mcap", b"SQLite format 3\0": ".db3"}
MAGICS = tuple(_SUFFIXES)
_LONGEST_ARRAY = 36
_POSES = {  # by message type, best first: its position and its orientation
    "Odometry": ("pose.pose.position", "pose.pose.orientation"),
    "VehicleOdometry": ("position", "q"),
    "PoseWithCovarianceStamped": ("pose.pose.position", "pose.pose.orientation"),
    "PoseStamped": ("pose.position", "pose.orientation"),
    "TransformStamped": ("transform.translation", "transform.rotation"),
}
_Steps = tuple[str | int, ...]


@dataclasses.dataclass
class _Topic:
    name: str
    type: str
    message: Any  # one of its messages
    fields: dict[str, _Steps]

    def under(self, field: str) -> list[str]:
        """The columns of a vector or an array."""
        return [
            name
            for name in self.fields
            if name.startswith((f"{self.name}.{field}.", f"{self.name}.{field}["))
        ]


def storage_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.name.endswith((".mcap", ".db3", ".zstd")))


def read_bag(path: Path) -> Source:
    warnings: list[str] = []
    with _opened(path, warnings) as reader:
        topics = _topics(reader)

    def load(wanted: list[str]) -> dict[str, Array]:
        with _opened(path, []) as reader:
            return _load(reader, topics, wanted, clocks)

    clocks: dict[str, Array] = {}
    source = Source(str(path), "rosbag", [name for topic in topics for name in topic.fields], load, clocks)
    source.warnings = warnings
    source.layout = _state_layout(topics, source.lacks) | _command_layout(topics, source.lacks)
    return source


@contextmanager
def _opened(path: Path, warnings: list[str]) -> Iterator[Any]:
    from rosbags.highlevel import AnyReader
    from rosbags.typesys import Stores, get_typestore

    files = storage_files(path) if path.is_dir() else [path]
    check_size(str(path), sum(file.stat().st_size for file in files))
    try:
        with TemporaryDirectory() as scratch:
            ready = [_prepared(file, Path(scratch, str(i)), warnings) for i, file in enumerate(files)]
            paths = [path] if (path / "metadata.yaml").is_file() and not warnings else ready
            with AnyReader(paths, default_typestore=get_typestore(Stores.LATEST)) as reader:
                yield reader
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


def _topics(reader: Any) -> list[_Topic]:
    topics = []
    for name, info in reader.topics.items():
        if info.msgtype not in reader.typestore.fielddefs:
            continue
        for connection, _, raw in reader.messages(info.connections):
            message = reader.deserialize(raw, connection.msgtype)
            topics.append(
                _Topic(name, info.msgtype.rpartition("/")[2], message, dict(_fields(message, name)))
            )
            break
    return topics


def _fields(value: Any, name: str, steps: _Steps = ()) -> Iterator[tuple[str, _Steps]]:
    """The numbers in a message: the name of each, and the attributes and indices that lead to it."""
    if dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            if not field.name.startswith("_") and not field.name.isupper():
                yield from _fields(getattr(value, field.name), f"{name}.{field.name}", (*steps, field.name))
    elif isinstance(value, list | np.ndarray):
        for i, item in enumerate(value if len(value) <= _LONGEST_ARRAY else ()):
            yield from _fields(item, f"{name}[{i}]", (*steps, i))
    elif isinstance(value, int | float | np.number | np.bool_):
        yield name, steps


def _follow(value: Any, steps: _Steps) -> float:
    try:
        for step in steps:
            value = value[step] if isinstance(step, int) else getattr(value, step)
    except (IndexError, AttributeError):
        return math.nan
    return float(value)


def _own_stamp(message: Any) -> float:
    if hasattr(message, "header"):
        return (
            _follow(message, ("header", "stamp", "sec"))
            + _follow(message, ("header", "stamp", "nanosec")) / 1e9
        )
    return _follow(message, ("timestamp",)) / 1e6  # px4_msgs


def _load(reader: Any, topics: list[_Topic], wanted: list[str], clocks: dict[str, Array]) -> dict[str, Array]:
    fields = {topic.name: {n: topic.fields[n] for n in wanted if n in topic.fields} for topic in topics}
    rows = {name: array.array("d") for name in fields if fields[name]}
    for connection, received, raw in reader.messages([c for c in reader.connections if c.topic in rows]):
        message = reader.deserialize(raw, connection.msgtype)
        values = (_follow(message, steps) for steps in fields[connection.topic].values())
        rows[connection.topic].extend((received / 1e9, _own_stamp(message), *values))
    tables = {name: np.asarray(row).reshape(-1, 2 + len(fields[name])) for name, row in rows.items()}
    # A message's own stamp is free of transport jitter, but is of use only on the others' clock.
    ages = {
        name: float(np.median(table[:, 0] - table[:, 1])) if np.ptp(table[:, 1]) > 0 else math.nan
        for name, table in tables.items()
    }
    one_clock = np.ptp(list(ages.values())) < 0.5
    columns = {}
    for name, table in tables.items():
        clock = table[:, 1 if one_clock or abs(ages[name]) < 0.5 else 0]
        for i, column in enumerate(fields[name], 2):
            columns[column], clocks[column] = table[:, i], clock
    return columns


def _state_layout(topics: list[_Topic], lacks: dict[str, str]) -> dict[str, Any]:
    found = next(filter(None, ([topic for topic in topics if topic.type == kind] for kind in _POSES)), [])
    if len(found) != 1:
        several = f"a column map that picks one of {', '.join(topic.name for topic in found)}"
        lacks["position"] = several if found else f"a topic of type {', '.join(_POSES)}"
        return {}
    (topic,) = found
    position, attitude = map(topic.under, _POSES[topic.type])
    layout: dict[str, Any] = {
        "position": {"columns": position},
        "attitude": {"columns": attitude, "kind": "quaternion_xyzw"},
    }
    if topic.type == "VehicleOdometry":
        frame = "body" if _follow(topic.message, ("velocity_frame",)) == 3 else "world"
        return layout | {
            "world": "ned",
            "body": "frd",
            "attitude": {"columns": attitude, "kind": "quaternion_wxyz"},
            "velocity": {"columns": topic.under("velocity"), "frame": frame},
            "rate": {"columns": topic.under("angular_velocity")},
        }
    if topic.type == "Odometry":  # its twist is in the child frame
        layout["velocity"] = {"columns": topic.under("twist.twist.linear"), "frame": "body"}
        layout["rate"] = {"columns": topic.under("twist.twist.angular")}
    return layout


def _command(topic: _Topic) -> dict[str, Any] | None:
    if topic.type == "Actuators" and topic.under("angular_velocities"):
        return {"columns": topic.under("angular_velocities"), "kind": "rpm", "scale": 30 / math.pi}
    if topic.type == "Actuators":
        return {"columns": topic.under("normalized"), "kind": "pwm", "range": [0, 1]}
    if topic.type == "ActuatorMotors":
        used = [n for n in topic.under("control") if math.isfinite(_follow(topic.message, topic.fields[n]))]
        return {"columns": used, "kind": "pwm", "range": [0, 1]}
    if topic.type == "WrenchStamped":
        return {"columns": topic.under("wrench.force") + topic.under("wrench.torque"), "kind": "wrench"}
    for kind in ("thrust", "rpm") if topic.type.endswith("MultiArray") else ():
        if kind in topic.name.rpartition("/")[2].lower():
            return {"columns": topic.under("data"), "kind": kind}
    return None


def _command_layout(topics: list[_Topic], lacks: dict[str, str]) -> dict[str, Any]:
    found = {topic.name: table for topic in topics if (table := _command(topic)) and table["columns"]}
    if len(found) == 1:
        return {"command": next(iter(found.values()))}
    names = ", ".join(found or (topic.name for topic in topics))[:400]
    lacks["command"] = f"a column map that picks one of {names}"
    return {}
