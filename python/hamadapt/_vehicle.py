"""The vehicle file."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._kinds import ActuatorCurve, Autopilot, Kind, read_kind
from ._support.errors import HamadaptError
from ._support.files import resolve
from ._support.toml import Table, read_toml, write_toml
from ._support.types import Array, PathLike

FORMAT = 3  # 2 adds [autopilot] and a rotor's axis; 3 the keys of boats, ROVs and wheeled robots
_FROM_KIND = (
    *("tilts", "owns_actuators", "autopilot", "mass", "mass_matrix", "gravity", "potential_position"),
    *("potential_rotation", "input_matrix", "command_min", "command_max", "lag", "authority"),
    *("free_axes", "driven_axes", "measured_axes", "estimated_axes"),
    *("medium", "look_ahead", "wave_period", "speed_lag"),
)


class Vehicle:
    """A checked, read-only vehicle, built from the keys of a vehicle file (see docs/files.md).

    Six-vectors are ordered as force or velocity (x, y, z), then torque or rate, in the body frame.

    Attributes:
        name: Free text.
        kind: "multirotor", which tilts to move, or "rigid_body", whose actuators are fixed to it.
        tilts: Whether it must tilt to push sideways.
        owns_actuators: False if the file has [autopilot] and no rotors. Its one actuator is then the
            collective thrust.
        autopilot: The [autopilot] table with its defaults filled in, or None.
        mass: In kg.
        mass_matrix: The generalized mass M, (6, 6).
        gravity: In the world, m/s².
        potential_position, potential_rotation: V = potential_position · p + sum(potential_rotation * R).
        input_matrix: g, (6, actuators): the body wrench of one unit of each actuator's output. With
            `speed_lag`, it is what the drive gives from rest.
        command_min, command_max: The limits of each command.
        lag: The actuators' first-order time constant, in s.
        delay: The usual age of the state when a command is issued, in s.
        authority: The wrench on each axis when every actuator moves by half its range, (6,). The three
            forces share the largest, and an axis without one has 1.
        free_axes, driven_axes, measured_axes, estimated_axes: Six flags each: where it moves, where its
            actuators push independently, where it has a sensor, and where the disturbance is estimated.
        medium: "water", "ground" or "air", as stated or inferred; None for a body that only turns.
        look_ahead: How far ahead of the origin the point is that follows the reference, in m.
        wave_period: Motion at about this period, in s, is not fought; 0 for none.
        speed_lag: The time constant of the drive's own speed loop, in s; 0 if the commands are forces.
        thrust_gain, thrust_per_rpm2, thrust_pwm: The [thrust_curve] table; None where it is silent.
    """

    name: str
    kind: str
    tilts: bool
    owns_actuators: bool
    autopilot: Autopilot | None
    mass: float
    mass_matrix: Array
    gravity: Array
    potential_position: Array
    potential_rotation: Array
    input_matrix: Array
    command_min: Array
    command_max: Array
    lag: float
    delay: float
    authority: Array
    free_axes: Array
    driven_axes: Array
    measured_axes: Array
    estimated_axes: Array
    medium: str | None
    look_ahead: float
    wave_period: float
    speed_lag: float
    thrust_gain: float | None  # real thrust for each unit of logged thrust
    thrust_per_rpm2: float | None  # N / rpm²
    thrust_pwm: Array | None  # N = c0 + c1 s + c2 s² (+ c3 s³), s the duty cycle from 0 to 1
    _kind: Kind
    _curve: ActuatorCurve
    _format: int
    _data: dict[str, Any]

    def __init__(self, data: Mapping[str, Any], *, _where: str = "vehicle") -> None:
        kind, described, table = read_kind(data, _where, FORMAT)
        fields = {name: getattr(described, name) for name in _FROM_KIND} | _read_thrust_curve(table)
        fields |= {
            "name": table.text("name", "vehicle"),
            "kind": described.name,
            "delay": table.number("delay", 0.0),
        }
        for value in fields.values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
        self.__dict__.update(
            fields, _kind=kind, _curve=described.curve, _format=described.format, _data=table.to_dict()
        )

    @property
    def actuators(self) -> int:
        """The number of actuators."""
        return int(self.input_matrix.shape[1])

    @property
    def _held_axes(self) -> Array:
        """The world's axes along which the position follows the reference."""
        driven = self.driven_axes
        steered = np.array([False, True, self.free_axes[2] and driven[4]]) & (self.look_ahead > 0)
        return (driven[:3] | steered | self.tilts) & self.measured_axes[:3]

    def twist(self, command: ArrayLike) -> Array:
        """For wheel speeds (..., actuators), the body velocity and rate that they stand for, (..., 6).

        The first three are `linear` of a ROS Twist, and the last three its `angular`.
        """
        if not self.speed_lag:
            raise HamadaptError(
                f"the commands of {self.name!r} are forces; wheel speeds need [actuators] speed_lag"
            )
        speeds = np.asarray(command, dtype=float)
        if speeds.shape[-1:] != (self.actuators,):
            raise HamadaptError(
                f"a command of {self.name!r} has {self.actuators} numbers, not {speeds.shape}"
            )
        driven = self.driven_axes
        matrix = np.zeros_like(self.input_matrix)
        matrix[driven] = np.linalg.solve(self.mass_matrix[np.ix_(driven, driven)], self.input_matrix[driven])
        return self._curve.output(speeds) @ matrix.T * self.speed_lag

    def above_autopilot(self) -> "Vehicle":
        """This multirotor without its rotors, as output="rates" and output="attitude" see it."""
        if not self.tilts:
            raise HamadaptError(
                f"vehicle {self.name!r} is no multirotor, so it cannot fly above an autopilot"
            )
        if not self.owns_actuators:
            return self
        autopilot = self.autopilot or self.replace(autopilot={}).autopilot
        assert autopilot is not None
        kept = {key: self._data[key] for key in ("name", "mass", "gravity", "delay") if key in self._data}
        return Vehicle(kept | {"autopilot": asdict(autopilot)})

    def to_dict(self) -> dict[str, Any]:
        """The content of the vehicle file, in the oldest format that holds it."""
        return {"format": self._format, **deepcopy(self._data)}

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
        drive = f"{self.actuators} actuators" if self.owns_actuators else "above an autopilot"
        return f"<Vehicle {self.name!r}: {self.kind}, {self.mass:g} kg, {drive}>"


def _read_thrust_curve(table: Table) -> dict[str, Any]:
    curve = table.table("thrust_curve", ("gain", "per_rpm2", "pwm"))
    return {
        "thrust_gain": curve.number("gain", positive=True) if "gain" in curve else None,
        "thrust_per_rpm2": curve.number("per_rpm2", positive=True) if "per_rpm2" in curve else None,
        "thrust_pwm": curve.array("pwm", (2,), (3,), (4,)) if "pwm" in curve else None,
    }


def load_vehicle(source: PathLike) -> Vehicle:
    """Load a preset by its name, or a vehicle file by its path."""
    path = resolve(source, ".toml", "vehicle")
    return Vehicle(read_toml(path, "vehicle"), _where=str(path))


def as_vehicle(source: Vehicle | PathLike) -> Vehicle:
    """A vehicle as it is, or loaded from its name or path."""
    return source if isinstance(source, Vehicle) else load_vehicle(source)
