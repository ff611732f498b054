"""What differs between the versions of each flight stack, and the parameters that must be right in each.

ArduCopter's rows follow the parameter lists that ArduPilot publishes for each release. PX4's follow the
commander's parameters and failsafe in the source of each release.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from .._support.errors import HamadaptError, HamadaptWarning

# How long an autopilot may keep our last command when no more come, in s. A held attitude flies off; a held
# rate of 2 rad/s tilts the vehicle by 35° in 0.3 s.
LONGEST_HOLD = {"attitude": 1.0, "rates": 0.3}
_SHORTEST_HOLD = 0.1  # s. Under it, a lost packet or two would end the flight.
_ADVISED_HOLD = 0.3  # s
_STATION_TIMEOUT = 2.0  # s, the least that ArduPilot documents
_OFFICIAL = 255  # FIRMWARE_VERSION_TYPE
_DEGREE = math.pi / 180


class Version(NamedTuple):
    major: int
    minor: int
    patch: int
    released: bool

    @classmethod
    def unpack(cls, number: int) -> "Version":
        """From AUTOPILOT_VERSION's flight_sw_version."""
        major, minor, patch, kind = number.to_bytes(4, "big")
        return cls(major, minor, patch, kind == _OFFICIAL)

    def __str__(self) -> str:
        return f"{self.major}.{self.minor}.{self.patch}" + ("" if self.released else " (pre-release)")


@dataclass(frozen=True)
class Firmware:
    """One row of the table.

    Attributes:
        name: Of the firmware, as its releases are called.
        parameters: The name of each parameter that we read, by the role that it has for us.
        loss_actions: For each value of the parameter "loss action", the mode or action that follows our loss.
        allowed_actions: The values that we fly with. The first is the one to set.
        report_only: Whether an "estimator action" of 0 means none. Where it does not, it means a landing.
    """

    name: str
    parameters: Mapping[str, str]
    loss_actions: Mapping[int, str]
    allowed_actions: tuple[int, ...]
    report_only: bool = field(default=False, kw_only=True)

    def renamed(self, names: Mapping[str, str | None]) -> "Firmware":
        """None removes a parameter."""
        merged = {**self.parameters, **names}
        return replace(self, parameters={role: name for role, name in merged.items() if name})


_COPTER_4_3 = Firmware(
    "ArduCopter",
    {
        "guided options": "GUID_OPTIONS",
        "angle boost": "ATC_ANGLE_BOOST",
        "command timeout": "GUID_TIMEOUT",
        "loss action": "FS_GCS_ENABLE",
        "loss timeout": "FS_GCS_TIMEOUT",
        "failsafe options": "FS_OPTIONS",
        "estimator action": "FS_EKF_ACTION",
        "estimator threshold": "FS_EKF_THRESH",
        "roll agility": "ATC_ACCEL_R_MAX",
        "pitch agility": "ATC_ACCEL_P_MAX",
        "watched id": "SYSID_MYGCS",
    },
    # It takes any other value for a return.
    {
        0: "nothing",
        1: "Return",
        2: "Return",
        3: "Retrace",
        4: "Retrace or Land",
        5: "Land",
        6: "Landing route",
    },
    (5, 1, 3, 4, 6),
)
_COPTER_4_5 = replace(
    _COPTER_4_3, loss_actions={**_COPTER_4_3.loss_actions, 7: "Brake"}, allowed_actions=(7, 1, 3, 4, 5, 6)
)
_COPTER_4_7 = replace(_COPTER_4_5, report_only=True).renamed(
    {
        "roll agility": "ATC_ACC_R_MAX",
        "pitch agility": "ATC_ACC_P_MAX",
        "watched id": "MAV_GCS_SYSID",
        "last watched id": "MAV_GCS_SYSID_HI",
    }
)
_PX4_1_14 = Firmware(
    "PX4",
    {
        "command timeout": "COM_OF_LOSS_T",
        "loss action": "COM_OBL_RC_ACT",
        "stick override": "COM_RC_OVERRIDE",
        "estimator action": "COM_POSCTL_NAVL",
    },
    dict(enumerate(("Position", "Altitude", "Stabilized", "Return", "Land", "Hold", "Terminate", "Disarm"))),
    (5, 0, 3, 4),
)
_PX4_1_17 = _PX4_1_14.renamed({"estimator action": None, "no RC action": "NAV_RCL_ACT"})

