"""Random multirotors with every fault at once, beside a cascaded PID. Each takes off, flies and lands.

python bench/imperfect.py
python bench/imperfect.py --flights 100 --seed 5000 --worst 10 --gains precise
python bench/imperfect.py --search-pid    # finds the constants of the PID's rule, on other seeds
"""

import argparse
import json
import runpy
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from _imperfect_flights import DELAY, DT, Sortie, score
from _pid_search import search_rule

import hamadapt
from hamadapt.sim._pid import CascadedPid, PidRule

Scores = list[dict[str, float]]
PID_RULE = PidRule()
SEARCH_SEED = 1_000_000
MOST_OSCILLATING = 0.01  # the share of flights, for the PID as for the controller


def fly_controller(sorties: Sequence[Sortie], gains: Any = None, model: str | None = None) -> Scores:
    """`gains` is what a Controller takes, or a function of the default controller that gives it."""

    def controller(sortie: Sortie, chosen: Any) -> hamadapt.Controller:
        return hamadapt.Controller(sortie.vehicle, model, dt=DT, delay=DELAY, gains=chosen)

    return [
        score(each.fly(controller(each, gains(controller(each, None)) if callable(gains) else gains)))
        for each in sorties
    ]


def fly_pid(sorties: Sequence[Sortie], rule: PidRule = PID_RULE) -> Scores:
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

    rule = search_rule(cost, PID_RULE, generations, seed)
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
    parser.add_argument("--no-pid", action="store_true")
    parser.add_argument("--search-pid", type=int, nargs="?", const=20, metavar="GENERATIONS")
    args = parser.parse_args()
    if args.search_pid:
        print(json.dumps(search_pid(args.flights, args.search_pid, args.seed), indent=2))
        return
    seeds, gains = range(args.seed, args.seed + args.flights), chosen_gains(args.gains)
    scores: Scores = []
    baseline: Scores = []
    for sortie in map(Sortie, seeds):
        scores += fly_controller([sortie], gains, args.model)
        baseline += [] if args.no_pid else fly_pid([sortie])
    report: dict[str, Any] = {"flights": args.flights, "hamadapt": summary(scores)}
    if baseline:
        report["pid"] = summary(baseline)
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
