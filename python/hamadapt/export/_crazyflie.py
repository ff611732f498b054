"""The target "crazyflie": an out-of-tree controller for Bitcraze's firmware."""

import math
import re

import numpy as np

from .._config import Settings
from .._gains import Gains
from .._support.errors import HamadaptError
from ._sources import core, glue

OUTPUT = None
_PERIOD = 0.002
_SIGNS = [[1, 1, 1, 1], [-1, -1, 1, 1], [-1, 1, 1, -1], [-1, 1, -1, 1]]  # thrust and torques of M1 to M4
_LEAST_LAG = 0.01  # s; real motors have more
_LOG_VARIABLE = re.compile(r"(?=.{3,25}$)\w+\.\w+", re.ASCII)  # group.name, within the firmware's length
_ROUNDING = 0.001  # of a limit; as kLimitRounding in hamadapt_crazyflie.h
# THRUST_MIN and THRUST_MAX in N, from the firmware's platform_defaults_cf2.h and platform_defaults_cf21bl.h.
_BUILDS = {
    "a Crazyflie 2.1": (0.0128176, 0.12),
    "the thrust upgrade kit": (0.0192264, 0.18),
    "a Brushless": (0.0213626, 0.2),
}

# The tight gains. All but the first two are multiples of the rate loop's bandwidth: one over the time
# that a command takes to act. They were chosen behind the firmware's filter (docs/crazyflie.md), as the
# softest that halve its own controllers' error. A Crazyflie 2.1 stays calm with 80% more lag.
_RESPONSE = 0.2  # of the motors' lag: leading them further raises chatter above 1%
_ALLOWANCE = 0.031  # s: the gyro's filter, the estimator's 100 Hz, and a margin
_ATTITUDE = 0.6  # a damping ratio of 0.65
_VELOCITY = 0.235  # well inside the attitude loop
_POSITION = 0.15  # a damping ratio of 0.63
_SMOOTHING = 0.52  # enough for the steps that the estimator's updates leave
_FILTER = 0.44  # of the residual, and then of the force, so that the estimate follows the drag in a turn
_FORCE = 0.35
_TRIM = 0.9  # faster than the velocity loop that it feeds


def tight_gains(settings: Settings) -> Gains:
    """The gains for flights with an accurate absolute position.

    In flight the firmware's filter ignores the sideways specific force, so drag biases its velocity. The
    position can correct that only if it is measured: on a Flow deck the same correction is unstable.
    """
    vehicle, gains = settings.vehicle, settings.gains
    response = _RESPONSE * vehicle.lag
    bandwidth = 1 / (response + settings.delay / 4 + _ALLOWANCE)
    inertia = np.diag(vehicle.mass_matrix)[3:5]
    velocity = vehicle.mass * _VELOCITY * bandwidth
    return gains.replace(
        position=(*[velocity * _POSITION * bandwidth] * 2, gains.position[2]),
        velocity=(velocity, velocity, gains.velocity[2]),
        attitude=(*inertia * _ATTITUDE * bandwidth**2, gains.attitude[2]),
        rate=(*inertia * bandwidth, gains.rate[2]),
        response_time=response,
        smoothing_time=1 / (_SMOOTHING * bandwidth),
        filter_bandwidth=_FILTER * bandwidth,
        force_adaptation=_FORCE * bandwidth,
        velocity_trim=_TRIM * bandwidth,
    )


def _check_limits(low: float, high: float) -> list[str]:
    """The build is not known here, so the limits need only suit one. The glue checks the real one."""
    strong = {name: limits for name, limits in _BUILDS.items() if high <= (1 + _ROUNDING) * limits[1]}
    if any(low >= (1 - _ROUNDING) * least for least, _ in strong.values()):
        return []
    outcome = "Outside your firmware's limits, its PID controller flies instead."
    warnings = []
    if len(strong) < len(_BUILDS):
        known = ", ".join(f"{most:g} N for {name}" for name, (_, most) in _BUILDS.items())
        warnings.append(f"[actuators] max is {high:.4g} N, and THRUST_MAX is {known}. {outcome}")
    if low < (1 - _ROUNDING) * min(least for least, _ in (strong or _BUILDS).values()):
        known = ", ".join(f"{least:.4g} N for {name}" for name, (least, _) in _BUILDS.items())
        warnings.append(
            f"[actuators] min is {low:.4g} N, and a motor stops below THRUST_MIN, which is {known}. {outcome}"
        )
    return warnings


def check(settings: Settings) -> list[str]:
    """Refuse what cannot run in that firmware. Returns warnings of what is unlike a real Crazyflie."""
    vehicle = settings.vehicle
    if settings.output != "actuators":
        raise HamadaptError(
            f"the Crazyflie's controller commands the motors, so output cannot be {settings.output!r}"
        )
    for name in () if settings.model is None else settings.model.signals:
        if not _LOG_VARIABLE.fullmatch(name):
            raise HamadaptError(
                f"on a Crazyflie each signal is read from the log variable of its name, such as 'pm.vbat', "
                f"and {name!r} cannot be one; name it so in the column map, and train again"
            )
    if not vehicle.tilts or np.sign(vehicle.input_matrix[2:]).tolist() != _SIGNS:
        raise HamadaptError(
            f"vehicle {vehicle.name!r} does not have the Crazyflie's motors in their order: M1 front right, "
            "M2 rear right, M3 rear left, M4 front left, with a negative torque_ratio for M1 and M3"
        )
    if not math.isclose(settings.dt, _PERIOD):
        raise HamadaptError(
            f"the Crazyflie's controller runs at 500 Hz: dt must be {_PERIOD}, not {settings.dt:g}"
        )
    warnings = []
    if vehicle.lag < _LEAST_LAG:
        warnings.append(
            f"DO NOT FLY THIS EXPORT. Vehicle {vehicle.name!r} has a motor lag of {1000 * vehicle.lag:g} ms, "
            "as in a simulator. A real Crazyflie has 50 ms or more, which can crash a controller made for "
            "none. Export with --vehicle crazyflie-2.1 or crazyflie-brushless, or with the file that "
            "`hamadapt calibrate` writes from a flight on the stock controller."
        )
    return warnings + _check_limits(vehicle.command_min.min(), vehicle.command_max.max())


def files(settings: Settings, default_gains: bool) -> dict[str, bytes]:
    """Gains that the user chose are flown throughout."""
    return glue("crazyflie") | core(settings, tight_gains(settings) if default_gains else None)
