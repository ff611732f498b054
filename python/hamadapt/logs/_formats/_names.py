"""Standard column names, which need no map."""

from typing import Any
from urllib.parse import unquote

from ..._support.log_columns import SIGNAL_PREFIX
from ._crazyflie import firmware_layout
from ._source import Source

TIME_NAMES = ("time", "t", "time_s", "timestamp")
_VECTORS = {
    "position": ("position_{}", "pos_{}", "p{}", "{}"),
    "velocity": ("velocity_world_{}", "velocity_{}", "vel_{}", "v{}"),
    "rate": ("rate_body_{}", "rate_{}", "omega_{}", "w{}"),
    "specific_force": ("specific_force_{}",),
    "rate_command": ("rate_command_{}",),
}
_COMMANDS = {"command": "thrust", "thrust": "thrust", "u": "thrust", "rpm": "rpm"}


def numbered(source: Source, stem: str) -> list[str]:
    """The columns `stem_0`, `stem_1`, ..., which may also count from 1."""
    number = 0 if source.has(f"{stem}_0") else 1
    names: list[str] = []
    while source.has(name := f"{stem}_{number + len(names)}"):
        names.append(name)
    return names


def standard_layout(source: Source) -> dict[str, Any]:
    """The column map of the standard names that a source has: ours, and the Crazyflie firmware's."""
    layout = firmware_layout(source)

    def offer(signal: str, names: list[str], **keys: str) -> None:
        if signal not in layout and names and source.has(*names):
            layout[signal] = (
                {"column": names[0]} if len(names) == 1 and not keys else {"columns": names, **keys}
            )

    for name in TIME_NAMES:
        offer("time", [name])
    for signal, patterns in _VECTORS.items():
        for pattern in patterns:
            offer(signal, [pattern.format(axis) for axis in "xyz"])
    for pattern in ("quaternion_{}", "quat_{}", "q{}"):
        offer("attitude", [pattern.format(axis) for axis in "xyzw"], kind="quaternion_xyzw")
    offer("attitude", ["roll", "pitch", "yaw"], kind="euler")
    for stem, kind in _COMMANDS.items():
        offer("command", numbered(source, stem), kind=kind)
    offer("command", ["thrust", "torque_x", "torque_y", "torque_z"], kind="wrench")
    offer("attitude_command", [f"attitude_command_{axis}" for axis in "xyzw"], kind="quaternion_xyzw")
    offer("airborne", ["airborne"])
    offer("throttle", ["throttle"] * ("command" not in layout))
    signals = {
        unquote(name[len(SIGNAL_PREFIX) :]): name
        for name in source.names
        if name.lower().startswith(SIGNAL_PREFIX)
        and len(name) > len(SIGNAL_PREFIX)
        and source.names.count(name) == 1
    }
    if signals:
        layout["signals"] = layout.get("signals", {}) | signals
    return layout
