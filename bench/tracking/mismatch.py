"""What undeclared delay, a wrong vehicle file or a wrong model does to the wind cases.

python -m bench.tracking.mismatch
"""

import argparse
import json
from dataclasses import replace

import numpy as np

import hamadapt
from hamadapt.sim import Condition, Flight, fly, wander
from hamadapt.sim._report import summarize
from hamadapt.sim._sensing import SENSING

from ._wind_cases import CASES, DT, SETTLING, VEHICLE, fly_case

FIELD = SENSING["field"]
CHANGES: dict[str, dict[str, float]] = {
    "none": {},
    "10 ms more delay": {"delay": 0.01},
    "30 ms more delay": {"delay": 0.03},
    "lag -30%": {"lag_factor": 0.7},
    "lag +30%": {"lag_factor": 1.3},
    "mass -25%": {"mass_factor": 0.75},
    "mass +25%": {"mass_factor": 1.25},
    "inertia -25%": {"inertia_factor": 0.75},
    "inertia +25%": {"inertia_factor": 1.25},
    "foreign model": {},
}


def mismatched(
    model: hamadapt.Model | str, case: int, seed: int, changes: dict[str, float], rotorpy: bool
) -> Flight:
    changes = dict(changes)
    sensing = replace(FIELD, delay=FIELD.delay + changes.pop("delay", 0.0))
    if "mass_factor" in changes:  # It takes the place of case 4's payload.
        changes["payload_time"] = 0.0
    return fly_case(
        hamadapt.Controller(VEHICLE, model, dt=DT, delay=FIELD.delay), case, seed, sensing, rotorpy, **changes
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--rotorpy", action="store_true", help="fly in RotorPy, which takes seconds a flight")
    parser.add_argument(
        "--changes", nargs="+", default=list(CHANGES), choices=list(CHANGES), metavar="CHANGE"
    )
    args = parser.parse_args()
    report = {}
    for name in args.changes:
        model = foreign_model() if name == "foreign model" else VEHICLE
        flights = [
            mismatched(model, case, seed, CHANGES[name], args.rotorpy)
            for case in CASES
            for seed in range(args.seeds)
        ]
        report[name] = summarize(flights, SETTLING)
    print(json.dumps(report, indent=2))


if __name__ == "__main__":
    main()
