"""What pushes a simulated vehicle off its path."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._physics import usual_speeds
from .._support.errors import HamadaptError
from .._support.types import Array, PathLike
from .._vehicle import Vehicle, as_vehicle

Varying: TypeAlias = ArrayLike | Callable[[float], ArrayLike]
_VARYING = ("force_world", "torque_body", "wind")
_SIZES = dict.fromkeys((*_VARYING, "rope_hook"), 3) | {"ground_slope": 2}
_SIZES |= dict.fromkeys(("linear_drag", "quadratic_drag", "friction"), 6)
_MOST_FEET = 8


@dataclass(frozen=True, kw_only=True, eq=False)
class Condition:
    """The disturbances of one flight. A simulator refuses those that it cannot apply.

    Attributes:
        force_world, torque_body: A force in N and a torque in N m, or functions of time that give them.
        wind: The velocity of the air or water in the world, in m/s, or a function of time that gives it.
        linear_drag, quadratic_drag: For each of the six body axes, against the motion through the wind.
        friction: Dry friction for each body axis, in N or N m.
        efficiency: The share of its command that each actuator gives from `fault_time` on; the first
            few may be given alone. It may be a function of time too.
        mass_factor: The true mass over the vehicle file's, from `payload_time` on.
        inertia_factor, lag_factor: The true values over the vehicle file's. Above an autopilot,
            `lag_factor` scales all three lags, and `efficiency` has one entry: the thrust's scale.
        ground_height: The world z of a floor at x = y = 0, if there is one.
        feet: Their positions in the body frame, (n, 3), or True for four that suit the vehicle's size.
            On feet it can slide and tip over. Without, the floor holds it where it touched down.
        ground_slope: The angles at which the floor rises along x and y, in rad. It needs feet.
        ground_friction: The feet's coefficient of friction.
        load_mass: Of a slung load, in kg.
        rope_length, rope_hook: The rope's length, and where it is tied in the body frame, in m.
        rope_angle: The load is let go this far from the vertical, towards x, in rad.
        voltage_sag, voltage_drain: The share of its full voltage that the battery loses at the power of a
            hover: at once, and in each second. Thrust goes as the square of the voltage.
        full_voltage: What the signal "voltage" of such a battery reads when it is full and at rest.
    """

    force_world: Varying = (0.0, 0.0, 0.0)
    torque_body: Varying = (0.0, 0.0, 0.0)
    wind: Varying = (0.0, 0.0, 0.0)
    linear_drag: ArrayLike = (0.0,) * 6
    quadratic_drag: ArrayLike = (0.0,) * 6
    friction: ArrayLike = (0.0,) * 6
    efficiency: Varying = ()
    fault_time: float = 0.0
    mass_factor: float = 1.0
    payload_time: float = 0.0
    inertia_factor: float = 1.0
    lag_factor: float = 1.0
    ground_height: float = -math.inf
    feet: ArrayLike = False
    ground_slope: ArrayLike = (0.0, 0.0)
    ground_friction: float = 0.8
    load_mass: float = 0.0
    rope_length: float = 1.0
    rope_hook: ArrayLike = (0.0, 0.0, 0.0)
    rope_angle: float = 0.0
    voltage_sag: float = 0.0
    voltage_drain: float = 0.0
    full_voltage: float = 1.0

    def __post_init__(self) -> None:
        for name, size in _SIZES.items():
            value = getattr(self, name)
            if callable(value) and name in _VARYING:
                continue
            if np.shape(value) != (size,) or not np.isfinite(value).all():
                raise HamadaptError(f"{name} must be {size} finite numbers, not {value!r}")
        if not callable(self.efficiency):
            _shares([self.efficiency])
        if not all(
            0 < factor < math.inf for factor in (self.mass_factor, self.inertia_factor, self.lag_factor)
        ):
            raise HamadaptError("mass_factor, inertia_factor and lag_factor must be positive")
        for name in ("ground_friction", "load_mass", "voltage_sag", "voltage_drain", "full_voltage"):
            if not 0 <= getattr(self, name) < math.inf:
                raise HamadaptError(f"{name} must be finite and not negative, not {getattr(self, name)!r}")
        if not (0 < self.rope_length < math.inf and abs(self.rope_angle) <= math.pi):
            raise HamadaptError("rope_length must be positive, and rope_angle an angle in rad")
        if self.voltage_sag > 0.5:
            raise HamadaptError(f"voltage_sag is a share, of at most 0.5, not {self.voltage_sag!r}")
        self._check_ground()

    def _check_ground(self) -> None:
        feet = np.asarray(self.feet)
        listed = feet.ndim == 2 and feet.shape[1] == 3 and 1 <= len(feet) <= _MOST_FEET
        if not (isinstance(self.feet, bool) or (listed and np.isfinite(feet).all())):
            raise HamadaptError(f"feet must be True, or 1 to {_MOST_FEET} positions of 3 numbers each")
        if self.feet is not False and not math.isfinite(self.ground_height):
            raise HamadaptError("feet need a ground_height")
        if np.any(self.ground_slope) and (self.feet is False or np.abs(self.ground_slope).max() >= 1):
            raise HamadaptError("ground_slope needs feet, and angles below 1 rad")

    def _efficiency(self, vehicle: Vehicle) -> Array:
        """Each actuator's share, once the fault has begun."""
        return self._efficiencies(vehicle, np.array([self.fault_time]), vehicle.actuators)[0]

    def _efficiencies(self, vehicle: Vehicle, times: Array, width: int) -> Array:
        """A row for each time, filled up with ones."""
        source, rows = self.efficiency, np.ones((len(times), width))
        given = _shares([source(time) for time in times.tolist()] if callable(source) else [source])
        if given.shape[1] > vehicle.actuators:
            raise HamadaptError(f"efficiency has {given.shape[1]} entries, for {vehicle.actuators} actuators")
        rows[:, : given.shape[1]] = given
        rows[times < self.fault_time] = 1
        return rows

    def _sample(self, name: str, times: Array) -> Array:
        """The force, the torque or the wind at each time."""
        value = getattr(self, name)
        if isinstance(value, Gusts):
            return value(times[:, None])
        if isinstance(value, Series):
            return value(times)
        if not callable(value):
            return np.tile(np.asarray(value, dtype=float), (len(times), 1))
        rows = np.array([value(time) for time in times.tolist()], dtype=float)
        if rows.shape != (len(times), 3) or not np.isfinite(rows).all():
            raise HamadaptError(f"{name} must return 3 finite numbers at every time")
        return rows

    def _require_only(self, simulator: str, *supported: str) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if callable(value) and field.name != "wind":
                raise HamadaptError(f"{simulator} cannot apply a {field.name} that changes with time")
            if field.name not in supported and (callable(value) or not np.array_equal(value, field.default)):  # type: ignore[arg-type]
                raise HamadaptError(f"{simulator} cannot apply {field.name}; it takes {', '.join(supported)}")


