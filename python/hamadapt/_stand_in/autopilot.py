"""A small imitation of PX4 or ArduPilot, with their stock parameters and their traps: bytes in, bytes out.

It shares no constant or conversion with the code that flies it, so that a mistake there shows here.
"""

import math
import struct
from collections.abc import Callable

from ..autopilot._link import Message, mavlink
from .body import Body, Vector, turned

TICK = 0.005  # s
_MODES = {
    "px4": {
        "pilot": 3 << 16,
        "ours": 6 << 16,
        "hold": 0x0304_0000,
        "return": 0x0504_0000,
        "land": 0x0604_0000,
    },
    "ardupilot": {"pilot": 5, "ours": 4, "hold": 17, "return": 6, "land": 9},
}
_STOCK: dict[str, dict[str, float]] = {
    "px4": {"COM_OF_LOSS_T": 1.0, "COM_OBL_RC_ACT": 0},
    "ardupilot": {"GUID_OPTIONS": 0, "ATC_ANGLE_BOOST": 1, "GUID_TIMEOUT": 3.0, "MAV_GCS_SYSID": 255}
    | {"FS_GCS_ENABLE": 0, "FS_GCS_TIMEOUT": 5.0, "FS_OPTIONS": 16}
    | {"ATC_ACCEL_R_MAX": 110_000.0, "ATC_ACCEL_P_MAX": 110_000.0},
}
_LANDING_SPEED, _CLIMB_RANGE = 0.7, 5.0  # m/s
_STILL = (0.0, 0.0, 0.0)


