"""Adapters for three simulators that others wrote. Two come from checkouts whose paths the user gives."""

import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from hamadapt import Vehicle
from hamadapt.sim import Condition

from ._rotations import Array, angles_of, matrix_of, quaternion_of

FLIP = np.array([1.0, -1.0, -1.0])  # between our frames and theirs, whose z points down
WHEEL_RADIUS = 0.17775  # m, of PyBullet's Husky


def module_in(folder: Path, name: str) -> Any:
    if not (folder / f"{name.replace('.', '/')}.py").is_file():
        raise SystemExit(f"{folder} does not hold {name}; give the path of the checkout")
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    return import_module(name)


def to_marine(state: Array) -> tuple[Array, Array]:
    """Fossen's pose and body velocity."""
    rotation = matrix_of(state[3:7])
    pose = np.concatenate([state[:3] * FLIP, angles_of(rotation) * FLIP])
    return pose, np.concatenate([state[7:10] @ rotation * FLIP, state[10:] * FLIP])


def from_marine(pose: Array, twist: Array) -> Array:
    quaternion = quaternion_of(pose[3:] * FLIP)
    velocity = matrix_of(quaternion) @ (twist[:3] * FLIP)
    return np.concatenate([pose[:3] * FLIP, quaternion, velocity, twist[3:] * FLIP])


class Fossen:
    """A craft of cybergalactic/PythonVehicleSimulator. Thrusts become shaft speeds by its own square law."""

    def __init__(self, checkout: Path, name: str) -> None:
        self._make = getattr(module_in(checkout / "src", f"python_vehicle_simulator.vehicles.{name}"), name)
        self._advance = module_in(checkout / "src", "python_vehicle_simulator.lib.gnc").attitudeEuler
        self._longest_step = 0.025 if name == "otter" else 0.1  # s

    def reset(self, vehicle: Vehicle, condition: Condition, state: Array, dt: float) -> None:
        current = np.asarray(condition.wind) * FLIP
        self.craft = craft = self._make()
        craft.V_c, craft.beta_c = np.hypot(*current[:2]), np.arctan2(current[1], current[0])
        self._pose, self._twist = to_marine(state)
        self._shafts = np.zeros(craft.dimU)
        if hasattr(craft, "k_pos"):  # It starts at the draught and trim that its payload gives it.
            self._laws = craft.k_pos, craft.k_neg
            weight = craft.mp * craft.g * np.r_[1, np.cross(craft.rp, [0, 0, 1])[:2]]
            self._pose[2:5] = np.linalg.solve(craft.G[2:5, 2:5], weight)
        else:
            self._laws = (np.linalg.norm(craft.B[:2], axis=0),) * 2

    def step(self, time: float, dt: float, command: Array, wind: Array) -> tuple[Array, bool]:
        shafts = np.sign(command) * np.sqrt(np.abs(command) / np.where(command > 0, *self._laws))
        steps = int(np.ceil(dt / self._longest_step - 1e-6))
        for _ in range(steps):
            self._twist, self._shafts = self.craft.dynamics(
                self._pose, self._twist, self._shafts, shafts, dt / steps
            )
            self._pose = self._advance(self._pose, self._twist, dt / steps)
        return from_marine(self._pose, self._twist), False

    def close(self) -> None:
        pass


