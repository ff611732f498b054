"""The four wind cases in RotorPy, which wind.py and robustness.py fly."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from rotorpy.vehicles.crazyflie_params import quad_params

from hamadapt._support.types import Array
from hamadapt.sim import Condition, Flight, RotorPy, Sensing, figure_eight, fly
from hamadapt.sim._fly import ControllerLike

VEHICLE = "crazyflie-rotorpy"
DT = 1 / 200
DURATION = 8.0
SETTLING = 2.0
HOVER_DRAG = (7.3e-3, 7.3e-3, 5.4e-3, 0, 0, 0)  # N s/m: k_d and k_z times the rotors' speeds in a hover
CASES = {1: 1.0, 2: 1.4, 3: 1.0, 4: 1.0}  # the figure of eight's rate


def dryden(seed: int) -> Callable[[float], Array]:
    """RotorPy's gusts about 6 m/s, at its default intensity: the same for every controller's period."""
    from rotorpy.wind.dryden_winds import DrydenGust

    np.random.seed(seed)  # RotorPy draws from the global generator.
    gusts = DrydenGust(dt=DT, avg_wind=np.array([6.0, 0.0, 0.0]))
    table = [gusts.update(0.0, None) for _ in range(round(DURATION / DT) + 1)]
    return lambda time: table[round(time / DT)]


def condition(case: int, seed: int) -> Condition:
    if case == 4:
        return Condition(wind=dryden(seed), mass_factor=1.15, payload_time=4.0)
    if case == 3:
        return Condition(wind=lambda time: (4 * (1 + 0.3 * np.sin(time)), 0.0, 0.0), efficiency=(0.9, 0.85))
    return Condition(wind=(3, 2, 0), efficiency=(0.9, 0.85) if case == 2 else ())


def fly_case(
    pilot: ControllerLike, case: int, seed: int, sensing: Sensing | str, rotorpy: bool = True, **changes: Any
) -> Flight:
    """In RotorPy or else, hundreds of times as fast, in the built-in simulator with the same drag."""
    changes |= {} if rotorpy else {"linear_drag": HOVER_DRAG}
    return fly(
        pilot,
        figure_eight((0, 0, 0), rate=CASES[case]),
        DURATION,
        simulator=RotorPy(quad_params) if rotorpy else "builtin",
        condition=replace(condition(case, seed), **changes),
        sensing=sensing,
        seed=seed,
    )
