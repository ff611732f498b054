"""The search for the constants of a multirotor's default gains. Prints JSON.

python -m bench.gains.search actuators      # cpp/include/hamadapt/vehicles/multirotor/gains.hpp
python -m bench.gains.search autopilot      # cpp/include/hamadapt/vehicles/autopilot/gains.hpp

CMA-ES looks for the constants with which the fewest random missions are worse than the PID, and single large
faults leave a hover calm. They may not track much worse than version 0.2, nor chatter much more. Each
generation draws new flights, from seeds that no benchmark scores. The result is the mean of the later half.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from itertools import count

import numpy as np

from ..robustness._mission import Mission
from . import _flights as flights
from ._flights import Constants, Flight

FIRST_SEED = 2_000_000
SPREAD = 0.1  # of the constants' logarithms, at the start
MODELS = (None, "physics")
OUTPUTS = {"actuators": ("actuators",), "autopilot": ("rates", "attitude")}
# Each constant in version 0.2, for the observer and with a model, and where the search starts.
CONSTANTS = {
    "actuators": {
        "rate": (1.25, 1.25, 1.16),
        "attitude": (0.325, 0.325, 0.33),
        "velocity": (0.39, 0.42, 0.48),
        "position": (0.65, 0.65, 0.44),
        "climb": (0.46, 0.46, 0.42),
        "height": (0.33, 0.33, 0.29),
        "smoothing": (0.2, 0.13, 0.1),
        "tracking_share": (0.08, 0.18, 0.2),
        "rate_feedforward": (0.14, 0.21, 0.27),
        "filter": (3.3, 3.0, 2.3),
        "force": (0.3, 0.26, 0.17),
        "torque": (0.18, 0.5, 0.55),
        "actuator": (0.75, 1.1, 0.95),
        "feature": (0.0, 1.07, 0.9),
    },
    "autopilot": {
        "rate": (0.85, 0.85, 0.8),
        "attitude": (1.8, 1.8, 1.7),
        "velocity": (0.47, 0.47, 0.53),
        "position": (0.48, 0.48, 0.34),
        "climb": (0.35, 0.35, 0.33),
        "height": (0.48, 0.48, 0.35),
        "smoothing": (0.1, 0.1, 0.12),
        "tracking_share": (0.03, 0.03, 0.02),
        "rate_feedforward": (0.3, 0.17, 0.12),
        "filter": (1.8, 2.2, 2.0),
        "force": (0.4, 0.26, 0.18),
        "actuator": (1.2, 1.2, 1.1),
        "feature": (0.0, 0.8, 0.68),
    },
}
# The flights of each generation that measure accuracy: their kind, model and number, and the most that their
# error may be over that of version 0.2.
ACCURACY = (
    (flights.path_in_gusts, "physics", 5, 0.9),
    (flights.path_in_gusts, None, 2, 1.1),
    (flights.sudden_fault, "physics", 6, 1.05),
    (flights.imperfect, "physics", 2, 1.05),
    (flights.imperfect, None, 2, 1.05),
    (flights.chatter, "physics", 4, 1.15),
)
PENALTY = 4.0  # for the logarithm of an error beyond that
# Shares of the constants that are found. An oscillation in one flight of fifty is too rare to steer a search.
# These were chosen on the 200 missions from seed 11000, and on a load that swings on 3 m of rope.
SOFTER = {"actuators": {"position": 0.75}, "autopilot": {"rate": 0.86, "attitude": 0.91}}
SCREENED, KEPT = 24, 8  # missions: few are near a limit, so the candidates fly those that cost the mean most


class Generation:
    def __init__(self, kind: str, seeds: Iterator[int], mean: Constants) -> None:
        outputs = OUTPUTS[kind]
        drawn = (each for each in map(Mission, seeds) if each.output in outputs)
        missions = [flights.mission(next(drawn), MODELS[k % 2]) for k in range(SCREENED)]
        self._missions = sorted(missions, key=lambda flight: -flight(mean))[:KEPT]
        self._margins = [
            flight
            for k, model in enumerate((None, "physics", "physics"))
            for flight in flights.margins(next(seeds), model, outputs[k % len(outputs)])
        ]
        self._accuracy: list[tuple[list[Flight], float]] = []
        for draw, model, number, most in ACCURACY:
            group = [draw(next(seeds), model, outputs[k // 2 % len(outputs)]) for k in range(number)]
            released = {name: pair[MODELS.index(model)] for name, pair in CONSTANTS[kind].items()}
            self._accuracy.append((group, _mean(group, released) + np.log(most)))

    def terms(self, constants: Constants) -> list[float]:
        """The missions' cost, the margins' cost, and each group's log error over its most."""
        costs = [_mean(self._missions, constants), _mean(self._margins, constants)]
        return costs + [_mean(group, constants) - most for group, most in self._accuracy]

    def cost(self, constants: Constants) -> float:
        missions, margins, *errors = self.terms(constants)
        return missions + margins + PENALTY * sum(max(each, 0) for each in errors)


def _mean(group: list[Flight], constants: Constants) -> float:
    return float(np.mean([flight(constants) for flight in group]))


def search(kind: str, generations: int, seed: int) -> Constants:
    from cmaes import CMA

    def constants(point: np.ndarray) -> Constants:
        scaled = zip(CONSTANTS[kind].items(), np.exp(point), strict=True)
        return {name: float(f"{pair[2] * factor:.3g}") for (name, pair), factor in scaled}

    seeds, cma = count(FIRST_SEED * (1 + seed)), CMA(np.zeros(len(CONSTANTS[kind])), SPREAD, seed=seed)
    means = []
    for index in range(generations):
        mean = constants(cma.mean)
        generation = Generation(kind, seeds, mean)
        print(index, np.round(generation.terms(mean), 2), json.dumps(mean), file=sys.stderr, flush=True)
        points = [cma.ask() for _ in range(cma.population_size)]
        cma.tell([(point, generation.cost(constants(point))) for point in points])
        means.append(cma.mean.copy())
    found = constants(np.mean(means[generations // 2 :], axis=0))
    return {name: float(f"{value * SOFTER[kind].get(name, 1):.3g}") for name, value in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("kind", choices=list(CONSTANTS))
    parser.add_argument("--generations", type=int, default=24)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    print(json.dumps(search(args.kind, args.generations, args.seed), indent=2))


if __name__ == "__main__":
    main()
