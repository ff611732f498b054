"""What ArduPilot's log messages and parameters mean, from Copter 3.3 on, and in ArduSub."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..._support.types import Array
from ._source import Request
from ._topics import Topics

MOTOR_PARAMETERS = r"MOT_PWM_(MIN|MAX|TYPE)|MOT_\d+_DIRECTION|SERVO\d+_FUNCTION|FRAME_(CLASS|TYPE|CONFIG)"
ROTORS = {1: 4, 2: 6, 3: 8, 4: 8, 5: 6, 12: 12, 14: 10}  # by FRAME_CLASS
_CLASS_NAMES = {"QUAD": 1, "HEXA": 2, "OCTA": 3, "OCTA_QUAD": 4, "Y6": 5, "HELI": 6, "TRI": 7}
_NO_ROTORS = (6, 11, 13)  # helicopters, whose "motors" are servos
_MOTOR_FUNCTIONS = (*range(33, 41), *range(82, 86))  # SERVOn_FUNCTION of motors 1 to 12
_FIRST_DIGITAL = 4  # from this MOT_PWM_TYPE on, the logged range is 1000 to 2000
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
    topics.offer("specific_force", "IMU", ["AccX", "AccY", "AccZ"])
    topics.offer_voltage("BAT", "Volt")
    topics.offer_voltage("CURR", "Volt", 0.01 if topics.has("CURR", "Throttle") else 1.0)
    stem = "Ch" if topics.has("RCOU", "Ch1") else "C"
    motors(topics, "RCOU", [f"{stem}{n}" for n in range(1, 15)], request)
    _events(topics)
    if topics.source.recorder.autopilot == "ArduCopter":
        topic, fields = topics.fastest([("RATE", ["AOut"]), ("CTUN", ["ThO"]), ("CTUN", ["ThrOut"])])
        if fields:
            in_thousandths = np.nanmax(topics.get(topic, fields[0])) > 2
            topics.offer("throttle", topic, fields[0], range=[0, 1000 if in_thousandths else 1])
        _guided(topics)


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
    limits = [parameters.get(f"MOT_PWM_{end}", 0) for end in ("MIN", "MAX")]
    if parameters.get("MOT_PWM_TYPE", 0) >= _FIRST_DIGITAL:
        limits = [1000, 2000]
    elif not 0 < limits[0] < limits[1]:
        limits = [parameters.get("RC3_MIN", 1100), parameters.get("RC3_MAX", 1900)]
    if recorder.autopilot == "ArduSub":
        signs = [-1 if parameters.get(f"MOT_{n}_DIRECTION", 1) < 0 else 1 for n in numbers]
        topics.offer("command", topic, names, kind="pwm", range=limits, neutral=_NEUTRAL_US, scale=signs)
    elif names:
        topics.offer("command", topic, names, kind="pwm", range=limits)
    else:
        topics.offer_pulses(topic, channels, request)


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
