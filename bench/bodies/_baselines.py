"""What a careful engineer would write instead. Each has one number, its bandwidth, which is searched."""

from pathlib import Path

import numpy as np

from hamadapt import Reference, Vehicle

from ._rotations import Array, angles_of, matrix_of, quaternion_of
from ._simulators import module_in, to_marine

DAMPING = 0.9
INTEGRAL = 0.25  # of the bandwidth


class Pid:
    """A PID on each driven axis, with the reference's acceleration and the net weight fed forward.

    A body that steers holds its point ahead. The integrators stop while an actuator is at a limit, and a
    known dead band is jumped over.
    """

    def __init__(self, vehicle: Vehicle, dt: float, bandwidth: float) -> None:
        self.vehicle, self.dt, self._bandwidth = vehicle, dt, bandwidth
        self._sum = np.zeros(6)
        self._seen = (
            vehicle.measured_axes & np.r_[True, True, vehicle.free_axes[2], [not vehicle.look_ahead] * 3]
        )
        self._driven = vehicle.driven_axes
        self._inverse = np.linalg.pinv(vehicle.input_matrix[self._driven])
        self._dead_band = vehicle.to_dict()["actuators"].get("dead_band", 0.0)

    def _errors(self, position: Array, turn: Array, velocity: Array, rate: Array, goal: Reference) -> Array:
        """Of the pose and of its rate: in the world for the position, and in the body for the attitude."""
        ahead = self.vehicle.look_ahead
        wanted = matrix_of(quaternion_of(np.array([0, 0, goal.yaw]))) @ matrix_of(goal.quaternion_xyzw)
        errors = [
            [position + turn[:, 0] * ahead - goal.position, angles_of(wanted.T @ turn)],
            [
                velocity + turn @ [0, rate[2] * ahead, -rate[1] * ahead] - goal.velocity,
                rate - goal.rate_body - turn[2] * goal.yaw_rate,
            ],
        ]
        return np.where(self._seen, np.reshape(errors, (2, 6)), 0.0)

    def _in_body(self, turn: Array, motion: Array) -> Array:
        """The body's own motion, for that of the point ahead."""
        motion = np.concatenate([motion[:3] @ turn, motion[3:]])
        if self.vehicle.look_ahead:
            motion[5] = motion[1] / self.vehicle.look_ahead
        return motion * self._driven

    def _limited(self, command: Array, error: Array) -> Array:
        low, high = self.vehicle.command_min, self.vehicle.command_max
        if ((low <= command) & (command <= high)).all():
            self._sum += error * self.dt
        command = command * (1 - self._dead_band) + self._dead_band * np.clip(
            4 * command / (self._dead_band + 1e-9), low, high
        )
        return np.clip(command, low, high)

    def step(
        self, position: Array, quaternion: Array, velocity: Array, rate: Array, goal: Reference
    ) -> Array:
        turn, w = matrix_of(quaternion), self._bandwidth
        error, change = self._errors(position, turn, velocity, rate, goal)
        feedback = w**2 * (error + INTEGRAL * w * self._sum) + 2 * DAMPING * w * change
        wrench = self.vehicle.mass_matrix @ self._in_body(turn, np.r_[goal.acceleration, 0, 0, 0] - feedback)
        wrench[:3] += self.vehicle.potential_position @ turn * self.vehicle.free_axes[2]
        return self._limited(self._inverse @ wrench[self._driven], error)


class KinematicPi(Pid):
    """For wheel speeds: the point ahead is asked for the reference's velocity, plus a PI of its error."""

    def step(
        self, position: Array, quaternion: Array, velocity: Array, rate: Array, goal: Reference
    ) -> Array:
        turn, w = matrix_of(quaternion), self._bandwidth
        error = self._errors(position, turn, velocity, rate, goal)[0]
        twist = self._in_body(turn, np.r_[goal.velocity, 0, 0, 0] - w * (error + INTEGRAL * w * self._sum))
        per_wheel = self.vehicle.twist(np.eye(self.vehicle.actuators))
        return self._limited(twist @ np.linalg.pinv(per_wheel), error)


class ShipsOwn:
    """The dynamic positioning that comes with `supply`, as it is, to hold the origin."""

    def __init__(self, vehicle: Vehicle, dt: float, checkout: Path) -> None:
        self.vehicle, self.dt = vehicle, dt
        self._ship = module_in(checkout / "src", "python_vehicle_simulator.vehicles.supply").supply(
            "DPcontrol"
        )

    def step(
        self, position: Array, quaternion: Array, velocity: Array, rate: Array, goal: Reference
    ) -> Array:
        pose, twist = to_marine(np.concatenate([position, quaternion, velocity, rate]))
        shafts = self._ship.DPcontrol(pose, twist, self.dt)
        thrust = np.linalg.norm(self._ship.B[:2], axis=0) * shafts * np.abs(shafts)
        return np.clip(thrust, self.vehicle.command_min, self.vehicle.command_max)
