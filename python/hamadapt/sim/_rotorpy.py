"""RotorPy's Multirotor as a simulator."""

import math
from collections.abc import Mapping
from importlib import metadata
from inspect import signature
from typing import Any

import numpy as np

from .._support.errors import HamadaptError
from .._support.types import Array
from .._vehicle import Vehicle
from ._condition import Condition
from ._rotorpy_params import INERTIAS, to_params, to_vehicle
from ._simulator import hover_output, require_layout

_VERSION = "3"
_CONDITIONS = (
    "wind",
    "efficiency",
    "fault_time",
    "mass_factor",
    "payload_time",
    "inertia_factor",
    "lag_factor",
)
# For each output: RotorPy's abstraction, its command beside the thrust, and its gain on the rate.
_ABSTRACTIONS = {"rates": ("cmd_ctbr", "cmd_w", "k_w"), "attitude": ("cmd_ctatt", "cmd_q", "kd_att")}
# RotorPy runs its inner loop once in a step, where an autopilot runs it hundreds of times a second.
_LONGEST_INNER_PERIOD = 0.005  # s
_MOST_INNER_GAIN = 0.5  # the rate gain times the period; at 2 the loop is unstable
_NOISE_STREAM = 1  # keeps the motors' noise apart from the sensors', which has the same seed


def _multirotor() -> Any:
    from rotorpy.vehicles.multirotor import Multirotor

    try:
        version = metadata.version("rotorpy")
    except metadata.PackageNotFoundError:  # a checkout on the path
        version = _VERSION if "integrator_kwargs" in signature(Multirotor).parameters else "2 or older"
    if version.partition(".")[0] != _VERSION:
        raise HamadaptError(
            f"this needs RotorPy {_VERSION}, not version {version}; install hamadapt with its [rotorpy] extra"
        )
    return Multirotor


class RotorPy:
    """RotorPy's `Multirotor` with its aerodynamics, under motor speeds or through its own inner loops.

    `params` is one of its `quad_params`. By default it flies the controller's vehicle, with the
    aerodynamics of the stock vehicle nearest in mass.
    """

    def __init__(self, params: Mapping[str, Any] | None = None) -> None:
        self._params = params

    @staticmethod
    def vehicle(params: Mapping[str, Any], name: str = "rotorpy", *, output: str = "actuators") -> Vehicle:
        """The vehicle file of one of RotorPy's `quad_params`. It holds no aerodynamics.

        For the output "rates" or "attitude", its [autopilot] table has the lags of that inner loop.
        """
        return to_vehicle(params, name, output)

    def reset(
        self,
        vehicle: Vehicle,
        condition: Condition,
        state: Array,
        dt: float,
        *,
        seed: int = 0,
        output: str = "actuators",
    ) -> None:
        multirotor = _multirotor()
        condition._require_only("RotorPy", *_CONDITIONS)
        params = dict(self._params or to_params(vehicle))
        simulated = self.vehicle(params)
        if not self._params:
            simulated = simulated.replace(gravity=vehicle.gravity)
        self._inner, self._substeps = None, 1
        if output != "actuators":
            abstraction, self._key, gain = _ABSTRACTIONS[output]
            self._inner = multirotor(params, control_abstraction=abstraction)
            period = min(_LONGEST_INNER_PERIOD, _MOST_INNER_GAIN / getattr(self._inner, gain))
            self._substeps = math.ceil(round(dt / period, 6))
        elif self._params:
            require_layout(vehicle, simulated.input_matrix, "RotorPy", "use RotorPy.vehicle(params)")
        self._noise = abs(
            params.get("motor_noise_std", 0.0)
        )  # RotorPy would draw it from NumPy's global state.
        self._rng = np.random.default_rng([seed, _NOISE_STREAM])
        params |= {key: params[key] * condition.inertia_factor for key in INERTIAS}
        params |= {"tau_m": params["tau_m"] * condition.lag_factor, "motor_noise_std": 0.0}
        self._state: dict[str, Any] = dict(zip("xqvw", np.split(state, [3, 7, 10]), strict=True))
        self._state["rotor_speeds"] = np.sqrt(hover_output(simulated) / params["k_eta"])
        self._body = multirotor(params)
        self._mass, self._gravity = params["mass"], simulated.gravity
        self._condition, self._efficiency = condition, condition._efficiency(simulated)

    def step(self, time: float, dt: float, command: Array, wind: Array) -> tuple[Array, bool]:
        body, condition = self._body, self._condition
        body.mass = self._mass * (condition.mass_factor if time >= condition.payload_time else 1)
        body.weight = body.mass * self._gravity
        period = dt / self._substeps
        # Its adaptive solver then tries the whole period first, at the same tolerance.
        body.integrator_kwargs["first_step"] = period
        for _ in range(self._substeps):
            speeds = np.clip(self._speeds(command), 0, body.rotor_speed_max)
            if time >= condition.fault_time:
                speeds *= np.sqrt(self._efficiency)
            self._state = body.step(self._state | {"wind": wind}, {"cmd_motor_speeds": speeds}, period)
            if self._noise:
                noisy = self._state["rotor_speeds"] + self._rng.normal(0, self._noise, len(speeds))
                self._state["rotor_speeds"] = np.clip(noisy, body.rotor_speed_min, body.rotor_speed_max)
        return np.concatenate([self._state[key] for key in "xqvw"]), False

    def _speeds(self, command: Array) -> Array:
        if self._inner is None:
            return np.sqrt(np.maximum(command, 0) / self._body.k_eta)
        return self._inner.get_cmd_motor_speeds(
            self._state, {"cmd_thrust": command[0], self._key: command[1:]}
        )

    def close(self) -> None:
        self._body = self._inner = None
