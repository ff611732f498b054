"""What the Crazyflie's firmware asks of a controller."""

import math

import numpy as np

from .._config import Settings
from .._errors import HamadaptError

SOURCES = ("hamadapt_crazyflie.c", "hamadapt_crazyflie.h")
_PERIOD = 0.002
_SIGNS = [[1, 1, 1, 1], [-1, -1, 1, 1], [-1, 1, 1, -1], [-1, 1, -1, 1]]  # thrust and torques of M1 to M4
_LEAST_LAG = 0.01  # s; real motors have more
_ROUNDING = 0.001  # of a limit; as kLimitRounding in hamadapt_crazyflie.h
# THRUST_MIN and THRUST_MAX in N, from the firmware's platform_defaults_cf2.h and platform_defaults_cf21bl.h.
_BUILDS = {
    "a Crazyflie 2.1": (0.0128176, 0.12),
    "the thrust upgrade kit": (0.0192264, 0.18),
    "a Brushless": (0.0213626, 0.2),
}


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
