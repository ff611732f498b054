"""The interface of a simulator, and what its adapters share."""

from functools import lru_cache
from typing import Protocol

import numpy as np

from .._support.errors import HamadaptError
from .._support.types import Array
from .._vehicle import Vehicle
from ._condition import Condition


class Simulator(Protocol):
    """A state is 13 numbers: position, quaternion_xyzw, velocity_world and rate_body.

    `fly` also uses these, where a simulator has them:

    - `reset(..., seed=)`: the flight's seed, for the simulator's own noise.
    - `reset(..., output=)`: "rates" or "attitude", if the commands are for an autopilot's inner loop.
    - `signals()`: a mapping from the names of other signals to their values now.
    """

    def reset(self, vehicle: Vehicle, condition: Condition, state: Array, dt: float) -> None:
        """Start a flight of `vehicle` from `state`, with a usual period of `dt`."""

    def step(self, time: float, dt: float, command: Array, wind: Array) -> tuple[Array, bool]:
        """Hold `command` from `time` for `dt`. Returns the new state, and whether the vehicle crashed."""

    def close(self) -> None:
        """End the flight."""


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
