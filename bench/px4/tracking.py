"""Tracking inside PX4's simulator, by the exported module or by PX4's own controllers. Prints JSON.

    python -m bench.px4.tracking PATH/bin/px4                    # the export that it was built with
    python -m bench.px4.tracking PATH/bin/px4 --own              # PX4's own, on the same setpoints
    python -m bench.px4.tracking PATH/bin/px4 --wander --keep logs    # logs to calibrate and train on

Scored is (1.25 sin t, 0.75 sin 2t, 0) in 5 m/s of wind, from a new direction in each flight: the RMS distance
over two laps, after two to settle. Position, velocity and acceleration are sent over MAVLink at 100 Hz. The
truth is measured from where the vehicle truly was when the path began. `--wander` flies random paths in other
winds, and scores nothing.
"""

import math
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hamadapt import Reference, Vehicle, sim
from hamadapt.cli._output import print_json

from ._simulator import WIND, Array, Flight, Px4, Setpoint, along, arguments, isolate, simulator

LAP = 2 * math.pi  # s
TRAINING_WINDS = ((0.0, 0.0), (2.5, 200.0), (4.0, 310.0), (6.0, 100.0))  # m/s, and degrees
TRAINING_DURATION = 30.0  # s
_PARTS = "position", "velocity"


class Flown(NamedTuple):
    log: Path
    start: float  # s, of the path
    setpoints: Callable[[float], Setpoint]


def fly(px4: Px4, name: str, place: Array, path: Callable[[float], Reference], seconds: float) -> Flown:
    px4.settle(place)
    px4.start_log()
    start = px4.time
    px4.stream = setpoints = along(path, place, start)
    px4.pass_time(seconds)
    log = px4.end_log(name)
    px4.hold(place)
    return Flown(log, start, setpoints)


def score(flown: Flown, own: bool) -> dict[str, Any]:
    log, start, setpoints = flown
    flight = Flight(log)
    estimate, truth = flight.table("vehicle_local_position", "x", "y", "z"), flight.truth()[:, :4]
    for axis in (1, 2, 3):
        truth[:, axis] += np.interp(start, *estimate[:, [0, axis]].T) - np.interp(
            start, *truth[:, [0, axis]].T
        )

    def scored(rows: Array) -> Array:
        return rows[abs(rows[:, 0] - start - 3 * LAP) <= LAP]

    def distance(rows: Array) -> float:
        errors = [row[1:] - setpoints(row[0])[0] for row in scored(rows)]
        return float(np.sqrt(np.mean(np.sum(np.square(errors), axis=1))))

    sent = scored(flight.table("trajectory_setpoint", *(f"{part}[{i}]" for part in _PARTS for i in range(3))))
    behind = np.array([setpoints(row[0])[0] for row in sent]) - sent[:, 1:4]
    motors = scored(flight.table("actuator_motors", *(f"control[{j}]" for j in range(4))))[:, 1:]
    return {
        "from_estimate": distance(estimate),
        "from_truth": distance(truth),
        "chatter": float(np.sqrt(np.mean(np.diff(motors, axis=0) ** 2))),  # of full thrust, between samples
        "setpoint_age": float(np.sum(behind * sent[:, 4:]) / np.sum(sent[:, 4:] ** 2)),  # s, on arrival
        "lost": bool(flight.table("vehicle_status", "failsafe")[:, 1].any())
        or not (own or scored(flight.table("hamadapt_status", "following"))[:, 1].all()),
    }


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--own", action="store_true", help="fly PX4's own controllers, in Offboard mode")
    parser.add_argument("--wander", action="store_true", help="fly random paths, for their logs")
    parser.add_argument("--flights", type=int, default=5)
    options = parser.parse_args()
    isolate()
    parameters = dict(each.split("=") for each in options.set)
    with tempfile.TemporaryDirectory() as temporary:
        with simulator(options.program, options.keep or Path(temporary), parameters) as px4:
            result: dict[str, Any] = {"controller": "PX4's own" if options.own else px4.status()["export"]}
            place = px4.take_off()
            if not options.own:
                px4.shell("commander mode ext1")
            flown = []
            if options.wander:
                for seed, wind in enumerate(TRAINING_WINDS[: options.flights]):
                    px4.set_wind(*wind)
                    path = sim.wander(Vehicle({"mass": 1.0, "autopilot": {}}), seed=seed)
                    fly(px4, f"wander-{seed}", place, path, TRAINING_DURATION)
            else:
                for k in range(options.flights):
                    px4.set_wind(WIND, 30 + 360 * k / options.flights)
                    flown.append(fly(px4, f"eight-{k}", place, sim.figure_eight(), 4 * LAP + 0.2))
        if each := [score(flight, options.own) for flight in flown]:
            means = ("from_estimate", "from_truth", "chatter", "setpoint_age")
            result |= {key: np.mean([row[key] for row in each]) for key in means}
            result |= {"lost": sum(row["lost"] for row in each), "each": each}
    print_json(result)


if __name__ == "__main__":
    main()
