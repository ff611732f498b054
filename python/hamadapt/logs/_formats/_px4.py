"""What PX4's topics mean, in a ULog, in its export as CSV, and as px4_msgs in a ROS 2 bag."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._kinds import MAX_ACTUATORS
from ._source import Request
from ._topics import Topics, indexed

Naming = Callable[[str], str]  # from a topic's name in PX4 to its name in the log
FRAMES = {"world": "ned", "body": "frd"}
MOTOR_PARAMETERS = r"THR_MDL_FAC|DSHOT_MIN|PWM_(MAIN_)?(MIN|MAX|REV|FUNC)\d*"
LACKS = {
    "position": "vehicle_local_position",
    "attitude": "vehicle_attitude",
    "rate": "vehicle_angular_velocity",
    "command": "actuator_motors, or a column map that says which of actuator_outputs are the motors",
}
ROTORS = {2: 4, 13: 6, 14: 8, 29: 12, 35: 10}  # by MAV_TYPE
_BODY_FRAME = 3  # of vehicle_odometry.velocity_frame, in every release
_NO_STAMP = 2**31 - 1  # sensor_combined's RELATIVE_TIMESTAMP_INVALID
_FIRST_MOTOR = 101  # of the PWM_*_FUNC parameters
_DSHOT_FULL = 1999
_SPEEDS = [f"{axis}speed" for axis in ("roll", "pitch", "yaw")]


def describe(topics: Topics, request: Request) -> None:
    """The whole layout of a log whose topics have PX4's own names."""
    topics.layout |= FRAMES
    topics.source.lacks = LACKS
    state(topics, str)
    if "position" not in topics.layout:
        odometry(topics, "vehicle_odometry")
    motors(topics, "actuator_motors", request)
    _outputs(topics, request)
    throttle(topics, str)
    extras(topics, str)


def state(topics: Topics, name: Naming) -> None:
    local, attitude = name("vehicle_local_position"), name("vehicle_attitude")
    for flag, field in (("xy", "x"), ("z", "z"), ("v_xy", "vx"), ("v_z", "vz")):
        if topics.has(local, f"{flag}_valid", field):
            topics.blank_invalid(
                local, [field], topics.get(local, f"{flag}_valid") > 0, f"{local}.{flag}_valid"
            )
    topics.offer("position", local, ["x", "y", "z"])
    topics.offer("velocity", local, ["vx", "vy", "vz"])
    topics.offer("attitude", attitude, indexed("q", 4), kind="quaternion_wxyz")
    topics.offer("rate", name("vehicle_angular_velocity"), indexed("xyz", 3))
    topics.offer("rate", attitude, _SPEEDS)  # before 1.10
    topics.offer("rate", name("sensor_combined"), indexed("gyro_rad", 3))
    topics.reset_on_change(attitude, "quat_reset_counter")
    topics.reset_on_change(local, *(f"{part}_reset_counter" for part in ("xy", "z", "vxy", "vz", "heading")))


def odometry(topics: Topics, topic: str) -> None:
    """Its vectors were single fields before 1.14. A part that is always NaN is left to be derived."""
    arrays = topics.has(topic, "position[0]")
    velocity = indexed("velocity", 3) if arrays else ["vx", "vy", "vz"]
    in_body = False
    if topics.has(topic, "velocity_frame", *velocity):
        rows = topics.get(topic, "velocity_frame") == _BODY_FRAME
        in_body = bool(rows.mean() > 0.5)
        topics.blank(topic, velocity, rows != in_body)
    topics.offer("position", topic, indexed("position", 3) if arrays else ["x", "y", "z"])
    topics.offer("attitude", topic, indexed("q", 4), kind="quaternion_wxyz")
    topics.offer("velocity", topic, velocity, frame="body" if in_body else "world")
    topics.offer("rate", topic, indexed("angular_velocity", 3) if arrays else _SPEEDS)
    topics.reset_on_change(topic, "reset_counter")


def motors(topics: Topics, topic: str, request: Request) -> None:
    """A control is a share of full thrust by the model of THR_MDL_FAC. NaN stops a motor."""
    slots = [(i, name) for i, name in enumerate(indexed("control", MAX_ACTUATORS)) if topics.has(topic, name)]
    used = [(i, name) for i, name in slots if np.isfinite(topics.get(topic, name)).any()]
    # A publisher may leave the slots that it does not use at zero.
    while len(used) > (request.actuators or 1) and not np.nan_to_num(topics.get(topic, used[-1][1])).any():
        used.pop()
    if not used:
        return
    flags = 0
    if topics.has(topic, "reversible_flags"):
        flags = int(np.bitwise_or.reduce(np.nan_to_num(topics.get(topic, "reversible_flags")).astype(int)))
    both_ways = [bool(flags >> i & 1) for i, _ in used]
    signed = request.reversible and any(both_ways)
    for (_, name), reverses in zip(used, both_ways, strict=True):
        control, stopped = topics.get(topic, name), -1.0 if reverses and not signed else 0.0
        topics.put(
            topic, name, np.where(np.isnan(control) | ((control < 0) & (not reverses)), stopped, control)
        )
    keys: dict[str, Any] = {"range": [[-1 if reverses or signed else 0, 1] for reverses in both_ways]}
    if signed:
        keys["neutral"] = 0
    elif any(both_ways):
        topics.source.assumed = (
            "the motors are marked reversible and the vehicle's are not, so their range is taken as -1 to 1; "
            "`hamadapt calibrate` fits the thrust curve over it"
        )
    expo = topics.source.recorder.parameters.get("THR_MDL_FAC", 0.0)
    if 0 < expo <= 1 and (signed or not any(both_ways)):
        keys["expo"] = expo
    topics.offer("command", topic, [name for _, name in used], kind="pwm", **keys)


