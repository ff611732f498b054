"""The paper's Table II and flight figures: a Crazyflie in wind, with two weak rotors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._controller import Controller
from .._model import Model
from .._support.types import Array, PathLike, Progress
from ..sim import Condition, Flight, diamond, fly, spiral, waypoints
from ._figures import plot_paths, plot_tracking
from ._quadrotor_data import PERIOD, POSES, collect_training_set
from ._study import Column, Entry, Study, spread

_DURATION, _QUICK_DURATION = 15.0, 2.0
_AT_REST = (0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0)
_INERTIA = (1.4e-5, 1.4e-5, 2.17e-5)
_GAINS = {
    "position": 0.135,
    "velocity": 0.0675,
    # The printed 1 and 0.08 crash when read as SI, so each is multiplied by 1,000 times the inertia.
    "attitude": [1000 * inertia for inertia in _INERTIA],
    "rate": [80 * inertia for inertia in _INERTIA],
    "max_speed": 100.0,  # The paper has no such limit.
}
_C_START = {"c_position": 4.0, "c_velocity": 0.6, "c_attitude": 4000.0, "c_rate": 10.0}
_RATES = {
    "filter_bandwidth": 20.0,
    "force_adaptation": 3.0,
    "torque_adaptation": 3.0,
    "actuator_adaptation": 3.0,
}
_COLUMNS = {
    "none": Column("none", _GAINS),
    "paper-printed": Column("paper", _GAINS | dict.fromkeys(_C_START, 0.04)),
    "paper": Column("paper", _GAINS, _C_START),
    "observer": Column("observer", _GAINS, _RATES),
    "composite": Column("composite", _GAINS, _RATES | {"feature_adaptation": 3.0}),
    "precise": Column("composite", {}, shipped=True),
    "default": Column("composite", {}, shipped=True, style="robust"),
}
_PATHS = {"diamond": diamond(), "spiral": spiral()}
_FAULT_SHARE = {1: 0.0, 2: 8 / 15}  # of the flight, before each scenario's rotors weaken
_CELLS = ((1, "diamond"), (1, "spiral"), (2, "diamond"), (2, "spiral"))
_ADAPTED = ((0.12, 0.02), (0.13, 0.01), (0.12, 0.02), (0.16, 0.02))
_PRINTED = {
    "none": ((0.71, 0.15), (0.55, 0.13), (0.62, 0.13), (0.64, 0.10)),
    "paper-printed": _ADAPTED,
    "paper": _ADAPTED,
}
_MILDEST, _HARSHEST = (0, 0, 0.99, 0.99), (0.075, 0.075, 0.8, 0.8)  # wind in N, and two rotors' shares


def _condition(draw: Array | Sequence[float], fault_time: float) -> Condition:
    return Condition(force_world=[*draw[:2], 0], efficiency=draw[2:], fault_time=fault_time)


def _fly(entry: Entry, cell: tuple[int, str], draw: Array, duration: float) -> Flight:
    scenario, path = cell
    condition = _condition(draw, _FAULT_SHARE[scenario] * duration)
    return fly(
        entry.controller(),
        _PATHS[path],
        duration,
        simulator="pybullet",
        condition=condition,
        start=_AT_REST,
    )


def _trial(entry: Entry, cell: tuple[int, str], draw: Array, duration: float) -> tuple[float, bool]:
    flight = _fly(entry, cell, draw, duration)
    return float(flight.error.mean()), flight.lost


def _tuning_cost(controller: Callable[[], Controller]) -> float:
    """The mean error in the built-in simulator, on other paths and in winds that are not scored."""
    corners = np.array([[0, 0, 1], [1.5, -1, 2], [0, -2, 3], [-1.5, 0, 2], [0, 1, 1.5]])
    paths = waypoints(corners, 3.5 * np.arange(5), smooth=False), spiral(radius=0.8, period=4.2, climb=0.15)
    cases = (
        ((0.08, -0.03, 0.78, 0.95), 0.0),
        ((-0.02, 0.08, 0.97, 0.79), 6.0),
        ((-0.05, -0.05, 0.79, 0.79), 0.0),
    )
    world: dict[str, Any] = {"linear_drag": [0.006] * 3 + [0] * 3, "ground_height": 0.0}
    return sum(
        fly(
            controller(), path, 14, condition=replace(_condition(*case), **world), start=_AT_REST
        ).error.mean()
        for path in paths
        for case in cases
    )


def _draw_figures(study: Study, entries: Mapping[str, Entry], duration: float, out: Path) -> list[Path]:
    """Both scenarios under the harshest disturbance, as in the paper."""
    shown = [name for name in ("none", "paper", "default") if name in entries] or list(entries)
    flights = {}
    for cell in (_CELLS[0], _CELLS[3]):
        title = f"Scenario {cell[0]}, {cell[1]}"
        flown = study.run(title, _fly, [(entries[name], cell, _HARSHEST, duration) for name in shown])
        flights[title] = dict(zip(shown, flown, strict=True))
    title = "Wind of 0.075 N on x and y, two rotors at 80% (simulated)"
    paths = [out / "quadrotor-tracking.png", out / "quadrotor-3d.png"]
    plot_tracking(flights, title, paths[0])
    plot_paths(flights, title, paths[1])
    return paths


def quadrotor(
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
    """Collect, train, tune and fly the paper's quadrotor experiment, in gym-pybullet-drones.

    The arguments are those of `pendulum`. `trials` is the number of flights in each cell. `quick`
    makes that one, and the flights 2 s long, so its errors do not compare with the paper's.

    Returns:
        What `hamadapt reproduce quadrotor --json` prints.
    """
    study = Study(
        vehicle="crazyflie",
        dt=PERIOD,
        model=model,
        method=method or ("default" if quick else "paper"),
        trials=(1 if quick else 100) if trials is None else trials,
        quick=quick,
        jobs=jobs,
        seed=seed,
        out=out,
        progress=progress,
    )
    collect = partial(collect_training_set, seed, 2 / POSES if quick else 1, progress)
    entries = study.entries(_COLUMNS, controllers, collect, _tuning_cost)
    duration = _QUICK_DURATION if quick else _DURATION
    draws = study.draws(np.minimum(_MILDEST, _HARSHEST), np.maximum(_MILDEST, _HARSHEST))
    table: dict[str, dict[str, Any]] = {}
    for name, entry in entries.items():
        for cell, printed in zip(_CELLS, _PRINTED.get(name, [None] * 4), strict=True):
            label = f"scenario {cell[0]}, {cell[1]}"
            cases = [(entry, cell, draw, duration) for draw in draws]
            errors, lost = zip(*study.run(f"{name}, {label}", _trial, cases), strict=True)
            table.setdefault(label, {})[name] = {"position_error": spread(errors, printed), "lost": sum(lost)}
    figures = [] if out is None else _draw_figures(study, entries, duration, Path(out))
    return study.describe(entries) | {"table": table, "figures": [str(path) for path in figures]}
