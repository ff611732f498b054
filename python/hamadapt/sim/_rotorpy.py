"""RotorPy: its Multirotor as a simulator, and a controller for its own loops."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np

from .._controller import Controller
from .._errors import HamadaptError
from .._gains import GainsLike
from .._model import Model
from .._reference import Reference
from .._types import Array, PathLike
from .._vehicle import Vehicle, as_vehicle
from ._condition import Condition
from ._simulator import hover_output, require_layout

_STOCK = ("crazyflie", "crazyfliebrushless", "hummingbird")
_RPM_PER_RADIAN = 60 / (2 * np.pi)
_FLAT_OUTPUT = {
    "x": "position",
    "x_dot": "velocity",
    "x_ddot": "acceleration",
    "x_dddot": "jerk",
    "x_ddddot": "snap",
}


class RotorPy:
    """RotorPy's `Multirotor` with its aerodynamics, under motor-speed commands.

    `params` is one of its `quad_params`; by default, the stock vehicle nearest in mass.
    """

    def __init__(self, params: Mapping[str, Any] | None = None) -> None:
        self._params = params

    @staticmethod
    def vehicle(params: Mapping[str, Any], name: str = "rotorpy") -> Vehicle:
        """The vehicle file of one of RotorPy's `quad_params`. It holds no aerodynamics."""
        inertia = [[params["I" + "".join(sorted(i + j))] for j in "xyz"] for i in "xyz"]
        k_eta = params["k_eta"]
        rotors = zip(params["rotor_pos"].values(), params["rotor_directions"], strict=True)
        low, high = (k_eta * params[f"rotor_speed_{end}"] ** 2 for end in ("min", "max"))
        return Vehicle(
            {
                "name": name,
                "mass": params["mass"],
                "inertia": inertia,
                "actuators": {"min": low, "max": high, "lag": params["tau_m"]},
                "thrust_curve": {"gain": 1.0, "per_rpm2": k_eta / _RPM_PER_RADIAN**2},
                "rotor": [
                    {"position": at, "torque_ratio": turn * params["k_m"] / k_eta} for at, turn in rotors
                ],
            }
        )

    def reset(self, vehicle: Vehicle, condition: Condition, state: Array, dt: float) -> None:
        from rotorpy.vehicles.multirotor import Multirotor

        supported = (
            "wind",
            "efficiency",
            "fault_time",
            "mass_factor",
            "payload_time",
            "inertia_factor",
            "lag_factor",
        )
        condition._require_only("RotorPy", *supported)
        stock = (import_module(f"rotorpy.vehicles.{name}_params").quad_params for name in _STOCK)
        params = dict(self._params or min(stock, key=lambda p: abs(np.log(p["mass"] / vehicle.mass))))
        simulated = self.vehicle(params)
        require_layout(
            vehicle, simulated.input_matrix, "RotorPy", "use 'crazyflie-rotorpy' or RotorPy.vehicle()"
        )
        params |= {
            key: params[key] * condition.inertia_factor for key in ("Ixx", "Iyy", "Izz", "Ixy", "Ixz", "Iyz")
        }
        params["tau_m"] *= condition.lag_factor
        self._state: dict[str, Any] = dict(zip("xqvw", np.split(state, [3, 7, 10]), strict=True))
        self._state |= {
            "wind": np.zeros(3),
            "rotor_speeds": np.sqrt(hover_output(simulated) / params["k_eta"]),
        }
        self._body = Multirotor(params, initial_state=self._state)
        self._mass, self._condition, self._efficiency = (
            params["mass"],
            condition,
            condition._efficiency(vehicle),
        )

    def step(self, time: float, dt: float, command: Array, wind: Array) -> tuple[Array, bool]:
        body, condition = self._body, self._condition
        if time >= condition.payload_time:
            body.mass = self._mass * condition.mass_factor
            body.weight = np.array([0, 0, -body.mass * body.g])
        speeds = np.minimum(np.sqrt(np.maximum(command, 0) / body.k_eta), body.rotor_speed_max)
        if time >= condition.fault_time:
            speeds *= np.sqrt(self._efficiency)
        # Its adaptive solver then tries the whole period first, at the same tolerance.
        body.integrator_kwargs["first_step"] = dt
        self._state = body.step(self._state | {"wind": wind}, {"cmd_motor_speeds": speeds}, dt)
        return np.concatenate([self._state[key] for key in "xqvw"]), False

    def close(self) -> None:
        self._body = None


class RotorPyController:
    """Takes the place of RotorPy's SE3Control. The arguments are those of Controller.

    Attributes:
        controller: The Controller inside, for its status and estimates.
    """

    def __init__(
        self,
        vehicle: Vehicle | PathLike = "crazyflie-rotorpy",
        model: Model | PathLike | None = None,
        *,
        dt: float,
        law: str | None = None,
        gains: GainsLike | None = None,
        delay: float | None = None,
    ) -> None:
        vehicle = as_vehicle(vehicle)
        if vehicle.thrust_per_rpm2 is None:
            raise HamadaptError(
                f"vehicle {vehicle.name!r} needs [thrust_curve] per_rpm2 to command motor speeds"
            )
        self._k_eta = vehicle.thrust_per_rpm2 * _RPM_PER_RADIAN**2
        self.controller = Controller(vehicle, model, dt=dt, law=law, gains=gains, delay=delay)
        self._reference = Reference()
        self._time: float | None = None

    def update(self, t: float, state: Mapping[str, Any], flat_output: Mapping[str, Any]) -> dict[str, Any]:
        """Commands for the abstractions cmd_motor_speeds, cmd_motor_thrusts and cmd_ctbm.

        Time running backwards starts a new flight. The other entries are there for RotorPy's plots, and
        only repeat the state.
        """
        if self._time is not None and t < self._time:
            self.controller.reset()
            self._time = None
        dt, self._time = None if self._time is None else t - self._time, t
        reference = self._reference
        for key, field in _FLAT_OUTPUT.items():
            setattr(reference, field, flat_output.get(key, (0, 0, 0)))
        reference.yaw, reference.yaw_rate = flat_output.get("yaw", 0), flat_output.get("yaw_dot", 0)
        thrust = self.controller.step(state["x"], state["q"], state["v"], state["w"], reference, dt=dt)
        wrench = self.controller.wrench
        return {
            "cmd_motor_speeds": np.sqrt(thrust / self._k_eta),
            "cmd_motor_thrusts": thrust,
            "cmd_thrust": wrench[2],
            "cmd_moment": wrench[3:],
            "cmd_q": np.array(state["q"]),
            "cmd_w": np.array(state["w"]),
            "cmd_v": np.array(state["v"]),
            "cmd_acc": np.zeros(3),
        }
