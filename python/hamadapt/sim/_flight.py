"""The record of a simulated flight."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .._reference import FIELDS, ReferenceBatch
from .._support.rotations import from_yaw, multiply, normalized, rotate, tilt_of, turn_between, yaw_of
from .._support.types import Array
from .._vehicle import Vehicle
from ..logs import Log

_SMOOTHING = 0.05  # s


@dataclass(frozen=True, eq=False, repr=False)
class Flight:
    """One row for each step, from `fly`.

    A lost flight keeps its length: the state stays as it was when lost, and its error at least as large.

    Attributes:
        time: In s.
        state: The true position, quaternion_xyzw, velocity_world and rate_body, (n, 13).
        command: (n, actuators); above an autopilot, the thrust and then the rates or the quaternion.
        status: The controller's Status bits.
        estimate: The controller's estimate of the disturbance wrench, (n, 6).
        disturbance: The true one, apart from wrong mass or inertia; NaN outside the built-in simulator.
        lost: Whether the vehicle crashed, tipped over or strayed too far.
        signals: The other signals by name, as they were measured.
        specific_force: What the accelerometer measured, (n, 3), if there was one.
        feet_down: How many feet touched the ground.
        load_position: Of a slung load, (n, 3), if there was one.
    """

    vehicle: Vehicle
    time: Array
    state: Array
    command: Array
    status: Array
    estimate: Array
    disturbance: Array
    lost: bool
    _reference: Array
    _measured: Array
    _flown: int
    _delay: float
    signals: dict[str, Array] = field(default_factory=dict)
    specific_force: Array | None = None
    feet_down: Array | None = None
    load_position: Array | None = None
    _offset: Array | None = None  # the slow error of the measured position, which no controller can see

    @property
    def position(self) -> Array:
        return self.state[:, :3]

    @property
    def _point(self) -> Array:
        """The point that follows the reference."""
        if not self.vehicle.look_ahead:
            return self.position
        return self.position + rotate(self.state[:, 3:7], np.array([self.vehicle.look_ahead, 0, 0]))

    @property
    def reference(self) -> ReferenceBatch:
        """What was tracked, with a row for each step."""
        return ReferenceBatch._from_rows(self._reference)

    @property
    def position_error(self) -> Array:
        """The distance to the reference along the axes whose position is controlled, in m.

        With a look-ahead, it is that of the point ahead.
        """
        tracked = self.vehicle._held_axes & (self._reference[:, FIELDS["velocity_only"]] == 0)
        offset = np.where(tracked, self._point - self._reference[:, FIELDS["position"]], 0.0)
        distance = np.sqrt(np.einsum("ij,ij->i", offset, offset))
        distance[self._flown :] = np.maximum(distance[self._flown :], distance[self._flown - 1])
        return distance

    @property
    def attitude_error(self) -> Array:
        """The angle to the reference attitude, in rad, about the axes that follow it; a multirotor's yaw."""
        if self.vehicle.tilts:
            return np.abs(yaw_error(self.state[:, 3:7], self._reference[:, FIELDS["yaw"]]))
        vehicle, turn = self.vehicle, turn_between(self.state[:, 3:7], reference_quaternion(self._reference))
        follows = (vehicle.driven_axes & vehicle.measured_axes)[3:] & [True, True, not vehicle.look_ahead]
        return np.linalg.norm(turn * follows, axis=1)

    @property
    def tilt(self) -> Array:
        """The angle between the body's z axis and the world's, in rad."""
        return tilt_of(self.state[:, 3:7])

    @property
    def error(self) -> Array:
        """The position error or, for a body that only turns, the attitude error."""
        return self.position_error if self.vehicle._held_axes.any() else self.attitude_error

    def rms_error(self, after: float = 0.0) -> float:
        """The root mean square of `error`, from `after` seconds on."""
        return float(np.sqrt(np.mean(self.error[self.time >= after] ** 2)))

    def activity(self, after: float = 0.0) -> float:
        """Chatter: the RMS of the commands about their 50 ms moving mean, as a share of their range.

        Above an autopilot it is that of the thrust.
        """
        commands = self.command[: self._flown, : self.vehicle.actuators][self.time[: self._flown] >= after]
        if len(commands) < 2:
            return float("nan")
        return chatter(commands / (self.vehicle.command_max - self.vehicle.command_min), self._period)

    @property
    def _period(self) -> float:
        return float(self.time[-1] / (len(self.time) - 1))

    def to_log(self, name: str = "flight") -> Log:
        """What the vehicle would have logged: the measured state and the commands, without dropouts."""
        good = np.isfinite(self._measured[: self._flown]).all(axis=1)
        rows = np.flatnonzero(good)
        position, quaternion, velocity, rate = np.split(self._measured[rows], [3, 7, 10], axis=1)
        segment = np.cumsum(np.diff(rows, prepend=rows[:1]) > 1)
        command, setpoint = np.split(self.command[rows], [self.vehicle.actuators], axis=1)
        report = {"applied_gain": self.vehicle.thrust_gain or 1.0}
        if not self.vehicle.owns_actuators:
            report["max_thrust"] = float(self.vehicle.command_max[0])
        return Log(
            self.time[rows],
            position,
            quaternion,
            velocity,
            rate,
            command,
            segment,
            self._delay,
            name,
            report,
            signals={key: values[rows] for key, values in self.signals.items()},
            specific_force=None if self.specific_force is None else self.specific_force[rows],
            rate_command=setpoint if setpoint.shape[1] == 3 else None,
            attitude_command=setpoint if setpoint.shape[1] == 4 else None,
        )

    def __repr__(self) -> str:
        return f"<Flight of {self.vehicle.name!r}: RMS error {self.rms_error():.3g}{', lost' * self.lost}>"


def moving_mean(rows: Array, span: float, period: float) -> tuple[slice, Array]:
    """The rows that have a full window of about `span` seconds around them, and its means."""
    half = max(1, round(span / 2 / period))
    width, total = 2 * half + 1, np.cumsum(rows, axis=0)
    return slice(half + 1, -half), (total[width:] - total[:-width]) / width


def chatter(shares: Array, period: float) -> float:
    """The RMS of commands, as shares of their range, about their 50 ms moving mean."""
    inner, mean = moving_mean(shares, _SMOOTHING, period)
    return float(np.sqrt(np.mean((shares[inner] - mean) ** 2))) if len(mean) else float("nan")


def reference_quaternion(rows: Array) -> Array:
    """The unit quaternion of Rz(yaw) R(quaternion_xyzw), for each row of reference fields."""
    return normalized(multiply(from_yaw(rows[:, FIELDS["yaw"]]), rows[:, FIELDS["quaternion_xyzw"]]))


def yaw_error(quaternion_xyzw: ArrayLike, yaw: ArrayLike) -> Array:
    """The shortest turn from the yaw of a quaternion, or of each row, to `yaw`."""
    return (np.subtract(yaw, yaw_of(quaternion_xyzw)) + np.pi) % (2 * np.pi) - np.pi
