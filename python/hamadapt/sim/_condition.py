"""What pushes a simulated vehicle off its path."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from .._errors import HamadaptError
from .._types import Array, PathLike
from .._vehicle import Vehicle, as_vehicle


@dataclass(frozen=True, kw_only=True, eq=False)
class Condition:
    """The disturbances of one flight. A simulator refuses those that it cannot apply.

    Attributes:
        force_world: A constant force, in N.
        torque_body: A constant torque, in N m.
        wind: The velocity of the air or water in the world, in m/s, or a function of time that gives it.
        linear_drag, quadratic_drag: For each of the six body axes, against the motion through the wind.
        friction: Dry friction for each body axis, in N or N m.
        efficiency: The share of its command that each actuator gives from `fault_time` on; the first
            few may be given alone.
        mass_factor: The true mass over the vehicle file's, from `payload_time` on.
        inertia_factor, lag_factor: The true values over the vehicle file's.
        ground_height: The world z of a floor, if there is one.
    """

    force_world: ArrayLike = (0.0, 0.0, 0.0)
    torque_body: ArrayLike = (0.0, 0.0, 0.0)
    wind: ArrayLike | Callable[[float], ArrayLike] = (0.0, 0.0, 0.0)
    linear_drag: ArrayLike = (0.0,) * 6
    quadratic_drag: ArrayLike = (0.0,) * 6
    friction: ArrayLike = (0.0,) * 6
    efficiency: ArrayLike = ()
    fault_time: float = 0.0
    mass_factor: float = 1.0
    payload_time: float = 0.0
    inertia_factor: float = 1.0
    lag_factor: float = 1.0
    ground_height: float = -math.inf

    def __post_init__(self) -> None:
        sizes = {
            "force_world": 3,
            "torque_body": 3,
            "wind": 3,
            "linear_drag": 6,
            "quadratic_drag": 6,
            "friction": 6,
        }
        for name, size in sizes.items():
            value = getattr(self, name)
            if not callable(value) and (np.shape(value) != (size,) or not np.isfinite(value).all()):
                raise HamadaptError(f"{name} must be {size} finite numbers, not {value!r}")
        if np.ndim(self.efficiency) != 1 or not all(0 <= share <= 2 for share in np.asarray(self.efficiency)):
            raise HamadaptError(f"efficiency must be a list of shares from 0 to 2, not {self.efficiency!r}")
        if not all(
            0 < factor < math.inf for factor in (self.mass_factor, self.inertia_factor, self.lag_factor)
        ):
            raise HamadaptError("mass_factor, inertia_factor and lag_factor must be positive")

    def _efficiency(self, vehicle: Vehicle) -> Array:
        given = np.asarray(self.efficiency, dtype=float)
        if len(given) > vehicle.actuators:
            raise HamadaptError(f"efficiency has {len(given)} entries, for {vehicle.actuators} actuators")
        return np.concatenate([given, np.ones(vehicle.actuators - len(given))])

    def _wind(self, times: Array) -> Array:
        if isinstance(self.wind, Gusts):
            return self.wind(times[:, None])
        if callable(self.wind):
            return np.array([self.wind(time) for time in times.tolist()], dtype=float)
        return np.tile(np.asarray(self.wind, dtype=float), (len(times), 1))

    def _require_only(self, simulator: str, *supported: str) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name not in supported and (callable(value) or not np.array_equal(value, field.default)):  # type: ignore[arg-type]
                raise HamadaptError(f"{simulator} cannot apply {field.name}; it takes {', '.join(supported)}")


@dataclass(frozen=True, eq=False)
class Gusts:
    """The wind mean + amplitude sin(frequency t)."""

    mean: Array
    amplitude: Array
    frequency: Array

    def __call__(self, time: float | Array) -> Array:
        return self.mean + self.amplitude * np.sin(self.frequency * time)


def random_condition(vehicle: Vehicle | PathLike, *, seed: int = 0, severity: float = 1.0) -> Condition:
    """Disturbances typical of the vehicle's kind, for the built-in simulator. Training uses severity 1."""
    vehicle, rng = as_vehicle(vehicle), np.random.default_rng(seed)
    inertia = np.diag(vehicle.mass_matrix) * vehicle.free_axes
    if vehicle.tilts:  # wind, rotor drag and worn rotors
        return Condition(
            wind=severity * rng.uniform(-3, 3, 3) * [1, 1, 0.3],
            linear_drag=inertia * [0.25, 0.25, 0.18, 0.3, 0.3, 0.2] * rng.uniform(0.8, 1.2),
            efficiency=1 - severity * rng.uniform(0, 0.12, vehicle.actuators),
        )
    if vehicle.free_axes[:3].all():  # a current, and quadratic drag
        return Condition(
            wind=severity * rng.uniform(-0.2, 0.2, 3) * [1, 1, 0.3],
            linear_drag=inertia * [0.25, 0.25, 0.2, 0.3, 0.3, 0.3],
            quadratic_drag=inertia * [1.0, 0.9, 1.3, 4, 4, 4] * severity * rng.uniform(0.5, 1.0),
        )
    if vehicle.free_axes[:3].any():  # a slope, and viscous and dry friction
        weight = vehicle.mass * np.linalg.norm(vehicle.gravity)
        return Condition(
            force_world=weight * severity * rng.uniform(-0.04, 0.04, 3) * vehicle.free_axes[:3],
            linear_drag=inertia * severity * rng.uniform(0.2, 0.8),
            friction=inertia * severity * rng.uniform(0.05, 0.25),
        )
    return Condition(linear_drag=inertia * severity * rng.uniform(0, 1.5))  # a joint's viscous friction
