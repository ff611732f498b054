"""Which topics of a bag are used, and what their messages mean."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._kinds import MAX_ACTUATORS
from ..._support.errors import HamadaptError, suggest
from ..._support.tables import fold
from . import _px4
from ._source import Request
from ._tlog import landing
from ._topics import Topics, indexed

_POSES = {  # by message type, best first: its position and its orientation
    "Odometry": ("pose.pose.position", "pose.pose.orientation"),
    "VehicleOdometry": None,
    "VehicleLocalPosition": None,
    "PoseWithCovarianceStamped": ("pose.pose.position", "pose.pose.orientation"),
    "PoseStamped": ("pose.position", "pose.orientation"),
    "TransformStamped": ("transform.translation", "transform.rotation"),
}
_COMMANDS = ("Actuators", "ActuatorMotors", "WrenchStamped", "RCOut")
_PX4_STATE = ("VehicleAttitude", "VehicleAngularVelocity")
_PX4_THRUST = ("VehicleRatesSetpoint", "VehicleAttitudeSetpoint", "VehicleThrustSetpoint")
_PX4_EXTRAS = ("SensorCombined", "VehicleAcceleration", "VehicleLandDetected", "BatteryStatus")
_EXTRAS = ("AttitudeTarget", "Imu", "BatteryState", "ExtendedState")
# Of several topics of one type, the one that PX4's bridge or MAVROS gives this name is the right one.
_CONVENTIONS = re.compile(
    r"/fmu/out/vehicle_(odometry|local_position|attitude)(_v\d+)?$|/local_position/|/imu/data$|/setpoint_raw/attitude$"
)
_MEASURED_WRENCH = re.compile(r"extern|wind|disturb|sensor|estimat|measur|contact", re.IGNORECASE)
_IGNORE_RATES, _IGNORE_THRUST, _IGNORE_ATTITUDE = 7, 64, 128  # AttitudeTarget.type_mask


@dataclass
class Choice:
    """The topics to use, where one candidate is clearly right; `others` is by message type."""

    states: list[str]
    commands: list[str]
    others: dict[str, str] = field(default_factory=dict)

    @property
    def state(self) -> str:
        return self.states[0] if len(self.states) == 1 else ""

    def topics(self) -> list[str]:
        return [self.state, *self.commands, *self.others.values()]


def named_topics(log: str, topics: list[str], request: Request) -> list[str]:
    """The topics that the column map names, outright or through their columns."""
    by_fold = {fold(topic): topic for topic in topics}
    for name in request.topics:
        if name not in topics and fold(name) not in by_fold:
            raise HamadaptError(f"{log}: no topic {name!r}; {suggest(name, topics)[:400]}")
    names = [*request.topics, *(column.partition(".")[0] for column in request.columns)]
    found = (name if name in topics else by_fold.get(fold(name)) for name in names)
    return list(dict.fromkeys(filter(None, found)))


def _narrowed(candidates: list[str], named: Sequence[str]) -> list[str]:
    stated = [name for name in named if name in candidates]
    return stated or [name for name in candidates if _CONVENTIONS.search(name)] or candidates


def _is_command(name: str, kind: str) -> bool:
    if kind.endswith("MultiArray"):
        return bool(re.search("thrust|rpm", name.rpartition("/")[2].lower()))
    return kind in _COMMANDS and not (kind == "WrenchStamped" and _MEASURED_WRENCH.search(name))


def choose(types: Mapping[str, str], named: Sequence[str]) -> Choice:
    def of_type(kind: str) -> list[str]:
        return [name for name in types if types[name] == kind]

    states = [name for name in named if types[name] in _POSES][:1]
    states = states or _narrowed(next(filter(None, map(of_type, _POSES)), []), ())
    commands = [name for name in named if types[name] in _COMMANDS or _is_command(name, types[name])]
    commands = commands or [name for name in types if _is_command(name, types[name])]
    commands = [name for name in commands if types[name] != "RCOut"] or commands  # it says the least
    choice = Choice(states, commands)
    px4 = bool(choice.state) and _POSES[types[choice.state]] is None
    for kind in (*_PX4_THRUST, *(_PX4_STATE + _PX4_EXTRAS if px4 else _EXTRAS)):
        if len(found := _narrowed(of_type(kind), named)) == 1:
            choice.others[kind] = found[0]
    return choice


def describe(topics: Topics, types: Mapping[str, str], choice: Choice, request: Request) -> None:
    def px4_name(topic: str) -> str:
        kind = topic.title().replace("_", "")
        return choice.state if types.get(choice.state) == kind else choice.others.get(kind, "?")

    _px4.throttle(topics, px4_name)
    if choice.state and _POSES[types[choice.state]] is None:
        topics.layout |= _px4.FRAMES
        if types[choice.state] == "VehicleOdometry":
            _px4.odometry(topics, choice.state)
        else:
            _px4.state(topics, px4_name)
        _px4.extras(topics, px4_name)
    else:
        _state(topics, choice.state, types.get(choice.state, ""))
        _attitude_target(topics, choice.others.get("AttitudeTarget", "?"))
        topics.offer("specific_force", choice.others.get("Imu", "?"), _vector("linear_acceleration"))
        topics.offer_voltage(choice.others.get("BatteryState", "?"), "voltage")
        landing(topics, choice.others.get("ExtendedState", "?"))
    if len(choice.commands) == 1:
        _command(topics, choice.commands[0], types[choice.commands[0]], request)
    pick = 'a column map with topics = ["NAME"] that picks one of '
    topics.source.lacks = {
        "position": pick + ", ".join(choice.states)
        if len(choice.states) > 1
        else f"a topic of type {', '.join(_POSES)}",
        "command": pick + ", ".join(choice.commands)
        if len(choice.commands) > 1
        else f"a column map that picks one of {', '.join(types)[:400]}",
    }


def _vector(path: str, axes: str = "xyz") -> list[str]:
    return [f"{path}.{axis}" for axis in axes]


def _state(topics: Topics, topic: str, kind: str) -> None:
    if pose := _POSES.get(kind):
        topics.offer("position", topic, _vector(pose[0]))
        topics.offer("attitude", topic, _vector(pose[1], "xyzw"), kind="quaternion_xyzw")
    if kind == "Odometry":  # its twist is in the child frame
        topics.offer("velocity", topic, _vector("twist.twist.linear"), frame="body")
        topics.offer("rate", topic, _vector("twist.twist.angular"))


def _command(topics: Topics, topic: str, kind: str, request: Request) -> None:
    def items(path: str) -> list[str]:
        return [name for name in indexed(path, MAX_ACTUATORS) if topics.known(topic, [name])]

    if kind == "Actuators":  # of mav_msgs, or of actuator_msgs
        speeds = items("angular_velocities") or items("velocity")
        if any(np.nan_to_num(topics.get(topic, name)).any() for name in speeds) or not items("normalized"):
            topics.offer("command", topic, speeds, kind="rpm", scale=30 / math.pi)
        keys = {"range": [-1, 1], "neutral": 0} if request.reversible else {"range": [0, 1]}
        topics.offer("command", topic, items("normalized"), kind="pwm", **keys)
    elif kind == "ActuatorMotors":
        _px4.motors(topics, topic, request)
    elif kind == "WrenchStamped":
        topics.offer("command", topic, _vector("wrench.force") + _vector("wrench.torque"), kind="wrench")
    elif kind == "RCOut":
        topics.offer_pulses(topic, indexed("channels", 18), request)
    else:
        topics.offer(
            "command",
            topic,
            items("data"),
            kind="thrust" if "thrust" in topic.rpartition("/")[2].lower() else "rpm",
        )


def _attitude_target(topics: Topics, topic: str) -> None:
    """A message with both an attitude and rates is an autopilot's echo, or feeds the rates forward."""
    if not topics.has(topic, "type_mask", "thrust"):
        return
    mask = topics.get(topic, "type_mask").astype(int)
    with_attitude, rates_ignored = mask & _IGNORE_ATTITUDE == 0, mask & _IGNORE_RATES
    topics.blank(topic, ["thrust"], mask & _IGNORE_THRUST > 0)
    topics.blank(topic, _vector("orientation", "xyzw"), ~with_attitude | (rates_ignored != _IGNORE_RATES))
    topics.blank(topic, _vector("body_rate"), with_attitude | (rates_ignored > 0))
    topics.offer("throttle", topic, "thrust")
    topics.offer("attitude_command", topic, _vector("orientation", "xyzw"), kind="quaternion_xyzw")
    topics.offer("rate_command", topic, _vector("body_rate"))
