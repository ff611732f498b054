"""From logged commands to the vehicle's actuator units."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import HamadaptError
from .._types import Array
from .._vehicle import Vehicle
from . import _series
from ._signals import Signals

CURVE_KEYS = {"thrust": "gain", "wrench": "gain", "rpm": "per_rpm2", "pwm": "pwm"}
"""The key of the vehicle's [thrust_curve] that belongs to each kind of command."""


def stated_curve(signals: Signals, vehicle: Vehicle) -> Any:
    """What turns this log's commands into thrust, or None when it has to be fitted."""
    if signals.calibrated:
        return 1.0
    key = CURVE_KEYS[signals.kind]
    curve = getattr(vehicle, f"_thrust_{key}")
    if curve is None and key == "gain" and (signals.saved or vehicle.kind != "multirotor"):
        return 1.0
    if curve is None and vehicle.kind != "multirotor":
        raise HamadaptError(
            f"{signals.name}: {signals.kind} commands need {key!r} in the vehicle's [thrust_curve]"
        )
    return curve


def plain_curve(kind: str, gain: float) -> Any:
    """The curve with one free number: thrust proportional to the command, or to the square of a speed."""
    return [0.0, 0.0, gain] if kind == "pwm" else gain


def duty(signals: Signals) -> Array:
    """The duty cycle that gives the same motor voltage on a battery at its nominal voltage."""
    if signals.supply is None or signals.kind != "pwm":
        return signals.command
    return signals.command * signals.supply[:, None]


def thrusts(signals: Signals, vehicle: Vehicle, curve: Any) -> Array:
    """One value for each actuator, not yet limited."""
    command = signals.command
    if signals.kind == "wrench":
        axes = np.arange(6) >= 2 if vehicle.kind == "multirotor" else vehicle._free
        wrench = np.pad(command, ((0, 0), (6 - command.shape[1], 0)))
        return curve * wrench[:, axes] @ np.linalg.pinv(vehicle.input_matrix[axes]).T
    check_width(signals.name, command, vehicle)
    if signals.kind == "pwm":
        return np.maximum(np.polynomial.polynomial.polyval(duty(signals), curve), 0.0)
    return curve * (command * np.abs(command) if signals.kind == "rpm" else command)


def check_width(name: str, command: Array, vehicle: Vehicle) -> None:
    if command.shape[1] != vehicle.actuators:
        raise HamadaptError(
            f"{name}: the log has {command.shape[1]} commands, but the vehicle {vehicle.name!r} has "
            f"{vehicle.actuators} actuators"
        )


def effort(signals: Signals) -> Array:
    """A multirotor's total thrust, up to an unknown factor."""
    if signals.kind == "wrench":
        return signals.command[:, -4]
    return (signals.command if signals.kind == "thrust" else duty(signals) ** 2).sum(axis=1)


def fit_gain(logs: Sequence[Signals], vehicle: Vehicle) -> float:
    """The one gain of `plain_curve` with which thrust balances weight and acceleration in all logs.

    It is the median over half-second windows, so that a few wild commands do not move it.
    """
    ratios = []
    for log in logs:
        first, last = _series.windows(log.time, log.segment, 0.5)
        total = thrusts(log, vehicle, plain_curve(log.kind, 1.0)).sum(axis=1, keepdims=True)
        upward = total * _series.rotate(log.attitude, np.array([0.0, 0.0, 1.0]))[:, 2:]
        impulse = _series.integral(log.time, upward)[:, 0]
        needed = vehicle.mass * (log.velocity[:, 2] - vehicle._gravity[2] * log.time)
        given = impulse[last] - impulse[first]
        ratios.append((needed[last] - needed[first])[given != 0] / given[given != 0])
    ratio = np.concatenate(ratios)
    if not len(ratio):
        raise HamadaptError(
            f"{logs[0].name}: fitting the thrust gain takes 0.5 s of unbroken flight; "
            f"or give {CURVE_KEYS[logs[0].kind]!r} in the vehicle's [thrust_curve]"
        )
    if (gain := float(np.median(ratio))) <= 0:
        raise HamadaptError(f"{logs[0].name}: the thrust points down; check its sign and the frames")
    return gain
