"""One search, with one budget, for the adaptation gains of every law."""

from collections.abc import Callable, Mapping

import numpy as np

from .._types import Array

_REACH = 4.0  # octaves either side of the start
BUDGET = 60  # evaluations


def search(
    cost: Callable[[dict[str, float]], float], start: Mapping[str, float], budget: int = BUDGET
) -> dict[str, float]:
    """The gains near `start` of least cost, to two digits, by Nelder-Mead on their logarithms."""
    from scipy.optimize import minimize

    def gains(octaves: Array) -> dict[str, float]:
        return {name: float(f"{start[name] * 2**x:.2g}") for name, x in zip(start, octaves, strict=True)}

    origin = np.zeros(len(start))
    result = minimize(
        lambda octaves: cost(gains(octaves)),
        origin,
        method="Nelder-Mead",
        bounds=[(-_REACH, _REACH)] * len(start),
        options={"maxfev": budget, "initial_simplex": [origin, *np.eye(len(start))], "xatol": 0.05},
    )
    return gains(result.x)
