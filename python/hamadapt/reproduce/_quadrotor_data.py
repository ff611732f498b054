"""The paper's training flights: gym-pybullet-drones' PID, in light wind, with two worn rotors."""

import numpy as np

from .._reference import Reference
from .._support.errors import HamadaptError
from .._support.types import Progress
from ..logs import Log
from ..sim import Condition, fly
from ..sim._dslpid import DslPid
from ._segments import join_segments

PERIOD = 1 / 240
POSES, TRANSITIONS = 9, 120  # of each condition, and of each pose
_WINDS = [(size * x, size * y, 0.0) for size in (0.025, 0.05) for x in (1, -1) for y in (1, -1)]  # N


def collect_training_set(seed: int = 0, scale: float = 1, progress: Progress | None = None) -> list[Log]:
    """Eight logs, one for each condition, of `scale` times 1,080 transitions."""
    rng, poses = np.random.default_rng(seed), max(1, round(POSES * scale))
    logs = []
    for index, wind in enumerate(_WINDS):
        if progress:
            progress("collecting", index, len(_WINDS))
        condition = Condition(force_world=wind, efficiency=rng.uniform(0.94, 0.98, 2))
        logs.append(join_segments([_approach(condition, rng) for _ in range(poses)], f"condition{index}"))
    return logs


def _approach(condition: Condition, rng: np.random.Generator) -> Log:
    """Half a second from a random start towards a random pose."""
    position, velocity = rng.uniform([-1, -1, 1], [1, 1, 3]), rng.uniform(-1, 1, 3)
    target = Reference(position + rng.uniform(-0.3, 0.3, 3) * [1, 1, 0.3], yaw=rng.uniform(-0.5, 0.5))
    flight = fly(
        DslPid(PERIOD),
        lambda time: target,
        (TRANSITIONS + 1) * PERIOD,
        simulator="pybullet",
        condition=condition,
        start=[*position, 0, 0, 0, 1, *velocity * [1, 1, 0.3], 0, 0, 0],
    )
    if flight.lost:
        raise HamadaptError("the PID lost a training flight; try another seed")
    return flight.to_log()
