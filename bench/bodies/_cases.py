"""The vehicles, tasks and sensors of the benchmark on water and ground."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hamadapt import Reference, Vehicle, load_vehicle
from hamadapt.sim import Condition, Flight, Sensing, fly, hover

from ._baselines import KinematicPi, Pid, ShipsOwn
from ._rotations import Array, angles_of, matrix_of, quaternion_of
from ._simulators import BlueRov, Fossen, Husky

Course = Callable[[float], Reference]
WAVE_FREQUENCY = 0.8  # rad/s
WAVE_SIZES = np.array([0.5, 0.5, 0.01])  # m, m and rad


def eight(size: float, rate: float, depth: float = 0.0, turning: float = 0.0) -> Course:
    """`size` m to each side and half as wide. Its height swings by `depth`, and its yaw by `turning`."""
    amplitude, pace = np.array([size, size / 2, depth]), rate * np.array([1, 2, 1])

    def reference(time: float) -> Reference:
        parts = [amplitude * pace**k * np.sin(pace * time + k * np.pi / 2) for k in range(4)]
        named = dict(zip(("position", "velocity", "acceleration", "jerk"), parts, strict=True))
        return Reference(
            **named, yaw=turning * np.sin(rate * time), yaw_rate=turning * rate * np.cos(rate * time)
        )

    return reference


@dataclass(frozen=True)
class Case:
    """`flow` is the range of the current in m/s, or the slope's sine."""

    vehicle: Vehicle
    simulator: Callable[[], Any]
    path: Course
    flow: tuple[float, float]
    dt: float
    duration: float
    settling: float
    position_noise: float
    baseline: Callable[[Vehicle, float, float], Any] = Pid
    bandwidths: tuple[float, ...] = (2.8, 4.0, 5.0, 6.3, 8.0)  # rad/s, among which it is searched
    waves: bool = False
    may_saturate: bool = False

    def fly(self, controller: Any, seed: int, path: Course | None = None, duration: float = 0.0) -> Flight:
        rng = np.random.default_rng(seed)
        angle = rng.uniform(0, 2 * np.pi)
        flow = rng.uniform(*self.flow) * np.array([np.cos(angle), np.sin(angle), 0])
        return fly(
            Sensed(controller, self.waves, rng),
            path or self.path,
            duration or self.duration,
            simulator=self.simulator(),
            condition=Condition(**{"force_world" if self.vehicle.medium == "ground" else "wind": flow}),
            sensing=Sensing(
                position=self.position_noise,
                velocity=0.01,
                attitude=0.003,
                rate=self._rate_noise,
                delay=self.dt,
            ),
            lost_distance=30.0,
            seed=seed,
        )

    @property
    def _rate_noise(self) -> float:
        """In rad/s: 1 cm/s at the radius of gyration, and at most a small gyro's."""
        return min(0.005, 0.01 * np.sqrt(self.vehicle.mass / self.vehicle.mass_matrix[5, 5]))


class Sensed:
    """A controller behind sensors that give NaN for an axis that is not measured, and may move with waves."""

    def __init__(self, controller: Any, waves: bool, rng: np.random.Generator) -> None:
        self.vehicle, self.dt, self._controller = controller.vehicle, controller.dt, controller
        self._sizes, self._phase = WAVE_SIZES * waves, rng.uniform(0, 2 * np.pi, 3)
        self._unknown = np.where(self.vehicle.measured_axes[:3], 0.0, np.nan)

    def step(
        self, position: Array, quaternion: Array, velocity: Array, rate: Array, goal: Reference
    ) -> Array:
        if self._sizes.any():
            self._phase += WAVE_FREQUENCY * self.dt
            shift, speed = self._sizes * [np.sin(self._phase), WAVE_FREQUENCY * np.cos(self._phase)]
            position, velocity = position + shift * [1, 1, 0], velocity + speed * [1, 1, 0]
            quaternion = quaternion_of(angles_of(matrix_of(quaternion)) + shift * [0, 0, 1])
            rate = rate + speed * [0, 0, 1]
        return self._controller.step(
            position + self._unknown, quaternion, velocity + self._unknown, rate, goal
        )

    @property
    def status(self) -> int:
        return getattr(self._controller, "status", 0)


