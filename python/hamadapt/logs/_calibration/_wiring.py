"""Whether a multirotor's commands belong to its rotors in the order and with the signs given."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import permutations

import numpy as np

from ..._vehicle import Vehicle
from .._log import Log
from ._response import fit_axis, given_by, record, regressors

# (lag, delay) in s
_USUAL_TIMINGS = ((0.0, 0.01), (0.02, 0.0), (0.05, 0.01), (0.03, 0.03), (0.1, 0.02), (0.05, 0.06))
_CLEAR = 0.1  # a fall in the logarithm of the residual's variance


def wiring_fault(log: Log, vehicle: Vehicle, names: Sequence[str]) -> str:
    """Say so if a multirotor's commands turn it clearly better in another order, or the other way.

    `names` are the commands' columns; there are none when the log holds torques.
    """
    data = record([log], vehicle) if vehicle.tilts and vehicle.owns_actuators else None
    if data is None or data.settled.sum() < 100:
        return ""
    # The vehicle's lag and delay may not be known yet, and a wrong one can look like a wrong sign.
    timings = [(vehicle.lag, vehicle.delay if log.delay is None else log.delay), *_USUAL_TIMINGS]
    given = [given_by(data.command, data, *timing) for timing in timings]
    unexplained = {
        axis: fit_axis(regressors(data, axis, np.zeros(len(data.needed))), 0.0).cost for axis in (3, 4)
    }

    @cache
    def evidence(axis: int, shares: tuple[float, ...], timing: int) -> float:
        """How much of an axis's motion these shares of the commands explain; negative if in reverse."""
        fit = fit_axis(regressors(data, axis, given[timing] @ shares), 1.0)
        gain = -fit.weights[1]
        return math.copysign(max(unexplained[axis] - fit.cost, 0.0), gain) if 0.3 < abs(gain) < 3 else 0.0

    def scores(order: Sequence[int]) -> Iterator[list[float]]:
        shares = vehicle.input_matrix[:, np.argsort(order)]
        return ([evidence(axis, tuple(shares[axis]), i) for axis in (3, 4)] for i in range(len(timings)))

    clear, stated = max(_CLEAR, 40 / data.settled.sum()), range(vehicle.actuators)
    if any(min(score) > clear for score in scores(stated)):
        return ""
    own = np.array(list(scores(stated)))
    if len(names) == 4:
        best, order = max((min(score), order) for order in permutations(range(4)) for score in scores(order))
        if best > clear and own.max(axis=0).min() < best / 4:
            right = ", ".join(names[i] for i in order)
            return f"the commands do not match the rotors; likely cause: the rotor order is {right}"
    for axis, column in zip(("roll", "pitch"), own.T, strict=True):
        if column.min() < -2 * clear and column.max() < clear / 2:
            return (
                f"the commands {axis} the vehicle the wrong way; check their order and sign, and the rotors"
            )
    return ""
