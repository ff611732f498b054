"""The exported controller, with the shipped crazyflie model. Prints JSON.

cost       instructions, stack, RAM and flash on an emulated Cortex-M4F, at -O2 and -Os
precision  float against double in gym-pybullet-drones, and an hour of hover in float
lag        what motor lag does to a controller that was not told of it
"""

import argparse
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

import hamadapt
from hamadapt import sim
from hamadapt.cli._output import print_json
from hamadapt.export import export

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "firmware"))
import c_library
import cortex_m4

NAME = "crazyflie"
DT = 0.002


def cost(
    folder: Path, vehicle: str, model: str | None, delay: float | None, levels: list[str]
) -> dict[str, Any]:
    if missing := cortex_m4.missing_tools():
        sys.exit(f"error: needs {' and '.join(missing)}")
    export(model, vehicle=vehicle, out=folder / "export", dt=DT, delay=delay)
    flight = cortex_m4.fault_flight(hamadapt.Controller(vehicle, model, dt=DT, delay=delay))
    rough = cortex_m4.rough_inputs(hamadapt.Controller(vehicle, model, dt=DT, delay=delay))
    result = {}
    for level in levels:
        image = cortex_m4.Image(folder / "export", level, folder / level)
        flown, worst = image.replay(cortex_m4.inputs_of(flight, DT), 4), image.replay(rough, 4)
        result[level] = {
            "median_instructions": int(np.median(flown.instructions)),
            "worst_instructions": max(flown.instructions.max(), worst.instructions.max()),
            "stack_bytes": {name: max(used, worst.stack[name]) for name, used in flown.stack.items()},
            "ram_bytes": image.ram,
            "flash_bytes": image.flash,
            "forbidden_symbols": image.forbidden_symbols,
            "self_test_passed": flown.self_test_passed,
            "greatest_difference_from_python_newtons": np.abs(flown.command - flight.command).max(),
        }
    return result


def precision(folder: Path, flights: int) -> dict[str, Any]:
    vehicle = hamadapt.load_vehicle(NAME)

    def library(dt: float) -> Path:
        out = folder / f"hz{1 / dt:.0f}"
        export(NAME, out=out, dt=dt)
        return c_library.build(out)

    slow, fast = library(1 / 240), library(DT)
    result: dict[str, Any] = {}
    for name, path in (("diamond", sim.diamond()), ("spiral", sim.spiral())):
        for fault_time in (0.0, 8.0):
            flown: dict[str, list[sim.Flight]] = {"float": [], "double": []}
            for seed in range(flights):
                single = c_library.CController(slow, vehicle, 1 / 240)
                double = hamadapt.Controller(vehicle, NAME, dt=1 / 240)
                flown["float"].append(c_library.windy_flight(single, path, fault_time, seed))
                flown["double"].append(c_library.windy_flight(double, path, fault_time, seed))
            errors = {key: np.mean([each.error for each in value]) for key, value in flown.items()}
            result[f"{name}, fault at {fault_time:g} s"] = {
                "mean_error": errors,
                "relative_difference": errors["float"] / errors["double"] - 1,
                "lost": {key: sum(each.lost for each in value) for key, value in flown.items()},
            }
    features = hamadapt.load_model(NAME).features
    for name, noise in (("exact", 0.0), ("noisy", 1.0)):
        controller = c_library.CController(fast, vehicle, DT)
        result[f"hour of hover, {name}"] = c_library.hover_for_an_hour(controller, features, noise)
    return result


def lag() -> dict[str, Any]:
    preset, result = hamadapt.load_vehicle(NAME), {}
    for seconds in (0.0, 0.02, 0.035, 0.05, 0.07):
        real, row = preset.replace(actuators={"lag": seconds}), {}
        for name, told in (("not_told", preset), ("told", real)):
            pilot = SimpleNamespace(vehicle=real, dt=DT, step=hamadapt.Controller(told, NAME, dt=DT).step)
            flight = sim.fly(pilot, sim.figure_eight(), 10.0, sensing="clean")
            row[name] = {
                "lost": flight.lost,
                "rms_error": flight.rms_error(after=2.0),
                "greatest_rate": np.linalg.norm(flight.state[flight.time >= 2, 10:], axis=1).max(),
            }
        result[f"{1000 * seconds:g} ms"] = row
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", nargs="?", choices=("cost", "precision", "lag"), default="cost")
    parser.add_argument("--delay", type=float, help="cost: the age of the state, in s")
    parser.add_argument("--vehicle", default=NAME, help="cost: a preset with four rotors")
    parser.add_argument("--model", default=NAME, help="cost: a model, or none")
    parser.add_argument("--level", choices=("O2", "Os"), help="cost: only this optimisation")
    parser.add_argument("--flights", type=int, default=3, help="precision: flights of each kind")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.part == "cost":
            model = None if arguments.model == "none" else arguments.model
            levels = [f"-{arguments.level}"] if arguments.level else ["-O2", "-Os"]
            print_json(cost(Path(folder), arguments.vehicle, model, arguments.delay, levels))
        else:
            print_json(lag() if arguments.part == "lag" else precision(Path(folder), arguments.flights))


if __name__ == "__main__":
    main()
