"""The whole way through, in the built-in simulator: collect, train, fly and plot.

A Crazyflie flies in wind while a neighbour weaves above it. "physics" has columns for the wind, and none for
the neighbour's downwash. The model learns that from the neighbour's offset.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ._controller import Controller
from ._model import Model
from ._support.files import write_bytes
from ._support.plots import LAW_COLORS, new_figure, save_figure
from ._support.types import Array, Progress
from ._vehicle import Vehicle
from .learn import train
from .sim import Condition, Flight, Trajectory, figure_eight, fly, random_condition, wander
from .sim._condition import Series
from .sim._report import summarize
from .sim._sensing import SENSING
from .sim._signals import Recorded

SETTLING = 2.0  # s
TITLE = "A simulated Crazyflie under a neighbour's downwash, in 3.6 m/s of wind, with two weak rotors"
_DT, _DURATION = 0.005, 12.0  # s
_LOGS, _ITERATIONS = 10, 300  # More of either gains little here, and takes longer.
_SIGNALS = ("distance", "above")
_SENSING = replace(SENSING["field"], signal_noise=dict.fromkeys(_SIGNALS, 0.003))
# A small quadrotor 0.5 m above another takes about a quarter of its lift, over a few rotor diameters.
_DOWNWASH, _DOWNWASH_HEIGHT, _DOWNWASH_RADIUS = 0.25, 0.5, 0.12  # of the weight, m and m
_PILOTS = {
    "none": "no adaptation",
    "observer": "observer",
    "physics": '"physics"',
    "composite": "learned model",
}


def _neighbour(seed: int) -> tuple[Array, Array, Array]:
    """At each time, its horizontal distance from the vehicle and its height above it. It crosses overhead."""
    pace, phase, aside, height = np.random.default_rng(seed).uniform([0.9, 0, 0, 0], [1.3, 6.28, 0.04, 6.28])
    time = np.arange(0, _DURATION + _DT, _DT)
    return time, np.hypot(0.6 * np.sin(pace * time + phase), aside), 0.55 + 0.15 * np.sin(0.4 * time + height)


def _downwash(distance: Array, above: Array) -> Array:
    """As a share of the weight."""
    return _DOWNWASH * _DOWNWASH_HEIGHT / above * np.exp(-((distance / _DOWNWASH_RADIUS) ** 2) / 2)


def _fly(
    vehicle: Vehicle, law: str, model: Model | None, path: Trajectory, condition: Condition, seed: int
) -> Flight:
    time, distance, above = _neighbour(seed)
    push = np.outer(_downwash(distance, above), vehicle.mass * vehicle.gravity)
    columns, law = ("physics", "composite") if law == "physics" else (model, law)
    return fly(
        Controller(vehicle, columns, dt=_DT, law=law, delay=_SENSING.delay),
        path,
        _DURATION,
        condition=replace(condition, force_world=Series(time, push)),
        sensing=_SENSING,
        signals=Recorded(_SIGNALS, Series(time, np.c_[distance, above])),
        seed=seed,
    )


def run_demo(vehicle: Vehicle, out: Path, seed: int, progress: Progress) -> dict[str, dict[str, Any]]:
    """Leave a model, a table and a figure in `out`. Returns each controller's summary."""
    logs = []
    for number, other in enumerate(np.random.default_rng(seed).integers(2**32, size=_LOGS).tolist()):
        progress("collecting", number, _LOGS)
        path, condition = wander(vehicle, seed=other), random_condition(vehicle, seed=other + 1)
        logs.append(_fly(vehicle, "physics", None, path, condition, other + 2).to_log(f"flight{number:02d}"))
    model = train(logs, vehicle, signals=_SIGNALS, iterations=_ITERATIONS, seed=seed, progress=progress)
    model.save(out / "model.safetensors")
    condition = replace(random_condition(vehicle, seed=seed), wind=(3, 2, 0), efficiency=(0.9, 0.85))
    flights = {law: _fly(vehicle, law, model, figure_eight(), condition, seed) for law in _PILOTS}
    _plot(flights, seed, out / "demo.png")
    summaries = {law: summarize([flight], SETTLING) for law, flight in flights.items()}
    lines = [",".join(["law", *summaries["none"]])]
    lines += [",".join([law, *(f"{value:.4g}" for value in row.values())]) for law, row in summaries.items()]
    write_bytes(out / "demo.csv", "\n".join([*lines, ""]).encode())
    return summaries


def _plot(flights: Mapping[str, Flight], seed: int, path: Path) -> None:
    figure = new_figure(10.5, 4.5)
    panels = figure.subplot_mosaic("ab;ac", width_ratios=[1, 1.7], height_ratios=[1, 2.3])
    above, push, height = (panels[key] for key in "abc")
    time, *offset = _neighbour(seed)
    push.fill_between(time, 100 * _downwash(*offset), color="0.7", linewidth=0)
    for law, flight in flights.items():
        scored, reference = flight.time >= SETTLING, flight.reference.position
        label = f"{_PILOTS[law]}: {1000 * flight.rms_error(SETTLING):.{0 if law == 'none' else 1}f} mm"
        above.plot(*flight.position[scored, :2].T, color=LAW_COLORS[law], linewidth=1.3, label=label)
        if law != "none":
            error = 1000 * (flight.position - reference)[scored, 2]
            height.plot(flight.time[scored], error, color=LAW_COLORS[law], linewidth=1.5)
    above.plot(*reference[:, :2].T, "k:", linewidth=1)
    above.set(xlabel="x (m)", ylabel="y (m)")
    above.set_aspect("equal", adjustable="datalim")
    push.set(ylabel="downwash,\n% of weight", xlim=(SETTLING, _DURATION), ylim=(0, None), xticklabels=[])
    height.set(xlabel="time (s)", ylabel="height above the path (mm)", xlim=(SETTLING, _DURATION))
    height.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, title="RMS distance from the path")
    figure.suptitle(TITLE)
    save_figure(figure, path)
