"""From the state as it was logged to the state in our frames: world z up, body x forward and z up."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._support import rotations
from ..._support.types import Array
from .. import _series
from .._columns import Spec


class State(NamedTuple):
    position: Array
    attitude: Array
    velocity: Array
    rate: Array


def convert(time: Array, segment: Array, logged: Mapping[str, Array], specs: Mapping[str, Spec]) -> State:
    """Change frames, and derive the velocities that `specs` lacks. `logged` is in SI units already."""

    def vector(signal: str, in_world: bool) -> Array:
        if signal not in logged:
            return np.zeros((len(time), 3))
        if in_world:
            return rotations.swap_world(logged[signal]) if specs[signal].z_down_world else logged[signal]
        return rotations.swap_body(logged[signal]) if specs[signal].z_down_body else logged[signal]

    attitude = to_attitude(logged["attitude"], specs["attitude"])
    position = vector("position", True)
    if "velocity" not in specs:
        velocity = _series.derivative(time, position, segment, 0.02)
    elif specs["velocity"].kind == "body":
        velocity = rotations.rotate(attitude, vector("velocity", False))
    else:
        velocity = vector("velocity", True)
    if "rate" not in specs:
        rate = _series.derivative(time, _series.running_sum(_series.turns(attitude)), segment, 0.01)
    elif specs["rate"].kind == "world":
        rate = rotations.unrotate(attitude, vector("rate", True))
    else:
        rate = vector("rate", False)
    return State(position, attitude, velocity, rate)


def to_attitude(values: Array, spec: Spec) -> Array:
    if spec.kind == "euler":
        attitude = rotations.from_euler(values)
    else:
        norm = np.linalg.norm(values, axis=1, keepdims=True)
        norm[np.abs(norm - 1) < 1e-12] = 1.0  # a saved log comes back bit for bit
        attitude = (np.roll(values, -1, axis=1) if spec.kind == "quaternion_wxyz" else values) / norm
    return rotations.swap_attitude(attitude, world=spec.z_down_world, body=spec.z_down_body)
