"""Controllers for the own loops of gym-pybullet-drones and RotorPy, which take their originals' calls."""

import warnings
from collections.abc import Mapping
from enum import Enum
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._controller import Controller
from .._gains import GainsLike
from .._model import Model
from .._reference import Reference
from .._support.errors import HamadaptError, HamadaptWarning
from .._support.rotations import to_matrix
from .._support.types import Array, PathLike
from .._vehicle import Vehicle, as_vehicle, load_vehicle
from ._flight import yaw_error
from ._rotorpy_params import RPM_PER_RADIAN, to_vehicle

_ZERO = (0.0, 0.0, 0.0)
_SAME_PERIOD = 0.01  # relative
_ROTORPY_PERIOD = 0.01  # s, the default of its Environment
# From gym-pybullet-drones' cf2p.urdf. All else is as in its CF2X.
_PLUS_INERTIA = [2.3951e-5, 2.3951e-5, 3.2347e-5]  # kg m²
_PLUS_ROTORS = 0.0397 * np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])  # m
_FLAT_OUTPUT = {
    "x": "position",
    "x_dot": "velocity",
    "x_ddot": "acceleration",
    "x_dddot": "jerk",
    "x_ddddot": "snap",
}


class _DropIn:
    """The originals learn the period only from the calls, and our default gains depend on it."""

    def __init__(self, vehicle: Vehicle, dt: float, **options: Any) -> None:
        self._vehicle, self._options = vehicle, options
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HamadaptWarning)  # until the period is known
            self.controller = Controller(vehicle, dt=dt, **options)

    def _take_period(self, dt: float) -> None:
        old, same = self.controller, abs(dt / self.controller.dt - 1) <= _SAME_PERIOD
        if same and self._options["gains"] is None:
            return
        new = Controller(self._vehicle, dt=dt, **self._options)  # It warns of gains made for another period.
        if not same:
            new.adapting, new.airborne = old.adapting, old.airborne
            self.controller = new

    def _per_rpm2(self) -> float:
        if self._vehicle.thrust_per_rpm2 is None:
            raise HamadaptError(
                f"vehicle {self._vehicle.name!r} needs [thrust_curve] per_rpm2 to command motor speeds"
            )
        return self._vehicle.thrust_per_rpm2


def _pybullet_vehicle(drone_model: Enum | str) -> Vehicle:
    name, cross = str(getattr(drone_model, "value", drone_model)).lower(), load_vehicle("crazyflie")
    if name == "cf2x":
        return cross
    if name != "cf2p":
        raise HamadaptError(f"drone_model must be CF2X or CF2P, not {name!r}; for another, give a vehicle")
    rotors = [
        rotor | {"position": at} for rotor, at in zip(cross.to_dict()["rotor"], _PLUS_ROTORS, strict=True)
    ]
    return cross.replace(name="cf2p", inertia=_PLUS_INERTIA, rotor=rotors)


class PyBulletController(_DropIn):
    """Takes the place of gym-pybullet-drones' DSLPIDControl.

    It takes that class's arguments, `drone_model` (CF2X or CF2P) and `g`, or those of Controller.

    Attributes:
        controller: The Controller inside, for its status and estimates.
        reference: Its reference. The calls set position, velocity, yaw and yaw rate; set `acceleration`,
            `jerk` and `snap` here to feed them forward.
    """

    def __init__(
        self,
        vehicle: Vehicle | PathLike | Enum = "crazyflie",
        model: Model | PathLike | float | None = None,
        *,
        dt: float = 1 / 240,
        law: str | None = None,
        gains: GainsLike | None = None,
        delay: float | None = None,
        drone_model: Enum | str | None = None,
        g: float | None = None,
    ) -> None:
        if drone_model is not None and vehicle != "crazyflie":
            raise HamadaptError("give a vehicle or a drone_model, not both")
        if isinstance(vehicle, Enum) and isinstance(model, Real):  # the original's two, by position
            model, g = None, float(model)
        if drone_model is not None:
            vehicle = _pybullet_vehicle(drone_model)
        vehicle = _pybullet_vehicle(vehicle) if isinstance(vehicle, Enum) else as_vehicle(vehicle)
        vehicle = vehicle if g is None else vehicle.replace(gravity=g)
        super().__init__(vehicle, dt, model=model, law=law, gains=gains, delay=delay, output="actuators")
        self._thrust_per_rpm2 = self._per_rpm2()
        self.reference = Reference()
        self._fresh = True

    def reset(self) -> None:
        self.controller.reset()
        self._fresh = True

    def computeControl(
        self,
        control_timestep: float,
        cur_pos: ArrayLike,
        cur_quat: ArrayLike,
        cur_vel: ArrayLike,
        cur_ang_vel: ArrayLike,
        target_pos: ArrayLike,
        target_rpy: ArrayLike = _ZERO,
        target_vel: ArrayLike = _ZERO,
        target_rpy_rates: ArrayLike = _ZERO,
    ) -> tuple[Array, Array, float]:
        """The rotors' RPM, the position error and the yaw error. `cur_ang_vel` is in the world frame.

        The first call's `control_timestep` takes the place of `dt`.
        """
        if self._fresh:
            self._take_period(control_timestep)
        self._fresh = False
        reference = self.reference
        reference.position, reference.velocity = target_pos, target_vel
        reference.yaw, reference.yaw_rate = np.ravel(target_rpy)[2], np.ravel(target_rpy_rates)[2]
        with np.errstate(all="ignore"):  # The step reports a bad quaternion.
            rate = np.asarray(cur_ang_vel, dtype=float) @ to_matrix(cur_quat)
        thrust = self.controller.step(cur_pos, cur_quat, cur_vel, rate, reference, dt=control_timestep)
        return (
            np.sqrt(thrust / self._thrust_per_rpm2),
            reference.position - np.ravel(cur_pos),
            float(yaw_error(np.ravel(cur_quat), reference.yaw)),
        )

    def computeControlFromState(
        self,
        control_timestep: float,
        state: Array,
        target_pos: ArrayLike,
        target_rpy: ArrayLike = _ZERO,
        target_vel: ArrayLike = _ZERO,
        target_rpy_rates: ArrayLike = _ZERO,
    ) -> tuple[Array, Array, float]:
        """The same, from one drone's 20 observed values."""
        measured = state[0:3], state[3:7], state[10:13], state[13:16]
        return self.computeControl(
            control_timestep, *measured, target_pos, target_rpy, target_vel, target_rpy_rates
        )


