"""What every kind of vehicle is: a rigid body (M, V, g) with its actuators."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._support.toml import Table, canonical
from .._support.types import Array

MAX_ACTUATORS = 12
AXES = ("x", "y", "z", "roll", "pitch", "yaw")
COMMON_KEYS = ("name", "kind", "mass", "inertia", "gravity", "delay", "actuators", "thrust_curve", "rotor")


@dataclass(frozen=True)
class Autopilot:
    """The inner loops of an autopilot. Each lag is the time to 63% of a step, in s."""

    max_thrust: float  # N, of all rotors at full throttle
    thrust_lag: float
    rate_lag: float
    attitude_lag: float


class Kind(ABC):
    """The numbers of a vehicle file. `Vehicle` documents them."""

    name: ClassVar[str]
    keys: ClassVar[tuple[str, ...]]
    tilts: ClassVar[bool]
    owns_actuators: ClassVar[bool] = True
    autopilot: Autopilot | None = None

    def __init__(self, table: Table) -> None:
        for key in table.to_dict():
            if key not in self.keys:
                other = "rigid_body" if self.tilts else "multirotor"
                raise table.error(f'{key!r} needs kind = "{other}"')
        self._read_body(table)
        self._read_actuators(table)
        if np.linalg.eigvalsh(self.mass_matrix[np.ix_(self.free_axes, self.free_axes)]).min() <= 0:
            raise table.error("mass, inertia and added mass must give a positive definite mass matrix")
        rows = self.input_matrix[self.driven_axes]
        norms = np.linalg.norm(rows, axis=1, keepdims=True)
        if not norms.all() or np.linalg.matrix_rank(rows / norms, tol=1e-3) < len(rows):
            axes = ", ".join(np.array(AXES)[self.driven_axes])
            raise table.error(f"the actuators cannot drive {axes} independently; check positions and signs")
        reach = np.abs(self.input_matrix) @ (self.command_max - self.command_min) / 2 * self.free_axes
        reach[:3] = reach[:3].max()
        self.authority: Array = np.where(reach > 0, reach, 1.0)

    @property
    @abstractmethod
    def driven_axes(self) -> Array: ...

    @property
    def estimated_axes(self) -> Array:
        return self.free_axes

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
        axes = table.get("free_axes", AXES)
        if not isinstance(axes, list | tuple) or not axes or any(canonical(str(a)) not in AXES for a in axes):
            raise table.error(f"'free_axes' must be a list of names from {', '.join(AXES)}")
        self.mass_matrix: Array = rigid + _matrix(table, "added_mass", 6, [0] * 6)
        self.free_axes: Array = np.isin(AXES, [canonical(axis) for axis in axes])
        self.potential_position: Array = -mass * gravity - lift
        self.potential_rotation: Array = -np.outer(mass * gravity, center) - np.outer(lift, center_of_lift)

    def _read_actuators(self, table: Table) -> None:
        columns = [_rotor(rotor) for rotor in table.tables("rotor", ("position", "torque_ratio", "axis"))]
        for actuator in table.tables("actuator", ("position", "force", "torque")):
            position, force, torque = (
                actuator.array(key, (3,), default=[0, 0, 0]) for key in ("position", "force", "torque")
            )
            columns.append(np.concatenate([force, np.cross(position, force) + torque]))
        count = len(columns)
        if not 1 <= count <= MAX_ACTUATORS:
            raise table.error(f"give 1 to {MAX_ACTUATORS} [[rotor]] or [[actuator]] tables, not {count}")
        limits = table.table("actuators", ("min", "max", "lag"))
        low = limits.array("min", (), (count,), default=0.0 if "rotor" in table else None) * np.ones(count)
        high = limits.array("max", (), (count,)) * np.ones(count)
        if (low >= high).any():
            raise limits.error("'max' must be above 'min'")
        self.input_matrix: Array = np.column_stack(columns)
        self.command_min: Array = low
        self.command_max: Array = high
        self.lag = limits.number("lag", 0.0)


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
