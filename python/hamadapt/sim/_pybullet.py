"""gym-pybullet-drones' CF2X as a simulator."""

import contextlib
import io
import time as clock
import warnings
from typing import Any

import numpy as np

from .._support.errors import HamadaptError
from .._support.rotations import to_matrix
from .._support.types import Array
from .._vehicle import Vehicle, load_vehicle
from ._condition import Condition
from ._simulator import require_layout

_CRASH_HEIGHT = 0.03  # m
_CRASH_SPEED = 1.0  # m/s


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
        rate_world = to_matrix(state[3:7]) @ state[10:]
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
