"""From logged commands to the vehicle's actuator units."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._errors import HamadaptError
from ..._types import Array
from ..._vehicle import Vehicle
from .. import _series
from ._track import Track

CURVE_KEYS = {"thrust": "gain", "wrench": "gain", "rpm": "per_rpm2", "pwm": "pwm"}
"""The key of the vehicle's [thrust_curve] that belongs to each kind of command."""


def stated_curve(track: Track, vehicle: Vehicle) -> Any:
    """What turns this log's commands into thrust, or None when it has to be fitted."""
    key = CURVE_KEYS[track.kind]
    curve = getattr(vehicle, f"thrust_{key}")
    if key == "gain" and (track.saved or not vehicle.tilts):
        return (curve or track.applied_gain) / track.applied_gain
    if curve is None and not vehicle.tilts:
        raise HamadaptError(
            f"{track.name}: {track.kind} commands need {key!r} in the vehicle's [thrust_curve]"
        )
    return curve


def plain_curve(kind: str, gain: float) -> Any:
    """The curve with one free number: thrust proportional to the command, or to the square of a speed."""
    return [0.0, 0.0, gain] if kind == "pwm" else gain


def duty(track: Track) -> Array:
    """The duty cycle that gives the same motor voltage on a battery at its nominal voltage."""
    if track.supply is None or track.kind != "pwm":
        return track.command
    return track.command * track.supply[:, None]


def thrusts(track: Track, vehicle: Vehicle, curve: Any) -> Array:
    """One value for each actuator, not yet limited."""
    command = track.command
    if track.kind == "wrench":
        axes = vehicle.driven_axes
        wrench = np.pad(command, ((0, 0), (6 - command.shape[1], 0)))
        return curve * wrench[:, axes] @ np.linalg.pinv(vehicle.input_matrix[axes]).T
    check_width(track.name, command, vehicle)
    if track.kind == "pwm":
        return np.maximum(np.polynomial.polynomial.polyval(duty(track), curve), 0.0)
    return curve * (command * np.abs(command) if track.kind == "rpm" else command)


def check_width(name: str, command: Array, vehicle: Vehicle) -> None:
    if command.shape[1] != vehicle.actuators:
        raise HamadaptError(
            f"{name}: the log has {command.shape[1]} commands, but the vehicle {vehicle.name!r} has "
            f"{vehicle.actuators} actuators"
        )


def effort(track: Track) -> Array:
    """A multirotor's total thrust, up to an unknown factor."""
    if track.kind == "wrench":
        return track.command[:, -4]
    return (track.command if track.kind == "thrust" else duty(track) ** 2).sum(axis=1)


def saturated(track: Track) -> Array:
    """The rows in which a PWM command is at an end of its range."""
    return np.abs(track.command - 0.5).max(axis=1) > 0.499


def _balance(log: Track, vehicle: Vehicle, curve: Any) -> Array:
    """In each half-second window, the upward impulse that the flight needed over what the curve gives."""
    first, last = _series.windows(log.time, log.segment, 0.5)
    total = thrusts(log, vehicle, curve).sum(axis=1, keepdims=True)
    upward = total * (1 - 2 * (log.attitude[:, :2] ** 2).sum(axis=1, keepdims=True))
    impulse = _series.integral(log.time, upward)[:, 0]
    needed = vehicle.mass * (log.velocity[:, 2] - vehicle.gravity[2] * log.time)
    given = impulse[last] - impulse[first]
    return (needed[last] - needed[first])[given != 0] / given[given != 0]


def own_gain(log: Track, vehicle: Vehicle, curve: Any) -> float | None:
    """The factor on `curve` that one log calls for; None when it is too short."""
    ratios = _balance(log, vehicle, curve)
    return float(np.median(ratios)) if len(ratios) else None


def fit_gain(logs: Sequence[Track], vehicle: Vehicle, shape: Any = None) -> float:
    """The one factor on `shape`, or on `plain_curve`, with which thrust balances weight and acceleration.

    It is the median over the windows of all logs, so that a few wild commands do not move it.
    """
    ratios = [_balance(log, vehicle, plain_curve(log.kind, 1.0) if shape is None else shape) for log in logs]
    if not any(map(len, ratios)):
        raise HamadaptError(
            f"{logs[0].name}: fitting the thrust gain takes 0.5 s of unbroken flight; "
            f"or give {CURVE_KEYS[logs[0].kind]!r} in the vehicle's [thrust_curve]"
        )
    for log, own in zip(logs, ratios, strict=True):
        if len(own) and np.median(own) <= 0:
            raise HamadaptError(f"{log.name}: the thrust points down; check its sign and the frames")
    return float(np.median(np.concatenate(ratios)))


def missing_gains(logs: Sequence[Track], vehicle: Vehicle) -> dict[str, float]:
    """A fitted gain for each key of [thrust_curve] that the logs need and the vehicle lacks."""
    unknown = [log for log in logs if stated_curve(log, vehicle) is None]
    keys = {CURVE_KEYS[log.kind] for log in unknown}
    return {key: fit_gain([log for log in unknown if CURVE_KEYS[log.kind] == key], vehicle) for key in keys}


def check_balance(log: Track, vehicle: Vehicle, curve: Any) -> list[str]:
    """Refuse thrusts that cannot have carried the vehicle, and warn of those that are far off."""
    if not vehicle.tilts or (gain := own_gain(log, vehicle, curve)) is None or 0.75 < gain < 1.33:
        return []
    message = f"this flight needs {gain:.3g} times the thrust that its commands give"
    if not 1 / 3 < gain < 3:
        raise HamadaptError(
            f"{log.name}: {message}; check their kind and unit, and the vehicle's mass and [thrust_curve]"
        )
    return [f"{message}; `hamadapt calibrate` fits the thrust curve"]
