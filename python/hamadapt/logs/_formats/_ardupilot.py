"""What ArduPilot's log messages and parameters mean, from Copter 3.3 on, and in ArduSub."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._support import rotations
from ..._support.types import Array
from .. import _series
from ._source import Request
from ._topics import Topics

MOTOR_PARAMETERS = r"MOT_PWM_(MIN|MAX|TYPE)|MOT_\d+_DIRECTION|SERVO\d+_FUNCTION|FRAME_(CLASS|TYPE|CONFIG)"
ROTORS = {1: 4, 2: 6, 3: 8, 4: 8, 5: 6, 12: 12, 14: 10}  # by FRAME_CLASS
_CLASS_NAMES = {"QUAD": 1, "HEXA": 2, "OCTA": 3, "OCTA_QUAD": 4, "Y6": 5, "HELI": 6, "TRI": 7}
_NO_ROTORS = (6, 11, 13)  # helicopters, whose "motors" are servos
_MOTOR_FUNCTIONS = (*range(33, 41), *range(82, 86))  # SERVOn_FUNCTION of motors 1 to 12
_DSHOT = range(4, 8)  # MOT_PWM_TYPE, for which the logged range is 1000 to 2000
_OWN_LIMITS = (8, 9)  # those for which each output runs from its SERVOn_MIN to its SERVOn_MAX
_MORE_OUTPUTS = {"RCO2": range(15, 19), "RCO3": range(19, 33)}
_CRAFTS = {  # by the firmware's banner, or a parameter that it alone has
    "a plane": ("Plane", "PTCH2SRV_TCONST"),
    "a rover or boat": ("Rover", "CRUISE_SPEED"),
    "a blimp": ("Blimp", "FINS_FREQ_HZ"),
}
_VERSION = re.compile(r"(?:ArduCopter|APM:Copter) V?(\d+)\.(\d+)")
_NEUTRAL_US = 1500  # of ArduSub's thrusters
_ARMED, _DISARMED, _LANDED, _NOT_LANDED, _HEIGHT_RESET, _YAW_RESET = 10, 11, 18, 28, 60, 62  # EV.Id
_HORIZONTAL, _VERTICAL = 8 | 16, 32  # bits of the filter's status: that position is valid
_FILTERS = {3: "XKF", 2: "NKF", 1: "EKF"}  # by AHRS_EKF_TYPE
_POSITION, _VELOCITY, _ANGLES = ["PN", "PE", "PD"], ["VN", "VE", "VD"], ["Roll", "Pitch", "Yaw"]
_LACKS = {
    "position": "XKF1 or NKF1; set bit 1 of LOG_BITMASK",
    "attitude": "ATT; set bit 1 of LOG_BITMASK",
    "rate": "RATE or IMU",
    "command": "RCOU of a multirotor or submarine (bit 10 of LOG_BITMASK), or a column map",
}


def firmware(parameters: Mapping[str, float], messages: Sequence[str] = ()) -> str:
    if "FRAME_CONFIG" in parameters or any(text.startswith("ArduSub") for text in messages):
        return "ArduSub"
    copter = any(text.startswith(("ArduCopter", "APM:Copter")) for text in messages)
    return "ArduCopter" if copter or "MOT_THST_EXPO" in parameters else "ArduPilot"


def craft(parameters: Mapping[str, float], messages: Sequence[str]) -> str:
    """What flew, if it is neither a Copter nor a Sub."""
    if firmware(parameters, messages) != "ArduPilot":
        return ""
    banners = [text for text in messages if text.startswith(("Ardu", "APM:", "Blimp"))]
    for name, (word, parameter) in _CRAFTS.items():
        if parameter in parameters or any(word in text for text in banners):
            return name
    return ""


def too_old(messages: Sequence[str], in_microseconds: bool) -> str:
    """Say so if the firmware is from before Copter 3.3, which brought time stamps in µs."""
    version = next((found for text in messages if (found := _VERSION.search(text))), None)
    if in_microseconds if version is None else (int(version[1]), int(version[2])) >= (3, 3):
        return ""
    name = f"Copter {version[1]}.{version[2]}" if version else "an ArduPilot from before 2015"
    return f"it was written by {name}, and logs are read from Copter 3.3 on; update the firmware"


def add_frame_class(parameters: dict[str, float], messages: Sequence[str]) -> None:
    """Before 3.5 the class was compiled in and only announced, and FRAME held the type."""
    for text in messages:
        if number := _CLASS_NAMES.get(text.removeprefix("Frame: ").strip()):
            parameters.setdefault("FRAME_CLASS", number)
    if "FRAME" in parameters:
        parameters.setdefault("FRAME_TYPE", parameters["FRAME"])


def describe(topics: Topics, request: Request) -> None:
    topics.layout |= {"world": "ned", "body": "frd"}
    topics.source.lacks = _LACKS
    _position(topics)
    topics.offer(
        "attitude",
        *topics.fastest((name, _ANGLES) for name in ("ANG", "ATT", "EKF")),
        kind="euler",
        unit="deg",
    )
    # Copter 3.3 logged its rates in centidegrees, and its throttle and voltage as whole numbers.
    old = topics.has("CTUN", "ThrOut") or topics.has("CURR", "Throttle") or topics.has("RCOU", "Ch1")
    old |= "THR_MID" in topics.source.recorder.parameters
    gyro = ("IMU", ["GyrX", "GyrY", "GyrZ"])
    topic, fields = topics.fastest([gyro] if old else [("RATE", ["R", "P", "Y"]), gyro])
    topics.offer("rate", topic, fields, unit="deg/s" if topic == "RATE" else "rad/s")
    accelerometer(topics, "IMU", ["AccX", "AccY", "AccZ"])
    topics.offer_voltage("BAT", "Volt")
    topics.offer_voltage("CURR", "Volt", 0.01 if topics.has("CURR", "Throttle") else 1.0)
    stem = "Ch" if topics.has("RCOU", "Ch1") else "C"
    motors(topics, "RCOU", [f"{stem}{n}" for n in range(1, 15)] + _more_outputs(topics), request)
    _events(topics)
    if topics.source.recorder.autopilot == "ArduCopter":
        topic, fields = topics.fastest([("RATE", ["AOut"]), ("CTUN", ["ThO"]), ("CTUN", ["ThrOut"])])
        if fields:
            in_thousandths = np.nanmax(topics.get(topic, fields[0])) > 2
            topics.offer("throttle", topic, fields[0], range=[0, 1000 if in_thousandths else 1])
        _guided(topics)


def accelerometer(topics: Topics, topic: str, fields: Sequence[str], **keys: str) -> None:
    """It is logged in the board's frame. The attitude is the vehicle's, which differs by the trim."""
    trim = [topics.source.recorder.parameters.get(f"AHRS_TRIM_{axis}", 0.0) for axis in "XY"]
    if topics.offer("specific_force", topic, fields, **keys) and any(trim):
        on_board = np.column_stack([topics.get(topic, field) for field in fields])
        turned = rotations.rotate(rotations.from_euler([*trim, 0.0]), on_board)
        for field, values in zip(fields, turned.T, strict=True):
            topics.put(topic, field, values)


def _more_outputs(topics: Topics) -> list[str]:
    """Outputs above 14 have messages of their own, written just after RCOU. They join it here."""
    for topic, numbers in _MORE_OUTPUTS.items():
        fields = [f"C{n}" for n in numbers if topics.has(topic, f"C{n}")]
        if fields and not topics.has("RCOU", "TimeUS"):  # all the lower outputs are GPIOs
            topics.add("RCOU", topics.time(topic), {"TimeUS": topics.get(topic, "TimeUS")})
        for field in fields:
            time = topics.time("RCOU")
            topics.put("RCOU", field, topics.held(topic, field, time + _series.period(time) / 2))
    return [f"C{n}" for numbers in _MORE_OUTPUTS.values() for n in numbers]


def _position(topics: Topics) -> None:
    """The topic `EKF`: at each time, the estimate of the filter's core that the vehicle flew on."""
    chosen = _FILTERS.get(int(topics.source.recorder.parameters.get("AHRS_EKF_TYPE", 0)), "")
    stem = next((stem for stem in (chosen, *_FILTERS.values()) if topics.has(f"{stem}1", *_POSITION)), "")
    if not stem:
        return
    # A second and third core had message types of their own before they became instances.
    cores = [
        (f"{stem}1", f"{stem}4"),
        *(
            (f"{stem}1[{n}]", f"{stem}4[{n}]")
            if topics.has(f"{stem}1[{n}]", "PN")
            else (f"{stem}{1 + 5 * n}", f"{stem}{4 + 5 * n}")
            for n in (1, 2)
        ),
    ]
    parts = []
    for number, (core, health) in enumerate(cores):
        if not topics.has(core, *_POSITION):
            continue
        time = topics.time(core)
        primary = topics.held(f"{stem}4", "PI", time) if topics.has(f"{stem}4", "PI") else np.zeros(len(time))
        used = np.maximum(primary, 0) == number
        status = topics.held(health, "SS", time) if topics.has(health, "SS") else np.full(len(time), -1)
        columns = [
            time,
            np.nan_to_num(status),
            *(topics.get(core, name) for name in (*_POSITION, *_VELOCITY, *_ANGLES)),
        ]
        parts.append(np.column_stack(columns)[used])
        if stem != "EKF" and topics.has(health, "OFN", "OFE") and used.any():  # the size of the last reset
            jumped = np.any(
                [np.abs(np.diff(topics.get(health, name))) > 0 for name in ("OFN", "OFE")], axis=0
            )
            moments = topics.time(health)[1:][jumped]
            topics.reset_at(moments[used[np.minimum(np.searchsorted(time, moments), len(time) - 1)]])
    table = np.concatenate(parts)
    time, status, *values = table[np.argsort(table[:, 0], kind="stable")].T
    topics.add("EKF", time, dict(zip((*_POSITION, *_VELOCITY, *_ANGLES), values, strict=True)))
    for bits, field, axes in ((_HORIZONTAL, "PN", "horizontal"), (_VERTICAL, "PD", "vertical")):
        topics.blank_invalid(
            "EKF", [field], status.astype(int) & bits > 0, f"{stem}4.SS's flag of {axes} position"
        )
    topics.reset_on_change(f"{stem}4", "PI")
    topics.offer("position", "EKF", _POSITION)
    topics.offer("velocity", "EKF", _VELOCITY)