def supply() -> Vehicle:
    """The simulator's supply vessel of 76 m, in our frames. Its thrusters push to starboard or ahead."""
    added = np.diag([0.7644e6, 5.3412e6, 0, 0, 0, 2.2524e9])
    added[1, 5] = added[5, 1] = -3.4016e7
    tunnels = [{"position": [x, 0, 0], "force": [0, -1, 0]} for x in (30, 22, -22, -30)]
    most = [2e5] * 4 + [7.987e5] * 2
    return Vehicle(
        {
            "name": "supply",
            "kind": "rigid_body",
            "medium": "water",
            "free_axes": ["x", "y", "yaw"],
            "mass": 6e6,
            "inertia": [2e8, 2.2e9, 2.2e9],
            "added_mass": added,
            "actuators": {"min": -np.array(most), "max": most, "lag": 1.0},
            "actuator": tunnels + [{"position": [0, y, 0], "force": [1, 0, 0]} for y in (-8, 8)],
        }
    )


def fossen_cases(checkout: Path) -> Iterator[tuple[str, Case]]:
    otter = Case(
        load_vehicle("otter"),
        partial(Fossen, checkout, "otter"),
        eight(10, 0.08),
        (0.3, 0.4),
        0.1,
        90,
        15,
        0.02,
    )
    otter = replace(otter, bandwidths=(1.0, 1.4, 2.0, 2.8, 4.0), may_saturate=True)
    yield "otter, 10 m", otter
    yield "otter, 7 m", replace(otter, path=eight(7, 0.09), duration=85)

    def own(vehicle: Vehicle, dt: float, bandwidth: float) -> ShipsOwn:
        return ShipsOwn(vehicle, dt, checkout)

    simulator = partial(Fossen, checkout, "supply")
    ship = Case(supply(), simulator, hover((0, 0, 0)), (0.5, 0.5), 0.1, 450, 300, 0.05, own, (0.1,))
    yield "supply", ship
    yield "supply, in waves", replace(ship, vehicle=supply().replace(wave_period=8.0), waves=True)


def bluerov_cases(checkout: Path) -> Iterator[tuple[str, Case]]:
    vehicle, path = load_vehicle("bluerov2-heavy"), eight(1, 0.25, depth=0.3, turning=1.0)
    heavy = Case(vehicle, partial(BlueRov, checkout), path, (0.18, 0.18), 0.05, 31, 6, 0.005)
    yield "bluerov2-heavy", heavy
    banded = replace(heavy, vehicle=vehicle.replace(actuators={"dead_band": 0.06}))
    yield "bluerov2-heavy, dead band", replace(banded, simulator=partial(BlueRov, checkout, dead_band=0.06))
    yield (
        "bluerov2-heavy, dead band and an undeclared curve",
        replace(banded, simulator=partial(BlueRov, checkout, dead_band=0.06, curved=True)),
    )
    blind = vehicle.replace(measured_axes=["z", "roll", "pitch", "yaw"])
    yield "bluerov2-heavy, no x or y", replace(heavy, vehicle=blind)
    standard = vehicle.replace(name="bluerov2", actuator=load_vehicle("bluerov2").to_dict()["actuator"])
    yield "bluerov2", replace(heavy, vehicle=standard, simulator=partial(BlueRov, checkout, standard))


def husky_cases() -> Iterator[tuple[str, Case]]:
    vehicle, slope = load_vehicle("husky"), np.sin(np.radians(3))
    speeds = Case(vehicle, partial(Husky, True), eight(3, 0.2), (slope, slope), 0.05, 38, 6, 0.005)
    yield "husky, wheel speeds", replace(speeds, baseline=KinematicPi, bandwidths=(4.0, 5.6, 8.0, 11.0))
    data = vehicle.to_dict() | {"actuators": {"min": -330.0, "max": 330.0}}  # 30 N m on each wheel
    yield "husky, torques", replace(speeds, vehicle=Vehicle(data), simulator=partial(Husky, False))
