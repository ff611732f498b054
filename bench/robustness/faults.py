"""The fault campaign and the recovery from random attitudes, in the built-in simulator.

python -m bench.robustness.faults
"""

import argparse
import json
from dataclasses import replace
from typing import Any

import numpy as np

import hamadapt
from hamadapt.sim import Flight, fly, hover, random_condition, wander
from hamadapt.sim._sensing import SENSING

DT = 1 / 200
FIELD = SENSING["field"]
FAULTY = replace(FIELD, dropouts=1.0, spikes=1.0, jitter=0.2)
HEIGHT = 10.0
RECOVERED = 0.05  # m from the start, after 8 s


def fault_flight(controller: hamadapt.Controller, seed: int) -> Flight:
    """Every fault in each flight, at random times, along a path 1 to 2 m above the ground."""
    rng, vehicle = np.random.default_rng([seed, 1]), controller.vehicle
    condition = replace(
        random_condition(vehicle, seed=seed),
        efficiency=np.where(np.arange(vehicle.actuators) == rng.integers(vehicle.actuators), 0.7, 1.0),
        fault_time=rng.uniform(0, 8),
        mass_factor=1.3,
        payload_time=rng.uniform(0, 8),
        ground_height=0.0,
    )
    return fly(
        controller, wander(vehicle, seed=seed, effort=0.3), 10, condition=condition, sensing=FAULTY, seed=seed
    )


def recovery_flight(controller: hamadapt.Controller, seed: int) -> Flight:
    """A uniformly random attitude, every tenth exactly upside down, spinning at about 5 rad/s."""
    rng = np.random.default_rng([seed, 2])
    quaternion = rng.standard_normal(4) * ([1, 1, 0, 0] if seed % 10 == 0 else 1)
    rate = 3 * rng.standard_normal(3) * (seed % 20 != 0)
    return fly(
        controller,
        hover((0, 0, HEIGHT)),
        8,
        condition=replace(random_condition(controller.vehicle, seed=seed), ground_height=0.0),
        sensing=FIELD,
        start=[0, 0, HEIGHT, *quaternion, 0, 0, 0, *rate],
        lost_distance=2 * HEIGHT,
        seed=seed,
    )


def campaign(preset: str, flights: int, gains: str) -> dict[str, Any]:
    controller = hamadapt.Controller(preset, preset, dt=DT, delay=FIELD.delay, gains=gains)
    lost, recovered, peaks, drops = 0, 0, [], []
    for seed in range(flights):
        controller.reset()
        flight = fault_flight(controller, seed)
        lost += flight.lost or flight.position[:, 2].min() <= 0
        peaks.append(flight.error.max())
        controller.reset()
        flight = recovery_flight(controller, seed)
        drops.append(HEIGHT - flight.position[:, 2].min())
        recovered += drops[-1] < HEIGHT and flight.error[-1] < RECOVERED
    return {
        "flights": flights,
        "lost": int(lost),
        "peak_error_m": {"median": float(np.median(peaks)), "worst": float(max(peaks))},
        "recovered": int(recovered),
        "worst_drop_m": float(max(drops)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--flights", type=int, default=1000)
    parser.add_argument("--gains", default="robust", help='or "precise"')
    args = parser.parse_args()
    presets = ("crazyflie", "crazyflie-rotorpy")
    print(json.dumps({preset: campaign(preset, args.flights, args.gains) for preset in presets}, indent=2))


if __name__ == "__main__":
    main()
