"""Prediction on real flights: a trained model beside hand-written physics and an observer.

    python -m bench.logs.prediction FOLDER > prediction.json

FOLDER holds `nanobench/train`, `nanobench/check`, `imrc` and `acsl`, as docs/training.md lists them. Every
model is trained with the default options and scored by `hamadapt.learn.evaluate` on other flights.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any, NamedTuple

from hamadapt import Vehicle, load_vehicle
from hamadapt.learn import evaluate, train
from hamadapt.logs import calibrate

EXAMPLES = Path(__file__).parents[2] / "examples"
DATA_SETS = ("nanobench", "imrc", "acsl")
ESTIMATES = ("nominal", "observer", "physics", "learned")


class Split(NamedTuple):
    vehicle: Vehicle
    columns: Path | None
    training: list[Path]
    scored: list[Path]


def splits(name: str, folder: Path) -> Iterator[Split]:
    if name == "nanobench":
        vehicle = load_vehicle(EXAMPLES / "nanobench/vehicle.toml")
        yield Split(vehicle, EXAMPLES / "nanobench/columns.toml", [folder / "train"], [folder / "check"])
    elif name == "imrc":
        alike, training, scored = (
            [folder / f"log{number}" for number in numbers.split()]
            for numbers in (
                "146 160 166 171 174",
                "08 146 160 166 171 174 182 201 202",
                "178 180 183 203 204",
            )
        )
        yield Split(calibrate(alike, EXAMPLES / "imrc/vehicle.toml").vehicle, None, training, scored)
    else:
        june = [folder / f"log_20240613_{time}.log" for time in ("115633", "121802")]
        for one, other in (june, june[::-1]):
            yield Split(load_vehicle(folder / "vehicle.toml"), folder / "columns.toml", [one], [other])


def measure(name: str, folder: Path, seeds: int) -> dict[str, Any]:
    scores, kept = [], []
    for split in splits(name, folder):
        for seed in range(seeds):
            model = train(split.training, split.vehicle, columns=split.columns, seed=seed)
            scores.append(evaluate(model, split.scored, columns=split.columns))
            kept.append(model.training["learned"])
            print(f"{name}, seed {seed}: {scores[-1]['advice']}", file=sys.stderr)
    error = {key: fmean(score["force_error"][key] for score in scores) for key in ESTIMATES}
    return {
        "force_error": error,
        "with_the_state_aged": {
            key: fmean(s["aged"]["force_error"][key] for s in scores) for key in ESTIMATES
        },
        "torque_error": {key: fmean(score["torque_error"][key] for score in scores) for key in ESTIMATES},
        "physics_over_observer": error["physics"] / error["observer"],
        "learned_over_physics": error["learned"] / error["physics"],
        "in_each_training": [s["force_error"]["learned"] / s["force_error"]["physics"] for s in scores],
        "network_kept": kept,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--data", nargs="+", default=DATA_SETS, choices=DATA_SETS)
    arguments = parser.parse_args()
    results = {name: measure(name, arguments.folder / name, arguments.seeds) for name in arguments.data}
    overall = geometric_mean(result["learned_over_physics"] for result in results.values())
    print(json.dumps(results | {"learned_over_physics": overall}, indent=2))


if __name__ == "__main__":
    main()
