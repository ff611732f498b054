"""Each shipped model beside "physics" and the observer, in the simulator that it was trained in.

    python -m bench.logs.shipped
    python -m bench.logs.shipped --train python/hamadapt/presets

The flights have other paths than those of training, `field` sensing and the default gains. Their conditions
are in turn as strong as in training, and twice as strong. `--train` first trains the models into a folder.
"""

import argparse
import json
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from hamadapt import Controller, Model, load_model, load_vehicle
from hamadapt.sim import collect, fly, wander
from hamadapt.sim._collect import condition_for, usual_period

DURATION, SETTLING, DELAY = 10.0, 2.0, 0.01  # s
FIRST_SEED = 5000


class Recipe(NamedTuple):
    simulator: str = "builtin"
    conditions: int = 12
    features: int = 6


RECIPES = {
    "crazyflie": Recipe("pybullet", features=3),
    "crazyflie-rotorpy": Recipe("rotorpy", conditions=16, features=4),
    "rov": Recipe(),
    "omnibase": Recipe(),
    "pendulum": Recipe(),
}


def trained(name: str) -> Model:
    from hamadapt.learn import train

    simulator, conditions, features = RECIPES[name]
    return train(collect(name, simulator=simulator, conditions=conditions), name, features=features)


def measure(name: str, model: Model, seeds: range, simulator: str) -> dict[str, Any]:
    """The RMS errors are in mm, or in mrad for a body that only turns."""
    vehicle = load_vehicle(name)
    dt, errors, lost = usual_period(vehicle, simulator), {}, {}
    for label, columns in (("observer", None), ("physics", "physics"), ("learned", model)):
        flights = [
            fly(
                Controller(vehicle, columns, dt=dt, delay=DELAY),
                wander(vehicle, seed=seed),
                DURATION,
                simulator=simulator,
                condition=condition_for(vehicle, simulator, seed, severity=1 + seed % 2),
                sensing="field",
                seed=seed,
            )
            for seed in seeds
        ]
        errors[label] = 1000 * fmean(flight.rms_error(SETTLING) for flight in flights)
        lost[label] = sum(flight.lost for flight in flights)
    return {"rms_error": errors, "learned_over_physics": errors["learned"] / errors["physics"], "lost": lost}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--train", type=Path, metavar="FOLDER")
    parser.add_argument("--flights", type=int, default=6)
    parser.add_argument("--models", nargs="+", default=list(RECIPES), choices=list(RECIPES))
    args = parser.parse_args()
    results, seeds = {}, range(FIRST_SEED, FIRST_SEED + args.flights)
    for name in args.models:
        model = trained(name) if args.train else load_model(name)
        if args.train:
            model.save(args.train / f"{name}.safetensors")
        results[name] = measure(name, model, seeds, RECIPES[name].simulator)
    print(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
