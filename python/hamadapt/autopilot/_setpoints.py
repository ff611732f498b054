"""What we ask of the autopilot. It ignores all of these outside its Guided or Offboard mode."""

import math
from collections.abc import Sequence

from .._support.types import Array
from ._link import mavlink
from ._remote import Remote
from ._state import swap_wxyz

# Never both an attitude and rates, which compete in PX4; and never some rates, which resets ArduPilot's mode.
_ATTITUDE_ONLY, _RATES_ONLY = 0b0000_0111, 0b1000_0000
_POSITION, _VELOCITY, _ACCELERATION = 0b111, 0b111 << 3, 0b111 << 6
_YAW, _YAW_RATE = 1 << 10, 1 << 11


def send_turning(remote: Remote, throttle: float, turning: Array) -> None:
    """`turning` is rate_body (3) or quaternion_xyzw (4)."""
    if len(turning) == 3:
        mask, wxyz, rates = _RATES_ONLY, [1.0, 0.0, 0.0, 0.0], (turning[0], -turning[1], -turning[2])
    else:
        x, y, z, w = turning / math.hypot(*turning)  # ArduPilot takes only unit length.
        mask, wxyz, rates = _ATTITUDE_ONLY, list(swap_wxyz(w, x, y, z)), (0.0, 0.0, 0.0)
    remote.link.codec.set_attitude_target_send(0, *remote.target, mask, wxyz, *rates, throttle)


def _send_target(remote: Remote, used: int, values: Sequence[float]) -> None:
    ignored = (_POSITION | _VELOCITY | _ACCELERATION | _YAW | _YAW_RATE) & ~used
    frame = mavlink.MAV_FRAME_LOCAL_NED
    remote.link.codec.set_position_target_local_ned_send(0, *remote.target, frame, ignored, *values)


def send_stop(remote: Remote) -> None:
    """Its own position controller is to stand still. This needs no state, so a stale one does no harm."""
    _send_target(remote, _VELOCITY | _YAW_RATE, [0.0] * 11)


def send_position(remote: Remote, position: Array, *derivatives: Array) -> None:
    """Its own position controller is to go there; with a velocity and acceleration, if both are given."""
    values = [value for east, north, up in (position, *derivatives) for value in (north, east, -up)]
    used = _POSITION | _YAW_RATE | (_VELOCITY | _ACCELERATION if derivatives else 0)
    _send_target(remote, used, values + [0.0] * (11 - len(values)))
