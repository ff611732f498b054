"""A body that pushes with actuators that are fixed to it: an ROV, a boat, a wheeled robot, a blimp."""

from collections.abc import Mapping

import numpy as np

from .._support.errors import HamadaptError
from .._support.toml import Table, canonical
from .._support.types import Array
from . import _curve
from ._description import AXES, COMMON_KEYS, Description, independent, read_axes

MEDIA = ("water", "ground", "air")
_FORMAT_3_KEYS = ("medium", "measured_axes", "look_ahead", "wave_period")
_FORMAT_3_ACTUATOR_KEYS = (*_curve.KEYS, "speed_lag")
_X, _Y, _Z, _YAW = 0, 1, 2, 5
# Where the actuators cannot drive all axes, they drive the first of these. Roll and pitch right themselves.
_PREFERRED = (_X, _YAW, _Z, _Y, 3, 4)
_WAVE_PERIODS = (0.5, 60.0)  # s: from ripples to the longest swell
_LONGEST_SPEED_LAG = 10.0  # s: anything longer was written in ms
_FINS = "fins and rudders are not supported: their force depends on the speed of the flow"
_STEERING = "steered wheels and thrusters are not supported: the direction of their force is itself a command"
_UNSUPPORTED = dict.fromkeys(("fin", "rudder", "elevator", "foil", "hydrofoil", "torpedo"), _FINS)
_UNSUPPORTED |= dict.fromkeys(("steering", "steered", "steer", "ackermann", "azimuth", "car"), _STEERING)


class RigidBody(Description):
    name = "rigid_body"
    keys = (
        *COMMON_KEYS,
        *("free_axes", "center_of_mass", "added_mass", "buoyancy", "center_of_buoyancy", "actuator"),
        *_FORMAT_3_KEYS,
    )
    actuator_keys = (*Description.actuator_keys, *_FORMAT_3_ACTUATOR_KEYS)
    tilts = False

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self.wave_period = table.number("wave_period", 0.0)
        if self.wave_period and not _WAVE_PERIODS[0] <= self.wave_period <= _WAVE_PERIODS[1]:
            raise table.error("'wave_period' is in seconds, from {:g} to {:g}".format(*_WAVE_PERIODS))
        self.measured_axes = self._read_measured(table)
        passive = self.free_axes & ~self.driven_axes
        limits = table.table("actuators", self.actuator_keys)
        if (
            passive.any()
            or any(key in table for key in _FORMAT_3_KEYS)
            or any(key in limits for key in _FORMAT_3_ACTUATOR_KEYS)
        ):
            self.format = 3
        self.medium = table.choice("medium", MEDIA) if "medium" in table else self._likely_medium(table)
        if (
            table.get("medium", "")
            and self.medium != "ground"
            and not (self.free_axes[_Z] or "buoyancy" in table)
        ):
            self.potential_position, self.potential_rotation = np.zeros(3), np.zeros((3, 3))  # It floats.
        self.look_ahead = self._read_look_ahead(table)
        # A passive turn has no torque to be measured by. Its unit is the force at the radius of gyration.
        inertia = np.diag(self.mass_matrix)
        for axis in np.flatnonzero(passive[3:]) + 3:
            self.authority[axis] = self.authority[0] * np.sqrt(inertia[axis] / inertia[0])

    def _read_body(self, table: Table) -> None:
        added = table.array("added_mass", (6,), (6, 6), default=[0] * 6)
        if ((added if added.ndim == 1 else np.diag(added)) < 0).any():
            raise table.error(
                "'added_mass' adds to the mass, so it cannot be negative. Hydrodynamic derivatives such as "
                "Fossen's X_udot have the opposite sign: negate them"
            )
        super()._read_body(table)

    def _read_actuators(self, table: Table) -> None:
        super()._read_actuators(table)
        self._geometry = self.input_matrix
        self.driven_axes = np.zeros(6, dtype=bool)
        for axis in _PREFERRED:
            self.driven_axes[axis] = self.free_axes[axis]
            self.driven_axes[axis] &= independent(self._geometry[self.driven_axes])
        lost = [AXES[i] for i in (_X, _YAW) if self.free_axes[i] and not self.driven_axes[i]]
        if not self.driven_axes.any() or (lost and self._geometry[:2].any(axis=0).sum() > 1):
            raise table.error(
                f"the actuators cannot drive {' and '.join(lost) or 'any free axis'} independently; "
                "check positions and signs"
            )
        limits = table.table("actuators", self.actuator_keys)
        self.speed_lag = limits.number("speed_lag", 0.0)
        if self.speed_lag > _LONGEST_SPEED_LAG:
            raise limits.error(f"'speed_lag' is in seconds, and at most {_LONGEST_SPEED_LAG:g}")
        if self.speed_lag:
            pushed = self.mass_matrix[:, self.driven_axes] @ self._twist_per_command()
            self.input_matrix = pushed * self.free_axes[:, None] / self.speed_lag

    def _twist_per_command(self) -> Array:
        """Each wheel rolls along its `force`, at its command times the length of that."""
        force, torque = (np.linalg.norm(part, axis=0) for part in np.split(self._geometry, 2))
        size = np.where(force > 0, force, torque)
        return np.linalg.pinv((self._geometry[self.driven_axes] / size.clip(1e-300)).T) * size

    def _read_measured(self, table: Table) -> Array:
        measured, free = read_axes(table, "measured_axes"), self.free_axes
        if free[_YAW] and free[:2].any():  # Body x and y then point along any horizontal direction.
            if free[:2].all() and measured[_X] != measured[_Y]:
                raise table.error("a body that turns needs both x and y in 'measured_axes', or neither")
            measured[:2] = (measured & free)[:2].any()
            if measured[_X] and not measured[_YAW]:
                raise table.error(
                    "x and y cannot be controlled without a heading in 'measured_axes': add yaw"
                )
        if not (measured & free).any():
            raise table.error("'measured_axes' must name at least one of the free axes")
        return measured

    def _likely_medium(self, table: Table) -> str | None:
        if not self.free_axes[:3].any():
            return None
        floats = any(np.any(table.get(key, 0)) for key in ("buoyancy", "added_mass"))
        return "water" if floats or self.free_axes[:3].all() else "ground"

    def _read_look_ahead(self, table: Table) -> float:
        driven = self.driven_axes
        steers = driven[_X] and driven[_YAW] and not driven[_Y]
        possible = steers and self.measured_axes[_X]
        if "look_ahead" in table:
            distance = table.number("look_ahead")
            if distance and not steers:
                raise table.error("'look_ahead' is for a body that drives x and yaw, but not y")
            return distance if possible else 0.0
        if not possible or self.format < 3:  # Older files of this shape follow the reference's yaw.
            return 0.0
        track = 2 * np.abs(self._geometry[_YAW]).sum() / np.abs(self._geometry[_X]).sum()
        gyration = np.sqrt(self.mass_matrix[_YAW, _YAW] / self.mass_matrix[_X, _X])
        return float(f"{max(track, gyration):.2g}")


def refuse_steering(data: object, where: str) -> None:
    """Name what a file tries to describe, if its keys or its kind speak of fins or of steering."""
    if isinstance(data, Mapping):
        for key, value in data.items():
            named = f"{key} {value}" if canonical(str(key)) in ("kind", "type") else str(key)
            for word in canonical(named).split("_"):
                if cause := _UNSUPPORTED.get(word.removesuffix("s")):
                    raise HamadaptError(f"{where}: {key!r}: {cause}. Only fixed thrusters and wheels are")
            for item in value if isinstance(value, list) else [value]:
                refuse_steering(item, where)
