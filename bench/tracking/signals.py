"""Downwash, ground effect and a sagging battery: a trained model beside physics and a tuned observer.

    python -m bench.tracking.signals --out out/signals  # writes signals.json and .png, and prints the JSON

Needs gym-pybullet-drones. Each model is trained on six flights of "physics" at the precise gains, with other
seeds than those scored. The models and the observer's gains are kept in the folder, until you delete it.
"""

import argparse
import json
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from hamadapt import Controller
from hamadapt._support.files import write_bytes
from hamadapt._support.plots import new_figure, save_figure
from hamadapt._support.types import Array
from hamadapt.sim import Flight

from ._observer import MODEL_COLORS, tuned_observer
from ._signal_cases import CASES, FIELD, SETTLING, Case

TRAINING_SEEDS = range(1000, 1006)


def trained(case: Case, kept: Path) -> Path:
    if not kept.exists():
        from hamadapt.learn import train

        options: dict[str, Any] = {"dt": case.dt, "delay": FIELD.delay, "gains": "precise"}
        logs = [case.fly(Controller(case.vehicle, "physics", **options), s).to_log() for s in TRAINING_SEEDS]
        train(logs, case.vehicle, **case.options).save(kept)
    return kept


def height_error(flight: Flight) -> Array:
    return (flight.position - flight.reference.position)[flight.time >= SETTLING, 2]


def summary(flights: list[Flight]) -> dict[str, Any]:
    heights = [1000 * np.abs(height_error(flight)) for flight in flights]
    return {
        "rms_height_error_mm": fmean(np.sqrt(np.mean(height**2)) for height in heights),
        "peak_height_error_mm": fmean(height.max() for height in heights),
        "chatter_percent": 100 * fmean(flight.activity(SETTLING) for flight in flights),
        "lost": sum(flight.lost for flight in flights),
    }


def plot(first: dict[str, dict[str, Flight]], path: Path) -> None:
    figure = new_figure(3.6 * len(first) + 1.5, 3.2)
    for panel, (name, flights) in zip(
        figure.subplots(1, len(first), squeeze=False)[0], first.items(), strict=True
    ):
        for label, flight in flights.items():
            scored = flight.time >= SETTLING
            height = 1000 * height_error(flight)
            panel.plot(flight.time[scored], height, color=MODEL_COLORS[label], linewidth=1, label=label)
        panel.set(title=f"{name} (simulated)", xlabel="time (s)", ylabel="height above the path (mm)")
        panel.grid(alpha=0.3)
    figure.legend(*panel.get_legend_handles_labels(), loc="outside right center", frameon=False)
    save_figure(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("out/signals"))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=list(CASES))
    args = parser.parse_args()
    report, first = {}, {}
    for name in args.cases:
        case = CASES[name]
        pilots: dict[str, dict[str, Any]] = {
            "observer": {},
            "observer, tuned": {"gains": tuned_observer(case.vehicle, case.dt, "field", args.out)},
            "physics": {"model": "physics"},
            "learned": {"model": trained(case, args.out / f"{name.replace(' ', '-')}.safetensors")},
        }
        flights = {
            label: [
                case.fly(Controller(case.vehicle, dt=case.dt, delay=FIELD.delay, **options), seed)
                for seed in range(args.seeds)
            ]
            for label, options in pilots.items()
        }
        rows = {label: summary(each) for label, each in flights.items()}
        ratios = {
            key: rows["learned"][key] / min(rows[label][key] for label in rows if label != "learned")
            for key in ("rms_height_error_mm", "peak_height_error_mm")
        }
        report[name] = rows | {"learned_over_the_better_baseline": ratios}
        first[name] = {label: each[0] for label, each in flights.items()}
    plot(first, args.out / "signals.png")
    write_bytes(args.out / "signals.json", json.dumps(report, indent=2).encode())
    print(json.dumps(report, indent=2))


if __name__ == "__main__":
    main()
