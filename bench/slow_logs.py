"""What the ODE solver adds when the logs are slow, or hold only poses.

    python bench/slow_logs.py [--nanobench FOLDER] > slow_logs.json

Each set of logs is thinned, read again, and trained on with and without the ODE stages. Every model is then
scored as `hamadapt evaluate` does, on other flights at their full rate and with their velocities.
"""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import torch

from hamadapt import Vehicle, load_vehicle
from hamadapt.learn import train
from hamadapt.learn._body import dynamics_of
from hamadapt.learn._score import score, track_of
from hamadapt.learn._timeline import line_up
from hamadapt.logs import Log, read_logs
from hamadapt.sim import collect

EXAMPLE = Path(__file__).parents[1] / "examples/nanobench"
POSES = ("time", "position", "quaternion_xyzw", "command")
STATES = (*POSES, "velocity_world", "rate_body")
VERSIONS = {"10 Hz": (10, STATES), "10 Hz, poses only": (10, POSES), "100 Hz, poses only": (1, POSES)}


def measure(vehicle: Vehicle, training: list[Log], scored: list[Log], seed: int) -> dict[str, float]:
    """The error in force, m/s², or for a body that only turns in torque, N m."""
    networks = {"100 Hz": train(training, vehicle, seed=seed)._network}
    for name, (stride, fields) in VERSIONS.items():
        logs = read_logs([{key: getattr(log, key)[::stride] for key in fields} for log in training], vehicle)
        for ode in (False, True):
            print(f"{vehicle.name}, {name}, ode={ode}", file=sys.stderr)
            label = f"{name}, {'with' if ode else 'without'} the ODE"
            networks[label] = train(logs, vehicle, ode=ode, seed=seed)._network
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
        training, scored = (collect(vehicle, conditions=n, sensing="clean", seed=seed + n) for n in (8, 3))
    result: dict[str, Any] = {vehicle.name: measure(vehicle, training, scored, seed)}
    print(json.dumps(result, indent=2))


if __name__ == "__main__":
    main()
