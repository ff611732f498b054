"""`evaluate --fly`: the tracking error of each choice, in replays of the logs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._controller import Controller
from .._model import Model
from .._support.plots import LAW_COLORS, new_figure, save_figure
from .._support.types import Array, PathLike, Progress
from .._vehicle import Vehicle
from ..logs import Log
from ..sim._replay import Replay, replays, why_no_replay

_COLORS = LAW_COLORS | {"learned": LAW_COLORS["composite"]}
_MOST_PANELS = 4


@dataclass(frozen=True, eq=False)
class Tracking:
    """One log under one controller.

    Attributes:
        time, error: The scored steps, on the log's clock. NaN separates two replays.
        lost: Whether a replay was lost. Its error then stays as it was at that moment.
    """

    time: Array
    error: Array
    lost: bool

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.nanmean(self.error**2)))


def fly_logs(
    logs: Sequence[Log],
    vehicle: Vehicle,
    models: Mapping[str, Model | str | None],
    signals: Sequence[str],
    notes: list[str],
    progress: Progress | None,
) -> dict[int, dict[str, Tracking]]:
    """By the number of the log and the name of the model. A log that cannot be replayed gets a note."""
    flown = {}
    for number, log in enumerate(logs):
        if progress:
            progress("replaying", number, len(logs))
        if why := why_no_replay(log, vehicle, signals):
            notes.append(f"{log.name}: not replayed: {why}")
            continue
        parts = replays(log, vehicle, signals)
        notes += [f"{log.name}: {part.note}" for part in parts[:1] if part.note]
        each = {name: _fly(parts, vehicle, model) for name, model in models.items()}
        lost = [name for name in each if each[name].lost]
        if len(lost) == len(each):
            notes.append(f"{log.name}: every replay was lost, so it is left out; check the vehicle's limits")
            continue
        notes += [f"{log.name}: the replay under {name} was lost" for name in lost]
        flown[number] = each
    return flown


def _fly(parts: Sequence[Replay], vehicle: Vehicle, model: Model | str | None) -> Tracking:
    times, errors, lost = [], [], False
    for part in parts:
        flight = part.fly(Controller(vehicle, model, dt=part.dt, delay=part.sensing.delay))
        scored = flight.time >= part.settling
        times.append(np.append(part.offset + flight.time[scored], np.nan))
        errors.append(np.append(flight.error[scored], np.nan))
        lost |= flight.lost
    return Tracking(np.concatenate(times), np.concatenate(errors), lost)


def plot_tracking(
    flown: Mapping[int, Mapping[str, Tracking]], logs: Sequence[Log], unit: str, path: PathLike
) -> None:
    """The error over time in the first logs, and its RMS in all."""
    shown = list(flown)[:_MOST_PANELS]
    figure = new_figure(11, 1.0 + 2.0 * len(shown))
    panels = figure.subplot_mosaic([[number, "all"] for number in shown], width_ratios=[3.5, 1])
    for number in shown:
        for name, each in flown[number].items():
            panels[number].plot(each.time, 1000 * each.error, color=_COLORS[name], linewidth=1)
        panels[number].set_title(Path(logs[number].name).name, fontsize="medium", parse_math=False)
        panels[number].set(ylabel=f"error ({unit})", ylim=(0, None))
        panels[number].grid(alpha=0.3)
    panels[shown[-1]].set_xlabel("time in the log (s)")
    for name in flown[shown[0]]:
        errors = [1000 * each[name].rms for each in flown.values()]
        label = f"{name}\n{np.mean(errors):.1f}"
        panels["all"].bar(label, np.mean(errors), color=_COLORS[name])
        panels["all"].plot([label] * len(errors), errors, "k.", markersize=4)
    panels["all"].set_ylabel(f"RMS error ({unit}): the mean, and each log")
    figure.suptitle("Tracking error in simulated replays of the logs, at the default gains")
    save_figure(figure, path)
