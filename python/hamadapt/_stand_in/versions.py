"""The versions that the stand-in can play: their stock parameters, and what their failsafes do."""

import re
from collections.abc import Mapping

from .._support.errors import HamadaptError

_NEWEST = {"px4": (1, 17), "ardupilot": (4, 7)}


def parse(name: str) -> tuple[str, tuple[int, int]]:
    """From "px4", or "ardupilot-4.3"."""
    if not (found := re.fullmatch(r"(px4|ardupilot)(?:-(\d\d?)\.(\d\d?))?", name)):
        raise HamadaptError(
            f"there is no stand-in {name!r}; give px4, ardupilot or a version, as in px4-1.14"
        )
    return found[1], (int(found[2]), int(found[3])) if found[2] else _NEWEST[found[1]]


def stock(kind: str, version: tuple[int, int]) -> dict[str, float]:
    """An int among them travels as an integer."""
    if kind == "px4":
        fallback = {"COM_POSCTL_NAVL": 0} if version < (1, 17) else {"NAV_RCL_ACT": 2}
        return {"COM_OF_LOSS_T": 1.0, "COM_OBL_RC_ACT": 0, "COM_RC_OVERRIDE": 1, **fallback}
    found: dict[str, float] = {"GUID_OPTIONS": 0, "ATC_ANGLE_BOOST": 1, "GUID_TIMEOUT": 3.0, "FS_OPTIONS": 16}
    found |= {"FS_GCS_ENABLE": 0, "FS_GCS_TIMEOUT": 5.0, "FS_EKF_ACTION": 1, "FS_EKF_THRESH": 0.8}
    if version < (4, 7):
        found |= {"SYSID_MYGCS": 255, "SYSID_ENFORCE": 0}
        return found | {"ATC_ACCEL_R_MAX": 110_000.0, "ATC_ACCEL_P_MAX": 110_000.0}
    found |= {"MAV_GCS_SYSID": 255, "MAV_GCS_SYSID_HI": 0, "MAV_OPTIONS": 0}
    return found | {"ATC_ACC_R_MAX": 1100.0, "ATC_ACC_P_MAX": 1100.0}


def px4_fallbacks(parameters: Mapping[str, float], rc: bool, estimating: bool) -> list[str]:
    """When Offboard cannot go on, PX4 takes the first of these modes that can run."""
    action = int(parameters["COM_OBL_RC_ACT"])
    first = {0: "pilot", 1: "height", 2: "height", 3: "return", 4: "land", 5: "hold"}.get(action, "off")
    if action <= 2 and not rc and "NAV_RCL_ACT" in parameters:
        first = {1: "hold", 2: "return", 3: "land"}.get(int(parameters["NAV_RCL_ACT"]), "off")
    if action == 0 and not estimating:
        first = "land" if parameters.get("COM_POSCTL_NAVL") else "height"
    return [first, "return", "land"]


def ardupilot_fallbacks(parameters: Mapping[str, float], version: tuple[int, int]) -> list[str]:
    """Likewise, when the watched heartbeat stops."""
    action = parameters["FS_GCS_ENABLE"]
    first = "hold" if action == 7 and version >= (4, 5) else "land" if action == 5 else "return"
    return [first, "land"]
