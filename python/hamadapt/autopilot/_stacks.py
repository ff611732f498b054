"""What differs between ArduPilot and PX4: modes, and the parameters that must be right."""

import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ._link import mavlink

# How long an autopilot may keep our last command when no more come, in s. A held attitude flies off; a held
# rate of 2 rad/s tilts the vehicle by 35° in 0.3 s.
LONGEST_HOLD = {"attitude": 1.0, "rates": 0.3}
_SHORTEST_HOLD = 0.1  # s. Under it, a lost packet or two would end the flight.
_ADVISED_HOLD = 0.3  # s


@dataclass(frozen=True)
class Rule:
    """`wanted` gives the value to set, from the present one; or None if that is right."""

    name: str
    wanted: Callable[[float], float | None]
    why: str


def _one_of(name: str, values: tuple[int, ...], why: str) -> Rule:
    return Rule(name, lambda value: None if value in values else values[0], why)


def _with_bit(name: str, bit: int, why: str, without: int = 0) -> Rule:
    def wanted(value: float) -> float | None:
        right = (int(value) | 1 << bit) & ~without
        return None if right == value else right

    return Rule(name, wanted, why)


def _timeout(name: str, longest: float, advised: float, why: str) -> Rule:
    # A float32 holds 0.3 as a little more.
    return Rule(name, lambda value: None if _SHORTEST_HOLD <= round(value, 4) <= longest else advised, why)


@dataclass(frozen=True)
class Stack:
    """A flight stack.

    Attributes:
        modes: Its custom modes, by name.
        ours: The mode in which it follows our setpoints.
        holds: Modes that hold the position whatever the throttle stick says, or else the next best.
        hovers: The modes from which we may take over. Any other is a mission, a return or a landing.
        rules: Its parameters, for an output.
        watched_system: The parameter, by its names old and new, with the system whose heartbeat it watches.
        unmoved: If it watches ours, the modes that it keeps when our heartbeat stops.
        agility: The parameters that limit the acceleration of roll and pitch, in centidegrees/s².
        guided_take_off: Whether it needs MAV_CMD_NAV_TAKEOFF to leave the ground, rather than a setpoint.
        bytewise: Whether an integer parameter travels as the bytes of a float.
        odometry: Whether it offers ODOMETRY, which has a whole state and counts the estimator's resets.
        health: The message with its estimator's flags.
        mode_fields: MAV_CMD_DO_SET_MODE's second and third parameters, for a custom mode.
    """

    name: str
    modes: Mapping[str, int]
    ours: str
    holds: tuple[str, ...]
    hovers: tuple[str, ...]
    rules: Callable[[str], list[Rule]]
    watched_system: tuple[str, ...]
    unmoved: tuple[str, ...]
    agility: tuple[str, ...]
    guided_take_off: bool
    bytewise: bool
    odometry: bool
    health: int
    mode_fields: Callable[[int], tuple[int, int]]

    def mode_name(self, custom: int) -> str:
        return next((name for name, number in self.modes.items() if number == custom), f"mode {custom}")

    def decode(self, value: float, kind: int) -> float:
        if self.bytewise and kind != mavlink.MAV_PARAM_TYPE_REAL32:
            return float(struct.unpack("<i", struct.pack("<f", value))[0])
        return value

    def encode(self, value: float, kind: int) -> float:
        if self.bytewise and kind != mavlink.MAV_PARAM_TYPE_REAL32:
            return float(struct.unpack("<f", struct.pack("<i", round(value)))[0])
        return value


def _ardupilot_rules(output: str) -> list[Rule]:
    loose = 1 << 4 | 1 << 5  # the bits that stop Guided from holding its position and velocity
    return [
        _with_bit("GUID_OPTIONS", 3, "Guided must take thrust as thrust, not as a climb rate", loose),
        _one_of("ATC_ANGLE_BOOST", (0,), "the thrust would be raised for tilt a second time"),
        _timeout("GUID_TIMEOUT", LONGEST_HOLD[output], _ADVISED_HOLD, "our last command is kept this long"),
        _one_of("FS_GCS_ENABLE", (7, 1, 3, 4, 5, 6), "without us it must brake, not drift with the wind"),
        _timeout("FS_GCS_TIMEOUT", 2.0, 2.0, "without us it drifts this long before it brakes"),
        _with_bit("FS_OPTIONS", 4, "our leaving must not take the vehicle from its pilot"),
    ]


def _px4_rules(output: str) -> list[Rule]:
    return [
        _timeout("COM_OF_LOSS_T", LONGEST_HOLD[output], _ADVISED_HOLD, "our last command is kept this long"),
        _one_of("COM_OBL_RC_ACT", (5, 0, 3, 4), "without us it must hold its position, return or land"),
    ]


_BY_HAND = {"Stabilize": 0, "Acro": 1, "AltHold": 2, "Loiter": 5, "Drift": 11, "Sport": 13, "PosHold": 16}
_BY_ITSELF = {"Auto": 3, "Guided": 4, "RTL": 6, "Circle": 7, "Land": 9, "SmartRTL": 21, "AutoRTL": 27}
ARDUPILOT = Stack(
    name="ArduPilot",
    modes=_BY_HAND | _BY_ITSELF | {"Brake": 17, "FlowHold": 22},
    ours="Guided",
    holds=("Brake",),  # Loiter would follow the throttle stick, down to the ground if it is low.
    hovers=("Loiter", "PosHold", "Brake", "AltHold", "Guided"),
    rules=_ardupilot_rules,
    watched_system=("MAV_GCS_SYSID", "SYSID_MYGCS"),
    unmoved=(*_BY_HAND, "Brake", "FlowHold"),
    agility=("ATC_ACCEL_R_MAX", "ATC_ACCEL_P_MAX"),
    guided_take_off=True,
    bytewise=False,
    odometry=False,
    health=mavlink.MAVLINK_MSG_ID_EKF_STATUS_REPORT,
    mode_fields=lambda custom: (custom, 0),
)

_MAIN = {"Manual": 1, "Altitude": 2, "Position": 3, "Acro": 5, "Offboard": 6, "Stabilized": 7}
_AUTO = {"Takeoff": 2, "Hold": 3, "Mission": 4, "Return": 5, "Land": 6}  # under the main mode 4
PX4 = Stack(
    name="PX4",
    modes={name: main << 16 for name, main in _MAIN.items()}
    | {name: 4 << 16 | sub << 24 for name, sub in _AUTO.items()},
    ours="Offboard",
    holds=("Hold", "Position"),  # Hold may want a global position, which motion capture does not give.
    hovers=("Position", "Hold", "Altitude"),
    rules=_px4_rules,
    watched_system=(),
    unmoved=(),
    agility=(),
    guided_take_off=False,
    bytewise=True,
    odometry=True,
    health=mavlink.MAVLINK_MSG_ID_ESTIMATOR_STATUS,
    mode_fields=lambda custom: (custom >> 16 & 0xFF, custom >> 24),
)

STACKS = {mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA: ARDUPILOT, mavlink.MAV_AUTOPILOT_PX4: PX4}
