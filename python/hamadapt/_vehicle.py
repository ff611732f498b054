"""The vehicle file: a rigid body (M, V, g) with its actuators."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np

from ._files import resolve
from ._toml import Table, canonical, read_toml, write_toml
from ._types import Array, PathLike

FORMAT = 1
MAX_ACTUATORS = 12
AXES = ("x", "y", "z", "roll", "pitch", "yaw")
_COMMON_KEYS = ("name", "kind", "mass", "inertia", "gravity", "delay", "actuators", "thrust_curve", "rotor")
_RIGID_BODY_KEYS = ("free_axes", "center_of_mass", "added_mass", "buoyancy", "center_of_buoyancy", "actuator")


class Vehicle:
    """A checked, read-only vehicle, built from the keys of a vehicle file (see docs/files.md).

    Six-vectors are ordered as force or velocity (x, y, z), then torque or rate, in the body frame.

    Attributes:
        name: Free text.
        kind: "multirotor", which tilts to move, or "rigid_body", which actuates every free axis.
        mass: In kg.
        mass_matrix: The generalized mass M, (6, 6).
        input_matrix: g, (6, actuators): the body wrench of one unit of each command.
        command_min, command_max: The limits of each command.
        lag: The actuators' first-order time constant, in s.
        delay: The usual age of the state when a command is issued, in s.
    """

    name: str
    kind: str
    mass: float
    mass_matrix: Array
    input_matrix: Array
    command_min: Array
    command_max: Array
    lag: float
    delay: float
    _free: Array  # (6,) bool
    _gravity: Array  # (3,) world, m/s²
    _potential_position: Array  # (3,): V = _potential_position · p + sum(_potential_rotation * R)
    _potential_rotation: Array  # (3, 3)
    _wrench_scale: Array  # (6,): the actuators' authority, the unit of each channel in the gauge
    _thrust_gain: float | None  # real thrust for each unit of logged thrust
    _thrust_per_rpm2: float | None  # N / rpm²
    _thrust_pwm: Array | None  # N = c0 + c1 s + c2 s² (+ c3 s³), s the duty cycle from 0 to 1
    _data: dict[str, Any]

    def __init__(self, data: Mapping[str, Any], *, _where: str = "vehicle") -> None:
        table = Table(data, _where, _COMMON_KEYS + _RIGID_BODY_KEYS, FORMAT)
        kind = table.choice("kind", ("multirotor", "rigid_body"), "multirotor")
        for key in _RIGID_BODY_KEYS if kind == "multirotor" else ():
            if key in table:
                raise table.error(f'{key!r} needs kind = "rigid_body"')
        fields = {"name": table.text("name", "vehicle"), "kind": kind, "delay": table.number("delay", 0.0)}
        fields |= _read_body(table) | _read_actuators(table) | _read_thrust_curve(table)
        self.__dict__.update(fields, _data=table.to_dict())
        self._check(table)
        self.__dict__["_wrench_scale"] = self._authority()
        for value in self.__dict__.values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    @property
    def actuators(self) -> int:
        """The length of a command."""
        return int(self.input_matrix.shape[1])

    def to_dict(self) -> dict[str, Any]:
        """The content of the vehicle file."""
        return {"format": FORMAT, **deepcopy(self._data)}

    def replace(self, **changes: Any) -> "Vehicle":
        """A copy with other values for keys of the file; a dict is merged into its table."""
        data = self.to_dict()
        for key, value in changes.items():
            data[key] = {**data.get(key, {}), **value} if isinstance(value, dict) else value
        return Vehicle(data)

    def save(self, path: PathLike) -> None:
        """Write the vehicle file atomically."""
        write_toml(path, self.to_dict())

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Vehicle is read-only; use replace()")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Vehicle) and self._data == other._data

    def __hash__(self) -> int:
        return hash((self.name, self.mass))

    def __repr__(self) -> str:
        return f"<Vehicle {self.name!r}: {self.kind}, {self.mass:g} kg, {self.actuators} actuators>"

    def _check(self, table: Table) -> None:
        if np.linalg.eigvalsh(self.mass_matrix[np.ix_(self._free, self._free)]).min() <= 0:
            raise table.error("mass, inertia and added mass must give a positive definite mass matrix")
        needed = np.arange(6) >= 2 if self.kind == "multirotor" else self._free
        rows = self.input_matrix[needed]
        norms = np.linalg.norm(rows, axis=1, keepdims=True)
        if not norms.all() or np.linalg.matrix_rank(rows / norms, tol=1e-3) < len(rows):
            axes = ", ".join(np.array(AXES)[needed])
            raise table.error(f"the actuators cannot drive {axes} independently; check positions and signs")
        if self.kind != "multirotor":
            return
        if self._gravity[:2].any() or self._gravity[2] >= 0:
            raise table.error("a multirotor's gravity must point down the world's z axis")
        if (self.command_min < 0).any():
            raise table.error("a rotor's least thrust cannot be negative")
        share = np.linalg.pinv(rows)[:, 0]
        if (share <= 0).any():
            raise table.error(
                "not every rotor lifts in a hover; check positions and the signs of torque_ratio"
            )
        lift, weight = (self.command_max / share).min(), -self.mass * self._gravity[2]
        if lift <= weight:
            raise table.error(
                f"the rotors lift {lift:.3g} N, the vehicle weighs {weight:.3g} N; use kg and N"
            )

    def _authority(self) -> Array:
        reach = np.abs(self.input_matrix) @ (self.command_max - self.command_min) / 2 * self._free
        reach[:3] = reach[:3].max()
        return np.where(reach > 0, reach, 1.0)


def _matrix(table: Table, key: str, size: int, default: Any = None) -> Array:
    value = table.array(key, (size,), (size, size), default=default)
    matrix = np.diag(value) if value.ndim == 1 else value
    if not np.allclose(matrix, matrix.T, rtol=1e-9, atol=0):
        raise table.error(f"{key!r} must be symmetric")
    return matrix


def _read_body(table: Table) -> dict[str, Any]:
    mass = table.number("mass", positive=True)
    gravity = table.array("gravity", (), (3,), default=9.81)
    gravity = gravity if gravity.ndim else np.array([0.0, 0.0, -gravity])
    center = table.array("center_of_mass", (3,), default=[0, 0, 0])
    coupling = mass * np.cross(np.eye(3), center)
    rigid = np.block([[mass * np.eye(3), coupling.T], [coupling, _matrix(table, "inertia", 3)]])
    lift = -table.number("buoyancy", 0.0) * gravity / (np.linalg.norm(gravity) or 1.0)
    center_of_lift = table.array("center_of_buoyancy", (3,), default=[0, 0, 0])
    axes = table.get("free_axes", AXES)
    if not isinstance(axes, list | tuple) or not axes or any(canonical(str(a)) not in AXES for a in axes):
        raise table.error(f"'free_axes' must be a list of names from {', '.join(AXES)}")
    return {
        "mass": mass,
        "mass_matrix": rigid + _matrix(table, "added_mass", 6, [0] * 6),
        "_free": np.isin(AXES, [canonical(axis) for axis in axes]),
        "_gravity": gravity,
        "_potential_position": -mass * gravity - lift,
        "_potential_rotation": -np.outer(mass * gravity, center) - np.outer(lift, center_of_lift),
    }


def _read_actuators(table: Table) -> dict[str, Any]:
    columns = []
    for rotor in table.tables("rotor", ("position", "torque_ratio")):
        x, y, _ = rotor.array("position", (3,))
        columns.append(np.array([0, 0, 1, y, -x, rotor.array("torque_ratio", ())]))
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
    lag = limits.number("lag", 0.0)
    return {"input_matrix": np.column_stack(columns), "command_min": low, "command_max": high, "lag": lag}


def _read_thrust_curve(table: Table) -> dict[str, Any]:
    curve = table.table("thrust_curve", ("gain", "per_rpm2", "pwm"))
    return {
        "_thrust_gain": curve.number("gain", positive=True) if "gain" in curve else None,
        "_thrust_per_rpm2": curve.number("per_rpm2", positive=True) if "per_rpm2" in curve else None,
        "_thrust_pwm": curve.array("pwm", (2,), (3,), (4,)) if "pwm" in curve else None,
    }


def load_vehicle(source: PathLike) -> Vehicle:
    """Load a preset by its name, or a vehicle file by its path."""
    path = resolve(source, ".toml", "vehicle")
    return Vehicle(read_toml(path, "vehicle"), _where=str(path))


def as_vehicle(source: Vehicle | PathLike) -> Vehicle:
    """A vehicle as it is, or loaded from its name or path."""
    return source if isinstance(source, Vehicle) else load_vehicle(source)
