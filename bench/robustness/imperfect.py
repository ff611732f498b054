"""Random multirotors with every fault at once, beside cascaded PIDs. Each takes off, flies and lands.

python -m bench.robustness.imperfect
python -m bench.robustness.imperfect --flights 100 --seed 5000 --worst 10 --gains precise
python -m bench.robustness.imperfect --search-pid 8 --flights 80 --seed 3    # finds the second PID's rule
"""

import argparse
import json
import runpy
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

import hamadapt
from hamadapt.sim._pid import CascadedPid, PidRule

from ..gains._pid_search import search_rule
from ._imperfect_flights import DELAY, DT, Sortie, score

Scores = list[dict[str, float]]
# The first was chosen to keep a margin on every vehicle. The second is the best that --search-pid made of it
# on 80 vehicles, and the third what it made of it on 20, which are too few to keep the limits on others.
PID_RULES = {
    "cautious PID": PidRule(),
    "searched PID": PidRule(
        allowance=0.0292,
        lead=0.658,
        rate=1.19,
        attitude=0.539,
        velocity=0.482,
        climb=0.561,
        fix_allowance=0.0335,
        position=0.315,
        rate_integral=0.12,
        velocity_integral=0.225,
        velocity_derivative=0.182,
        rate_filter=0.00847,
        velocity_filter=0.102,
    ),
    "bold PID": PidRule(
        allowance=0.0262,
        lead=0.826,
        rate=1.16,
        attitude=0.544,
        velocity=0.693,
        climb=0.934,
        fix_allowance=0.0443,
        position=0.393,
        rate_integral=0.152,
        velocity_integral=0.149,
        velocity_derivative=0.18,
        rate_filter=0.00538,
        velocity_filter=0.0471,
    ),
}
SEARCH_SEED = 1_000_000
MOST_OSCILLATING = 0.01  # the share of flights, for the PID as for the controller


def fly_controller(
    sorties: Sequence[Sortie], gains: Any = None, model: str | None = None, told: bool = False
) -> Scores:
    """`gains` is what a Controller takes, or a function of the default controller that gives it."""

    def controller(sortie: Sortie, chosen: Any) -> hamadapt.Controller:
        return hamadapt.Controller(sortie.vehicle, model, dt=DT, delay=DELAY, gains=chosen)

    return [
        score(each.fly(controller(each, gains(controller(each, None)) if callable(gains) else gains), told))
        for each in sorties
    ]


def fly_pid(sorties: Sequence[Sortie], rule: PidRule) -> Scores:
    return [score(each.fly(CascadedPid(each.vehicle, DT, DELAY, rule))) for each in sorties]


def summary(scores: Scores) -> dict[str, float]:
    """Lost flights stay in each quantile, as its worst. Errors are RMS distances from the truth, in m."""
    error, chatter, ringing = (
        np.array([each[key] for each in scores]) for key in ("error", "chatter", "ringing")
    )
    return {
        "lost": int(np.isinf(error).sum()),
        "oscillating": int((np.isfinite(ringing) & (ringing > 1)).sum()),
        "median_error": float(np.median(error)),
        "error_95": float(np.quantile(error, 0.95, method="higher")),
        "median_chatter": float(np.median(chatter)),
    }


def search_pid(flights: int, generations: int, seed: int) -> dict[str, Any]:
    """CMA-ES for the least median error, with no flight lost and at most 1% oscillating."""
    sorties = [Sortie(SEARCH_SEED + k) for k in range(flights)]

    def cost(rule: PidRule) -> float:
        scores = fly_pid(sorties, rule)
        ringing = np.sort([each["ringing"] for each in scores]).clip(1, 10)
        figures = summary(scores)
        excess = figures["lost"] + np.log(ringing[: flights - int(MOST_OSCILLATING * flights)]).sum()
        return float(np.log(min(figures["median_error"], 1)) + excess)

    rule = search_rule(cost, PidRule(), generations, seed)
    return {"cost": cost(rule), "rule": asdict(rule)} | summary(fly_pid(sorties, rule))


def chosen_gains(text: str | None) -> Callable[[hamadapt.Controller], Any] | str | None:
    path, _, function = (text or "").rpartition(":")
    return runpy.run_path(path)[function] if path.endswith(".py") else text


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--flights", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0, help="of the first flight; the others count up")
    parser.add_argument(
        "--gains", help='"precise", a gains file, or FILE.py:FUNCTION of the default controller'
    )
    parser.add_argument("--model", help='"physics"; by default the observer flies')
    parser.add_argument("--worst", type=int, default=0, help="list that many flights, with their draws")
    parser.add_argument("--told", action="store_true", help="clear `airborne` while it waits to take off")
    parser.add_argument("--no-pid", action="store_true")
    parser.add_argument("--search-pid", type=int, nargs="?", const=20, metavar="GENERATIONS")
    args = parser.parse_args()
    if args.search_pid:
        print(json.dumps(search_pid(args.flights, args.search_pid, args.seed), indent=2))
        return
    seeds, gains = range(args.seed, args.seed + args.flights), chosen_gains(args.gains)
    scores: Scores = []
    baselines: dict[str, Scores] = {} if args.no_pid else {name: [] for name in PID_RULES}
    for sortie in map(Sortie, seeds):
        scores += fly_controller([sortie], gains, args.model, args.told)
        for name, flown in baselines.items():
            flown += fly_pid([sortie], PID_RULES[name])
    report: dict[str, Any] = {"flights": args.flights, "hamadapt": summary(scores)}
    report |= {name: summary(flown) for name, flown in baselines.items()}
    worst = sorted(zip(scores, map(Sortie, seeds), strict=True), key=lambda pair: -pair[0]["ringing"])[
        : args.worst
    ]
    if worst:
        report["worst"] = {
            sortie.seed: ", ".join(f"{key} {value:.3g}" for key, value in (figures | sortie.drawn).items())
            for figures, sortie in worst
        }
    print(json.dumps(report, indent=2))


if __name__ == "__main__":
    main()
