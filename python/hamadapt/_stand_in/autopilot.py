"""A small imitation of PX4 or ArduPilot, with their stock parameters and their traps: bytes in, bytes out.

It shares no constant or conversion with the code that flies it, so that a mistake there shows here.
"""

import math
import struct

from ..autopilot._link import Message, mavlink
from . import versions
from .body import Airframe, Vector, turned
from .reporter import Reporter

TICK = 0.005  # s
_ROLES = ("pilot", "height", "ours", "hold", "return", "land")
_MODES = {
    "px4": dict(zip(_ROLES, (3 << 16, 2 << 16, 6 << 16, 0x0304_0000, 0x0504_0000, 0x0604_0000), strict=True)),
    "ardupilot": dict(zip(_ROLES, (5, 2, 4, 17, 6, 9), strict=True)),
}
# What ArduPilot sends at the rate of a ground station's REQUEST_DATA_STREAM.
_IN_STREAMS = ("LOCAL_POSITION_NED", "GLOBAL_POSITION_INT", "SYS_STATUS", "EKF_STATUS_REPORT", "VFR_HUD")
_LANDING_SPEED, _CLIMB_RANGE = 0.7, 5.0  # m/s
_STILL = (0.0, 0.0, 0.0)


class StandIn:
    """Modes go by their roles: "pilot", "height", "ours", "hold", "return" and "land".

    Attributes:
        parameters: An int among them travels as an integer.
        stick: The velocity that the pilot asks for, in the pilot's mode.
        shift, turn: What the estimate adds to the true position and heading. Count a change in `resets`.
        estimating, glitching: Whether the estimator has a position, and whether it rejects its fixes.
        rc, gps: Whether it has them. Without GPS it flies on motion capture.
        killed: The kill switch.
        requests: The time and the message of every command and PARAM_SET.
    """

    def __init__(self, name: str, system: int = 1) -> None:
        kind, self.version = versions.parse(name)
        self.px4, self._modes = kind == "px4", _MODES[kind]
        self.parameters = versions.stock(kind, self.version)
        self.body, self.time, self.mode, self.armed = Airframe(), 0.0, "pilot", False
        self.rc, self.gps, self.glitching, self.killed = True, True, False, False
        self._told_killed = False
        self.stick: Vector = _STILL
        self.shift: Vector = _STILL
        self.turn, self.resets, self.estimating = 0.0, 0, True
        self.requests: list[tuple[float, Message]] = []
        self.target: Message = None
        self._target_time, self._station_time = -math.inf, math.inf
        self.station_lost = False
        self._rates: Vector = _STILL
        self._climb_to: Vector | None = None
        self._out: list[bytes] = []
        self._codec = mavlink.MAVLink(self, system, 1)
        self._codec.robust_parsing = True
        self._senders = Reporter(self, self._codec).senders()
        self._ticks, self._intervals = 0, {mavlink.MAVLINK_MSG_ID_HEARTBEAT: round(1 / TICK)}

    def write(self, packet: bytes) -> None:
        self._out.append(packet)

    def sign(self, key: bytes) -> None:
        self._codec.signing.secret_key, self._codec.signing.sign_outgoing = key, True

    def feed(self, data: bytes) -> None:
        enforced = self.parameters.get("SYSID_ENFORCE") or int(self.parameters.get("MAV_OPTIONS", 0)) & 1
        for message in self._codec.parse_buffer(data) or []:
            source, own = message.get_srcSystem(), self._codec.srcSystem
            if getattr(message, "target_system", 0) in (0, own) and (
                not enforced or source == own or self._watches(source)
            ):
                self._read(message)

    def _watches(self, system: int) -> bool:
        first = self.parameters.get("MAV_GCS_SYSID", self.parameters.get("SYSID_MYGCS", -1))
        return system == first or first <= system <= self.parameters.get("MAV_GCS_SYSID_HI", -1)

    @property
    def custom_mode(self) -> int:
        return self._modes[self.mode]

    def advance(self) -> bytes:
        """One tick. Gives what it sent since the last."""
        self._ticks += 1
        self.time = self._ticks * TICK
        self._watch()
        throttle, rates = self._control() if self.armed and not self.killed else (0.0, _STILL)
        limit = self.parameters.get("ATC_ACC_R_MAX", self.parameters.get("ATC_ACCEL_R_MAX", 0) / 100)
        most = TICK * math.radians(limit or math.inf)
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

    def _can_run(self, mode: str) -> bool:
        if mode in ("hold", "return") and self.px4 and not self.gps:
            return False
        return self.estimating or mode in ("height", "land", "off")

    def _fall_back(self, modes: list[str]) -> None:
        mode = next(filter(self._can_run, modes))
        self.mode, self.armed = (self.mode, False) if mode == "off" else (mode, True)

    def _watch(self) -> None:
        """The failsafes."""
        parameters = self.parameters
        if self.armed and self.mode == "land" and self.body.grounded:
            self.armed = False
        if self.px4:
            if self.armed and self.mode == "ours":
                blind = not self.estimating and not hasattr(self.target, "thrust")
                if self._target_lost or blind:
                    self._fall_back(versions.px4_fallbacks(parameters, self.rc, self.estimating))
                elif self.rc and any(self.stick) and int(parameters["COM_RC_OVERRIDE"]) & 2:
                    self.mode = "pilot"
            return
        if self.killed != self._told_killed:
            self._told_killed = self.killed
            text = b"RC7: MotorEStop " + (b"HIGH" if self.killed else b"LOW")
            self._codec.statustext_send(mavlink.MAV_SEVERITY_INFO, text)
        if (
            self.armed
            and not self._can_run(self.mode)
            and (parameters["FS_EKF_ACTION"] or self.version < (4, 7))
        ):
            self.mode = "height" if parameters["FS_EKF_ACTION"] == 2 and self.rc else "land"
        if not parameters["FS_GCS_ENABLE"]:  # A failsafe that is active then stays so.
            return
        lost = self.time - self._station_time > parameters["FS_GCS_TIMEOUT"]
        spared = self.mode in ("pilot", "height", "hold") and int(parameters["FS_OPTIONS"]) & 16
        if lost and not self.station_lost and self.armed and not spared:
            self._fall_back(versions.ardupilot_fallbacks(parameters, self.version))
        self.station_lost = lost

    def _control(self) -> tuple[float, Vector]:
        body, target = self.body, self.target
        if self.mode != "ours":
            self._climb_to = None
            speeds = {"pilot": self.stick, "land": (0, 0, _LANDING_SPEED)}
            return body.steer(
                speeds.get(self.mode, _STILL), TICK, level=self.mode == "height" or not self.estimating
            )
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
            case "HEARTBEAT" if self._watches(message.get_srcSystem()):
                self._station_time = self.time
            case "TIMESYNC":
                self._codec.timesync_send(round(self.time * 1e9), message.ts1)
            case "SET_ATTITUDE_TARGET" | "SET_POSITION_TARGET_LOCAL_NED" if self.px4 or self.mode == "ours":
                if _is_whole(message):
                    self.target, self._target_time, self._climb_to = message, self.time, None
            case "PARAM_REQUEST_READ" | "PARAM_SET" if message.param_id in self.parameters:
                self._exchange_parameter(message)
            case "REQUEST_DATA_STREAM" if not self.px4:
                for name in _IN_STREAMS:
                    self._set_rate(getattr(mavlink, f"MAVLINK_MSG_ID_{name}"), message.req_message_rate)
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

    def _set_rate(self, message: int, rate: float) -> None:
        self._intervals.pop(message, None)
        if rate > 0:
            self._intervals[message] = max(round(1 / rate / TICK), 1)

    def _obey(self, request: Message) -> bool:
        first = round(request.param1)
        match request.command:
            case mavlink.MAV_CMD_SET_MESSAGE_INTERVAL if first in self._senders:
                self._set_rate(first, 1e6 / (request.param2 or 1e6))
            case mavlink.MAV_CMD_REQUEST_MESSAGE if first in self._senders:
                self._senders[first]()
            case mavlink.MAV_CMD_DO_SET_MODE if first & 1:
                main, sub = round(request.param2), round(request.param3)
                number = main << 16 | sub << 24 if self.px4 else main
                mode = next((role for role, known in self._modes.items() if known == number), None)
                if (
                    mode is None
                    or not self._can_run(mode)
                    or (mode == "ours" and self.px4 and self._target_lost)
                    or (mode in ("pilot", "height") and self.px4 and not self.rc)
                ):
                    return False
                self.mode, self.target = mode, self.target if self.px4 else None
            case mavlink.MAV_CMD_COMPONENT_ARM_DISARM if self.body.grounded and self.estimating:
                self.armed = bool(first)
            case mavlink.MAV_CMD_NAV_TAKEOFF if self.armed and self.mode == "ours" and not self.px4:
                self._climb_to = [*self.body.position[:2], -request.param7]
            case _:
                return False
        return True


def _is_whole(target: Message) -> bool:
    """Either an attitude of unit length, or all three rates; or a target for the position controller."""
    if target.get_type() != "SET_ATTITUDE_TARGET":
        return True
    return target.type_mask == 128 or (target.type_mask == 7 and abs(math.hypot(*target.q) - 1) < 1e-3)
