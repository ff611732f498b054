"""What the Crazyflie's firmware asks of a controller."""

import math

import numpy as np

from .._config import Settings
from .._errors import HamadaptError

SOURCES = ("hamadapt_crazyflie.c", "hamadapt_crazyflie.h")
_PERIOD = 0.002
_SIGNS = [[1, 1, 1, 1], [-1, -1, 1, 1], [-1, 1, 1, -1], [-1, 1, -1, 1]]  # thrust and torques of M1 to M4
_LEAST_LAG = 0.01  # s; real motors have more
_STOCK_THRUST = 0.12  # N: the firmware's THRUST_MAX for the brushed Crazyflie 2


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
            "as in a simulator. A real Crazyflie has about 50 ms, which can crash a controller made for "
            "none. Log a flight on the stock controller, run `hamadapt calibrate` on it, and export with "
            "--vehicle and the file that it writes."
        )
    if vehicle.command_max.max() > _STOCK_THRUST:
        warnings.append(
            f"[actuators] max is {vehicle.command_max.max():.3g} N, and a stock Crazyflie 2 gives "
            f"{_STOCK_THRUST} N. Above your firmware's THRUST_MAX, the controller fails the start-up test."
        )
    return warnings
