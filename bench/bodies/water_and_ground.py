"""Boats, ROVs and a wheeled robot at default gains, in simulators that others wrote. Prints JSON.

Each baseline's bandwidth is searched, and each model trained, on other seeds and paths than those scored.
The Husky needs only PyBullet. For the others, give the paths of two checkouts.
"""

import argparse
import json
import os
from collections.abc import Callable
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from hamadapt import Controller, Model, Vehicle
from hamadapt.learn import train
from hamadapt.logs import Log
from hamadapt.sim import Flight, wander

from ._cases import Case, bluerov_cases, fossen_cases, husky_cases

SEARCH_SEEDS, FIRST_TRAINING_SEED = (101, 102), 200
TRAINING_FLIGHTS = 8
MOST_CHATTER = 0.025  # of the range, as in the search for our own gains
SATURATING = 0.05  # of the steps
# Each of these flies the model of the case that it is a variant of.
SAME_MODEL = {"otter, 7 m": "otter, 10 m"}
UNTRAINED = ("supply", "supply, in waves", "bluerov2-heavy, no x or y")


def controller(case: Case, model: Model | str | None, vehicle: Vehicle | None = None) -> Controller:
    return Controller(vehicle or case.vehicle, model, dt=case.dt, delay=case.dt)


def training_logs(case: Case, vehicle: Vehicle | None = None, flights: int = TRAINING_FLIGHTS) -> list[Log]:
    """Under "physics", along random paths. `vehicle` is the file that the controller has, if another."""
    logs = []
    for index in range(flights):
        seed = FIRST_TRAINING_SEED + index
        path = wander(case.vehicle, seed=seed, effort=1 + 1.5 * (index % 3))
        logs.append(
            case.fly(controller(case, "physics", vehicle), seed, path, 0.6 * case.duration).to_log(str(seed))
        )
    return logs


def scores(case: Case, flights: list[Flight]) -> dict[str, Any]:
    """Means over the flights, lost ones included. Chatter is the RMS change of a command in one step."""

    def rms(values: Any) -> float:
        each = [np.sqrt(np.mean(values(flight)[flight.time >= case.settling] ** 2)) for flight in flights]
        return float(f"{np.mean(each):.3g}")

    return {
        "error_mm": rms(lambda flight: 1e3 * flight.position_error),
        "attitude_deg": rms(lambda flight: np.degrees(flight.attitude_error)),
        "command": rms(lambda flight: flight.command),
        "chatter": rms(lambda flight: np.diff(flight.command, axis=0, prepend=0)),
        "lost": sum(flight.lost for flight in flights),
    }


def best_bandwidths(case: Case) -> dict[str, float]:
    """That with the least error, and the best of those that chatter no more than ours may."""
    if len(case.bandwidths) == 1:
        return {"baseline": case.bandwidths[0]}
    tried = {
        bandwidth: scores(
            case, [case.fly(case.baseline(case.vehicle, case.dt, bandwidth), s) for s in SEARCH_SEEDS]
        )
        for bandwidth in case.bandwidths
    }
    ranked = sorted(tried, key=lambda bandwidth: tried[bandwidth]["error_mm"])
    limit = MOST_CHATTER * np.mean(case.vehicle.command_max - case.vehicle.command_min)
    quiet = next((each for each in ranked if tried[each]["chatter"] <= limit), min(ranked))
    return {"baseline": ranked[0]} | ({"quiet baseline": quiet} if quiet != ranked[0] else {})


def flights_of(case: Case, seeds: range, model: Model | None) -> dict[str, list[Flight]]:
    makers: dict[str, Callable[[], Any]] = {
        f"{name} at {bandwidth:g} rad/s": partial(case.baseline, case.vehicle, case.dt, bandwidth)
        for name, bandwidth in best_bandwidths(case).items()
    }
    models = {"observer": None, "physics": "physics"} | ({"learned": model} if model else {})
    makers |= {name: partial(controller, case, each) for name, each in models.items()}
    return {name: [case.fly(make(), seed) for seed in seeds] for name, make in makers.items()}


def run(case: Case, seeds: range, model: Model | None) -> dict[str, Any]:
    flights = flights_of(case, seeds, model)
    result = {name: scores(case, each) for name, each in flights.items()}
    if not case.may_saturate:
        return result
    # Whether a boat can follow a path depends on the current's direction. The baseline's flight tells.
    beyond = [saturated(case, flight) > SATURATING for flight in next(iter(flights.values()))]
    for title, chosen in (("within its thrust", np.logical_not(beyond)), ("beyond its thrust", beyond)):
        if any(chosen):
            part = {name: scores(case, list(compress(each, chosen))) for name, each in flights.items()}
            result[title] = {"flights": int(sum(chosen))} | part
    return result


def saturated(case: Case, flight: Flight) -> float:
    """The share of the scored steps with a command at its limit."""
    command = flight.command[flight.time >= case.settling]
    return float(
        np.mean(((command <= case.vehicle.command_min) | (command >= case.vehicle.command_max)).any(1))
    )


def chosen_cases(description: str | None) -> tuple[dict[str, Case], argparse.Namespace]:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--fossen", type=Path, help="a checkout of cybergalactic/PythonVehicleSimulator")
    parser.add_argument("--bluerov", type=Path, help="a checkout of ViktorNfa/bluerov2_dynamics")
    parser.add_argument("--only", default="", help="the cases whose names hold this text")
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    if options.seeds < 1:
        parser.error("--seeds must be at least 1")
    cases = dict(fossen_cases(options.fossen) if options.fossen else ())
    cases |= dict(bluerov_cases(options.bluerov) if options.bluerov else ()) | dict(husky_cases())
    return cases, options


def own_output() -> TextIO:
    """Standard output, for us alone. PyBullet's warnings then go to standard error."""
    output = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    return output


def main() -> None:
    (cases, options), output = chosen_cases(__doc__), own_output()
    models: dict[str, Model] = {}
    result = {}
    for name in (name for name in cases if options.only in name):
        source = SAME_MODEL.get(name, name)
        if source not in (*models, *UNTRAINED):
            models[source] = train(training_logs(cases[source]), cases[source].vehicle)
        result[name] = run(cases[name], range(options.seeds), models.get(source))
    print(json.dumps(result, indent=2), file=output, flush=True)


if __name__ == "__main__":
    main()
