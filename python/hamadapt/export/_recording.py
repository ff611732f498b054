"""The short flight that an export's self-test replays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._config import Settings, vehicle_config
from .._controller import Controller
from .._reference import FIELDS, Reference
from .._types import Array

_SAMPLES = 24
_DROPOUT = 20  # this sample is NaN, to try the guards
_TOLERANCE = 1e-4  # of each actuator's range, and of the authority on each axis


@dataclass(frozen=True)
class Recording:
    """`reference` and each of `samples` hold the members of their C structures."""

    dt: float
    reference: dict[str, Any]
    samples: list[dict[str, Any]]
    command_tolerance: Array
    disturbance_tolerance: Array


def _single(values: Any) -> Array:
    return np.asarray(values, dtype=np.float32).astype(float)


def _turned(quaternion_xyzw: Array, angle: Array) -> Array:
    vector, scalar = quaternion_xyzw[:3], quaternion_xyzw[3]
    turned = quaternion_xyzw + np.append(scalar * angle + np.cross(vector, angle), -vector @ angle) / 2
    return turned / np.linalg.norm(turned)


def record(settings: Settings) -> Recording:
    """Fly the Python controller for a moment, off its reference and under a steady push."""
    vehicle = settings.vehicle
    controller = Controller(
        vehicle, settings.model, dt=settings.dt, law=settings.law, gains=settings.gains, delay=settings.delay
    )
    # Long enough steps for the estimator's filter to settle, so that the weights move too.
    dt = float(_single(max(settings.dt, min(0.02, 0.15 / settings.gains.filter_bandwidth))))
    moves, turns = vehicle._free[:3], vehicle._free[3:]
    reach = vehicle._wrench_scale / np.diag(vehicle.mass_matrix).clip(1e-12)
    pattern = np.array([1.0, -0.7, 0.4])
    nudge = 0.02 * min(reach[:3].min(), 10.0) * pattern * moves
    reference = Reference(
        _single([0, 0, 1] + 0.05 * nudge),
        velocity=_single(0.2 * nudge),
        acceleration=_single(nudge[::-1] * moves),
        jerk=_single(-nudge),
        snap=_single(nudge),
        yaw=0.03125 * turns[2],
        yaw_rate=0.0625 * turns[2],
    )
    position, quaternion = np.array([0.0, 0.0, 1.0]), _turned(np.eye(4)[3], 0.02 * pattern * turns)
    twist = np.concatenate([0.3 * nudge, -0.05 * pattern * turns])
    push = 0.05 * vehicle._wrench_scale * np.concatenate([pattern, -0.2 * pattern])
    body, output, samples = vehicle_config(vehicle), None, []
    for index in range(_SAMPLES):
        spin = 2 * np.cross(quaternion[:3], twist[:3])
        velocity = twist[:3] + quaternion[3] * spin + np.cross(quaternion[:3], spin)
        state = {
            "position": _single(position * (np.nan if index == _DROPOUT else 1)),
            "quaternion_xyzw": _single(quaternion),
            "velocity_world": _single(velocity),
            "rate_body": _single(twist[3:]),
        }
        command = controller.step(**state, reference=reference, dt=dt)
        samples.append({"state": state, "command": command, "disturbance": controller.disturbance})
        output = command if output is None else output + (command - output) * dt / max(vehicle.lag, dt)
        twist = twist + dt * _core.acceleration(body, position, quaternion, twist, output, push)
        position, quaternion = position + dt * velocity, _turned(quaternion, dt * twist[3:])
    return Recording(
        dt,
        {name: getattr(reference, name) for name in FIELDS},
        samples,
        _TOLERANCE * (vehicle.command_max - vehicle.command_min),
        _TOLERANCE * vehicle._wrench_scale,
    )
