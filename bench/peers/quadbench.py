"""This controller in AdaptiveQuadBench, beside that suite's own seven.

python -m bench.peers.quadbench PATH/TO/AdaptiveQuadBench --cache build/quadbench

The checkout needs its RotorPy submodule and the packages that its README names. Every controller flies the
same trials through the suite's own loop, and is told the same parameters. A controller that cannot be
imported is listed under "not_run" with the reason.
"""

import argparse
import contextlib
import json
import math
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hamadapt.sim import RotorPy, RotorPyController

from . import _quadbench_suite as suite

OURS = {
    "physics": ("physics", "robust"),
    "physics-accelerometer": ("physics", "robust"),
    "physics-precise": ("physics", "precise"),
    "observer": (None, "robust"),
    "observer-precise": (None, "precise"),
}


class WithAccelerometer(RotorPyController):
    """Reads the accelerometer that the suite puts in the state, as its INDI and its neural controller do."""

    def update(
        self, t: float, state: Mapping[str, Any], flat_output: Mapping[str, Any], **_: Any
    ) -> dict[str, Any]:
        return super().update(t, state, flat_output, specific_force=state["accel"] if t else None)


def ours(name: str, params: Mapping[str, Any]) -> RotorPyController:
    """The drop-in controller, with nothing trained or tuned."""
    model, gains = OURS[name]
    kind = WithAccelerometer if name.endswith("accelerometer") else RotorPyController
    return kind(RotorPy.vehicle(params), model, dt=suite.DT, gains=gains)


def cached(folder: Path | None, key: str, compute: Callable[[], Any]) -> Any:
    if folder is None:
        return compute()
    path = folder / f"{key}.json"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".part")
        draft.write_text(json.dumps(compute()))
        draft.replace(path)
    return json.loads(path.read_text())


def score_experiment(flights: list[dict[str, Any]]) -> dict[str, Any]:
    """Lost flights stay in the means, up to where the simulator stopped them."""
    errors = np.array([flight["error_m"] for flight in flights]) * 1e3
    return {
        "mean_mm": errors.mean(),
        "median_mm": np.median(errors),
        "worst_mm": errors.max(),
        "heading_deg": np.mean([flight["heading_deg"] for flight in flights]),
        "lost": sum(flight["lost"] for flight in flights),
    }


def score_delay(rounds: list[dict[str, float]]) -> dict[str, Any]:
    margins = np.array([list(margins.values()) for margins in rounds]) * 1e3
    return {
        "mean_ms": margins.mean(),
        "least_ms": margins.min(),
        "by_path_ms": dict(zip(rounds[0], margins.mean(axis=0), strict=True)),
    }


def measure(
    factory: suite.Factory, test: str, trials: int, first: int, seed: int, folder: Path | None
) -> dict[str, Any]:
    if test == "delay":
        seeds = range(seed, seed + math.ceil(first / suite.DELAY_PATHS))
        return score_delay(
            [
                cached(folder, f"delay-seed{each}", partial(suite.delay_margins, factory, each))
                for each in seeds
            ]
        )
    fly = suite.draw_trials(factory, test, trials, seed)
    return score_experiment(
        [cached(folder, f"{test}-seed{seed}-{i}of{trials}", partial(fly, i)) for i in range(first)]
    )


def over_best_peer(results: dict[str, dict[str, Any]]) -> dict[str, dict[str, float]]:
    """Our mean error, or mean delay margin, over that of the best peer in each test."""
    peers = [tests for name, tests in results.items() if name in suite.PEERS]

    def ratio(test: str, score: dict[str, Any]) -> float:
        best, key = (max, "mean_ms") if test == "delay" else (min, "mean_mm")
        return float(score[key] / best(peer[test][key] for peer in peers))

    return {
        name: {test: ratio(test, score) for test, score in tests.items()}
        for name, tests in results.items()
        if name in OURS and peers
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    names, tests = [*OURS, *suite.PEERS], [*suite.EXPERIMENTS, "delay"]
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--controllers", nargs="+", choices=names, default=names)
    parser.add_argument("--tests", nargs="+", choices=tests, default=tests)
    parser.add_argument(
        "--trials", type=int, default=20, help="flights in an experiment; paths for the delay"
    )
    parser.add_argument("--first", type=int, help="fly only this many of those trials, for a quick look")
    parser.add_argument("--seed", type=int, default=42, help="the suite's own default")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the peers' results; ours always fly")
    arguments = parser.parse_args()
    first = arguments.trials if arguments.first is None else arguments.first
    if not 1 <= first <= arguments.trials:
        parser.error("--trials must be at least 1, and --first from 1 to that")
    digest = suite.open_checkout(arguments.checkout)
    cache = arguments.cache and arguments.cache.resolve() / digest  # the MPCs change directory

    results: dict[str, dict[str, Any]] = {}
    not_run = {}
    with contextlib.redirect_stdout(sys.stderr):
        for name in arguments.controllers:
            try:
                factory = partial(ours, name) if name in OURS else suite.peer(name)
            except ImportError as error:
                not_run[name] = str(error)
                continue
            folder = cache / name if cache and name not in OURS else None
            results[name] = {}
            for test in arguments.tests:
                results[name][test] = measure(factory, test, arguments.trials, first, arguments.seed, folder)
                print(name, test, json.dumps(results[name][test]), flush=True)
    report = {
        "sources": digest,
        "trials": arguments.trials,
        "flown": first,
        "seed": arguments.seed,
        "results": results,
        "over_best_peer": over_best_peer(results),
        "not_run": not_run,
    }
    print(json.dumps(report, indent=2))


if __name__ == "__main__":
    main()