def _outputs(topics: Topics, request: Request) -> None:
    """Before 1.14 the motors were logged only as the pulses of the outputs."""
    parameters, topic = topics.source.recorder.parameters, "actuator_outputs"
    if not parameters:
        topics.offer_pulses(topic, indexed("output", 16), request)
        return
    count = ROTORS.get(int(parameters.get("MAV_TYPE", 0)), 0)
    functions = {int(parameters.get(f"PWM_MAIN_FUNC{n}", 0)): n for n in range(1, 17)}
    allocated = bool(parameters.get("SYS_CTRL_ALLOC", "PWM_MAIN_FUNC1" in parameters))
    channels = [functions.get(_FIRST_MOTOR + i, 0) if allocated else i + 1 for i in range(count)]
    names = [f"output[{channel - 1}]" for channel in channels]
    if parameters.get("DSHOT_CONFIG", 0) > 0 and not allocated:
        # A board with an IO processor logs that one's idle outputs as another instance.
        moving = [
            t for t in (topic, f"{topic}.1") if topics.known(t, names) and np.ptp(topics.get(t, names[0]))
        ]
        least = max(1, int(parameters.get("DSHOT_MIN", 0) * _DSHOT_FULL))
        for name in names if len(moving) == 1 else ():
            topics.put(moving[0], name, np.maximum(topics.get(moving[0], name), least))
        if len(moving) == 1:
            topics.offer("command", moving[0], names, kind="pwm", range=[least, _DSHOT_FULL])
        return
    limits = [[_limit(parameters, end, n, allocated) for end in ("MIN", "MAX")] for n in channels]
    mask = int(parameters.get("PWM_MAIN_REV", 0))
    backwards = any(parameters.get(f"PWM_MAIN_REV{n}", 0) or (mask << 1) >> n & 1 for n in channels)
    if not backwards and all(0 < low < high for low, high in limits):
        topics.offer("command", topic, names, kind="pwm", range=limits)


def _limit(parameters: Mapping[str, float], end: str, channel: int, allocated: bool) -> float:
    """A channel's own limit counts unless it is negative or, in 1.13, at its default of 1000 or 2000."""
    own = parameters.get(f"PWM_MAIN_{end}{channel}", -1)
    common = parameters.get(f"PWM_MAIN_{end}", parameters.get(f"PWM_{end}", -1))
    at_default = "SYS_CTRL_ALLOC" in parameters and not allocated and own == {"MIN": 1000, "MAX": 2000}[end]
    return common if own < 0 or (at_default and common > 0) else own


def throttle(topics: Topics, name: Naming) -> None:
    """The collective thrust. The rate controller's output has the battery's compensation in it."""
    rates, attitude = name("vehicle_rates_setpoint"), name("vehicle_attitude_setpoint")
    asked = [(topic, [field]) for topic in (rates, attitude) for field in ("thrust_body[2]", "thrust")]
    given = [(name("vehicle_thrust_setpoint"), ["xyz[2]"]), (name("actuator_controls_0"), ["control[3]"])]
    compensated = topics.source.recorder.parameters.get("MC_BAT_SCALE_EN", 0)
    topic, fields = topics.fastest(asked if compensated else asked + given)
    if fields:
        full = 1 if fields[0] in ("thrust", "control[3]") else -1
        if (full * topics.get(topic, fields[0]) > 0).any():
            topics.offer("throttle", topic, fields[0], range=[0, full])


def extras(topics: Topics, name: Naming) -> None:
    """The setpoints of the inner loops, the accelerometer, the battery and the land detector."""
    topics.offer("rate_command", name("vehicle_rates_setpoint"), ["roll", "pitch", "yaw"])
    topics.offer(
        "attitude_command", name("vehicle_attitude_setpoint"), indexed("q_d", 4), kind="quaternion_wxyz"
    )
    imu, force = name("sensor_combined"), indexed("accelerometer_m_s2", 3)
    if topics.has(imu, *force):
        unsound = (topics.get(imu, "accelerometer_clipping") > 0) | (
            topics.get(imu, "accelerometer_timestamp_relative") == _NO_STAMP
        )
        topics.blank(imu, force, unsound)
    topics.offer("specific_force", imu, force)
    topics.offer("specific_force", name("vehicle_acceleration"), indexed("xyz", 3))
    topics.offer_voltage(name("battery_status"), "voltage_v")
    if topics.has(land := name("vehicle_land_detected"), "landed") or topics.has(land, "ground_contact"):
        down = (topics.get(land, "landed") > 0) | (topics.get(land, "ground_contact") > 0)
        topics.offer_airborne(topics.time(land), ~down)
