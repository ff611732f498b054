"""RotorPy's own controllers, behind the interface that hamadapt.sim.fly takes."""

from collections import deque
from typing import Any

import numpy as np

import hamadapt
from hamadapt._support.types import Array


def flat_output(reference: hamadapt.Reference) -> dict[str, Any]:
    path = (reference.position, reference.velocity, reference.acceleration, reference.jerk, reference.snap)
    flat = dict(zip(("x", "x_dot", "x_ddot", "x_dddot", "x_ddddot"), path, strict=True))
    return flat | {"yaw": reference.yaw, "yaw_dot": reference.yaw_rate, "yaw_ddot": 0.0}


class Peer:
    """It cannot be told of a delay, so it gets the reference delayed to match the state."""

    def __init__(self, controller: Any, k_eta: float, dt: float, delay: float) -> None:
        self.vehicle, self.dt = hamadapt.load_vehicle("crazyflie-rotorpy"), dt
        self._controller, self._k_eta = controller, k_eta
        self._references: deque[hamadapt.Reference] = deque(maxlen=round(delay / dt) + 1)

    def step(
        self, position: Array, quaternion: Array, velocity: Array, rate: Array, reference: hamadapt.Reference
    ) -> Array:
        self._references.append(reference)
        state = {"x": position, "q": quaternion, "v": velocity, "w": rate}
        speeds = self._controller.update(0.0, state, flat_output(self._references[0]))["cmd_motor_speeds"]
        return np.minimum(self._k_eta * np.maximum(speeds, 0) ** 2, self.vehicle.command_max)


def se3_control(delay: float) -> Any:
    from rotorpy.controllers.quadrotor_control import SE3Control
    from rotorpy.vehicles.crazyflie_params import quad_params

    return Peer(SE3Control(quad_params), quad_params["k_eta"], 1 / 200, delay)


def raptor(delay: float) -> Any:
    from rotorpy.controllers.raptor import RaptorFoundationPolicy
    from rotorpy.vehicles.crazyflie_params import quad_params

    return Peer(RaptorFoundationPolicy(quad_params), quad_params["k_eta"], 1 / 100, delay)
