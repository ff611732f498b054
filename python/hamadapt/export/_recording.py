"""The short sequence that an export's self-test replays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._config import Settings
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


def _period(settings: Settings) -> float:
    """Long enough for the estimator's filter to settle within the recording, so that the weights move too;
    but no longer than the response time, beyond which driving the actuators would amplify rounding."""
    gains = settings.gains
    longest = gains.response_time if gains.response_time < settings.vehicle.lag else np.inf
    return float(_single(max(settings.dt, min(0.02, 0.15 / gains.filter_bandwidth, longest))))


def record(settings: Settings) -> Recording:
    """Step the Python controller through a gentle drift from its reference, which it takes for a push."""
    vehicle, dt = settings.vehicle, _period(settings)
    controller = Controller(
        vehicle, settings.model, dt=settings.dt, law=settings.law, gains=settings.gains, delay=settings.delay
    )
    # A twentieth of what the actuators can do, and at most 5 cm and 0.05 rad over the whole recording.
    duration, free = _SAMPLES * dt, vehicle.free_axes
    reach = vehicle.authority[free] / np.diag(vehicle.mass_matrix)[free]
    drift = min(reach.min() / 20, 0.05 / duration**2) * np.array([1.0, -0.7, 0.4, -0.5, 0.8, 0.6]) * free
    move, turn = drift[:3], drift[3:]
    reference = Reference(
        _single([0, 0, 1] - move * duration**2 / 4),
        velocity=_single(-move * duration / 8),
        acceleration=_single(-move / 2),
        jerk=_single(move),
        snap=_single(-move),
        yaw=0.03125 * free[5],
        yaw_rate=0.0078125 * free[5],
    )
    samples = []
    for index in range(_SAMPLES):
        time = index * dt
        quaternion = np.append(turn * time**2 / 4, 1)
        state = {
            "position": _single(([0, 0, 1] + move * time**2 / 2) * (np.nan if index == _DROPOUT else 1)),
            "quaternion_xyzw": _single(quaternion / np.linalg.norm(quaternion)),
            "velocity_world": _single(move * time),
            "rate_body": _single(turn * time),
        }
        command = controller.step(**state, reference=reference, dt=dt)
        samples.append({"state": state, "command": command, "disturbance": controller.disturbance})
    return Recording(
        dt,
        {name: getattr(reference, name) for name in FIELDS},
        samples,
        _TOLERANCE * (vehicle.command_max - vehicle.command_min),
        _TOLERANCE * vehicle.authority,
    )
