"""The search for the constants of the PID's rule, so that the baseline is tuned as well as it can be."""

from collections.abc import Callable
from dataclasses import astuple

import numpy as np

from hamadapt.sim._pid import PidRule

_SPREAD = 0.25  # of the constants' logarithms, at the start


def search_rule(cost: Callable[[PidRule], float], start: PidRule, generations: int, seed: int) -> PidRule:
    """The rule of least cost that CMA-ES meets. Every constant has three digits, as it is written down."""
    from cmaes import CMA

    values, tried = np.array(astuple(start)), [(cost(start), start)]
    search = CMA(np.zeros(len(values)), _SPREAD, seed=seed)
    for _ in range(generations):
        points = [search.ask() for _ in range(search.population_size)]
        rules = [PidRule(*(float(f"{each:.3g}") for each in values * np.exp(point))) for point in points]
        costs = [cost(rule) for rule in rules]
        search.tell(list(zip(points, costs, strict=True)))
        tried += zip(costs, rules, strict=True)
    return min(tried, key=lambda entry: entry[0])[1]
