"""What every kind of vehicle is: a rigid body (M, V, g) with its actuators."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._support.toml import Table, canonical
from .._support.types import Array
from ._curve import ActuatorCurve

MAX_ACTUATORS = 12
AXES = ("x", "y", "z", "roll", "pitch", "yaw")
COMMON_KEYS = ("name", "kind", "mass", "inertia", "gravity", "delay", "actuators", "thrust_curve", "rotor")
_ROTOR_KEYS = ("position", "torque_ratio", "axis")


@dataclass(frozen=True)
class Autopilot:
    """The inner loops of an autopilot. Each lag is the time to 63% of a step, in s."""

    max_thrust: float  # N, of all rotors at full throttle
    thrust_lag: float
    rate_lag: float
    attitude_lag: float


class Description:
    """The numbers of a vehicle file. `Vehicle` documents them."""

    name: ClassVar[str]
    keys: ClassVar[tuple[str, ...]]
    actuator_keys: ClassVar[tuple[str, ...]] = ("min", "max", "lag")
    tilts: ClassVar[bool]
    owns_actuators: ClassVar[bool] = True
    autopilot: Autopilot | None = None
    medium: str | None = "air"
    look_ahead = wave_period = speed_lag = 0.0
    driven_axes: Array

    @classmethod
    def describes(cls, table: Table) -> bool:
        """Among the kinds that share its name, whether the file is of this one."""
        return True

    def __init__(self, table: Table) -> None:
        newer = "autopilot" in table or any("axis" in rotor for rotor in table.tables("rotor", _ROTOR_KEYS))
        self.format = 2 if newer else 1
        self.measured_axes: Array = np.ones(6, dtype=bool)
        self._read_body(table)
        self._read_actuators(table)
        if np.linalg.eigvalsh(self.mass_matrix[np.ix_(self.free_axes, self.free_axes)]).min() <= 0:
            raise table.error("mass, inertia and added mass must give a positive definite mass matrix")
        if not independent(self.input_matrix[self.driven_axes]):
            axes = ", ".join(np.array(AXES)[self.driven_axes])
            raise table.error(f"the actuators cannot drive {axes} independently; check positions and signs")
        reach = np.abs(self.input_matrix) @ (self.command_max - self.command_min) / 2 * self.free_axes
        reach[:3] = reach[:3].max()
        self.authority: Array = np.where(reach > 0, reach, 1.0)

    @property
    def estimated_axes(self) -> Array:
        return self.free_axes & self.measured_axes

    def _inertia(self, table: Table) -> Array:
        return _matrix(table, "inertia", 3)

    def _read_body(self, table: Table) -> None:
        self.mass = mass = table.number("mass", positive=True)
        gravity = table.array("gravity", (), (3,), default=9.81)
        self.gravity = gravity = gravity if gravity.ndim else np.array([0.0, 0.0, -gravity])
        center = table.array("center_of_mass", (3,), default=[0, 0, 0])
        coupling = mass * np.cross(np.eye(3), center)
        rigid = np.block([[mass * np.eye(3), coupling.T], [coupling, self._inertia(table)]])
        lift = -table.number("buoyancy", 0.0) * gravity / (np.linalg.norm(gravity) or 1.0)
        center_of_lift = table.array("center_of_buoyancy", (3,), default=[0, 0, 0])
        self.mass_matrix: Array = rigid + _matrix(table, "added_mass", 6, [0] * 6)
        self.free_axes: Array = read_axes(table, "free_axes")
        self.potential_position: Array = -mass * gravity - lift
        self.potential_rotation: Array = -np.outer(mass * gravity, center) - np.outer(lift, center_of_lift)

    def _read_actuators(self, table: Table) -> None:
        columns = [_rotor(rotor) for rotor in table.tables("rotor", _ROTOR_KEYS)]
        for actuator in table.tables("actuator", ("position", "force", "torque")):
            position, force, torque = (
                actuator.array(key, (3,), default=[0, 0, 0]) for key in ("position", "force", "torque")
            )
            columns.append(np.concatenate([force, np.cross(position, force) + torque]))
        count = len(columns)
        if not 1 <= count <= MAX_ACTUATORS:
            raise table.error(f"give 1 to {MAX_ACTUATORS} [[rotor]] or [[actuator]] tables, not {count}")
        limits = table.table("actuators", self.actuator_keys)
        low = limits.array("min", (), (count,), default=0.0 if "rotor" in table else None) * np.ones(count)
        high = limits.array("max", (), (count,)) * np.ones(count)
        if (low >= high).any():
            raise limits.error("'max' must be above 'min'")
        self.input_matrix: Array = np.column_stack(columns)
        self.command_min: Array = low
        self.command_max: Array = high
        self.lag = limits.number("lag", 0.0)
        self.curve = ActuatorCurve.read(limits, low, high)


def read_axes(table: Table, key: str) -> Array:
    """Six flags, from a list of names; by default all."""
    axes = table.get(key, AXES)
    if not isinstance(axes, list | tuple) or not axes or any(canonical(str(a)) not in AXES for a in axes):
        raise table.error(f"{key!r} must be a list of names from {', '.join(AXES)}")
    return np.isin(AXES, [canonical(axis) for axis in axes])


def independent(rows: Array) -> bool:
    """Whether these rows of an input matrix can be driven each on its own."""
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    return bool(not len(rows) or (norms.all() and np.linalg.matrix_rank(rows / norms, tol=1e-3) == len(rows)))


def _rotor(rotor: Table) -> Array:
    """The wrench of one newton of thrust."""
    axis = rotor.array("axis", (3,), default=[0, 0, 1])
    if not axis.any():
        raise rotor.error("'axis' is the direction of the thrust, and cannot be zero")
    axis = axis / np.abs(axis).max()
    axis /= np.linalg.norm(axis)
    torque = np.cross(rotor.array("position", (3,)), axis) + rotor.array("torque_ratio", ()) * axis
    return np.concatenate([axis, torque]) + 0.0  # without negative zeros


def _matrix(table: Table, key: str, size: int, default: Any = None) -> Array:
    value = table.array(key, (size,), (size, size), default=default)
    matrix = np.diag(value) if value.ndim == 1 else value
    if not np.allclose(matrix, matrix.T, rtol=1e-9, atol=0):
        raise table.error(f"{key!r} must be symmetric")
    return matrix