def motors(topics: Topics, topic: str, channels: Sequence[str], request: Request) -> None:
    """The outputs in the order of the motors' numbers. `channels` are the fields of outputs 1, 2, ..."""
    recorder = topics.source.recorder
    parameters, frame = recorder.parameters, int(recorder.parameters.get("FRAME_CLASS", 0))
    if "MOT_PWM_MIN" not in parameters and "RC3_MIN" not in parameters:
        topics.offer_pulses(topic, channels, request)
        return
    if recorder.autopilot == "ArduPilot" or frame in _NO_ROTORS:
        return
    outputs = {
        int(parameters.get(f"SERVO{n}_FUNCTION", 0)): name
        for n, name in reversed(list(enumerate(channels, 1)))
    }
    if any(function in outputs for function in _MOTOR_FUNCTIONS):
        numbers = [n for n, function in enumerate(_MOTOR_FUNCTIONS, 1) if function in outputs]
        if (
            recorder.autopilot == "ArduSub"
        ):  # outputs may keep the function of a thruster that the frame lacks
            numbers = numbers[: request.actuators]
        else:
            numbers = numbers[: ROTORS.get(frame)]
        names = [outputs[_MOTOR_FUNCTIONS[n - 1]] for n in numbers]
    else:  # before 3.5, motor n was on output n
        numbers = list(range(1, ROTORS.get(frame, request.actuators or 0) + 1))
        names = list(channels[: len(numbers)])
    kind = parameters.get("MOT_PWM_TYPE", 0)
    limits: list[Any] = [parameters.get(f"MOT_PWM_{end}", 0) for end in ("MIN", "MAX")]
    if kind in _DSHOT:
        limits = [1000, 2000]
    elif kind in _OWN_LIMITS:
        limits = [_servo_limits(topics, topic, name, channels.index(name) + 1, kind) for name in names]
    elif not 0 < limits[0] < limits[1]:
        limits = [parameters.get("RC3_MIN", 1100), parameters.get("RC3_MAX", 1900)]
    if recorder.autopilot == "ArduSub":
        signs = [-1 if parameters.get(f"MOT_{n}_DIRECTION", 1) < 0 else 1 for n in numbers]
        neutral = [sum(own) / 2 for own in limits] if kind in _OWN_LIMITS else _NEUTRAL_US
        topics.offer("command", topic, names, kind="pwm", range=limits, neutral=neutral, scale=signs)
    elif names:
        topics.offer("command", topic, names, kind="pwm", range=limits)
    else:
        topics.offer_pulses(topic, channels, request)


