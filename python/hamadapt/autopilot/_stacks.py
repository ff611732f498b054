"""What differs between ArduPilot and PX4, in all their versions."""

import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ._link import mavlink


@dataclass(frozen=True)
class Stack:
    """A flight stack.

    Attributes:
        modes: Its custom modes, by name.
        ours: The mode in which it follows our setpoints.
        holds: Modes that hold the position whatever the throttle stick says, or else the next best.
        hovers: The modes from which we may take over. Any other is a mission, a return or a landing.
        steady: The modes in which it controls its position, if its estimator has one.
        unmoved: If it watches ours, the modes that it keeps when our heartbeat stops.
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
    steady: tuple[str, ...]
    unmoved: tuple[str, ...]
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


_BY_HAND = {"Stabilize": 0, "Acro": 1, "AltHold": 2, "Loiter": 5, "Drift": 11, "Sport": 13, "PosHold": 16}
_BY_ITSELF = {"Auto": 3, "Guided": 4, "RTL": 6, "Circle": 7, "Land": 9, "SmartRTL": 21, "AutoRTL": 27}
ARDUPILOT = Stack(
    name="ArduPilot",
    modes=_BY_HAND | _BY_ITSELF | {"Brake": 17, "FlowHold": 22},
    ours="Guided",
    holds=("Brake",),  # Loiter would follow the throttle stick, down to the ground if it is low.
    hovers=("Loiter", "PosHold", "Brake", "AltHold", "Guided"),
    steady=("Loiter", "PosHold", "Brake", "FlowHold", *_BY_ITSELF),
    unmoved=(*_BY_HAND, "Brake", "FlowHold"),
    guided_take_off=True,
    bytewise=False,
    odometry=False,
    health=mavlink.MAVLINK_MSG_ID_EKF_STATUS_REPORT,
    mode_fields=lambda custom: (custom, 0),
)

_MAIN = {"Manual": 1, "Altitude": 2, "Position": 3, "Acro": 5, "Offboard": 6, "Stabilized": 7}
_MAIN |= {"Termination": 10}
_AUTO = {"Takeoff": 2, "Hold": 3, "Mission": 4, "Return": 5, "Land": 6}  # under the main mode 4
PX4 = Stack(
    name="PX4",
    modes={name: main << 16 for name, main in _MAIN.items()}
    | {name: 4 << 16 | sub << 24 for name, sub in _AUTO.items()},
    ours="Offboard",
    holds=("Hold", "Position", "Land"),  # Hold needs a global position, and Position needs RC.
    hovers=("Position", "Hold", "Altitude"),
    steady=("Position", *_AUTO),
    unmoved=(),
    guided_take_off=False,
    bytewise=True,
    odometry=True,
    health=mavlink.MAVLINK_MSG_ID_ESTIMATOR_STATUS,
    mode_fields=lambda custom: (custom >> 16 & 0xFF, custom >> 24),
)

STACKS = {mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA: ARDUPILOT, mavlink.MAV_AUTOPILOT_PX4: PX4}
