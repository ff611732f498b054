"""`evaluate`: how well a model predicts the disturbance in logs, beside an observer without one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from .._errors import HamadaptError
from .._model import Model, as_model, for_vehicle
from .._types import Array, PathLike, Progress
from .._vehicle import Vehicle, as_vehicle
from ..logs import Log
from ._body import Body, Dynamics, dynamics_of
from ._flight import Flight, line_up
from ._kalman import TUNING, Prior, Track, best_tuning
from ._sources import Sources, load, notes_on
from ._split import transition_hashes
from ._windows import cut_windows

HORIZON = 0.3  # s from the last sample that the estimator saw to the centre of the target's window
TARGET_WINDOW = 0.2
WARM_UP = 1.0
_MEASUREMENT_WINDOW = 0.04
_ACTUATOR_SPREAD = 0.2  # the prior deviation of an actuator's efficiency
_LEARNED_SECONDS = 100.0  # in which a learned weight drifts by its prior deviation
_PARTS = {"force_error": slice(0, 3), "torque_error": slice(3, 6)}


def evaluate(
    model: Model | PathLike,
    logs: Sources,
    *,
    columns: PathLike | None = None,
    body: Body | None = None,
    progress: Progress | None = None,
    vehicle: Vehicle | PathLike | None = None,
) -> dict[str, Any]:
    """The error in predicting the disturbance 0.3 s ahead, as an RMS averaged over the logs.

    Args:
        model: A model, a shipped model's name or a path.
        logs: Paths of logs or of folders of logs, or `Log`s.
        columns: The path of a column map, for logs without standard names.
        body: The body that the model was trained with, if not its vehicle's.
        progress: Called with a stage's name, the searches done, and the searches in all.

    Returns:
        `force_error` in m/s² and `torque_error` in N m, each None if none of its axes is free, and
        else with `nominal` (no estimate), `observer` (the built-in columns) and `learned` (those and
        the model's). Both estimators get the same search for their best `tuning` on these logs.
        `logs` has the same errors for each log, and `notes` what is worth knowing about them.
    """
    model = as_model(model) if vehicle is None else for_vehicle(model, as_vehicle(vehicle))
    vehicle = model.vehicle
    read = load(logs, vehicle, columns)
    dynamics = dynamics_of(vehicle, body, torch.float64)
    series = [_series(line_up(log, vehicle), dynamics, model) for log in read]
    result: dict[str, Any] = dict.fromkeys(_PARTS)
    each: list[dict[str, Any]] = [{"name": log.name, **result} for log in read]
    tunings: dict[str, Any] = {}
    parts = {key: np.arange(6)[axes][vehicle.free_axes[axes]] for key, axes in _PARTS.items()}
    parts = {key: rows for key, rows in parts.items() if len(rows)}
    for number, (key, rows) in enumerate(parts.items()):
        if progress:
            progress("evaluating", number, len(parts))
        errors, tunings[key] = _score(series, rows, model)
        unit = vehicle.mass if key == "force_error" else 1.0
        result[key] = {name: float(error.mean() / unit) for name, error in errors.items()}
        for index, entry in enumerate(each):
            entry[key] = {name: float(error[index] / unit) for name, error in errors.items()}
    return result | {"logs": each, "tuning": tunings, "notes": notes_on(read) + _seen_before(model, read)}


def _series(flight: Flight, dynamics: Dynamics, model: Model) -> Track:
    """All six rows and all columns: the built-in ones, then the learned."""
    sensed = _Smoothed.of(flight, dynamics, model, _MEASUREMENT_WINDOW, 2)
    target = _Smoothed.of(flight, dynamics, model, TARGET_WINDOW, 8)
    centre = (target.begin + target.end) / 2
    latest = np.searchsorted(sensed.end, centre - HORIZON + 1e-9, side="right") - 1
    scored = (centre >= sensed.begin[0] + WARM_UP) & (latest >= 0)
    if not scored.any():
        raise HamadaptError(f"{flight.log.name}: too short to score; the first {WARM_UP:g} s is left out")
    return Track(
        np.diff(sensed.end, prepend=sensed.end[0]),
        sensed.columns,
        sensed.residual,
        target.columns[scored],
        target.residual[scored],
        np.searchsorted(latest[scored], np.arange(len(sensed.end) + 1)),
    )


@dataclass(frozen=True, eq=False)
class _Smoothed:
    """The residual and the columns, through the same Hann windows."""

    begin: Array
    end: Array
    residual: Array
    columns: Array

    @classmethod
    def of(
        cls, flight: Flight, dynamics: Dynamics, model: Model, seconds: float, overlap: int
    ) -> "_Smoothed":
        span = flight.span(seconds)
        starts = flight.starts(span, max(span // overlap, 1))
        windows = cut_windows(flight, dynamics, starts, span)
        signals, share = windows.signals.double().numpy(), windows.share.numpy()
        learned = sum(
            share[:, node, None, None] * model._network(np.ascontiguousarray(signals[:, node]))
            for node in range(share.shape[1])
        )
        columns = np.concatenate([windows.builtin_columns().numpy(), learned], -1)
        return cls(
            flight.time[starts], flight.time[starts + span], windows.residual.double().numpy(), columns
        )


def _score(series: Sequence[Track], rows: Array, model: Model) -> tuple[dict[str, Array], dict[str, Any]]:
    """Each log's error on `rows` for each estimator, and the estimators' tunings."""
    vehicle, network = model.vehicle, model._network
    nominal = np.array([np.sqrt(np.square(track.target[:, rows]).sum(1).mean()) for track in series])
    size = max(nominal.mean(), 1e-3 * vehicle.authority[rows].max())
    kind = np.repeat(["constant", "actuator", "learned"], [6, vehicle.actuators, model.features])
    constant, actuator, learned = (kind == name for name in ("constant", "actuator", "learned"))
    mean, variance = np.zeros(len(kind)), constant * size**2 + actuator * _ACTUATOR_SPREAD**2
    mean[learned], variance[learned] = network.prior_mean, network.prior_variance
    drift = np.array([learned * variance / _LEARNED_SECONDS, constant * size**2, actuator])
    acts = np.any([track.columns[:, rows].any((0, 1)) for track in series], axis=0)

    errors, tunings = {"nominal": nominal}, {}
    for name, used in (("observer", acts & ~learned), ("learned", acts)):
        tracks = [
            replace(
                track,
                columns=track.columns[:, rows][..., used] / size,
                measured=track.measured[:, rows] / size,
                target_columns=track.target_columns[:, rows][..., used] / size,
                target=track.target[:, rows] / size,
            )
            for track in series
        ]
        tuning, error = best_tuning(tracks, Prior(mean[used], variance[used], drift[:, used]))
        errors[name] = error * size
        tunings[name] = dict(zip(TUNING, (tuning * [size, size, 1]).tolist(), strict=True))
    return errors, tunings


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
