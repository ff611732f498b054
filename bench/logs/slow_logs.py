"""What the ODE solver adds when the logs are slow, or hold only poses.

    python -m bench.logs.slow_logs [--nanobench FOLDER] > slow_logs.json

Each set of logs is thinned, read again, and trained on with and without the ODE stages. Every model is then
scored as `hamadapt evaluate` does, on other flights at their full rate and with their velocities; and
again with its weights fixed at their prior, which shows what training alone found.
"""

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from hamadapt import Controller, Reference, Vehicle, load_vehicle
from hamadapt.learn import train
from hamadapt.learn._body import dynamics_of
from hamadapt.learn._score import score, track_of
from hamadapt.learn._timeline import line_up
from hamadapt.logs import Log, read_logs
from hamadapt.sim import Condition, fly

EXAMPLE = Path(__file__).parents[2] / "examples/nanobench"
ITERATIONS = 100  # a quarter of the default, as there are seven trainings
FRICTION = 0.3  # N m s
POSES = ("time", "position", "quaternion_xyzw", "command")
STATES = (*POSES, "velocity_world", "rate_body")
VERSIONS = {"10 Hz": (10, STATES), "10 Hz, poses only": (10, POSES), "100 Hz, poses only": (1, POSES)}


def swing(seed: int) -> Log:
    """12 s of the simulated pendulum, swung by 0.6 to 1.2 rad at 3 to 5 rad/s, near its own frequency."""
    size, rate = np.random.default_rng(seed).uniform([0.6, 3.0], [1.2, 5.0])

    def path(time: float) -> Reference:
        angle, speed = size * np.sin(rate * time), size * rate * np.cos(rate * time)
        return Reference(yaw=angle, yaw_rate=speed, angular_acceleration_body=(0, 0, -(rate**2) * angle))

    condition = Condition(linear_drag=(0, 0, 0, 0, 0, FRICTION))
    controller = Controller("pendulum", dt=0.01)
    return fly(controller, path, 12.0, condition=condition, sensing="clean", seed=seed).to_log(
        f"swing {seed}"
    )


def measure(vehicle: Vehicle, training: list[Log], scored: list[Log], seed: int) -> dict[str, float]:
    """The error in force, m/s², or for a body that only turns in torque, N m."""
    networks = {"100 Hz": train(training, vehicle, seed=seed, iterations=ITERATIONS)._network}
    for name, (stride, fields) in VERSIONS.items():
        logs = read_logs([{key: getattr(log, key)[::stride] for key in fields} for log in training], vehicle)
        for ode in (False, True):
            print(f"{vehicle.name}, {name}, ode={ode}", file=sys.stderr)
            label = f"{name}, {'with' if ode else 'without'} the ODE"
            networks[label] = train(logs, vehicle, ode=ode, seed=seed, iterations=ITERATIONS)._network
    for name, network in list(networks.items()):
        networks[f"{name}, weights fixed"] = replace(network, prior_variance=1e-12 * network.prior_variance)
    dynamics = dynamics_of(vehicle, None, torch.float64)
    tracks = [track_of(line_up(log, vehicle), dynamics, list(networks.values())) for log in scored]
    rows, unit = (np.arange(3), vehicle.mass) if vehicle.tilts else (np.flatnonzero(vehicle.free_axes), 1.0)
    return {name: each.error.mean() / unit for name, each in score(tracks, rows, vehicle, networks).items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--nanobench", type=Path, help="a folder with train/ and check/, in place of the pendulum"
    )
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    folder, seed = arguments.nanobench, arguments.seed
    if folder:
        vehicle = load_vehicle(EXAMPLE / "vehicle.toml")
        training, scored = (
            read_logs([folder / s], vehicle, EXAMPLE / "columns.toml") for s in ("train", "check")
        )
    else:
        vehicle = load_vehicle("pendulum")
        training, scored = [swing(seed + k) for k in range(8)], [swing(seed + k) for k in range(8, 11)]
    result: dict[str, Any] = {vehicle.name: measure(vehicle, training, scored, seed)}
    print(json.dumps(result, indent=2))


if __name__ == "__main__":
    main()