class StandIn:
    """Modes go by their roles: "pilot", "ours", "hold", "return" and "land".

    Attributes:
        parameters: An int among them travels as an integer.
        stick: The velocity that the pilot asks for, in the pilot's mode.
        shift, turn: What the estimate adds to the true position and heading. Count a change in `resets`.
        requests: The time and the message of every command and PARAM_SET.
    """

    def __init__(self, kind: str, system: int = 1) -> None:
        self.px4, self._modes, self.parameters = kind == "px4", _MODES[kind], dict(_STOCK[kind])
        self.body, self.time, self.mode, self.armed = Body(), 0.0, "pilot", False
        self.stick: Vector = _STILL
        self.shift: Vector = _STILL
        self.turn, self.resets, self.estimating = 0.0, 0, True
        self.requests: list[tuple[float, Message]] = []
        self.target: Message = None
        self._target_time, self._station_time = -math.inf, math.inf
        self._station_lost = False
        self._rates: Vector = _STILL
        self._climb_to: Vector | None = None
        self._out: list[bytes] = []
        self._codec = mavlink.MAVLink(self, system, 1)
        self._codec.robust_parsing = True
        self._senders: dict[int, Callable[[], None]] = {
            mavlink.MAVLINK_MSG_ID_HEARTBEAT: self._send_heartbeat,
            mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED: self._send_position,
            mavlink.MAVLINK_MSG_ID_ATTITUDE_QUATERNION: self._send_attitude,
            mavlink.MAVLINK_MSG_ID_SCALED_IMU: self._send_accelerometer,
            mavlink.MAVLINK_MSG_ID_ATTITUDE_TARGET: self._send_throttle,
            mavlink.MAVLINK_MSG_ID_SYS_STATUS: lambda: self._codec.sys_status_send(
                0, 0, 0, 0, 12_000, *[0] * 8
            ),
            mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: self._send_landed,
        }
        if self.px4:
            self._senders[mavlink.MAVLINK_MSG_ID_ODOMETRY] = self._send_odometry
        health = (
            mavlink.MAVLINK_MSG_ID_ESTIMATOR_STATUS if self.px4 else mavlink.MAVLINK_MSG_ID_EKF_STATUS_REPORT
        )
        self._senders[health] = self._send_health
        self._ticks, self._intervals = 0, {mavlink.MAVLINK_MSG_ID_HEARTBEAT: round(1 / TICK)}

    def write(self, packet: bytes) -> None:
        self._out.append(packet)

    def feed(self, data: bytes) -> None:
        for message in self._codec.parse_buffer(data) or []:
            if getattr(message, "target_system", 0) in (0, self._codec.srcSystem):
                self._read(message)

    def advance(self) -> bytes:
        """One tick. Gives what it sent since the last."""
        self._ticks += 1
        self.time = self._ticks * TICK
        self._watch()
        throttle, rates = self._control() if self.armed else (0.0, _STILL)
        most = TICK * math.radians(self.parameters.get("ATC_ACCEL_R_MAX", math.inf) / 100)
        self._rates = [
            old + min(max(new - old, -most), most) for old, new in zip(self._rates, rates, strict=True)
        ]
        self.body.advance(throttle, self._rates, TICK)
        for message, interval in self._intervals.items():
            if self._ticks % interval == 0:
                self._senders[message]()
        sent, self._out = b"".join(self._out), []
        return sent

    @property
    def _target_lost(self) -> bool:
        return (
            self.time - self._target_time > self.parameters["COM_OF_LOSS_T" if self.px4 else "GUID_TIMEOUT"]
        )

    def _watch(self) -> None:
        """The failsafes."""
        if self.armed and self.mode == "land" and self.body.grounded:
            self.armed = False
        if self.px4:
            if self.armed and self.mode == "ours" and self._target_lost:
                self.mode = {0: "pilot", 3: "return", 4: "land"}.get(
                    int(self.parameters["COM_OBL_RC_ACT"]), "hold"
                )
            return
        action = self.parameters["FS_GCS_ENABLE"]
        lost = bool(action) and self.time - self._station_time > self.parameters["FS_GCS_TIMEOUT"]
        spared = self.mode in ("pilot", "hold") and int(self.parameters["FS_OPTIONS"]) & 16
        if lost and not self._station_lost and self.armed and not spared:
            self.mode = {7: "hold", 5: "land"}.get(int(action), "return")
        self._station_lost = lost

    def _control(self) -> tuple[float, Vector]:
        body, target = self.body, self.target
        if self.mode != "ours":
            self._climb_to = None
            speeds = {"pilot": self.stick, "land": (0, 0, _LANDING_SPEED)}
            return body.steer(speeds.get(self.mode, _STILL), TICK)
        if self._climb_to:
            return body.steer(body.speeds_towards(self._climb_to), TICK)
        if target is None or (body.grounded and not self.px4):
            return body.steer(_STILL, TICK)
        if target.get_type() == "SET_POSITION_TARGET_LOCAL_NED":
            goal = [
                value - shift for value, shift in zip((target.x, target.y, target.z), self.shift, strict=True)
            ]
            speed = (target.vx, target.vy, target.vz) if target.type_mask & 1 else body.speeds_towards(goal)
            return body.steer(speed, TICK)
        if self._target_lost:  # ArduPilot levels, and drifts.
            return body.steer(_STILL, TICK, level=True)
        rates = [target.body_roll_rate, target.body_pitch_rate, target.body_yaw_rate]
        rates = rates if target.type_mask & 128 else body.rates_towards(turned(target.q, -self.turn))
        if not (self.px4 or int(self.parameters["GUID_OPTIONS"]) & 8):
            return body.steer((0, 0, _CLIMB_RANGE * (0.5 - target.thrust)), TICK, level=True)[0], rates
        return target.thrust / (
            max(body.down[2], 0.1) if self.parameters.get("ATC_ANGLE_BOOST") else 1
        ), rates

    def _read(self, message: Message) -> None:
        match message.get_type():
            case "HEARTBEAT" if message.get_srcSystem() == self.parameters.get("MAV_GCS_SYSID"):
                self._station_time = self.time
            case "TIMESYNC":
                self._codec.timesync_send(round(self.time * 1e9), message.ts1)
            case "SET_ATTITUDE_TARGET" | "SET_POSITION_TARGET_LOCAL_NED" if self.px4 or self.mode == "ours":
                if _is_whole(message):
                    self.target, self._target_time, self._climb_to = message, self.time, None
            case "PARAM_REQUEST_READ" | "PARAM_SET" if message.param_id in self.parameters:
                self._exchange_parameter(message)
            case "COMMAND_LONG":
                self.requests.append((self.time, message))
                result = mavlink.MAV_RESULT_ACCEPTED if self._obey(message) else mavlink.MAV_RESULT_DENIED
                self._codec.command_ack_send(message.command, result)

    def _exchange_parameter(self, message: Message) -> None:
        name = message.param_id
        whole = isinstance(self.parameters[name], int)
        if message.get_type() == "PARAM_SET":
            self.requests.append((self.time, message))
            value = message.param_value
            bits = int.from_bytes(struct.pack("<f", value), "little") if self.px4 else round(value)
            self.parameters[name] = bits if whole else value
        value = self.parameters[name]
        sent = struct.unpack("<f", int(value).to_bytes(4, "little"))[0] if whole and self.px4 else value
        kind = mavlink.MAV_PARAM_TYPE_INT32 if whole else mavlink.MAV_PARAM_TYPE_REAL32
        self._codec.param_value_send(name.encode(), sent, kind, len(self.parameters), 0xFFFF)

    def _obey(self, request: Message) -> bool:
        first = round(request.param1)
        match request.command:
            case mavlink.MAV_CMD_SET_MESSAGE_INTERVAL if first in self._senders:
                self._intervals[first] = max(round((request.param2 or 1e6) / 1e6 / TICK), 1)
            case mavlink.MAV_CMD_REQUEST_MESSAGE if first in self._senders:
                self._senders[first]()
            case mavlink.MAV_CMD_DO_SET_MODE if first & 1:
                main, sub = round(request.param2), round(request.param3)
                number = main << 16 | sub << 24 if self.px4 else main
                mode = next((role for role, known in self._modes.items() if known == number), None)
                if mode is None or (mode == "ours" and self.px4 and self._target_lost):
                    return False
                self.mode, self.target = mode, self.target if self.px4 else None
            case mavlink.MAV_CMD_COMPONENT_ARM_DISARM if self.body.grounded and self.estimating:
                self.armed = bool(first)
            case mavlink.MAV_CMD_NAV_TAKEOFF if self.armed and self.mode == "ours" and not self.px4:
                self._climb_to = [*self.body.position[:2], -request.param7]
            case _:
                return False
        return True

    def _send_heartbeat(self) -> None:
        autopilot = mavlink.MAV_AUTOPILOT_PX4 if self.px4 else mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA
        status = mavlink.MAV_STATE_CRITICAL if self._station_lost else mavlink.MAV_STATE_ACTIVE
        flags = 1 | mavlink.MAV_MODE_FLAG_SAFETY_ARMED * self.armed
        self._codec.heartbeat_send(
            mavlink.MAV_TYPE_QUADROTOR, autopilot, flags, self._modes[self.mode], status
        )

    def _estimate(self) -> tuple[list[float], list[float]]:
        position = [value + shift for value, shift in zip(self.body.position, self.shift, strict=True)]
        return position, turned(self.body.wxyz, self.turn)

    def _send_position(self) -> None:
        self._codec.local_position_ned_send(round(self.time * 1e3), *self._estimate()[0], *self.body.velocity)

    def _send_attitude(self) -> None:
        self._codec.attitude_quaternion_send(round(self.time * 1e3), *self._estimate()[1], *self.body.rate)

    def _send_odometry(self) -> None:
        (position, wxyz), frame, unknown = self._estimate(), mavlink.MAV_FRAME_LOCAL_NED, [math.nan] * 21
        motion = *self.body.velocity, *self.body.rate, unknown, unknown
        self._codec.odometry_send(round(self.time * 1e6), frame, frame, *position, wxyz, *motion, self.resets)

    def _send_accelerometer(self) -> None:
        milli_g = [round(part / 0.00980665) for part in self.body.specific_force]
        self._codec.scaled_imu_send(round(self.time * 1e3), *milli_g, *[0] * 6)

    def _send_throttle(self) -> None:
        self._codec.attitude_target_send(
            round(self.time * 1e3), 0, self.body.wxyz, 0, 0, 0, self.body.throttle
        )

    def _send_landed(self) -> None:
        down, up = mavlink.MAV_LANDED_STATE_ON_GROUND, mavlink.MAV_LANDED_STATE_IN_AIR
        self._codec.extended_sys_state_send(0, down if self.body.grounded else up)

    def _send_health(self) -> None:
        flags = 0b11_1111 if self.estimating else 0b1
        if self.px4:
            self._codec.estimator_status_send(round(self.time * 1e6), flags, *[0] * 8)
        else:
            self._codec.ekf_status_report_send(flags, *[0] * 5)


def _is_whole(target: Message) -> bool:
    """Either an attitude of unit length, or all three rates; or a target for the position controller."""
    if target.get_type() != "SET_ATTITUDE_TARGET":
        return True
    return target.type_mask == 128 or (target.type_mask == 7 and abs(math.hypot(*target.q) - 1) < 1e-3)
