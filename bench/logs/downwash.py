"""Real downwash: the force error and the replayed tracking error, with a neighbour's offset as signals.

    python -m bench.logs.downwash FOLDER --out out/downwash

FOLDER is `data/training/datacollection21_06_16_2020` of github.com/aerorobotics/neural-swarm. Its flights of
two unmodified Crazyflies are used: five random walks and eleven swaps. The last two and three are held out.
The replays are then split by axis, and flown again with the signals known early.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hamadapt import Controller, Model, Vehicle, load_vehicle
from hamadapt.learn import evaluate, train
from hamadapt.logs import Log, calibrate, read_logs
from hamadapt.sim._replay import replays

MASS = 0.034  # kg, with the SD-card deck and a marker. Only the thrust per mass matters.
MOST_THRUST = 0.132  # N: what the calibrated curve gives at the highest duty cycle in the logs
EARLY = 0.06  # s: most of the rotors' lag
ROBOTS = ("cf50", "cf51")
FLIGHTS = {"randomwalk_ss": (3, 2), "swap_ss": (8, 3)}  # how many are trained on, and how many held out


def files(folder: Path, held_out: bool) -> list[list[Path]]:
    """The two vehicles' logs of each flight."""
    return [
        [folder / kind / f"{robot}_{number:02d}" for robot in ROBOTS]
        for kind, (first, last) in FLIGHTS.items()
        for number in (range(first, first + last) if held_out else range(first))
    ]


def with_offset(log: Log, other: Log) -> Log:
    """One radio packet starts both logs, so their times agree."""
    there = np.column_stack([np.interp(log.time, other.time, x, right=np.nan) for x in other.position.T])
    offset = there - log.position
    signals = {"distance": np.hypot(*offset.T[:2]), "above": offset[:, 2]}
    return replace(log, name="/".join(Path(log.name).parts[-2:]).replace("/", " "), signals=signals)


def paired(flights: list[list[Path]], vehicle: Vehicle) -> list[Log]:
    pairs = (read_logs(paths, vehicle) for paths in flights)
    return [log for one, other in pairs for log in (with_offset(one, other), with_offset(other, one))]


def by_axis(logs: list[Log], vehicle: Vehicle, model: Model | str, early: float = 0.0) -> dict[str, float]:
    """The replays' RMS error in mm, as a mean over the logs."""
    squares = []
    for log in logs:
        signals = {name: np.interp(log.time + early, log.time, x) for name, x in log.signals.items()}
        errors = []
        for part in replays(replace(log, signals=signals), vehicle, list(signals)):
            flight = part.fly(Controller(vehicle, model, dt=part.dt, delay=part.sensing.delay))
            errors.append((flight.position - flight.reference.position)[flight.time >= part.settling])
        squares.append(np.mean(np.vstack(errors) ** 2, axis=0))
    axes = {"all": [1, 1, 1], "horizontal": [1, 1, 0], "vertical": [0, 0, 1]}
    return {name: 1000 * float(np.sqrt(np.dot(squares, share)).mean()) for name, share in axes.items()}


def summary(result: dict[str, Any]) -> dict[str, Any]:
    force, tracking = result["force_error"], result["tracking_error"]
    return {
        "force_error": force,
        "learned_over_physics": force["learned"] / force["physics"],
        "tracking_error_mm": {name: 1000 * error for name, error in tracking.items()},
        "tracking_learned_over_physics": tracking["learned"] / tracking["physics"],
        "advice": result["advice"],
        "each_log": {log["name"]: [log["force_error"], log["tracking_error"]] for log in result["logs"]},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=Path("out/downwash"))
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    training = files(args.folder, held_out=False)
    rough = load_vehicle("crazyflie-2.1")
    rough = rough.replace(mass=MASS, actuators=rough.to_dict()["actuators"] | {"max": MOST_THRUST})
    vehicle = calibrate([path for pair in training for path in pair], rough).vehicle
    model = train(paired(training, vehicle), vehicle, signals="distance,above", seed=args.seed)
    model.save(args.out / "model.safetensors")
    held_out = paired(files(args.folder, held_out=True), vehicle)
    result = summary(evaluate(model, held_out, plot=args.out / "replays.png"))
    result["by_axis_mm"] = {
        "physics": by_axis(held_out, vehicle, "physics"),
        "learned": by_axis(held_out, vehicle, model),
        "learned, signals early": by_axis(held_out, vehicle, model, EARLY),
    }
    print(json.dumps(result, indent=2))


if __name__ == "__main__":
    main()
