"""The replay of `evaluate --fly` beside the truth: the same controllers flown where the logs came from.

    python -m bench.logs.replay --out out/replay

For each seed the observer flies once, and its log is replayed under the observer, "physics" and a model.
Those three then fly the same path in the same condition, with other sensor noise. The models are trained on
other seeds, and are kept in the folder until you delete it.
"""

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from hamadapt import Controller
from hamadapt.learn import evaluate, train
from hamadapt.sim import Flight, figure_eight, fly, random_condition, wander

from ..tracking import _signal_cases, _wind_cases

SETTLING = 2.4  # s, as in a replay of up to 14 s
DELAY = _signal_cases.FIELD.delay
TRAINING_SEEDS = range(1000, 1006)
OTHER_NOISE = 500  # added to a seed


class Case(NamedTuple):
    vehicle: str
    dt: float
    fly: Callable[[Controller, int, int], Flight]  # by the seed of the task, and that of the noise
    signals: str | None = None  # With signals the model is trained here, and else it is the shipped one.


def wind(controller: Controller, seed: int, noise: int) -> Flight:
    """The four wind cases in turn."""
    case = 1 + seed % len(_wind_cases.CASES)
    return fly(
        controller,
        figure_eight((0, 0, 0), rate=_wind_cases.CASES[case]),
        _wind_cases.DURATION,
        simulator="rotorpy",
        condition=_wind_cases.condition(case, seed),
        sensing="field",
        seed=noise,
    )


def built_in(controller: Controller, seed: int, noise: int) -> Flight:
    condition = random_condition(controller.vehicle, seed=seed)
    path = wander(controller.vehicle, seed=seed)
    return fly(controller, path, 14.0, condition=condition, sensing="field", seed=noise)


CASES = {
    "RotorPy, wind": Case(_wind_cases.VEHICLE, _wind_cases.DT, wind),
    "gym-pybullet-drones, downwash": Case("crazyflie", 1 / 240, _signal_cases.downwash, "distance,above"),
    "built-in, rov": Case("rov", 0.01, built_in),
    "built-in, omnibase": Case("omnibase", 0.01, built_in),
}


def model_of(case: Case, folder: Path) -> str | Path:
    if case.signals is None:
        return case.vehicle
    if not (kept := folder / f"{case.vehicle}.safetensors").exists():
        flights = (
            case.fly(Controller(case.vehicle, "physics", dt=case.dt, delay=DELAY), seed, seed)
            for seed in TRAINING_SEEDS
        )
        train([flight.to_log() for flight in flights], case.vehicle, signals=case.signals).save(kept)
    return kept


def measure(case: Case, seeds: int, folder: Path) -> dict[str, Any]:
    models = {"observer": None, "physics": "physics", "learned": model_of(case, folder)}

    def flown(name: str, seed: int, noise: int) -> Flight:
        return case.fly(Controller(case.vehicle, models[name], dt=case.dt, delay=DELAY), seed, noise)

    logs = [flown("observer", seed, seed + OTHER_NOISE).to_log() for seed in range(seeds)]
    result = evaluate(models["learned"] or "", logs, fly=True)
    predicted = {name: [1000 * log["tracking_error"][name] for log in result["logs"]] for name in models}
    true = {name: [1000 * flown(name, s, s).rms_error(SETTLING) for s in range(seeds)] for name in models}
    means = [{name: fmean(errors) for name, errors in each.items()} for each in (predicted, true)]
    return {
        "predicted_mm": means[0],
        "flown_mm": means[1],
        "predicted_over_flown": {name: means[0][name] / means[1][name] for name in models},
        "same_order": sorted(models, key=means[0].__getitem__) == sorted(models, key=means[1].__getitem__),
        "each_log": {"predicted_mm": predicted, "flown_mm": true},
        "advice": result["advice"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("out/replay"))
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=list(CASES))
    args = parser.parse_args()
    print(json.dumps({name: measure(CASES[name], args.seeds, args.out) for name in args.cases}, indent=2))


if __name__ == "__main__":
    main()
