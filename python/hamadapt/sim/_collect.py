"""Record training logs in a simulator."""

from dataclasses import replace

import numpy as np

from .._config import commanded
from .._controller import Controller
from .._support.errors import HamadaptError
from .._support.types import PathLike, Progress
from .._vehicle import Vehicle
from ..logs import Log
from ..trajectories._shapes import wander
from ._condition import Condition, random_condition
from ._fly import as_simulator, fly
from ._pybullet import PyBullet
from ._rotorpy import RotorPy
from ._sensing import Sensing, as_sensing
from ._signals import Signals
from ._simulator import Simulator


def usual_period(vehicle: Vehicle, simulator: Simulator | str) -> float:
    if simulator == "rotorpy" or isinstance(simulator, RotorPy):
        return 1 / 200
    return 1 / 240 if vehicle.tilts and vehicle.owns_actuators else 1 / 100


def condition_for(
    vehicle: Vehicle, simulator: Simulator | str, seed: int, severity: float = 1.0
) -> Condition:
    """A random condition without the drag that an outside simulator has of its own."""
    condition, world = random_condition(vehicle, seed=seed, severity=severity), as_simulator(simulator)
    if isinstance(world, PyBullet):  # It has no moving air, so its wind is a force: up to 0.05 N.
        force = np.asarray(condition.wind) * [1, 1, 0] * 0.05 / 3
        return Condition(force_world=force, efficiency=condition.efficiency)
    return condition if world is None else replace(condition, linear_drag=np.zeros(6))


def collect(
    vehicle: Vehicle | PathLike,
    *,
    conditions: int = 12,
    duration: float = 15.0,
    dt: float | None = None,
    simulator: Simulator | str = "builtin",
    sensing: Sensing | str = "clean",
    seed: int = 0,
    progress: Progress | None = None,
    output: str | None = None,
    signals: Signals | None = None,
) -> list[Log]:
    """One log for each of `conditions` random conditions, flown by the observer along random paths.

    `output` is as for Controller, and `signals` as for `fly`. Above an autopilot, a delay in the vehicle file
    takes the place of the sensing's.
    """
    if conditions < 1:
        raise HamadaptError(f"conditions must be at least 1, not {conditions}")
    (vehicle, output), sensing = commanded(vehicle, output), as_sensing(sensing)
    if not vehicle.owns_actuators:
        sensing = replace(sensing, delay=vehicle.delay or sensing.delay)
    dt = usual_period(vehicle, simulator) if dt is None else dt
    logs = []
    for index, seeds in enumerate(np.random.default_rng(seed).integers(2**32, size=(conditions, 3)).tolist()):
        if progress:
            progress("collecting", index, conditions)
        flight = fly(
            Controller(vehicle, dt=dt, delay=sensing.delay, output=output),
            wander(vehicle, seed=seeds[0], effort=0.6 + 0.45 * (index % 3)),
            duration,
            simulator=simulator,
            condition=condition_for(vehicle, simulator, seeds[1]),
            sensing=sensing,
            seed=seeds[2],
            signals=signals,
        )
        if flight.lost:
            raise HamadaptError(f"flight {index} was lost; check the vehicle's thrust, inertia and lag")
        logs.append(flight.to_log(f"flight{index:02d}"))
    return logs
