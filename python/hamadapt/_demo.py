"""The whole way through, in the built-in simulator: collect, train, fly and plot."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ._controller import Controller
from ._support.files import write_bytes
from ._support.types import Progress
from ._vehicle import Vehicle
from .learn import train
from .sim import collect, figure_eight, fly, random_condition
from .sim._report import plot_flights, summarize

SETTLING = 2.0  # s
TITLE = "Simulated Crazyflie: 3.6 m/s wind, two weak rotors, sensor noise, 72 ms motor lag, 10 ms delay"


def run_demo(vehicle: Vehicle, out: Path, seed: int, progress: Progress) -> dict[str, dict[str, Any]]:
    """Leave a model, a table and a figure in `out`. Returns each controller's summary."""
    logs = collect(vehicle, dt=0.005, sensing="field", seed=seed, progress=progress)
    model = train(logs, vehicle, seed=seed, progress=progress)
    model.save(out / "model.safetensors")
    condition = replace(random_condition(vehicle, seed=seed), wind=(3, 2, 0), efficiency=(0.9, 0.85))
    flights = {
        name: fly(
            Controller(vehicle, columns, dt=0.005, law=law, delay=0.01),
            figure_eight(rate=1.2),
            12.0,
            condition=condition,
            sensing="field",
            seed=seed,
        )
        for name, columns, law in (
            ("none", None, "none"),
            ("observer", None, "observer"),
            ("physics", "physics", "composite"),
            ("composite", model, "composite"),
        )
    }
    plot_flights(flights, out / "demo.png", TITLE)
    summaries = {law: summarize([flight], SETTLING) for law, flight in flights.items()}
    lines = [",".join(["law", *summaries["none"]])]
    lines += [",".join([law, *(f"{value:.4g}" for value in row.values())]) for law, row in summaries.items()]
    write_bytes(out / "demo.csv", "\n".join([*lines, ""]).encode())
    return summaries
