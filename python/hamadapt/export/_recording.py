"""The short sequence that an export's self-test replays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._config import Settings
from .._controller import Controller
from .._network import SIGNALS
from .._reference import FIELDS, Reference
from .._status import Status
from .._support.types import Array

_SAMPLES = 12
_DROPOUT = 10  # this sample is NaN, to try the guards
_DIRECTION = np.array([1.0, -0.7, 0.4, -0.5, 0.8, 0.6])  # of the drift: no two axes alike
_SIZES = (1, 0.5, 0.25, 0.125)  # of the drift; a smaller one would hide a wrong constant
_TOLERANCE = 1e-4  # of each actuator's range, and of the authority on each axis
_SLOW = 0.02  # s: a recording at a longer period outlasts the step's timers
_UNEVEN = 1.003  # times that period, so that no timer ends on a sample, where float and double would differ
_TURN_RANGE = 10.0  # stands for the range of a rate in rad/s, and of a quaternion's entries


@dataclass(frozen=True)
class Recording:
    """`reference` and each of `samples` hold the members of their C structures."""

    dt: float
    signals: tuple[str, ...]
    reference: dict[str, Any]
    specific_force: Array
    samples: list[dict[str, Any]]
    command_tolerance: Array
    disturbance_tolerance: Array


def _single(values: Any) -> Array:
    return np.asarray(values, dtype=np.float32).astype(float)


def _period(settings: Settings) -> float:
    """Long enough for the estimator's filter to settle within the recording, so that the weights move too;
    but no longer than the response time, beyond which driving the actuators would amplify rounding."""
    if settings.dt > _SLOW:
        return float(_single(settings.dt * _UNEVEN))
    gains = settings.gains
    longest = gains.response_time if gains.response_time < settings.vehicle.lag else np.inf
    return float(_single(max(settings.dt, min(_SLOW, 0.15 / gains.filter_bandwidth, longest))))


def _signals(settings: Settings, progress: float) -> Array:
    """The model's extra signals, which cross the middle of their ranges as `progress` goes from 0 to 1."""
    if settings.model is None:
        return np.zeros(0)
    network, values = settings.model._network, np.zeros(len(settings.model.signals))
    extra = network.input_index >= SIGNALS
    # An input is scaled to about a unit spread.
    near = network.input_offset[extra] + (progress - 0.5) / np.maximum(
        np.abs(network.input_scale[extra]), 1e-6
    )
    values[network.input_index[extra] - SIGNALS] = np.clip(
        near, network.input_low[extra], network.input_high[extra]
    )
    return _single(values)


def _drift(settings: Settings, size: float) -> tuple[Recording, bool]:
    """A recording with `size` times the usual drift, and whether it saturated the actuators."""
    vehicle, dt = settings.vehicle, _period(settings)
    options = {name: getattr(settings, name) for name in ("dt", "law", "gains", "delay", "output")}
    controller = Controller(vehicle, settings.model, **options)
    # A twentieth of what the actuators can do, and at most 5 cm and 0.05 rad over the whole recording.
    duration, free = _SAMPLES * dt, vehicle.free_axes
    reach = vehicle.authority[free] / np.diag(vehicle.mass_matrix)[free]
    drift = size * min(reach.min() / 20, 0.05 / duration**2) * _DIRECTION * free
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
    felt, samples, saturated = _single(move - vehicle.gravity), [], False
    for index in range(_SAMPLES):
        time = index * dt
        quaternion = np.append(turn * time**2 / 4, 1)
        state = {
            "position": _single(([0, 0, 1] + move * time**2 / 2) * (np.nan if index == _DROPOUT else 1)),
            "quaternion_xyzw": _single(quaternion / np.linalg.norm(quaternion)),
            "velocity_world": _single(move * time),
            "rate_body": _single(turn * time),
        }
        signals = _signals(settings, index / _SAMPLES)
        command = controller.step(
            **state,
            reference=reference,
            dt=dt,
            signals=signals if len(signals) else None,
            specific_force=felt,
        )
        saturated |= Status.SATURATED in controller.status
        sample = {"state": state, "signals": signals}
        samples.append(sample | {"command": command, "disturbance": controller.disturbance})
    ranges = np.full(len(command), _TURN_RANGE)
    ranges[: vehicle.actuators] = vehicle.command_max - vehicle.command_min
    recording = Recording(
        dt,
        () if settings.model is None else settings.model.signals,
        {name: getattr(reference, name) for name in FIELDS},
        felt,
        samples,
        _TOLERANCE * ranges,
        _TOLERANCE * vehicle.authority,
    )
    return recording, saturated


def record(settings: Settings) -> Recording:
    """Step the Python controller through a gentle drift from its reference, which it takes for a push.

    The drift keeps off the actuators' limits if it can, as rounding may choose another branch there.
    """
    for size in _SIZES:
        recording, saturated = _drift(settings, size)
        if not saturated:
            break
    return recording
