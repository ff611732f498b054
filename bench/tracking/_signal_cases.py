"""Three disturbances that no physics column covers. Each seed draws its own path and condition."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hamadapt import Controller
from hamadapt._support.types import Array
from hamadapt.sim import Flight, PyBullet, fly, hover, random_condition, waypoints
from hamadapt.sim._collect import condition_for
from hamadapt.sim._sensing import SENSING

FIELD = SENSING["field"]
DURATION = 12.0
SETTLING = 3.0
OFFSET_NOISE = 0.003  # m: the difference of two positions with field sensing's noise
VOLTAGE_NOISE = 0.002  # of the full voltage: 8 mV on one cell
WIND = 0.3  # of the usual training winds and rotor faults


class Overflown(PyBullet):
    """Another CF2X moves along `path`, and pushes this one down by the simulator's own downwash."""

    def __init__(self, path: Callable[[float], Array]) -> None:
        super().__init__()
        self._path = path

    def step(self, time: float, dt: float, command: Array, wind: Array) -> tuple[Array, bool]:
        env = self._env
        env.pos, env.NUM_DRONES = np.array([self._state[:3], self._path(time)]), 2
        env._downwash(0)
        env.NUM_DRONES = 1
        return super().step(time, dt, command, wind)


def downwash(controller: Controller, seed: int, noise_seed: int | None = None) -> Flight:
    """A hover, under a neighbour that crosses 1 to 1.5 m above it, every 2 to 3 s, at 0.5 to 0.8 m/s."""
    random = np.random.default_rng(seed)
    rate, bearing, aside, phase = random.uniform([1.0, 0, -0.03, 0], [1.6, np.pi, 0.03, 2 * np.pi])
    along, across = np.array([[np.cos(bearing), np.sin(bearing), 0], [-np.sin(bearing), np.cos(bearing), 0]])

    def neighbour(time: float) -> Array:
        height = 2.25 + 0.25 * np.sin(0.4 * time + phase)
        return 0.5 * np.cos(rate * time) * along + aside * across + [0, 0, height]

    def signals(time: float, state: Array) -> dict[str, float]:
        offset = neighbour(time) - state[:3]
        return {"distance": float(np.hypot(*offset[:2])), "above": offset[2]}

    return fly(
        controller,
        hover((0, 0, 1)),
        DURATION,
        simulator=Overflown(neighbour),
        condition=condition_for(controller.vehicle, "pybullet", seed, WIND),
        sensing=replace(FIELD, signal_noise={"distance": OFFSET_NOISE, "above": OFFSET_NOISE}),
        seed=seed if noise_seed is None else noise_seed,
        signals=signals,
    )


def ground_effect(controller: Controller, seed: int) -> Flight:
    """Legs of 1.2 to 1.8 s across the floor, which end 3 cm and 20 to 40 cm above it in turn."""
    random = np.random.default_rng(seed)
    points = random.uniform([-0.15, -0.15, 0.2], [0.15, 0.15, 0.4], (11, 3))
    points[1::2, 2] = 0.03
    path = waypoints(points, np.r_[0, np.cumsum(random.uniform(1.2, 1.8, 10))])
    condition = condition_for(controller.vehicle, "pybullet", seed, WIND)
    return fly(
        controller, path, DURATION, simulator="pybullet", condition=condition, sensing=FIELD, seed=seed
    )


def battery(controller: Controller, seed: int) -> Flight:
    """Climbs and descents of 0.4 to 0.7 m in 1.3 to 1.6 s, on a battery that sags by 4% to 8% in a hover."""
    random = np.random.default_rng(seed)
    points = np.tile([0.0, 0.0, 1.0], (11, 1))
    points[1::2, 2] += random.uniform(0.4, 0.7, 5)
    path = waypoints(points, np.r_[0, np.cumsum(random.uniform(1.3, 1.6, 10))])
    condition = replace(
        random_condition(controller.vehicle, seed=seed, severity=WIND),
        voltage_sag=random.uniform(0.04, 0.08),
        voltage_drain=random.uniform(0.001, 0.003),
    )
    sensing = replace(FIELD, signal_noise={"voltage": VOLTAGE_NOISE})
    return fly(controller, path, DURATION, condition=condition, sensing=sensing, seed=seed)


@dataclass(frozen=True)
class Case:
    vehicle: str
    dt: float
    fly: Callable[[Controller, int], Flight]
    options: dict[str, Any]  # of `train`


CASES = {
    "downwash": Case("crazyflie", 1 / 240, downwash, {"signals": "distance,above"}),
    "ground effect": Case(
        "crazyflie", 1 / 240, ground_effect, {"inputs": "velocity,rotation,collective,height"}
    ),
    "battery": Case("crazyflie-rotorpy", 1 / 200, battery, {"signals": "voltage"}),
}
