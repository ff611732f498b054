"""The paper's Table I and Figure 1: a pendulum tracks a rising speed against unknown friction."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._controller import Controller
from .._model import Model
from .._reference import ReferenceBatch
from .._support.types import Array, PathLike, Progress
from ..sim import Trajectory, fly
from ..trajectories._shapes import _Sampled
from ._figures import plot_pendulum
from ._pendulum_data import PERIOD, collect_training_set, viscous
from ._pendulum_observer import INERTIA, PrintedObserver
from ._study import Column, Entry, Study, spread

_DURATION = 10.0
_AT_REST = (0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0)
_GAINS = {"attitude": 1.0, "rate": 2.0}
_RATES = {"filter_bandwidth": 20.0, "torque_adaptation": 3.0, "actuator_adaptation": 3.0}
_COLUMNS = {
    "none": Column("none", _GAINS),
    "paper-observer": Column("none", _GAINS),
    "paper-printed": Column("paper", _GAINS | {"c_attitude": 75.0, "c_rate": 10.0}),
    "paper": Column("paper", _GAINS, {"c_attitude": 0.1, "c_rate": 0.1}),
    "observer": Column("observer", _GAINS, _RATES),
    "composite": Column("composite", _GAINS, _RATES | {"feature_adaptation": 3.0}),
    "precise": Column("composite", {}, shipped=True),
    "default": Column("composite", {}, shipped=True, style="robust"),
}
_PRINTED = {  # angle error and disturbance error, each as its mean and deviation
    "none": ((0.35, 0.14), (0.67, 0.27)),
    "paper-observer": ((0.08, 0.02), (0.10, 0.04)),
    "paper-printed": ((0.04, 0.02), (0.06, 0.03)),
    "paper": ((0.04, 0.02), (0.06, 0.03)),
}
_PLANTS = {"printed": 1.0, "per-inertia": INERTIA}  # d = -μ φ', and d = -m μ φ'
_FIGURE_FRICTION = 2.5


def _ramp_rows(rate: float, acceleration: float, time: Array) -> Array:
    reference = ReferenceBatch(
        len(time),
        yaw=rate * time + acceleration * time**2 / 2,
        yaw_rate=rate + acceleration * time,
        angular_acceleration_body=[0, 0, acceleration],
    )
    return reference._rows().copy()


def ramp(rate: float = np.pi / 5, acceleration: float = np.pi / 25) -> Trajectory:
    """An angle whose rate changes steadily; by default the paper's, π t / 5 + π t² / 50."""
    return _Sampled(partial(_ramp_rows, rate, acceleration))


def swing(pilot: Controller | PrintedObserver, friction: float, path: Trajectory) -> Array:
    """(3, steps): the signed errors of angle, rate and disturbance. A turn that slips counts in full."""
    flight = fly(pilot, path, _DURATION, condition=viscous(friction), start=_AT_REST)
    angle = np.unwrap(2 * np.arctan2(flight.state[:, 5], flight.state[:, 6]))
    estimate = pilot.estimates if isinstance(pilot, PrintedObserver) else flight.estimate[:, 5]
    target = flight.reference
    return np.array(
        [angle - target.yaw, flight.state[:, 12] - target.yaw_rate, estimate - flight.disturbance[:, 5]]
    )


def _errors(name: str, entry: Entry, friction: float) -> Array:
    controller = entry.controller()
    return swing(PrintedObserver(controller) if name == "paper-observer" else controller, friction, ramp())


def _trial(name: str, entry: Entry, friction: float) -> Array:
    return np.abs(_errors(name, entry, friction)).mean(1)


def _tuning_cost(controller: Callable[[], Controller]) -> float:
    """The sum of the table's two errors, on other paths and at frictions outside the scored range."""
    cases = ((0.4, ramp(1.0, 0.05)), (3.2, ramp(-0.4, -0.18)), (3.5, ramp(1.5, -0.25)))
    return sum(np.abs(swing(controller(), *case)[::2]).mean() for case in cases)


def pendulum(
    *,
    model: Model | PathLike | None = None,
    method: str | None = None,
    controllers: Sequence[str] | None = None,
    trials: int | None = None,
    quick: bool = False,
    jobs: int = 1,
    seed: int = 0,
    out: PathLike | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Collect, train, tune and run the paper's pendulum experiment, in the built-in simulator.

    Args:
        model: Features from an earlier run, in place of collecting and training.
        method: The training recipe: "paper", unless `quick`, or "default".
        controllers: The names of those to run; by default all. See docs/paper.md.
        trials: For each controller: 100, or 5 if `quick`.
        quick: Train and tune briefly, to check that everything runs.
        jobs: Workers for the trials, or -1 for all. It does not change the result.
        seed: Of the data, the training and the trials.
        out: A folder for the figures and the learned model.
        progress: Called with a stage's name, its steps done, and its steps in all.

    Returns:
        What `hamadapt reproduce pendulum --json` prints.
    """
    study = Study(
        vehicle="pendulum",
        dt=PERIOD,
        model=model,
        method=method or ("default" if quick else "paper"),
        trials=(5 if quick else 100) if trials is None else trials,
        quick=quick,
        jobs=jobs,
        seed=seed,
        out=out,
        progress=progress,
    )
    entries = study.entries(_COLUMNS, controllers, partial(collect_training_set, seed), _tuning_cost)
    frictions = study.draws(0.5, 3.0)
    table: dict[str, dict[str, Any]] = {plant: {} for plant in _PLANTS}
    for name, entry in entries.items():
        printed = _PRINTED.get(name, (None, None))
        for plant, factor in _PLANTS.items():
            cases = [(name, entry, factor * friction) for friction in frictions]
            angle, _, disturbance = zip(*study.run(f"{name}, {plant} plant", _trial, cases), strict=True)
            table[plant][name] = {
                "angle_error": spread(angle, printed[0]),
                "disturbance_error": spread(disturbance, printed[1]),
            }
    figures = []
    if out is not None:
        shown = [name for name in ("paper-observer", "paper", "default") if name in entries] or entries
        figures.append(Path(out) / "pendulum.png")
        errors = {name: _errors(name, entries[name], _FIGURE_FRICTION) for name in shown}
        plot_pendulum(errors, PERIOD, f"Pendulum, d = −{_FIGURE_FRICTION} φ′ (simulated)", figures[0])
    return study.describe(entries) | {"table": table, "figures": [str(path) for path in figures]}
