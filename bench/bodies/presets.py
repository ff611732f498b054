"""The method on other bodies: rov and omnibase in simulation, and prediction on a real pendulum.

The flights have field noise and delay, and every disturbance is 1.5 to 2.5 times the largest in
training. All laws share the default tracking gains. The observer and composite fly at their default
adaptation gains, and again after the same search on other flights; composite flies once more at
gains="precise". Prints JSON.
"""

import argparse
import json
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from hamadapt import Controller, Model, Vehicle, default_gains, load_model, load_vehicle
from hamadapt.reproduce._tuning import search
from hamadapt.sim import Condition, Flight, fly, random_condition, wander
from hamadapt.sim._report import summarize

DT, DELAY, DURATION = 0.01, 0.01, 20.0
SCORED_SEED, TUNING_SEEDS = 1000, range(2000, 2003)
RADIUS = 0.2  # m, at which the search weighs attitude against position
RATES = ("filter_bandwidth", "force_adaptation", "torque_adaptation", "actuator_adaptation")
PENDULUM = Path(__file__).parents[2] / "examples" / "pendulum"
RUNS = ("ddp", "direct_collocation", "energy_shaping")


@cache
def training_limits(vehicle: Vehicle) -> dict[str, Any]:
    """The largest size of each disturbance that `hamadapt collect` draws."""
    draws = [random_condition(vehicle, seed=seed) for seed in range(300)]
    fields = ("wind", "force_world", "linear_drag", "quadratic_drag", "friction")
    return {field: np.abs([getattr(draw, field) for draw in draws]).max(0) for field in fields}


def beyond_training(vehicle: Vehicle, seed: int) -> Condition:
    rng = np.random.default_rng(seed)
    values = {field: limit * rng.uniform(1.5, 2.5) for field, limit in training_limits(vehicle).items()}
    for field in ("wind", "force_world"):
        values[field] *= rng.choice([-1, 1], 3)
    return Condition(**values)


def flight(vehicle: Vehicle, model: Model, law: str, gains: dict[str, float] | str, seed: int) -> Flight:
    controller = Controller(vehicle, model, dt=DT, law=law, gains=gains, delay=DELAY)
    condition = beyond_training(vehicle, seed)
    return fly(
        controller, wander(vehicle, seed=seed), DURATION, condition=condition, sensing="field", seed=seed
    )


def rms_attitude_error(flight: Flight) -> float:
    return float(np.sqrt(np.mean(flight.attitude_error**2)))


def tuning_cost(vehicle: Vehicle, model: Model, law: str, gains: dict[str, float]) -> float:
    flights = [flight(vehicle, model, law, gains, seed) for seed in TUNING_SEEDS]
    return sum(each.rms_error() + RADIUS * rms_attitude_error(each) for each in flights)


def simulated(name: str, trials: int, model: Model | None = None) -> dict[str, Any]:
    vehicle, model = load_vehicle(name), model or load_model(name)
    rows: dict[str, tuple[str, dict[str, float] | str]] = {"none": ("none", {})}
    for law, rates in (("observer", RATES), ("composite", (*RATES, "feature_adaptation"))):
        defaults = default_gains(vehicle, dt=DT, law=law, delay=DELAY)
        start = {rate: getattr(defaults, rate) for rate in rates}
        rows[law] = law, {}
        rows[f"{law}, tuned"] = law, search(partial(tuning_cost, vehicle, model, law), start)
    rows["composite, precise"] = "composite", "precise"
    result = {}
    for label, (law, gains) in rows.items():
        flights = [flight(vehicle, model, law, gains, SCORED_SEED + trial) for trial in range(trials)]
        attitude = np.mean([rms_attitude_error(each) for each in flights])
        result[label] = summarize(flights) | {"rms_attitude_error": float(attitude), "gains": gains}
    return result


def real_pendulum(folder: Path) -> dict[str, Any]:
    """For each run, the error in N m of predicting its disturbance from a model of the other two."""
    from hamadapt.learn import evaluate, train

    columns, result = PENDULUM / "columns.toml", {}
    for held_out in RUNS:
        others = [folder / f"{run}.csv" for run in RUNS if run != held_out]
        model = train(others, PENDULUM / "vehicle.toml", columns=columns)
        result[held_out] = evaluate(model, [folder / f"{held_out}.csv"], columns=columns)["torque_error"]
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=30, help="flights for each law")
    parser.add_argument("--pendulum", type=Path, help=f"a folder with {', '.join(RUNS)}, each as .csv")
    options = parser.parse_args()
    if options.trials < 1:
        parser.error("--trials must be at least 1")
    result = {name: simulated(name, options.trials) for name in ("rov", "omnibase")}
    if options.pendulum:
        result["real_pendulum"] = real_pendulum(options.pendulum)
    print(json.dumps(result, indent=2))


if __name__ == "__main__":
    main()