class BlueRov:
    """The BlueROV2 Heavy of ViktorNfa/bluerov2_dynamics. For the standard one it gets six `thrusters`.

    A command is a thrust in N, which goes through the inverse of the simulator's thrust curve. With `curved`
    it does not: its share of the full command drives the thruster as it is.
    """

    LONGEST_STEP = 0.0167  # s

    def __init__(
        self, checkout: Path, thrusters: Vehicle | None = None, dead_band: float = 0.0, curved: bool = False
    ) -> None:
        self._make = module_in(checkout / "fossen", "BlueROV2").BlueROV2
        self._thrusters, self._dead_band, self._curved = thrusters, dead_band, curved

    def reset(self, vehicle: Vehicle, condition: Condition, state: Array, dt: float) -> None:
        self._rov = rov = self._make(current_speed=np.asarray(condition.wind) * FLIP)
        for lag in rov.thruster_lags:  # It takes this product for a scalar, which NumPy no longer allows.
            lag._Cc = lag._Cc[0]
        if self._thrusters is not None:
            tables = self._thrusters.to_dict()["actuator"]
            rov.thrusters_r = [{"r": each["position"] * FLIP, "dir": each["force"] * FLIP} for each in tables]
            rov.n_thrusters = len(tables)
        self._state = np.concatenate(to_marine(state))
        self._inputs = np.linspace(0, 0.92, 200)  # beyond, its curve no longer rises
        self._thrusts = rov._old_thruster_force_from_input(self._inputs)

    def step(self, time: float, dt: float, command: Array, wind: Array) -> tuple[Array, bool]:
        share = np.maximum(np.abs(command) / 30 - self._dead_band, 0) / (1 - self._dead_band)
        inputs = np.sign(command) * (
            share if self._curved else np.interp(30 * share, self._thrusts, self._inputs)
        )
        steps = int(np.ceil(dt / self.LONGEST_STEP - 1e-6))
        for _ in range(steps):  # Its thrusters keep their own state, so each step may call it once only.
            change = self._rov.dynamics(self._state, inputs, dt / steps) * dt / steps
            self._state = self._state + change
        return from_marine(self._state[:6], self._state[6:]), False

    def close(self) -> None:
        pass


class Husky:
    """PyBullet's Husky on a slope. A side's command is a force in N or, `by_speed`, a speed in m/s."""

    RATE = 240  # Hz
    WHEELS = (2, 3, 4, 5)  # left, right, left, right
    MOST_TORQUE = 30.0  # N m, of a wheel

    def __init__(self, by_speed: bool) -> None:
        self._by_speed = by_speed

    def reset(self, vehicle: Vehicle, condition: Condition, state: Array, dt: float) -> None:
        """The condition's `force_world` is the pull of the slope, as a share of the weight."""
        import pybullet

        self._world = world = import_module("pybullet_utils.bullet_client").BulletClient(pybullet.DIRECT)
        world.setAdditionalSearchPath(import_module("pybullet_data").getDataPath())
        pull = np.asarray(condition.force_world)
        world.setGravity(*9.81 * (pull - [0, 0, np.sqrt(1 - pull @ pull)]))
        world.setTimeStep(1 / self.RATE)
        world.createMultiBody(0, world.createCollisionShape(pybullet.GEOM_PLANE))
        world.changeDynamics(0, -1, lateralFriction=1.0)
        self._body = world.loadURDF("husky/husky.urdf", [*state[:2], 0], state[3:7])
        world.resetBaseVelocity(self._body, state[7:10], [0, 0, 0])
        for wheel in self.WHEELS:
            world.resetJointState(self._body, wheel, 0, np.linalg.norm(state[7:10]) / WHEEL_RADIUS)
        world.setJointMotorControlArray(self._body, self.WHEELS, pybullet.VELOCITY_CONTROL, forces=[0] * 4)

    def step(self, time: float, dt: float, command: Array, wind: Array) -> tuple[Array, bool]:
        world, sides = self._world, np.tile(command, 2)
        if self._by_speed:
            world.setJointMotorControlArray(
                self._body,
                self.WHEELS,
                world.VELOCITY_CONTROL,
                targetVelocities=sides / WHEEL_RADIUS,
                forces=[self.MOST_TORQUE] * 4,
            )
        torques = (sides * WHEEL_RADIUS / 2).tolist()
        for _ in range(round(dt * self.RATE)):
            if not self._by_speed:
                world.setJointMotorControlArray(self._body, self.WHEELS, world.TORQUE_CONTROL, forces=torques)
            world.stepSimulation()
        position, quaternion = world.getBasePositionAndOrientation(self._body)
        velocity, rate = world.getBaseVelocity(self._body)
        return np.r_[position, quaternion, velocity, rate @ matrix_of(np.array(quaternion))], False

    def close(self) -> None:
        self._world.disconnect()
