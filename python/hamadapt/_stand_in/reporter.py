"""The messages in which the stand-in reports its state."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..autopilot._link import mavlink
from .body import turned

if TYPE_CHECKING:
    from .autopilot import StandIn

_SERIAL_NUMBER = 20_000_001


class Reporter:
    def __init__(self, autopilot: StandIn, codec: Any) -> None:
        self._autopilot, self._codec = autopilot, codec

    def senders(self) -> dict[int, Callable[[], None]]:
        """By the number of each message that this autopilot has."""
        senders = {
            "HEARTBEAT": self._heartbeat,
            "AUTOPILOT_VERSION": self._version,
            "LOCAL_POSITION_NED": self._position,
            "GLOBAL_POSITION_INT": self._global_position,
            "ATTITUDE_QUATERNION": self._attitude,
            "SCALED_IMU": self._accelerometer,
            "ATTITUDE_TARGET": self._throttle,
            "SYS_STATUS": self._sensors,
            "EXTENDED_SYS_STATE": self._landed,
            "VFR_HUD": lambda: self._codec.vfr_hud_send(*[0] * 6),
        }
        if self._autopilot.px4:
            senders |= {"ODOMETRY": self._odometry, "ESTIMATOR_STATUS": self._estimator}
        else:
            senders |= {"EKF_STATUS_REPORT": self._estimator}
        return {getattr(mavlink, f"MAVLINK_MSG_ID_{name}"): send for name, send in senders.items()}

    @property
    def _ms(self) -> int:
        return round(self._autopilot.time * 1e3)

    @property
    def _global(self) -> bool:
        """ArduPilot places motion capture on the earth too, by the origin that it is given."""
        return self._autopilot.estimating and (self._autopilot.gps or not self._autopilot.px4)

    def _heartbeat(self) -> None:
        autopilot = self._autopilot
        kind = mavlink.MAV_AUTOPILOT_PX4 if autopilot.px4 else mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA
        status = mavlink.MAV_STATE_CRITICAL if autopilot.station_lost else mavlink.MAV_STATE_ACTIVE
        if autopilot.px4 and autopilot.killed:
            status = mavlink.MAV_STATE_FLIGHT_TERMINATION
        flags = 1 | mavlink.MAV_MODE_FLAG_SAFETY_ARMED * autopilot.armed
        self._codec.heartbeat_send(mavlink.MAV_TYPE_QUADROTOR, kind, flags, autopilot.custom_mode, status)

    def _version(self) -> None:
        major, minor = self._autopilot.version
        number = major << 24 | minor << 16 | mavlink.FIRMWARE_VERSION_TYPE_OFFICIAL
        self._codec.autopilot_version_send(0, number, 0, 0, 0, *[[0] * 8] * 3, 0, 0, _SERIAL_NUMBER)

    def _estimate(self) -> tuple[list[float], list[float]]:
        autopilot, body = self._autopilot, self._autopilot.body
        position = [value + shift for value, shift in zip(body.position, autopilot.shift, strict=True)]
        return position, turned(body.wxyz, autopilot.turn)

    def _position(self) -> None:
        self._codec.local_position_ned_send(self._ms, *self._estimate()[0], *self._autopilot.body.velocity)

    def _global_position(self) -> None:
        if self._global:
            height = round(-1e3 * self._autopilot.body.position[2])
            self._codec.global_position_int_send(self._ms, 0, 0, height, height, *[0] * 4)

    def _attitude(self) -> None:
        self._codec.attitude_quaternion_send(self._ms, *self._estimate()[1], *self._autopilot.body.rate)

    def _odometry(self) -> None:
        autopilot, body = self._autopilot, self._autopilot.body
        (position, wxyz), frame, unknown = self._estimate(), mavlink.MAV_FRAME_LOCAL_NED, [math.nan] * 21
        motion = *body.velocity, *body.rate, unknown, unknown
        self._codec.odometry_send(1000 * self._ms, frame, frame, *position, wxyz, *motion, autopilot.resets)

    def _accelerometer(self) -> None:
        milli_g = [round(part / 0.00980665) for part in self._autopilot.body.specific_force]
        self._codec.scaled_imu_send(self._ms, *milli_g, *[0] * 6)

    def _throttle(self) -> None:
        body = self._autopilot.body
        self._codec.attitude_target_send(self._ms, 0, body.wxyz, 0, 0, 0, body.throttle)

    def _sensors(self) -> None:
        """PX4 calls an RC that it does not have healthy; ArduPilot calls one that it has lost present."""
        receiver, rc = 1 << 16, self._autopilot.rc
        present, healthy = (rc, True) if self._autopilot.px4 else (True, rc)
        self._codec.sys_status_send(
            receiver * present, receiver * present, receiver * healthy, 0, 12_000, *[0] * 8
        )

    def _landed(self) -> None:
        down, up = mavlink.MAV_LANDED_STATE_ON_GROUND, mavlink.MAV_LANDED_STATE_IN_AIR
        self._codec.extended_sys_state_send(0, down if self._autopilot.body.grounded else up)

    def _estimator(self) -> None:
        autopilot = self._autopilot
        flags = 0b10_1111 | self._global << 4 if autopilot.estimating else 0b1
        if autopilot.px4:
            self._codec.estimator_status_send(1000 * self._ms, flags | autopilot.glitching << 10, *[0] * 8)
        else:
            self._codec.ekf_status_report_send(flags | autopilot.glitching << 15, *[0] * 5)
