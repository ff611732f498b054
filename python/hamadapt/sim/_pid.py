"""The baseline of the benchmarks: a cascaded PID (cpp/sim/pid.hpp), and the rule that gives its gains."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._vehicle import Vehicle

_MAX_TILT = np.radians(45)  # PX4's default
_YAW_SHARE = 0.4  # of the attitude's gain: PX4's default weight, as the rotors are weak in yaw


@dataclass(frozen=True)
class PidRule:
    """Each loop is a fixed share as fast as the one inside it, from the time that a command takes to act.

    Above an autopilot, the inner loops' lags take the place of the loops that they close.

    Attributes:
        allowance: What is added to the declared delay, in s.
        lead: The share of the rotors' lag that the rate's derivative cancels.
        rate: The rate loop's gain times its latency: the delay, the allowance and the lag that is left.
        attitude: The attitude's gain over the speed of the closed rate loop.
        velocity: The sideways velocity's gain times its latency, which includes the attitude loop's lag.
        climb: The same for the vertical velocity, whose latency includes the rotors' lag.
        fix_allowance: What is added to both of these latencies for the age of a fix, in s.
        position: The position's gain over the velocity's.
        rate_integral, velocity_integral: Each integral's corner over its loop's gain.
        velocity_derivative: The gain on the error of the acceleration.
        rate_filter, velocity_filter: The lags of the two derivatives, in s.
    """

    allowance: float = 0.03
    lead: float = 0.7
    rate: float = 0.8
    attitude: float = 0.6
    velocity: float = 0.55
    climb: float = 0.6
    fix_allowance: float = 0.05
    position: float = 0.35
    rate_integral: float = 0.1
    velocity_integral: float = 0.15
    velocity_derivative: float = 0.25
    rate_filter: float = 0.006
    velocity_filter: float = 0.05


@dataclass(frozen=True)
class CascadedPid:
    """A pilot that `fly` runs natively, afresh in each flight. It is told when its feet touch the ground."""

    vehicle: Vehicle
    dt: float
    delay: float
    rule: PidRule
    output: str = "actuators"
    gains: Mapping[str, Any] = field(default_factory=dict)  # those that do not follow the rule

    def description(self) -> dict[str, Any]:
        rule, vehicle = self.rule, self.vehicle
        late = self.delay + self.dt / 2 + rule.allowance
        if self.output == "actuators" or vehicle.autopilot is None:
            rate = rule.rate / (late + np.array([1 - rule.lead, 1 - rule.lead, 1]) * vehicle.lag)
            derivative, mixer = (
                rate * [1, 1, 0] * rule.lead * vehicle.lag,
                np.linalg.pinv(vehicle.input_matrix[2:]),
            )
        else:
            rate = np.full(3, 1 / (late + vehicle.autopilot.rate_lag))
            derivative, mixer = np.zeros(3), np.zeros((0, 4))
        speed = rate / (1 + derivative)  # of the closed rate loop, whose derivative acts as more inertia
        tilting = 1 / (rule.attitude * speed[0])
        if self.output == "attitude" and vehicle.autopilot is not None:
            tilting = late + vehicle.autopilot.attitude_lag
        latency = np.array([tilting, tilting, late + vehicle.lag]) + rule.fix_allowance
        velocity = np.array([rule.velocity, rule.velocity, rule.climb]) / latency
        return {
            "position": rule.position * velocity,
            "velocity": velocity,
            "velocity_integral": rule.velocity_integral * velocity**2,
            "velocity_derivative": np.array([1, 1, 0]) * rule.velocity_derivative,
            "attitude": rule.attitude * speed * [1, 1, _YAW_SHARE],
            "rate": rate,
            "rate_integral": rule.rate_integral * rate * speed,
            "rate_derivative": derivative,
            "velocity_filter": rule.velocity_filter,
            "rate_filter": rule.rate_filter,
            "delay": self.delay,
            "max_tilt": _MAX_TILT,
            "mass": vehicle.mass,
            "gravity": -vehicle.gravity[2],
            "inertia": np.diag(vehicle.mass_matrix)[3:],
            "mixer": mixer,
            "command_min": vehicle.command_min,
            "command_max": vehicle.command_max,
            "period": self.dt,
        } | dict(self.gains)
