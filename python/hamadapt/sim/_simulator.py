"""The interface of a simulator, and what its adapters share."""

from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from .._config import vehicle_config
from .._errors import HamadaptError
from .._types import Array
from .._vehicle import Vehicle
from ._condition import Condition


class Simulator(Protocol):
    """A state is 13 numbers: position, quaternion_xyzw, velocity_world and rate_body."""

    def reset(self, vehicle: Vehicle, condition: Condition, state: Array, dt: float) -> None:
        """Start a flight of `vehicle` from `state`, with a usual period of `dt`."""

    def step(self, time: float, dt: float, command: Array, wind: Array) -> tuple[Array, bool]:
        """Hold `command` from `time` for `dt`. Returns the new state, and whether the vehicle crashed."""

    def close(self) -> None:
        """End the flight."""


def rotation_matrix(quaternion_xyzw: Array) -> Array:
    x, y, z, w = (quaternion_xyzw / np.linalg.norm(quaternion_xyzw)).tolist()
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
        ]
    )


@lru_cache(maxsize=16)
def hover_output(vehicle: Vehicle) -> Array:
    """The actuator outputs that carry the level vehicle."""
    load = np.concatenate([vehicle.potential_position, np.zeros(3)]) * vehicle.free_axes
    output = np.clip(np.linalg.pinv(vehicle.input_matrix) @ load, vehicle.command_min, vehicle.command_max)
    output.setflags(write=False)
    return output


def require_layout(vehicle: Vehicle, input_matrix: Array, simulator: str, advice: str) -> None:
    """Refuse a vehicle whose rotors are not the simulated ones, in their order."""
    signs = np.sign(np.round(input_matrix, 9))
    if not vehicle.tilts or not np.array_equal(np.sign(vehicle.input_matrix), signs):
        raise HamadaptError(
            f"vehicle {vehicle.name!r} does not have {simulator}'s rotor layout and order; {advice}"
        )


def built_in_plant(vehicle: Vehicle, condition: Condition) -> dict[str, Any]:
    """The description of the built-in simulator's plant (cpp/sim/plant.hpp)."""

    def body(mass_factor: float) -> dict[str, Any]:
        root = np.sqrt(np.repeat([mass_factor, condition.inertia_factor], 3))
        extra_weight = (1 - mass_factor) * vehicle.mass * vehicle.gravity
        return vehicle_config(vehicle) | {
            "mass_matrix": vehicle.mass_matrix * np.outer(root, root),
            "potential_position": vehicle.potential_position + extra_weight,
            "lag": vehicle.lag * condition.lag_factor,
        }

    return vars(condition) | {
        "vehicle": body(1.0),
        "loaded": body(condition.mass_factor),
        "efficiency": condition._efficiency(vehicle),
        "output": hover_output(vehicle),
    }
