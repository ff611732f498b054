"""How well `calibrate` recovers a known thrust gain, lag, delay and inertia from flights with field noise.

Each trial flies four 15 s paths in wind, divides the logged commands by the true gain, and calibrates
from a vehicle file that has no gain, lag or delay, and an inertia that is 30 to 50% off. Prints JSON.
"""

import argparse
import json
from dataclasses import replace
from typing import Any

import numpy as np

from hamadapt import Controller, load_vehicle
from hamadapt.logs import calibrate
from hamadapt.sim import Condition, fly, random_condition, wander

DELAY = 0.01  # of the "field" sensing
CASES = [  # simulator, vehicle, lag, gain
    ("builtin", "crazyflie", 0.02, 0.8),
    ("builtin", "crazyflie", 0.04, 1.25),
    ("builtin", "crazyflie-rotorpy", 0.072, 1.1),
    ("rotorpy", "crazyflie-rotorpy", 0.072, 0.9),
]


def trial(simulator: str, name: str, lag: float, gain: float, seed: int) -> dict[str, Any]:
    vehicle = load_vehicle(name).replace(actuators={"lag": lag})
    logs = []
    for index in range(4 * seed, 4 * seed + 4):
        drawn = random_condition(vehicle, seed=index)
        condition = Condition(wind=drawn.wind)
        if simulator == "builtin":
            condition = replace(condition, linear_drag=drawn.linear_drag)
        controller = Controller(vehicle, dt=1 / 200, delay=DELAY)
        path = wander(vehicle, seed=index)
        flight = fly(
            controller, path, 15.0, simulator=simulator, condition=condition, sensing="field", seed=index
        )
        log = flight.to_log(f"flight{index}")
        logs.append(replace(log, command=log.command / gain, delay=None))
    inertia = np.diag(vehicle.mass_matrix)[3:]
    rough = vehicle.replace(actuators={"lag": 0.0}, delay=0.0, inertia=(inertia * [1.5, 0.7, 1.3]).tolist())
    report = calibrate(logs, rough).report
    return {
        "gain_error": report["thrust_gain"] / gain - 1,
        "lag_error": None if report["lag"] is None else report["lag"] / lag - 1,
        "delay_error_ms": None if report["delay"] is None else 1e3 * (report["delay"] - DELAY),
        "inertia_error": report["inertia"] and float(np.abs(report["inertia"] / inertia - 1).max()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(parser.parse_args().seeds)
    results = []
    for case in CASES:
        trials = [trial(*case, seed) for seed in seeds]
        worst = {
            key: max((abs(t[key]) for t in trials if t[key] is not None), default=None) for key in trials[0]
        }
        about = dict(zip(("simulator", "vehicle", "lag", "gain"), case, strict=True))
        undetermined = sum(t["lag_error"] is None for t in trials)
        results.append(about | {"worst": worst, "undetermined": undetermined, "trials": trials})
    print(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
