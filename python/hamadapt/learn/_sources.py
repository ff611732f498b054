"""From what a user names (files, folders, `Log`s) to checked logs, and what to tell them about these."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from .._errors import HamadaptError
from .._types import PathLike
from .._vehicle import Vehicle
from ..logs import Log, read_logs
from ..logs._formats import LogSource
from ..logs._read import as_list

Sources: TypeAlias = Iterable[LogSource | Log] | LogSource | Log

_SUFFIXES = {".csv", ".tsv", ".npy", ".npz", ".ulg", ".bag", ".mcap", ".db3"}
_SD_CARD_MARK = b"\xbc"  # These logs have no suffix.


def load(sources: Sources, vehicle: Vehicle, columns: PathLike | None) -> list[Log]:
    """The logs in order; a folder stands for the logs in it, by name."""
    logs = read_logs([item for source in as_list(sources) for item in _expand(source)], vehicle, columns)
    for log in logs:
        _check(log, vehicle)
    return logs


def _expand(source: LogSource | Log) -> Sequence[LogSource | Log]:
    if not isinstance(source, str | os.PathLike):
        return [source]
    try:
        if not Path(source).is_dir() or _is_bag(Path(source)):
            return [source]
        found = [path for path in sorted(Path(source).iterdir()) if _is_log(path)]
    except OSError as error:
        raise HamadaptError(f"{source}: cannot read: {error.strerror}") from None
    if not found:
        raise HamadaptError(f"{source}: the folder holds no logs ({', '.join(sorted(_SUFFIXES))})")
    return found


def _is_bag(folder: Path) -> bool:
    return (folder / "metadata.yaml").is_file()


def _is_log(path: Path) -> bool:
    if path.name.startswith("."):
        return False
    if not path.is_file():
        return _is_bag(path)
    if path.suffix:
        return path.suffix.lower() in _SUFFIXES
    with path.open("rb") as file:
        return file.read(1) == _SD_CARD_MARK


def _check(log: Log, vehicle: Vehicle) -> None:
    """A `Log` that a user built has passed no reader."""
    widths = {"position": 3, "quaternion_xyzw": 4, "velocity_world": 3, "rate_body": 3}
    shapes = {
        name: (len(log.time), width) for name, width in (widths | {"command": vehicle.actuators}).items()
    }
    for name, shape in {"time": (len(log.time),), **shapes}.items():
        value = getattr(log, name)
        if not isinstance(value, np.ndarray) or value.shape != shape:
            raise HamadaptError(
                f"{log.name}: {name!r} must be an array of shape {shape}, not {np.shape(value)}"
            )
        if not (np.abs(value) < 1e30).all():
            raise HamadaptError(f"{log.name}: {name!r} holds values that are not finite")
    if (np.diff(log.time) <= 0).any():
        raise HamadaptError(f"{log.name}: 'time' must increase, also from one segment to the next")
    if not log.quaternion_xyzw.any(axis=1).all():
        raise HamadaptError(f"{log.name}: 'quaternion_xyzw' holds a zero quaternion")


def notes_on(logs: Sequence[Log]) -> list[str]:
    """What reading warned about or left out."""
    notes = []
    for log in logs:
        notes += [f"{log.name}: {warning}" for warning in log.report.get("warnings", ())]
        if dropped := [f"{n} {reason}" for reason, n in log.report.get("dropped", {}).items() if n]:
            notes.append(f"{log.name}: rows left out: {', '.join(dropped)}")
    return notes


def short_name(log: Log) -> str:
    """A log's name without its folders, which a model file should not carry."""
    return Path(log.name).name
