"""States in our frames from the autopilot's messages, and the jumps of its estimator."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._support import rotations
from .._support.types import Array
from ._link import Message, mavlink

_HALF = math.sqrt(0.5)
# An unannounced step of the estimate counts as a reset above these; under them it is tracked like any error.
_POSITION_JUMP = 0.1  # m, beside the distance covered in one period, since stamps are only so exact
_YAW_JUMP = 0.1  # rad, likewise


def swap_wxyz(w: float, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """rotations.swap_attitude for one quaternion with its scalar first, at a fiftieth of the cost."""
    return _HALF * (w + z), _HALF * (x + y), _HALF * (x - y), _HALF * (w - z)


@dataclass(frozen=True)
class Estimate:
    """East-north-up and forward-left-up. `stamp` is in s of the autopilot's clock.

    Its angles are in plain floats, as the array functions would double the cost of a step.
    """

    stamp: float
    position: Array
    quaternion_xyzw: Array
    velocity_world: Array
    rate_body: Array
    resets: int = 0

    @property
    def yaw(self) -> float:
        x, y, z, w = self.quaternion_xyzw.tolist()
        return math.atan2(2 * (x * y + z * w), w * w + x * x - y * y - z * z)

    @property
    def tilt(self) -> float:
        x, y, z, w = self.quaternion_xyzw.tolist()
        return 2 * math.atan2(math.hypot(x, y), math.hypot(z, w))

    @property
    def speed(self) -> float:
        return math.hypot(*self.velocity_world)


def _state(
    stamp: float, place: Message, wxyz: list[float], turning: Message, ahead: float
) -> Estimate | None:
    """None unless it is finite, with a quaternion of about unit length."""
    w, x, y, z = swap_wxyz(*wxyz)
    values = np.array(
        [
            *(place.y, place.x, -place.z, x, y, z, w, place.vy, place.vx, -place.vz),
            *(turning.rollspeed, -turning.pitchspeed, -turning.yawspeed),
        ]
    )
    if not (np.isfinite(values).all() and abs(math.hypot(*wxyz) - 1) < 0.1):
        return None
    return Estimate(stamp, values[:3] + ahead * values[7:10], values[3:7], values[7:10], values[10:])


def from_odometry(message: Message) -> Estimate | None:
    state = _state(message.time_usec / 1e6, message, message.q, message, 0.0)
    if state is None:
        return None
    velocity = state.velocity_world
    if message.child_frame_id == mavlink.MAV_FRAME_BODY_FRD:
        velocity = rotations.rotate(state.quaternion_xyzw, [message.vx, -message.vy, -message.vz])
    return replace(state, velocity_world=velocity, resets=message.reset_counter)


class Pairs:
    """Joins each LOCAL_POSITION_NED to the ATTITUDE_QUATERNION nearest in time."""

    def __init__(self) -> None:
        self._halves: dict[str, Message] = {}
        self._stamps: dict[str, int] = {}
        self._periods: dict[str, int] = {}

    def add(self, kind: str, message: Message) -> Estimate | None:
        self._periods[kind] = message.time_boot_ms - self._stamps.get(kind, 0)
        self._stamps[kind], self._halves[kind] = message.time_boot_ms, message
        if len(self._halves) < 2:
            return None
        place, pose = self._halves["LOCAL_POSITION_NED"], self._halves["ATTITUDE_QUATERNION"]
        ahead = pose.time_boot_ms - place.time_boot_ms
        if 2 * abs(ahead) > min(self._periods.values()) + 1:  # The stamps are in whole ms.
            return None
        self._halves.clear()
        return _state(pose.time_boot_ms / 1e3, place, [pose.q1, pose.q2, pose.q3, pose.q4], pose, ahead / 1e3)


class Resets:
    """Sums the estimate's jumps, so that the vehicle does not move when only its estimate did."""

    def __init__(self) -> None:
        self.shift, self.turn = np.zeros(3), 0.0
        self.stamps: list[float] = []
        self._last: tuple[Estimate, float, float] | None = None

    def follow(self, state: Estimate) -> Estimate:
        """The state without the position's jumps. The heading's stay, as commands are in the new frame."""
        x, y, z, w = state.quaternion_xyzw.tolist()
        up = (2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y))  # in the body frame
        yaw = state.yaw
        yaw_rate = (up[1] * state.rate_body[1] + up[2] * state.rate_body[2]) / max(1 - up[0] ** 2, 0.01)
        if self._last is not None:
            last, last_yaw, last_rate = self._last
            dt = state.stamp - last.stamp
            moved = state.position - last.position - dt * (state.velocity_world + last.velocity_world) / 2
            turned = math.remainder(yaw - last_yaw - dt * (yaw_rate + last_rate) / 2, math.tau)
            if (
                state.resets != last.resets
                or math.hypot(*moved) > _POSITION_JUMP + dt * state.speed
                or abs(turned) > _YAW_JUMP + dt * abs(yaw_rate)
            ):
                self.shift, self.turn = self.shift + moved, self.turn + turned
                self.stamps.append(state.stamp)
        self._last = state, yaw, yaw_rate
        return replace(state, position=state.position - self.shift)
