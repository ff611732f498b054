"""What a wrong vehicle file, a wrong model or a new vehicle does to the wind cases, in RotorPy.

python bench/robustness.py
"""

import argparse
import json
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
from _wind_cases import CASES, DT, DURATION, SETTLING, VEHICLE, condition, fly_case
from joblib import Parallel, delayed

import hamadapt
from hamadapt.sim import Condition, Flight, RotorPy, figure_eight, fly, wander
from hamadapt.sim._report import summarize
from hamadapt.sim._sensing import SENSING

FIELD = SENSING["field"]
MISMATCHES: dict[str, dict[str, float]] = {
    "10 ms more delay": {"delay": 0.01},
    "30 ms more delay": {"delay": 0.03},
    "lag -30%": {"lag_factor": 0.7},
    "lag +30%": {"lag_factor": 1.3},
    "mass -25%": {"mass_factor": 0.75},
    "mass +25%": {"mass_factor": 1.25},
    "inertia -25%": {"inertia_factor": 0.75},
    "inertia +25%": {"inertia_factor": 1.25},
}


def mismatched(model: hamadapt.Model | str, case: int, seed: int, changes: dict[str, float]) -> Flight:
    changes = dict(changes)
    sensing = replace(FIELD, delay=FIELD.delay + changes.pop("delay", 0.0))
    if "mass_factor" in changes:  # It takes the place of case 4's payload.
        changes["payload_time"] = 0.0
    return fly_case(
        hamadapt.Controller(VEHICLE, model, dt=DT, delay=FIELD.delay), case, seed, sensing, **changes
    )


def foreign_model() -> hamadapt.Model:
    """Trained with no wind or rotor drag, but strong quadratic drag, dry friction and steady torques."""
    from hamadapt.learn import train

    vehicle, rng, logs = hamadapt.load_vehicle(VEHICLE), np.random.default_rng(0), []
    inertia = np.diag(vehicle.mass_matrix)
    for seed in range(10):
        foreign = Condition(
            quadratic_drag=inertia * [0.9, 0.3, 0.6, 0, 0, 0] * rng.uniform(0.3, 1.2),
            friction=inertia * [0.1, 0.4, 0.1, 0, 0, 0] * rng.uniform(0, 1),
            torque_body=inertia[3:] * rng.uniform(-20, 20, 3),
        )
        controller = hamadapt.Controller(vehicle, dt=DT)
        flight = fly(
            controller, wander(vehicle, seed=seed), 12, condition=foreign, sensing="clean", seed=seed
        )
        logs.append(flight.to_log(f"foreign{seed}"))
    return train(logs, vehicle)


def untuned(name: str, seed: int) -> Flight:
    params = import_module(f"rotorpy.vehicles.{name}_params").quad_params
    controller = hamadapt.Controller(RotorPy.vehicle(params, name), "physics", dt=DT, delay=FIELD.delay)
    path = figure_eight((0, 0, 0), rate=CASES[1])
    return fly(
        controller,
        path,
        DURATION,
        simulator=RotorPy(params),
        condition=condition(1, seed),
        sensing=FIELD,
        seed=seed,
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    seeds, parallel = range(args.seeds), Parallel(args.jobs)
    report: dict[str, Any] = {}
    for name, changes in MISMATCHES.items():
        flights = parallel(
            delayed(mismatched)(VEHICLE, case, seed, changes) for case in CASES for seed in seeds
        )
        report[name] = summarize(flights, SETTLING)
    model = foreign_model()
    for case in CASES:
        flights = parallel(delayed(mismatched)(model, case, seed, {}) for seed in seeds)
        report[f"foreign model, case {case}"] = summarize(flights, SETTLING)
    for name in ("hummingbird", "crazyfliebrushless"):
        report[f"untuned physics, {name}"] = summarize(
            parallel(delayed(untuned)(name, s) for s in seeds), SETTLING
        )
    print(json.dumps(report, indent=2))


if __name__ == "__main__":
    main()
