"""The names of a saved log's columns, for whatever writes or reads one."""

from urllib.parse import quote

SIGNAL_PREFIX = "signal_"
AXES = dict.fromkeys(("position", "velocity_world", "rate_body", "specific_force", "rate_command"), "xyz")
AXES |= {"attitude_command": "xyzw"}
QUATERNIONS = {"quaternion_xyzw": "xyzw", "quaternion_wxyz": "wxyz"}


def signal_column(name: str) -> str:
    """The standard name of a signal's column, which holds nothing that a table would misread."""
    return SIGNAL_PREFIX + quote(name, safe="")


def column_names(key: str, width: int) -> list[str]:
    """Of a 2-D array's columns: standard names where `key` is one, else `key_0`, `key_1`, ..."""
    axes = AXES.get(key) or QUATERNIONS.get(key) or ""
    if len(axes) == width:
        return [f"{'quaternion' if key in QUATERNIONS else key}_{axis}" for axis in axes]
    return [f"{key}_{i}" if key else str(i) for i in range(width)]
