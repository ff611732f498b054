"""Boats, ROVs and a wheeled robot at default gains, in simulators that others wrote. Prints JSON.

Each baseline's bandwidth is searched, and each model trained, on other seeds and paths than those scored.
The Husky needs only PyBullet. For the others, give the paths of two checkouts.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from hamadapt import Controller, Model, Vehicle
from hamadapt.learn import train
from hamadapt.logs import Log
from hamadapt.sim import Flight, wander

from ._cases import Case, bluerov_cases, fossen_cases, husky_cases

SEARCH_SEEDS, FIRST_TRAINING_SEED = (100, 101), 200
TRAINING_FLIGHTS = 8
# Each of these flies the model of the case that it is a variant of.
SAME_MODEL = {"otter, saturating": "otter"}
UNTRAINED = ("supply", "supply, in waves", "bluerov2-heavy, no x or y")


def controller(case: Case, model: Model | str | None, vehicle: Vehicle | None = None) -> Controller:
    return Controller(vehicle or case.vehicle, model, dt=case.dt, delay=case.dt)


def training_logs(case: Case, vehicle: Vehicle | None = None, flights: int = TRAINING_FLIGHTS) -> list[Log]:
    """Under "physics", along random paths. `vehicle` is the file that the controller has, if another."""
    logs = []
    for index in range(flights):
        seed = FIRST_TRAINING_SEED + index
        path = wander(case.vehicle, seed=seed, effort=1 + 1.5 * (index % 3))
        logs.append(
            case.fly(controller(case, "physics", vehicle), seed, path, 0.6 * case.duration).to_log(str(seed))
        )
    return logs


def scores(case: Case, flights: list[Flight]) -> dict[str, Any]:
    """Means over the flights, lost ones included. Chatter is the RMS change of a command in one step."""

    def rms(values: Any) -> float:
        each = [np.sqrt(np.mean(values(flight)[flight.time >= case.settling] ** 2)) for flight in flights]
        return float(f"{np.mean(each):.3g}")

    return {
        "error_mm": rms(lambda flight: 1e3 * flight.position_error),
        "attitude_deg": rms(lambda flight: np.degrees(flight.attitude_error)),
        "command": rms(lambda flight: flight.command),
        "chatter": rms(lambda flight: np.diff(flight.command, axis=0, prepend=0)),
        "lost": sum(flight.lost for flight in flights),
    }


def best_bandwidth(case: Case) -> float:
    def cost(bandwidth: float) -> float:
        flights = [case.fly(case.baseline(case.vehicle, case.dt, bandwidth), seed) for seed in SEARCH_SEEDS]
        return scores(case, flights)["error_mm"]

    return min(case.bandwidths, key=cost) if len(case.bandwidths) > 1 else case.bandwidths[0]


def run(case: Case, seeds: range, model: Model | None) -> dict[str, Any]:
    bandwidth = best_bandwidth(case)
    flights = [case.fly(case.baseline(case.vehicle, case.dt, bandwidth), seed) for seed in seeds]
    result = {"baseline": scores(case, flights) | {"bandwidth": bandwidth}}
    for name, each in (
        {"observer": None, "physics": "physics"} | ({"learned": model} if model else {})
    ).items():
        result[name] = scores(case, [case.fly(controller(case, each), seed) for seed in seeds])
    return result


def chosen_cases(description: str | None) -> tuple[dict[str, Case], argparse.Namespace]:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--fossen", type=Path, help="a checkout of cybergalactic/PythonVehicleSimulator")
    parser.add_argument("--bluerov", type=Path, help="a checkout of ViktorNfa/bluerov2_dynamics")
    parser.add_argument("--only", default="", help="the cases whose names hold this text")
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    if options.seeds < 1:
        parser.error("--seeds must be at least 1")
    cases = dict(fossen_cases(options.fossen) if options.fossen else ())
    cases |= dict(bluerov_cases(options.bluerov) if options.bluerov else ()) | dict(husky_cases())
    return cases, options


def main() -> None:
    cases, options = chosen_cases(__doc__)
    models: dict[str, Model] = {}
    result = {}
    for name in (name for name in cases if options.only in name):
        source = SAME_MODEL.get(name, name)
        if source not in (*models, *UNTRAINED):
            models[source] = train(training_logs(cases[source]), cases[source].vehicle)
        result[name] = run(cases[name], range(options.seeds), models.get(source))
    print(json.dumps(result, indent=2))


if __name__ == "__main__":
    main()
