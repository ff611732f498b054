"""From what a user names (files, folders, `Log`s) to checked logs, and what to tell them about these."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from .._support.errors import HamadaptError
from .._support.types import PathLike
from .._vehicle import Vehicle
from ..logs import Log, read_logs
from ..logs._formats import LogSource
from ..logs._read import vehicle_of
from ._body import Dynamics
from ._timeline import SLOW, Timeline, hides_torques, line_up, true_rate
from ._windows import cut_windows

Sources: TypeAlias = Iterable[LogSource | Log] | LogSource | Log


def load(
    sources: Sources, vehicle: Vehicle, columns: PathLike | None, signals: Sequence[str]
) -> tuple[list[Log], Vehicle]:
    """The logs, and the vehicle as they show it: with a fitted thrust, and without unlogged rotors."""
    logs = read_logs(sources, vehicle, columns, signals=signals)  # type: ignore[arg-type]
    for log in logs:
        _check(log)
    return logs, vehicle_of(vehicle, logs)


def timeline_of(
    log: Log, vehicle: Vehicle, dynamics: Dynamics, signals: Sequence[str], accelerometer: bool | None
) -> Timeline:
    """The log lined up. Slow commands were held, or else are samples of faster ones, which holding would
    delay by half a period; the reading that leaves the smoother disturbance is taken."""
    held, rate = line_up(log, vehicle, signals, accelerometer), true_rate(log, "command")
    if rate >= SLOW:
        return held
    span = held.span(2 / rate)
    starts = held.starts(span, span)

    def roughness(timeline: Timeline) -> float:
        change = np.diff(cut_windows(timeline, dynamics, starts, span, 1).residual.numpy(), axis=0)
        rows = np.arange(6) < 3 if vehicle.tilts else vehicle.estimated_axes
        return float(np.square(change / vehicle.authority)[:, rows].sum())

    return min(held, line_up(log, vehicle, signals, accelerometer, 0.5 / rate), key=roughness)


def _check(log: Log) -> None:
    """A `Log` that a user built has passed no reader."""
    for name in ("time", "position", "quaternion_xyzw", "velocity_world", "rate_body", "command"):
        if not (np.abs(getattr(log, name)) < 1e30).all():
            raise HamadaptError(f"{log.name}: {name!r} holds values that are not finite")
    if (np.diff(log.time) <= 0).any():
        raise HamadaptError(f"{log.name}: 'time' must increase, also from one segment to the next")
    if not log.quaternion_xyzw.any(axis=1).all():
        raise HamadaptError(f"{log.name}: 'quaternion_xyzw' holds a zero quaternion")


def notes_on(timelines: Sequence[Timeline], vehicle: Vehicle) -> list[str]:
    """What reading warned about or left out, and where the force came from."""
    notes = []
    for timeline in timelines:
        log = timeline.log
        if timeline.correction is not None:
            notes.append(f"{log.name}: the force is measured by the accelerometer")
        notes += [f"{log.name}: {warning}" for warning in log.report.get("warnings", ())]
        if dropped := [f"{n} {reason}" for reason, n in log.report.get("dropped", {}).items() if n]:
            notes.append(f"{log.name}: rows left out: {', '.join(dropped)}")
    if vehicle.tilts and vehicle.owns_actuators and any(map(hides_torques, timelines)):
        notes.append("the rotors' commands are logged too slowly to show torques; go by the force alone")
    if vehicle.tilts and not vehicle.lag:
        notes.append(
            "the vehicle file gives the rotors no lag, and real ones have one; run hamadapt calibrate"
        )
    return notes


def short_name(log: Log) -> str:
    """A log's name without its folders, which a model file should not carry."""
    return Path(log.name).name
