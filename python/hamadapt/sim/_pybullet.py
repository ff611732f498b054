"""gym-pybullet-drones: its CF2X as a simulator, and a controller for its own loops."""

import contextlib
import io
import time as clock
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._controller import Controller
from .._errors import HamadaptError
from .._gains import GainsLike
from .._model import Model
from .._reference import Reference
from .._types import Array, PathLike
from .._vehicle import Vehicle, as_vehicle, load_vehicle
from ._condition import Condition
from ._flight import yaw_error
from ._simulator import require_layout, rotation_matrix

_CRASH_HEIGHT = 0.03  # m
_CRASH_SPEED = 1.0  # m/s
_ZERO = (0.0, 0.0, 0.0)


def rate_to_body(quaternion_xyzw: ArrayLike, rate_world: ArrayLike) -> Array:
    """PyBullet reports angular velocity in the world frame."""
    with np.errstate(all="ignore"):  # The step reports a bad quaternion.
        return np.asarray(rate_world, dtype=float) @ rotation_matrix(np.asarray(quaternion_xyzw, dtype=float))


def _aviary(gui: bool, frequency: int) -> Any:
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")  # It warns of pkg_resources and of its own spaces' precision.
        try:
            from gym_pybullet_drones.envs.CtrlAviary import CtrlAviary
            from gym_pybullet_drones.utils.enums import Physics
        except ImportError as error:
            raise HamadaptError(
                f"cannot import gym-pybullet-drones ({error}); install it by its own instructions"
            ) from None
        import pybullet

        try:
            return CtrlAviary(
                physics=Physics.PYB_GND_DRAG_DW,
                pyb_freq=frequency,
                ctrl_freq=frequency,
                gui=gui,
                user_debug_gui=False,
            )
        except pybullet.error as error:
            raise HamadaptError(f"PyBullet did not start: {error}") from None


class PyBullet:
    """`CtrlAviary` with a CF2X, ground effect and drag. With `gui`, a window shows the flight."""

    def __init__(self, *, gui: bool = False) -> None:
        self._gui = gui
        self._env: Any = None

    def reset(self, vehicle: Vehicle, condition: Condition, state: Array, dt: float) -> None:
        require_layout(
            vehicle, load_vehicle("crazyflie").input_matrix, "gym-pybullet-drones", "use 'crazyflie'"
        )
        condition._require_only("gym-pybullet-drones", "force_world", "efficiency", "fault_time")
        if abs(round(1 / dt) * dt - 1) > 1e-3:
            raise HamadaptError(f"gym-pybullet-drones needs a whole number of steps a second, not {1 / dt:g}")
        self._env = env = _aviary(self._gui, round(1 / dt))
        import pybullet

        self._bullet, self._drone = pybullet, int(env.DRONE_IDS[0])
        self._condition, self._efficiency = condition, condition._efficiency(vehicle)
        self._force = np.asarray(condition.force_world, dtype=float).tolist()
        rate_world = rotation_matrix(state[3:7]) @ state[10:]
        pybullet.resetBasePositionAndOrientation(
            self._drone, state[:3], state[3:7], physicsClientId=env.CLIENT
        )
        pybullet.resetBaseVelocity(self._drone, state[7:10], rate_world, physicsClientId=env.CLIENT)
        env._updateAndStoreKinematicInformation()
        self._state, self._started = state, clock.monotonic()

    def step(self, time: float, dt: float, command: Array, wind: Array) -> tuple[Array, bool]:
        env, bullet, before = self._env, self._bullet, self._state
        if abs(dt * env.CTRL_FREQ - 1) > 2e-3:
            raise HamadaptError("gym-pybullet-drones cannot apply jitter")
        thrust = np.minimum(np.maximum(command, 0), env.KF * env.MAX_RPM**2)
        if time >= self._condition.fault_time:
            thrust *= self._efficiency
        rpm, client = np.sqrt(thrust / env.KF), env.CLIENT
        bullet.applyExternalForce(
            self._drone, -1, self._force, before[:3].tolist(), bullet.WORLD_FRAME, physicsClientId=client
        )
        # What env.step does for one drone, which has no downwash, without building its observation.
        env._physics(rpm, 0)
        env._groundEffect(rpm, 0)
        env._drag(env.last_clipped_action[0], 0)
        bullet.stepSimulation(physicsClientId=client)
        env.last_clipped_action[0] = rpm
        position, quaternion = bullet.getBasePositionAndOrientation(self._drone, physicsClientId=client)
        velocity, (p, q, r) = bullet.getBaseVelocity(self._drone, physicsClientId=client)
        env.quat[0], env.rpy[0], env.vel[0] = quaternion, bullet.getEulerFromQuaternion(quaternion), velocity
        m = bullet.getMatrixFromQuaternion(quaternion)
        rate = (m[i] * p + m[3 + i] * q + m[6 + i] * r for i in range(3))
        self._state = np.array([*position, *quaternion, *velocity, *rate])
        if self._gui:
            bullet.resetDebugVisualizerCamera(1.0, -30, -30, position, physicsClientId=client)
            clock.sleep(max(0.0, self._started + time - clock.monotonic()))
        upside_down = m[8] < 0
        return self._state, bool(
            position[2] < _CRASH_HEIGHT and (upside_down or np.linalg.norm(before[7:10]) > _CRASH_SPEED)
        )

    def close(self) -> None:
        if self._env is not None:
            self._env.close()
        self._env = self._bullet = None


class PyBulletController:
    """Takes the place of gym-pybullet-drones' DSLPIDControl. The arguments are those of Controller.

    Attributes:
        controller: The Controller inside, for its status and estimates.
        reference: Its reference. The calls set position, velocity, yaw and yaw rate; set `acceleration`,
            `jerk` and `snap` here to feed them forward.
    """

    def __init__(
        self,
        vehicle: Vehicle | PathLike = "crazyflie",
        model: Model | PathLike | None = None,
        *,
        dt: float = 1 / 240,
        law: str | None = None,
        gains: GainsLike | None = None,
        delay: float | None = None,
    ) -> None:
        vehicle = as_vehicle(vehicle)
        if vehicle.thrust_per_rpm2 is None:
            raise HamadaptError(f"vehicle {vehicle.name!r} needs [thrust_curve] per_rpm2 to command RPM")
        self._per_rpm2 = vehicle.thrust_per_rpm2
        self._options: dict[str, Any] = {"model": model, "law": law, "gains": gains, "delay": delay}
        self.controller = Controller(vehicle, dt=dt, **self._options)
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

        The first call's `control_timestep` takes the place of `dt`, as the default gains depend on it.
        """
        if self._fresh and abs(control_timestep / self.controller.dt - 1) > 0.01:
            adapting = self.controller.adapting
            self.controller = Controller(self.controller.vehicle, dt=control_timestep, **self._options)
            self.controller.adapting = adapting
        self._fresh = False
        reference = self.reference
        reference.position, reference.velocity = target_pos, target_vel
        reference.yaw, reference.yaw_rate = np.ravel(target_rpy)[2], np.ravel(target_rpy_rates)[2]
        rate = rate_to_body(cur_quat, cur_ang_vel)
        thrust = self.controller.step(cur_pos, cur_quat, cur_vel, rate, reference, dt=control_timestep)
        return (
            np.sqrt(thrust / self._per_rpm2),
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