def _servo_limits(topics: Topics, topic: str, field: str, output: int, kind: float) -> list[float]:
    """The range of an output that is scaled like a servo. Its trim and reversal are undone in place."""
    parameters = topics.source.recorder.parameters
    low, high = (
        parameters.get(f"SERVO{output}_{end}", usual) for end, usual in (("MIN", 1100), ("MAX", 1900))
    )
    middle = (low + high) / 2
    trim = parameters.get(f"SERVO{output}_TRIM", middle) if kind == _OWN_LIMITS[1] else middle
    if topics.has(topic, field) and low < trim < high:
        pulses = topics.get(topic, field)
        even = np.interp(pulses, [low, trim, high], [low, middle, high])
        even = low + high - even if parameters.get(f"SERVO{output}_REVERSED", 0) else even
        topics.put(topic, field, np.where((pulses >= low) & (pulses <= high), even, pulses))
    return [low, high]


def _events(topics: Topics) -> None:
    if not topics.has("EV", "Id"):
        return
    time, events = topics.time("EV"), topics.get("EV", "Id")
    topics.reset_at(time[np.isin(events, (_HEIGHT_RESET, _YAW_RESET))])
    rows = np.isin(events, (_ARMED, _DISARMED, _LANDED, _NOT_LANDED))
    if _NOT_LANDED in events:  # without a take-off on record, the thrust tells where the ground is
        at_first = events[rows][0] == _LANDED
        topics.offer_airborne(np.append(-1.0, time[rows]), np.append(at_first, events[rows] == _NOT_LANDED))


def _guided(topics: Topics) -> None:
    """What a companion computer asked for. The targets in ATT and RATE have been shaped, and lag less."""
    rates = ["RollRt", "PitchRt", "YawRt"]
    if not topics.has("GUIA", *_ANGLES, *rates):
        return

    def any_of(fields: Sequence[str]) -> Array:
        return np.any([topics.get("GUIA", field) != 0 for field in fields], axis=0)

    with_attitude, with_rates = any_of(_ANGLES), any_of(rates)
    topics.blank("GUIA", _ANGLES, with_rates)
    topics.blank("GUIA", rates, with_attitude | ~with_rates)
    topics.offer("attitude_command", "GUIA", _ANGLES, kind="euler", unit="deg")
    topics.offer("rate_command", "GUIA", rates, unit="deg/s")
