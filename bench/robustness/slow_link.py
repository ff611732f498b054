"""Above an autopilot at 50 Hz, with 30 ms of delay and its lags 30% wrong, beside cascaded PIDs.

One PID has PX4's default gains. The other's were searched for this very vehicle and path, under the margin
of delay that the default gains keep.

python -m bench.robustness.slow_link
python -m bench.robustness.slow_link --search-pid 12 --seed 1    # searches on for the constants of the second
"""

import argparse
import json
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

import hamadapt
from hamadapt import sim
from hamadapt.sim._fly import ControllerLike
from hamadapt.sim._pid import CascadedPid, PidRule
from hamadapt.sim._ringing import ringing, wobble
from hamadapt.sim._sensing import SENSING
from hamadapt.trajectories._ground_paths import stopped
from hamadapt.trajectories._shapes import remembered

from ..gains._pid_search import search_rule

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
SEARCH_SEEDS = range(1000, 1004)
SPARE_DELAY = 0.03  # s
PX4_GAINS = {
    "position": [0.95, 0.95, 1.0],
    "velocity": [1.8, 1.8, 4.0],
    "velocity_integral": [0.4, 0.4, 2.0],
    "velocity_derivative": [0.2, 0.2, 0.0],
    "attitude": [4.0, 4.0, 2.8],
}
# The best that --search-pid has met; it goes on from these. The rate loop's constants do nothing here.
PID_RULES = {
    "rates": PidRule(
        allowance=0.0191,
        attitude=0.859,
        velocity=0.728,
        climb=0.564,
        fix_allowance=0.061,
        position=0.213,
        velocity_integral=1.24,
        velocity_derivative=0.245,
        velocity_filter=0.00923,
    ),
    "attitude": PidRule(
        allowance=0.0165,
        attitude=0.865,
        velocity=1.91,
        climb=1.22,
        fix_allowance=0.0668,
        position=0.175,
        velocity_integral=0.166,
        velocity_derivative=0.683,
        velocity_filter=0.0541,
    ),
}


def measure(
    pilot: Callable[[], ControllerLike | CascadedPid], seeds: Iterable[int], late: float = 0.0
) -> dict[str, float]:
    """The mean RMS error in m, and the worst ringing. Each seed flies with the lags short, and long."""
    errors, rings = [], []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        angle, scale = rng.uniform(0, 2 * np.pi), rng.uniform(0.85, 1.15)
        for factor in (0.7, 1.3):
            wind = 5 * np.array([np.cos(angle), np.sin(angle), 0])
            condition = sim.Condition(wind=wind, linear_drag=DRAG, efficiency=[scale], lag_factor=factor)
            sensing = replace(SENSING["field"], delay=DELAY + late)
            flight = sim.fly(pilot(), PATH, DURATION, condition=condition, sensing=sensing, seed=seed)
            rows = (flight.time >= 2 * LAP) & (flight.time < 4 * LAP)
            errors.append(np.sqrt(np.mean(flight.error[rows] ** 2)))
            rings.append(max(wobble(flight, rows), ringing(flight, STILL)))
    return {"error": float(np.mean(errors)), "ringing": float(max(rings))}


def pilots(output: str) -> dict[str, Callable[[], ControllerLike | CascadedPid]]:
    return {
        "observer": partial(hamadapt.Controller, VEHICLE, dt=DT, output=output),
        "physics": partial(hamadapt.Controller, VEHICLE, "physics", dt=DT, output=output),
        "PID, PX4's gains": partial(CascadedPid, VEHICLE, DT, DELAY, PidRule(), output, PX4_GAINS),
        "PID, searched": partial(CascadedPid, VEHICLE, DT, DELAY, PID_RULES[output], output),
    }


def cost(output: str, rule: PidRule) -> float:
    pilot = partial(CascadedPid, VEHICLE, DT, DELAY, rule, output)
    figures, late = measure(pilot, SEARCH_SEEDS), measure(pilot, SEARCH_SEEDS, SPARE_DELAY)
    rings = max(figures["ringing"], late["ringing"])
    return float(np.log(figures["error"]) + 3 * np.log(np.clip(rings, 1, 100)))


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
            found = search_rule(partial(cost, output), rule, args.search_pid, args.seed)
            report[output] = {"rule": asdict(found), "cost": cost(output, found)}
        else:
            seeds = range(args.seeds)
            report[output] = {
                name: measure(pilot, seeds)
                | {"ringing_with_spare_delay": measure(pilot, seeds, SPARE_DELAY)["ringing"]}
                for name, pilot in pilots(output).items()
            }
    print(json.dumps(report, indent=2))


if __name__ == "__main__":
    main()
