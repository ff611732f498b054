"""gym-pybullet-drones' own PID controller, as a pilot for `fly`."""

import warnings

import numpy as np

from .._reference import Reference
from .._support.errors import HamadaptError
from .._support.types import Array
from .._vehicle import load_vehicle


class DslPid:
    """`DSLPIDControl` at its stock gains. It takes the vehicle to start level, at zero yaw."""

    def __init__(self, dt: float) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # It warns of pkg_resources.
            try:
                from gym_pybullet_drones.control.DSLPIDControl import DSLPIDControl
                from gym_pybullet_drones.utils.enums import DroneModel
            except ImportError as error:
                raise HamadaptError(f"the paper's flights need gym-pybullet-drones: {error}") from None
            self._pid = DSLPIDControl(DroneModel.CF2X)
        self.vehicle, self.dt = load_vehicle("crazyflie"), dt

    def step(
        self,
        position: Array,
        quaternion_xyzw: Array,
        velocity_world: Array,
        rate_body: Array,
        reference: Reference,
    ) -> Array:
        """The rotors' thrusts in N."""
        rpm = self._pid.computeControl(
            self.dt,
            position,
            quaternion_xyzw,
            velocity_world,
            rate_body,  # unused: it takes differences of the attitude
            reference.position,
            np.array([0, 0, reference.yaw]),
            reference.velocity,
        )[0]
        return self._pid.KF * rpm**2
