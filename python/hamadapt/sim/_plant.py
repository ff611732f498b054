"""The description of the built-in simulator's plant, as cpp/sim/plant.hpp takes it."""

from typing import Any

import numpy as np

from .._config import vehicle_config
from .._support.errors import HamadaptError
from .._support.rotations import from_yaw, multiply, normalized
from .._support.types import Array
from .._vehicle import Vehicle
from ._condition import Condition
from ._inner_loop import inner_loop
from ._simulator import hover_output

# Typical feet, in units of the rotors' distance from the centre. The vehicle tips over them at 50°.
_FEET = np.array([[0.6, 0.6, -0.5], [0.6, -0.6, -0.5], [-0.6, -0.6, -0.5], [-0.6, 0.6, -0.5]])
_GRIP_TIME = 0.02  # s in which tyres stop a slide
_ARM_PER_GYRATION = 2.0  # the same distance over the radius of gyration in roll, as the presets have it


def feet_of(vehicle: Vehicle, condition: Condition) -> Array:
    """Their positions in the body frame, (n, 3)."""
    if not isinstance(condition.feet, bool):
        return np.array(condition.feet, dtype=float)
    if not condition.feet:
        return np.zeros((0, 3))
    arms = np.hypot(*vehicle.input_matrix[3:5])
    gyration = np.sqrt(vehicle.mass_matrix[3, 3] / vehicle.mass)
    return _FEET * (arms.max() if vehicle.tilts and arms.any() else _ARM_PER_GYRATION * gyration)


def ground_normal(condition: Condition) -> Array:
    normal = np.append(-np.tan(condition.ground_slope), 1.0)
    return normal / np.linalg.norm(normal)


def standing(vehicle: Vehicle, condition: Condition, place: Array, yaw: float) -> Array:
    """The state at rest on the floor, with its centre at the x and y of `place`."""
    if not np.isfinite(condition.ground_height):
        raise HamadaptError('start="ground" needs a condition with a ground_height')
    normal, feet = ground_normal(condition), feet_of(vehicle, condition)
    clearance = -feet[:, 2].min() if len(feet) else 0.0
    height = condition.ground_height + (clearance - normal[:2] @ place[:2]) / normal[2]
    quaternion = multiply(normalized([-normal[1], normal[0], 0, 1 + normal[2]]), from_yaw(yaw))
    return np.concatenate([place[:2], [height], quaternion, np.zeros(6)])


def _mobility(mass_matrix: Array, vehicle: Vehicle, points: Array) -> float:
    """The greatest acceleration of any of the body's `points` under one newton there, or more."""
    free = np.ix_(vehicle.free_axes, vehicle.free_axes)
    levers = (np.hstack([np.eye(3), np.cross(point, np.eye(3))])[:, vehicle.free_axes] for point in points)
    return float(
        max(np.linalg.norm(lever @ np.linalg.solve(mass_matrix[free], lever.T), 2) for lever in levers) or 1.0
    )


def _inner_loop(vehicle: Vehicle, condition: Condition, output: str) -> dict[str, float]:
    if output == "actuators" or vehicle.autopilot is None:
        return {"rate_frequency": 0.0, "rate_damping": 0.0, "attitude_gain": 0.0}
    if callable(condition.torque_body) or np.any(condition.torque_body):
        raise HamadaptError("above an autopilot, the simulator cannot apply torque_body: it has no rotors")
    return inner_loop(vehicle.autopilot, output, condition.lag_factor)


def _body(vehicle: Vehicle, condition: Condition, mass_factor: float) -> dict[str, Any]:
    root = np.sqrt(np.repeat([mass_factor, condition.inertia_factor], 3))
    extra_weight = (1 - mass_factor) * vehicle.mass * vehicle.gravity
    body = vehicle_config(vehicle) | {
        "mass_matrix": vehicle.mass_matrix * np.outer(root, root),
        "potential_position": vehicle.potential_position + extra_weight,
        "lag": vehicle.lag * condition.lag_factor,
    }
    if not vehicle.owns_actuators:
        body["input_matrix"] = np.eye(6)[:, 2:]
        body |= {name: np.resize(body[name], 4) for name in ("command_min", "command_max")}
    return body


def _grip(vehicle: Vehicle) -> Array:
    """The drag with which wheels resist sliding sideways."""
    passive = vehicle.free_axes & ~vehicle.driven_axes & (np.arange(6) == 1)
    return passive * (vehicle.medium == "ground") * vehicle.mass / _GRIP_TIME


def built_in_plant(vehicle: Vehicle, condition: Condition, output: str, idle: bool) -> dict[str, Any]:
    """With `idle` the actuators start nearest to zero, and otherwise at a hover."""
    empty, loaded = (_body(vehicle, condition, factor) for factor in (1.0, condition.mass_factor))
    lightest = (loaded if condition.mass_factor < 1 else empty)["mass_matrix"]
    feet, hook, hovering = feet_of(vehicle, condition), np.asarray(condition.rope_hook), hover_output(vehicle)
    if (condition.voltage_sag or condition.voltage_drain) and not vehicle.tilts:
        raise HamadaptError(f"the battery's load is that of a hover, and {vehicle.name!r} is no multirotor")
    start = np.clip(0, vehicle.command_min, vehicle.command_max) if idle else hovering
    load = condition.load_mass
    return (
        vars(condition)
        | {"linear_drag": condition.linear_drag + _grip(vehicle)}
        | _inner_loop(vehicle, condition, output)
        | {
            "vehicle": empty,
            "loaded": loaded,
            "output": np.resize(start, len(empty["command_min"])),
            "hover_output": hovering.sum(),
            "ground": {
                "height": condition.ground_height,
                "normal": ground_normal(condition),
                "friction": condition.ground_friction,
                "feet": feet,
                "foot_mass": 1 / _mobility(lightest, vehicle, feet) if len(feet) else 0.0,
            },
            "rope": {
                "mass": load,
                "length": condition.rope_length,
                "direction": [np.sin(condition.rope_angle), 0, -np.cos(condition.rope_angle)],
                "hook": hook,
                "gravity": vehicle.gravity,
                "reduced_mass": 1 / (1 / load + _mobility(lightest, vehicle, hook[None])) if load else 0.0,
            },
        }
    )
