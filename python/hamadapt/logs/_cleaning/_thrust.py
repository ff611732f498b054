"""From logged commands to the vehicle's actuator units."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._support.errors import HamadaptError
from ..._support.types import Array
from ..._vehicle import Vehicle
from .. import _series
from ._track import Track

CURVE_KEYS = {"thrust": "gain", "wrench": "gain", "rpm": "per_rpm2", "pwm": "pwm", "throttle": "max_thrust"}
"""The key of [thrust_curve], or of [autopilot], that turns each kind of command into thrust."""
OTHER_VEHICLE = "check that the vehicle file is that of the vehicle that flew"
_CLOSE, _FAR = 4 / 3, 3.0  # a thrust that is off by the first factor is warned of, by the second refused
_HOVERS = (0.05, 0.95)  # no vehicle hovers at a throttle outside these
_SCATTER = 0.5  # between the quartiles of the balance: the thrust then explains little of the climb


def stated_curve(track: Track, vehicle: Vehicle) -> Any:
    """What turns this log's commands into thrust, or None when it has to be fitted."""
    key = CURVE_KEYS[track.kind]
    if key == "max_thrust":
        return vehicle.to_dict().get("autopilot", {}).get(key)
    curve = getattr(vehicle, f"thrust_{key}")
    if key == "gain" and (track.saved or not vehicle.tilts):
        return (curve or track.applied_gain) / track.applied_gain
    if curve is None and not vehicle.tilts:
        if track.specs["command"].reversible:
            return np.array([0.0, vehicle.command_max.max()])
        raise HamadaptError(
            f"{track.name}: {track.kind} commands need {key!r} in the vehicle's [thrust_curve]"
        )
    return curve


def with_curve(vehicle: Vehicle, key: str, curve: Any) -> Vehicle:
    return vehicle.replace(**{"autopilot" if key == "max_thrust" else "thrust_curve": {key: curve}})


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
    if track.kind == "throttle":
        return command * (curve / track.full_throttle)
    if track.kind != "pwm":
        each = curve * (command * np.abs(command) if track.kind == "rpm" else command)
    elif track.specs["command"].reversible:
        each = np.sign(command) * np.maximum(
            np.polynomial.polynomial.polyval(np.abs(duty(track)), curve), 0.0
        )
    else:
        each = np.maximum(np.polynomial.polynomial.polyval(duty(track), curve), 0.0)
    if not vehicle.owns_actuators:
        return each.sum(axis=1, keepdims=True)
    check_width(track.name, command, vehicle)
    return each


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
    return (track.command if track.kind in ("thrust", "throttle") else duty(track) ** 2).sum(axis=1)


def off_centre(track: Track) -> Array:
    """How far each row's PWM or throttle commands are from the middle of their range; 1 at its ends."""
    if track.specs["command"].reversible:
        return np.abs(track.command).max(axis=1)
    return np.abs(2 * track.command / (track.full_throttle if track.kind == "throttle" else 1.0) - 1).max(
        axis=1
    )


def saturated(track: Track) -> Array:
    """The rows in which a PWM command is at an end of its range."""
    return off_centre(track) > 0.998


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
            f"or give {CURVE_KEYS[logs[0].kind]!r} in the vehicle file"
        )
    for log, own in zip(logs, ratios, strict=True):
        if len(own) and np.median(own) <= 0:
            cause = (
                "the vehicle did not fly upright"
                if "command" in log.native
                else "check its sign and the frames"
            )
            raise HamadaptError(f"{log.name}: the thrust points down; {cause}")
    return float(np.median(np.concatenate(ratios)))


def missing_gains(logs: Sequence[Track], vehicle: Vehicle) -> dict[str, float]:
    """A fitted gain for each key that the logs need and the vehicle lacks."""
    unknown = [log for log in logs if stated_curve(log, vehicle) is None]
    gains = {}
    for key in {CURVE_KEYS[log.kind] for log in unknown}:
        group = [log for log in unknown if CURVE_KEYS[log.kind] == key]
        if key == "max_thrust" and all(log.saved for log in group):  # their commands are in N already
            gains[key] = float(np.median([log.full_throttle for log in group]))
        else:
            gains[key] = fit_gain(group, vehicle)
    return gains


def check_gain(log: Track, vehicle: Vehicle, gain: float) -> list[str]:
    """A fitted gain balances any commands with the weight, so it is the gain that must be plausible."""
    if log.kind == "throttle":
        hover = -vehicle.mass * vehicle.gravity[2] / gain
        if not _HOVERS[0] < hover < _HOVERS[1]:
            cause = (
                "it cannot have flown"
                if log.native >= {"command", "throttle"}
                else "check the throttle's range"
            )
            raise HamadaptError(f"{log.name}: it would hover at a throttle of {hover:.3g}; {cause}")
    elif log.kind == "pwm" and vehicle.owns_actuators:
        if not 1 / _FAR < gain / vehicle.command_max.mean() < _FAR:
            return [
                f"the fitted thrust gain gives {gain:.3g} N at full power, far from the vehicle's 'max'; "
                f"check {'the PWM range, and ' * ('command' not in log.native)}the vehicle's mass and limits"
            ]
    elif CURVE_KEYS[log.kind] == "gain" and not 1 / 2 < gain < 2:
        return [
            f"the fitted thrust gain is {gain:.3g}, where commands in N would give about 1; check that "
            "they are the motors' commands, that the vehicle flew, and its mass"
        ]
    return []


def check_balance(log: Track, vehicle: Vehicle, curve: Any) -> list[str]:
    """Refuse thrusts that cannot have carried the vehicle, and warn of those that are far off."""
    if not vehicle.tilts or not len(ratios := _balance(log, vehicle, curve)):
        return []
    low, gain, high = np.quantile(ratios, [0.25, 0.5, 0.75])
    if 1 / _CLOSE < gain < _CLOSE:
        scattered = "the commands explain little of the vertical motion; check that they carried the vehicle"
        return [scattered] if high - low > _SCATTER else []
    message = f"this flight needs {gain:.3g} times the thrust that its commands give"
    setting = "max_thrust" if log.kind == "throttle" else "[thrust_curve]"
    if not 1 / _FAR < gain < _FAR:
        mapped = "their kind and unit, and " * (not log.native >= {"command", "throttle"})
        raise HamadaptError(f"{log.name}: {message}; check {mapped}the vehicle's mass and {setting}")
    return [f"{message}; `hamadapt calibrate` fits {setting}"]
