"""Above an autopilot at 50 Hz, with 30 ms of delay and its lags 30% wrong, beside a cascaded PID.

python bench/slow_link.py
python bench/slow_link.py --search-pid 40 --seed 1    # finds the constants of the PID's rules
"""

import argparse
import json
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
from _pid_search import search_rule

import hamadapt
from hamadapt import sim
from hamadapt.sim._fly import Pilot
from hamadapt.sim._ground_paths import stopped
from hamadapt.sim._pid import CascadedPid, PidRule
from hamadapt.sim._ringing import ringing, wobble
from hamadapt.sim._sensing import SENSING
from hamadapt.sim._trajectories import remembered

DT, DELAY = 0.02, 0.03
VEHICLE = hamadapt.Vehicle(
    {
        "mass": 2.0,
        "delay": DELAY,
        "autopilot": {"max_thrust": 44.0, "thrust_lag": 0.04, "rate_lag": 0.07, "attitude_lag": 0.18},
    }
)
LAP = 2 * np.pi  # s. Two laps settle it, two are scored, and then it stops and hovers.
PATH = remembered(stopped(sim.figure_eight(), 4 * LAP))
STILL, DURATION = 4 * LAP + 6, 4 * LAP + 10
DRAG = VEHICLE.mass * np.array([0.25, 0.25, 0.18, 0, 0, 0])
SEARCH_SEEDS = range(1000, 1003)
PID_RULES = {"rates": PidRule(), "attitude": PidRule()}


def measure(pilot: Callable[[], Pilot | CascadedPid], seeds: Iterable[int]) -> dict[str, float]:
    """The mean RMS error in m, and the worst ringing. Each seed flies with the lags short, and long."""
    errors, rings = [], []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        angle, scale = rng.uniform(0, 2 * np.pi), rng.uniform(0.85, 1.15)
        for factor in (0.7, 1.3):
            wind = 5 * np.array([np.cos(angle), np.sin(angle), 0])
            condition = sim.Condition(wind=wind, linear_drag=DRAG, efficiency=[scale], lag_factor=factor)
            sensing = replace(SENSING["field"], delay=DELAY)
            flight = sim.fly(pilot(), PATH, DURATION, condition=condition, sensing=sensing, seed=seed)
            rows = (flight.time >= 2 * LAP) & (flight.time < 4 * LAP)
            errors.append(np.sqrt(np.mean(flight.error[rows] ** 2)))
            rings.append(max(wobble(flight, rows), ringing(flight, STILL)))
    return {"error": float(np.mean(errors)), "ringing": float(max(rings))}


def controller(output: str, model: str | None, seeds: Iterable[int]) -> dict[str, float]:
    return measure(partial(hamadapt.Controller, VEHICLE, model, dt=DT, output=output), seeds)


def pid(output: str, rule: PidRule, seeds: Iterable[int]) -> dict[str, float]:
    return measure(partial(CascadedPid, VEHICLE, DT, DELAY, rule, output), seeds)


def cost(output: str, rule: PidRule) -> float:
    figures = pid(output, rule, SEARCH_SEEDS)
    return float(np.log(figures["error"]) + 3 * np.log(np.clip(figures["ringing"], 1, 100)))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--search-pid", type=int, metavar="GENERATIONS")
    parser.add_argument("--seed", type=int, default=1, help="of that search")
    args = parser.parse_args()
    report: dict[str, Any] = {}
    for output, rule in PID_RULES.items():
        if args.search_pid:
            found = search_rule(partial(cost, output), PidRule(), args.search_pid, args.seed)
            report[output] = {"rule": asdict(found)} | pid(output, found, SEARCH_SEEDS)
        else:
            seeds = range(args.seeds)
            report[output] = {
                "observer": controller(output, None, seeds),
                "physics": controller(output, "physics", seeds),
                "pid": pid(output, rule, seeds),
            }
    print(json.dumps(report, indent=2))


if __name__ == "__main__":
    main()
