"""Tracking in RotorPy's aerodynamic wind, under sensor noise, motor lag and state delay.

python -m bench.tracking.wind --out out/wind     # writes wind.json and wind.png, and prints the JSON

The flights are kept in the folder, and a later run adds only the missing seeds; delete it to start afresh.
"""

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import hamadapt
from hamadapt._support.files import write_bytes
from hamadapt._support.plots import new_figure, save_figure
from hamadapt.sim._sensing import SENSING

from ..peers._peers import raptor, se3_control
from ._observer import MODEL_COLORS, tuned_observer
from ._wind_cases import CASES, DT, SETTLING, VEHICLE, fly_case

PEERS = {"SE3Control": se3_control, "RAPTOR": raptor}
MODELS = {"observer": None, "physics": "physics", "learned": VEHICLE}
CONTROLLERS = (
    *PEERS,
    *("observer", "observer, tuned", "physics", "learned", "learned, accelerometer"),
    *("physics, precise", "learned, precise"),
)
COLORS = {
    "SE3Control": "#cc79a7",
    "RAPTOR": "#56b4e9",
    **MODEL_COLORS,
}
# In m/s²: noise, a bias of 20 milli-g on each axis, and the rotors' vibration.
ACCELEROMETER: dict[str, Any] = {
    "accelerometer": 0.1,
    "accelerometer_bias": 0.2,
    "accelerometer_vibration": 1.0,
}


def score(name: str, sensing: str, case: int, seed: int, gains: Path | str) -> dict[str, Any]:
    sensors = replace(SENSING[sensing], **(ACCELEROMETER if "accelerometer" in name else {}))
    if name in PEERS:
        pilot = PEERS[name](sensors.delay)
    else:
        model = MODELS[name.partition(",")[0]]
        pilot = hamadapt.Controller(VEHICLE, model, dt=DT, gains=gains, delay=sensors.delay)
    flight = fly_case(pilot, case, seed, sensors)
    return {
        "error": flight.rms_error(SETTLING),
        "activity": flight.activity(SETTLING),
        "lost": flight.lost,
        "trace": np.round(flight.error[:: round(0.02 / pilot.dt)], 6).tolist() if seed == 0 else None,
    }


def run(name: str, sensing: str, seeds: int, jobs: int, out: Path) -> list[list[dict[str, Any]]]:
    """The flights of one controller, case by case. Those kept from earlier runs count too."""
    kept = out / f"{sensing}-{name.replace(', ', '-')}.json"
    cases = json.loads(kept.read_text()) if kept.exists() else [[] for _ in CASES]
    style = "precise" if "precise" in name else "robust"
    for seed in range(len(cases[0]), seeds):
        gains = tuned_observer(VEHICLE, DT, sensing, out) if "tuned" in name else style
        print(f"{name}, {sensing} sensing, seed {seed}", file=sys.stderr)
        flights = Parallel(jobs)(delayed(score)(name, sensing, case, seed, gains) for case in CASES)
        cases = [[*case, flight] for case, flight in zip(cases, flights, strict=True)]
        write_bytes(kept, json.dumps(cases).encode())
    return cases


def summarize(cases: list[list[dict[str, Any]]]) -> dict[str, Any]:
    errors = [1000 * float(np.mean([flight["error"] for flight in case])) for case in cases]
    activity = [flight["activity"] for case in cases for flight in case if np.isfinite(flight["activity"])]
    return {
        "seeds": len(cases[0]),
        "rms_error_mm": errors,
        "mean_of_cases_1_to_3_mm": float(np.mean(errors[:3])),
        "lost": [sum(flight["lost"] for flight in case) for case in cases],
        "activity_percent": 100 * float(np.mean(activity)) if activity else None,
    }


def plot(results: dict[str, list[list[dict[str, Any]]]], sensing: str, path: Path) -> None:
    figure = new_figure(10.5, 3.8)
    bars, traces = figure.subplots(1, 2)
    width = 0.85 / max(len(results), 1)
    for index, (name, cases) in enumerate(results.items()):
        summary, at = summarize(cases), np.array(list(CASES)) + (index - (len(results) - 1) / 2) * width
        drawn = bars.bar(at, summary["rms_error_mm"], width, color=COLORS[name], label=name, log=True)
        bars.bar_label(
            drawn,
            [f"{lost} lost" if lost else "" for lost in summary["lost"]],
            rotation=90,
            fontsize=7,
            padding=2,
        )
        trace = 1000 * np.array(cases[1][0]["trace"])
        traces.semilogy(0.02 * np.arange(len(trace)), trace, color=COLORS[name], linewidth=1)
    bars.set(xlabel="case", xticks=list(CASES), ylabel="RMS error (mm)", ylim=(1, 2e4))
    traces.set(xlabel="time (s)", ylabel="error in case 2, first seed (mm)", ylim=(0.3, 5e3))
    traces.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    figure.suptitle(f"RotorPy's Crazyflie in wind, {sensing} sensing (simulated)")
    save_figure(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, default=Path("out/wind"))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--sensing", nargs="+", default=["field"], choices=list(SENSING))
    parser.add_argument("--controllers", nargs="+", default=CONTROLLERS, choices=CONTROLLERS)
    args = parser.parse_args()
    report = {}
    for sensing in args.sensing:
        results = {name: run(name, sensing, args.seeds, args.jobs, args.out) for name in args.controllers}
        report[sensing] = {name: summarize(cases) for name, cases in results.items()}
    plot({name: cases for name, cases in results.items() if name in COLORS}, sensing, args.out / "wind.png")
    write_bytes(args.out / "wind.json", json.dumps(report, indent=2).encode())
    print(json.dumps(report, indent=2))


if __name__ == "__main__":
    main()