def _shares(rows: list[ArrayLike]) -> Array:
    shares = np.array(rows, dtype=float)
    if shares.ndim != 2 or not ((shares >= 0) & (shares <= 2)).all():
        raise HamadaptError(f"efficiency must be a list of shares from 0 to 2, not {rows[-1]!r}")
    return shares


@dataclass(frozen=True, eq=False)
class Gusts:
    """The wind mean + amplitude sin(frequency t)."""

    mean: Array
    amplitude: Array
    frequency: Array

    def __call__(self, time: float | Array) -> Array:
        return self.mean + self.amplitude * np.sin(self.frequency * time)


@dataclass(frozen=True, eq=False)
class Series:
    """A vector that is linear in time between its samples."""

    times: Array
    rows: Array

    def __call__(self, time: float | Array) -> Array:
        return np.stack([np.interp(time, self.times, column) for column in self.rows.T], axis=-1)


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
    if vehicle._format >= 3 and vehicle.medium in ("water", "air"):
        return _in_fluid(vehicle, rng, severity)
    if vehicle.free_axes[:3].all():  # a current, and quadratic drag
        return Condition(
            wind=severity * rng.uniform(-0.2, 0.2, 3) * [1, 1, 0.3],
            linear_drag=inertia * [0.25, 0.25, 0.2, 0.3, 0.3, 0.3],
            quadratic_drag=inertia * [1.0, 0.9, 1.3, 4, 4, 4] * severity * rng.uniform(0.5, 1.0),
        )
    if vehicle.free_axes[:3].any():  # a slope, and viscous and dry friction
        weight = vehicle.mass * np.linalg.norm(vehicle.gravity)
        return Condition(
            force_world=weight
            * severity
            * rng.uniform(-0.04, 0.04, 3)
            * (vehicle.free_axes[:3] | vehicle._held_axes),
            linear_drag=inertia * severity * rng.uniform(0.2, 0.8),
            friction=inertia * severity * rng.uniform(0.05, 0.25),
        )
    return Condition(linear_drag=inertia * severity * rng.uniform(0, 1.5))  # a joint's viscous friction


def _in_fluid(vehicle: Vehicle, rng: np.random.Generator, severity: float) -> Condition:
    """A current or a wind, and drag that suits the size and the thrust. The hull damps a passive axis."""
    speeds = usual_speeds(vehicle).clip(1e-30)
    force = vehicle.authority * vehicle.free_axes * np.where(vehicle.driven_axes, 1.0, 4.0)
    return Condition(
        wind=severity * speeds[0] * rng.uniform(-0.2, 0.2, 3) * [1, 1, 0.3 * vehicle.free_axes[2]],
        linear_drag=0.15 * force / speeds,
        quadratic_drag=force / speeds**2 * severity * rng.uniform(0.15, 0.3),
    )
