"""`evaluate`: how well a model predicts the disturbance in logs, beside physics and an observer."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from .._model import Model, as_model, for_vehicle
from .._physics import NAME as PHYSICS
from .._physics import physics_network
from .._support.errors import HamadaptError
from .._support.plots import check_plot_name
from .._support.types import Array, PathLike, Progress
from .._vehicle import Vehicle, as_vehicle
from ..logs import Log
from ._body import Body, dynamics_of
from ._score import nominal_error, score, track_of
from ._sources import Sources, load, notes_on, timeline_of
from ._split import transition_hashes
from ._tracking import Tracking, fly_logs, plot_tracking

_PARTS = {"force_error": slice(0, 3), "torque_error": slice(3, 6)}
_CLEAR_GAIN = 0.97  # of the simpler choice's error; training with another seed moves it by about this much
_CLEAR_LOSS = 1.1  # of its error in torque, which a gain in force does not make up for
_CHOICES = {"observer": "the observer (no model)", "physics": 'the model "physics"', "learned": "this model"}


def evaluate(
    model: Model | PathLike,
    logs: Sources,
    *,
    columns: PathLike | None = None,
    body: Body | None = None,
    progress: Progress | None = None,
    vehicle: Vehicle | PathLike | None = None,
    accelerometer: bool | None = None,
    fly: bool = False,
    plot: PathLike | None = None,
) -> dict[str, Any]:
    """The error in the disturbance, from weights that are 0.3 s old and the current state.

    Args:
        model: A model, a shipped model's name, "physics" or a path.
        logs: Paths of logs or of folders of logs, or `Log`s.
        columns: The path of a column map, for logs without standard names.
        body: The body that the model was trained with, if not its vehicle's.
        progress: Called with a stage's name, the searches done, and the searches in all.
        vehicle: By default the model's. "physics" needs one.
        accelerometer: Whether the force comes from the accelerometer; by default, in slow logs.
        fly: Also replay each log in the built-in simulator, under the observer, physics and the model.
        plot: A .png, .svg or .pdf of the errors in those replays. It implies `fly`.

    Returns:
        `force_error` in m/s² and `torque_error` in N m, each None if it is not estimated, and else the
        RMS, averaged over the logs, of `nominal` (no estimate), `observer` (the built-in columns),
        `physics` (those and the hand-written ones) and `learned` (those and the model's). Each
        estimator gets the same search for its best `tuning` on these logs. `aged` has both errors with
        the state 0.3 s old too; the observer and physics count with whichever is less. With `fly`,
        `tracking_error` has the RMS distance from the path in m (in rad for a body that only turns), or
        is None if no log can be replayed. `logs` has the errors of each log. `best` is the one to fly,
        by the tracking error if there is one. `advice` says so in a line, and `notes` has what is worth
        knowing about the logs.
    """
    if plot is not None:
        check_plot_name(plot)
    if (fly := fly or plot is not None) and body is not None:
        raise HamadaptError(
            "the built-in simulator cannot fly a body of your own; leave out `fly` and `plot`"
        )
    model = as_model(model) if vehicle is None else for_vehicle(model, as_vehicle(vehicle))
    read, vehicle = load(
        logs, model.vehicle if vehicle is None else as_vehicle(vehicle), columns, model.signals
    )
    model = for_vehicle(model, vehicle)
    dynamics = dynamics_of(vehicle, body, torch.float64)
    networks = {"physics": physics_network(vehicle)}
    if model.training.get("method") != PHYSICS:
        networks["learned"] = model._network
    timelines = [timeline_of(log, vehicle, dynamics, model.signals, accelerometer) for log in read]
    tracks = [track_of(timeline, dynamics, list(networks.values())) for timeline in timelines]

    parts = {key: np.arange(6)[axes][vehicle.estimated_axes[axes]] for key, axes in _PARTS.items()}
    parts = {key: rows for key, rows in parts.items() if len(rows)}
    errors, aged, tunings = {}, {}, {}
    for number, (key, rows) in enumerate(parts.items()):
        if progress:
            progress("evaluating", number, len(parts))
        scores = score(tracks, rows, vehicle, networks)
        scores.setdefault("learned", scores["physics"])
        unit = vehicle.mass if key == "force_error" else 1.0
        nominal = {"nominal": nominal_error(tracks, rows) / unit}
        errors[key] = nominal | {name: each.error / unit for name, each in scores.items()}
        aged[key] = nominal | {name: each.aged / unit for name, each in scores.items()}
        tunings[key] = {name: each.tuning for name, each in scores.items()}
    result = _means(errors, slice(None))
    result |= {
        "aged": _means(aged, slice(None)),
        **_advice([result[key] for key in parts]),
        "logs": [{"name": log.name, **_means(errors, slice(i, i + 1))} for i, log in enumerate(read)],
        "tuning": tunings,
        "notes": notes_on(timelines, vehicle) + _seen_before(model, read),
    }
    if fly:
        models: dict[str, Model | str | None] = {"observer": None, "physics": PHYSICS, "learned": model}
        flown = fly_logs(read, vehicle, models, model.signals, result["notes"], progress)
        _add_tracking(result, flown)
        if plot is not None and flown:
            plot_tracking(flown, read, "mm" if vehicle.free_axes[:3].any() else "mrad", plot)
        elif plot is not None:
            result["notes"].append(f"{plot} is not written, as nothing was replayed")
    return result


def _add_tracking(result: dict[str, Any], flown: Mapping[int, Mapping[str, Tracking]]) -> None:
    for number, log in enumerate(result["logs"]):
        log["tracking_error"] = (
            {k: each.rms for k, each in flown[number].items()} if number in flown else None
        )
    result["tracking_error"] = None
    if flown:
        mean = {name: float(np.mean([each[name].rms for each in flown.values()])) for name in _CHOICES}
        torque = result["torque_error"] or mean
        result |= {"tracking_error": mean, **_advice([mean, torque], "tracking error in the replays")}


def _means(errors: Mapping[str, Mapping[str, Array]], logs: slice) -> dict[str, Any]:
    means = {key: {name: float(e[logs].mean()) for name, e in part.items()} for key, part in errors.items()}
    return dict.fromkeys(_PARTS) | means


def _advice(parts: Sequence[Mapping[str, float]], what: str = "error") -> dict[str, str]:
    """The simplest choice that no other clearly beats in the first of `parts`. The last is the torque."""
    main, torque, best, because = parts[0], parts[-1], "observer", ""
    for name in ("physics", "learned"):
        if main[name] < _CLEAR_GAIN * main[best]:
            if torque[name] <= _CLEAR_LOSS * torque[best]:
                best, because = name, ""
            else:
                because = f", but {name} has the worse torque"
    others = (name for name in _CHOICES if name != best and main[name])
    shares = " and ".join(f"{main[best] / main[name]:.2f} of {name}" for name in others)
    return {
        "best": best,
        "advice": f"Fly {_CHOICES[best]}" + (f": its {what} is {shares}{because}." if shares else "."),
    }


def _seen_before(model: Model, logs: Sequence[Log]) -> list[str]:
    notes = []
    for log in logs:
        hashes = transition_hashes(log)
        for entry in model.training.get("logs", ()):
            marks = np.array([int(mark, 16) for mark in entry["marks"]], dtype=np.uint64)
            if np.isin(marks, hashes).all():
                notes.append(
                    f"{log.name}: the same flight as the training log {entry['name']}; its score flatters"
                )
    return notes
