"""From what a user names (files, folders, `Log`s) to checked logs, and what to tell them about these."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from .._errors import HamadaptError
from .._types import PathLike
from .._vehicle import Vehicle
from ..logs import Log, read_logs
from ..logs._formats import LogSource, as_list

Sources: TypeAlias = Iterable[LogSource | Log] | LogSource | Log


def load(sources: Sources, vehicle: Vehicle, columns: PathLike | None) -> list[Log]:
    logs = read_logs(as_list(sources), vehicle, columns)
    for log in logs:
        _check(log)
    return logs


def _check(log: Log) -> None:
    """A `Log` that a user built has passed no reader."""
    for name in ("time", "position", "quaternion_xyzw", "velocity_world", "rate_body", "command"):
        if not (np.abs(getattr(log, name)) < 1e30).all():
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