TABLE: Mapping[str, Mapping[tuple[int, int], Firmware]] = {
    "ArduPilot": {
        (4, 3): _COPTER_4_3,
        (4, 4): _COPTER_4_3,
        (4, 5): _COPTER_4_5,
        (4, 6): _COPTER_4_5,
        (4, 7): _COPTER_4_7,
    },
    "PX4": {(1, 14): _PX4_1_14, (1, 15): _PX4_1_14, (1, 16): _PX4_1_14, (1, 17): _PX4_1_17},
}
# What turns a parameter into SI units. The unit changed together with the name.
UNITS = {f"ATC_ACCEL_{axis}_MAX": _DEGREE / 100 for axis in "RP"} | {
    f"ATC_ACC_{axis}_MAX": _DEGREE for axis in "RP"
}


def firmware_of(stack: str, version: Version) -> Firmware:
    rows = TABLE[stack]
    first, last = min(rows), max(rows)
    known = f"{first[0]}.{first[1]} to {last[0]}.{last[1]}"
    if version[:2] < first:
        raise HamadaptError(
            f"{rows[first].name} {version} is too old: we know the failsafes of {known} only; update it"
        )
    if version[:2] not in rows:
        warnings.warn(
            f"{rows[last].name} {version} is newer than the versions that we know, {known}. Its parameters "
            "are taken to mean the same: try its failsafes in its simulator first",
            HamadaptWarning,
            stacklevel=5,
        )
    return rows.get(version[:2], rows[last])


def names_of(stack: str, role: str) -> list[str]:
    """All names that a parameter has had, the newest first."""
    rows = reversed(list(TABLE[stack].values()))
    return list(dict.fromkeys(row.parameters[role] for row in rows if role in row.parameters))


@dataclass(frozen=True)
class Rule:
    """What one parameter must be.

    Attributes:
        wanted: Gives the value to set, from the present one; or None if that is right.
        only_drifts: Whether the only harm of a wrong value is that the vehicle drifts without us.
    """

    role: str
    wanted: Callable[[float], float | None]
    why: str
    only_drifts: Callable[[float], bool] = field(default=lambda _value: False)


def _one_of(values: tuple[int, ...]) -> Callable[[float], float | None]:
    return lambda value: None if value in values else values[0]


def _with_bit(bit: int, without: int = 0) -> Callable[[float], float | None]:
    def wanted(value: float) -> float | None:
        right = (int(value) | 1 << bit) & ~without
        return None if right == value else right

    return wanted


def _timeout(longest: float, advised: float) -> Callable[[float], float | None]:
    # A float32 holds 0.3 as a little more.
    return lambda value: None if _SHORTEST_HOLD <= round(value, 4) <= longest else advised


def rules(firmware: Firmware, output: str) -> list[Rule]:
    both = [
        Rule(
            "command timeout",
            _timeout(LONGEST_HOLD[output], _ADVISED_HOLD),
            "our last command is kept this long",
        ),
        Rule(
            "loss action",
            _one_of(firmware.allowed_actions),
            "without us it must hold its position, return or land",
            lambda value: firmware.loss_actions.get(int(value)) in ("nothing", "Altitude", "Stabilized"),
        ),
    ]
    if "guided options" not in firmware.parameters:
        return both
    loose = 1 << 4 | 1 << 5  # the bits that stop Guided from holding its position and velocity
    return [
        Rule("guided options", _with_bit(3, loose), "Guided must take thrust as thrust, not as a climb rate"),
        Rule("angle boost", _one_of((0,)), "the thrust would be raised for tilt a second time"),
        Rule("failsafe options", _with_bit(4), "our leaving must not take the vehicle from its pilot"),
        *both,
        Rule(
            "loss timeout",
            _timeout(_STATION_TIMEOUT, _STATION_TIMEOUT),
            "without us it drifts this long before its failsafe acts",
            lambda value: value > _STATION_TIMEOUT,
        ),
    ]


def watching(system: int, last: float) -> Rule:
    """ArduPilot's failsafe is to watch our own id. It watches a range, if that has a `last` id."""
    return Rule(
        "watched id",
        lambda value: None if value <= system <= max(value, last) else system,
        "its failsafe watches only this system id, and ours is another",
        lambda _value: True,
    )
