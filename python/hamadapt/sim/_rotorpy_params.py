"""From RotorPy's `quad_params` to a vehicle file, and back."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

import numpy as np

from .._kinds import Autopilot
from .._support.errors import HamadaptError
from .._vehicle import Vehicle
from ._inner_loop import RISEN, step_response

RPM_PER_RADIAN = 60 / (2 * np.pi)
INERTIAS = {"Ixx": (0, 0), "Iyy": (1, 1), "Izz": (2, 2), "Ixy": (0, 1), "Ixz": (0, 2), "Iyz": (1, 2)}
_STOCK = ("crazyflie", "crazyfliebrushless", "hummingbird")
_INNER_DEFAULTS = {"k_w": 1.0, "kp_att": 3000.0, "kd_att": 360.0}  # those of RotorPy's Multirotor
_RISE_GRID = np.geomspace(1e-3, 10, 2000)  # s: 0.5% apart


def to_vehicle(params: Mapping[str, Any], name: str, output: str | None) -> Vehicle:
    try:
        inertia = [[params["I" + "".join(sorted(i + j))] for j in "xyz"] for i in "xyz"]
        k_eta = params["k_eta"]
        rotors = zip(params["rotor_pos"].values(), params["rotor_directions"], strict=True)
        low, high = (k_eta * params[f"rotor_speed_{end}"] ** 2 for end in ("min", "max"))
        data = {
            "name": name,
            "mass": params["mass"],
            "inertia": inertia,
            "actuators": {"min": low, "max": high, "lag": params["tau_m"]},
            "thrust_curve": {"gain": 1.0, "per_rpm2": k_eta / RPM_PER_RADIAN**2},
            "rotor": [{"position": at, "torque_ratio": turn * params["k_m"] / k_eta} for at, turn in rotors],
        }
    except KeyError as error:
        raise HamadaptError(f"RotorPy's quad_params lack the key {error}") from None
    if output in ("rates", "attitude"):
        lag, gains = params["tau_m"], _INNER_DEFAULTS | dict(params)
        data["autopilot"] = {
            "rate_lag": _rise_time(lag, gains["k_w" if output == "rates" else "kd_att"]),
            "attitude_lag": _rise_time(lag, gains["kd_att"], gains["kp_att"]),
        }
    return Vehicle(data)


def to_params(vehicle: Vehicle) -> dict[str, Any]:
    """The vehicle as RotorPy simulates it. What a vehicle file does not hold comes from the stock vehicle
    nearest in mass, scaled so that the same airspeed gives the same acceleration."""
    _require_simulable(vehicle)
    stocks = (import_module(f"rotorpy.vehicles.{name}_params").quad_params for name in _STOCK)
    stock = min(stocks, key=lambda params: abs(np.log(params["mass"] / vehicle.mass)))
    heavier = vehicle.mass / stock["mass"]
    per_rpm2 = vehicle.thrust_per_rpm2
    k_eta = heavier * stock["k_eta"] if per_rpm2 is None else per_rpm2 * RPM_PER_RADIAN**2
    faster = np.sqrt(heavier * stock["k_eta"] / k_eta)  # the rotors, in a hover
    params = dict(stock) | {"mass": vehicle.mass, "tau_m": vehicle.lag, "k_eta": k_eta}
    params |= {key: stock[key] * heavier for key in ("c_Dx", "c_Dy", "c_Dz", "k_h")}
    params |= {key: stock[key] * heavier / faster for key in ("k_d", "k_z", "k_flap")}
    if vehicle.owns_actuators:
        low, high, ratios = vehicle.command_min, vehicle.command_max, vehicle.input_matrix[5]
        positions = (np.array(rotor["position"], dtype=float) for rotor in vehicle.to_dict()["rotor"])
        params |= {key: vehicle.mass_matrix[3:, 3:][index] for key, index in INERTIAS.items()}
        params["rotor_pos"] = {f"r{number}": at for number, at in enumerate(positions, 1)}
        params["k_m"], params["rotor_directions"] = k_eta * abs(ratios[0]), ratios / abs(ratios[0])
    else:
        assert vehicle.autopilot is not None
        low, high = np.zeros(4), np.full(4, vehicle.autopilot.max_thrust / 4)
        params |= {key: stock[key] * heavier for key in INERTIAS} | _inner_gains(vehicle, vehicle.autopilot)
        params["k_m"] = stock["k_m"] * k_eta / stock["k_eta"]
    return params | {"rotor_speed_min": np.sqrt(low / k_eta), "rotor_speed_max": np.sqrt(high / k_eta)}


def _require_simulable(vehicle: Vehicle) -> None:
    if not vehicle.tilts:
        cause = "it is no multirotor"
    elif vehicle.owns_actuators and vehicle.actuators != 4:
        cause = f"it has {vehicle.actuators} rotors, and RotorPy takes four"
    elif vehicle.input_matrix[:2].any():
        cause = "it has tilted rotors"
    elif vehicle.owns_actuators and not vehicle.input_matrix[5].all():
        cause = "a rotor has no torque_ratio"
    elif vehicle.lag == 0:
        cause = "its motors have no lag ('crazyflie-rotorpy' has RotorPy's own lag, rotor layout and order)"
    else:
        return
    raise HamadaptError(
        f"RotorPy cannot simulate vehicle {vehicle.name!r}: {cause}; use the built-in simulator"
    )


def _rise_time(motor_lag: float, *gains: float) -> float:
    """The time to 63% of a step, in s, of RotorPy's rate loop (k_w) or attitude loop (kd_att, kp_att)."""
    risen = step_response([motor_lag, 1, *gains], _RISE_GRID) >= RISEN
    return float(_RISE_GRID[risen.argmax() if risen.any() else -1])


def _inner_gains(vehicle: Vehicle, autopilot: Autopilot) -> dict[str, float]:
    """The gains with which RotorPy's inner loops have the lags of [autopilot]."""
    from scipy.optimize import brentq

    def gain_for(key: str, rise_time: Callable[[float], float], highest: float) -> float:
        wanted = getattr(autopilot, key)
        if rise_time(highest) > wanted:
            raise HamadaptError(
                f"RotorPy cannot simulate vehicle {vehicle.name!r}: with a thrust_lag of {vehicle.lag:g} s, "
                f"its inner loop has no steady {key} below {rise_time(highest):.2g} s"
            )
        return float(brentq(lambda gain: rise_time(gain) - wanted, 1e-3, highest, rtol=1e-3))

    lag = vehicle.lag
    # The limits: a damping ratio of 0.15, about that of RotorPy's Crazyflie; and a gain margin of 1.5.
    k_w = gain_for("rate_lag", lambda gain: _rise_time(lag, gain), 1 / (4 * 0.15**2 * lag))
    kp_att = gain_for("attitude_lag", lambda gain: _rise_time(lag, k_w, gain), k_w / lag / 1.5)
    return {"k_w": k_w, "kd_att": k_w, "kp_att": kp_att}