class RotorPyController(_DropIn):
    """Takes the place of RotorPy's SE3Control.

    It takes that class's argument, `quad_params`, or those of Controller. Without `dt`, the period is the
    time between the first two calls. Give output="rates" for the abstraction cmd_ctbr, and
    output="attitude" for cmd_ctatt, so that the controller leads RotorPy's inner loop.

    Attributes:
        controller: The Controller inside, for its status and estimates.
    """

    def __init__(
        self,
        vehicle: Vehicle | PathLike | Mapping[str, Any] = "crazyflie-rotorpy",
        model: Model | PathLike | None = None,
        *,
        dt: float | None = None,
        law: str | None = None,
        gains: GainsLike | None = None,
        delay: float | None = None,
        output: str | None = None,
        quad_params: Mapping[str, Any] | None = None,
    ) -> None:
        if quad_params is not None and vehicle != "crazyflie-rotorpy":
            raise HamadaptError("give a vehicle or quad_params, not both")
        vehicle = vehicle if quad_params is None else quad_params
        if isinstance(vehicle, Mapping):
            vehicle = to_vehicle(vehicle, "rotorpy", output)
        options = {"model": model, "law": law, "gains": gains, "delay": delay, "output": output}
        super().__init__(as_vehicle(vehicle), _ROTORPY_PERIOD if dt is None else dt, **options)
        self._k_eta = self._per_rpm2() * RPM_PER_RADIAN**2 if self.controller.output == "actuators" else None
        self._knows_period = dt is not None
        if dt is not None:
            self._take_period(dt)
        self._reference = Reference()
        self._time: float | None = None

    def update(
        self,
        t: float,
        state: Mapping[str, Any],
        flat_output: Mapping[str, Any],
        *,
        specific_force: ArrayLike | None = None,
    ) -> dict[str, Any]:
        """The commands of every abstraction. Time running backwards starts a new flight.

        With output="rates" or "attitude", those of the motors and the moment are zero. `specific_force` is
        as for Controller.step.
        """
        if self._time is not None and t < self._time:
            self.controller.reset()
            self._time = None
        dt, self._time = None if self._time is None else t - self._time, t
        if dt and not self._knows_period:
            self._take_period(dt)
            self._knows_period = True
        reference, controller = self._reference, self.controller
        for key, field in _FLAT_OUTPUT.items():
            setattr(reference, field, flat_output.get(key, _ZERO))
        reference.yaw, reference.yaw_rate = flat_output.get("yaw", 0), flat_output.get("yaw_dot", 0)
        command = controller.step(
            state["x"], state["q"], state["v"], state["w"], reference, dt=dt, specific_force=specific_force
        )
        (thrust,), rate, quaternion = np.split(controller._setpoint()[0], [1, 4])
        closing = np.divide(controller.gains.position, controller.gains.velocity) * (
            reference.position - state["x"]
        )
        commands = {
            "cmd_motor_speeds": np.zeros(4),
            "cmd_motor_thrusts": np.zeros(4),
            "cmd_thrust": thrust,
            "cmd_moment": np.zeros(3),
            "cmd_q": quaternion,
            "cmd_w": rate,
            "cmd_v": reference.velocity + closing,
            "cmd_acc": to_matrix(quaternion)[:, 2] * thrust / self._vehicle.mass,
        }
        if self._k_eta is not None:
            wrench = controller.wrench
            commands |= {"cmd_motor_speeds": np.sqrt(command / self._k_eta), "cmd_motor_thrusts": command}
            commands |= {"cmd_thrust": wrench[2], "cmd_moment": wrench[3:]}
        return commands
