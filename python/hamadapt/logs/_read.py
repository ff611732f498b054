"""The one path from any log to a clean `Log`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import HamadaptError
from .._types import PathLike
from .._vehicle import Vehicle, as_vehicle
from . import _thrust
from ._checks import check
from ._columns import ColumnMap, load_columns
from ._formats import LogSource, as_list, open_source
from ._ground import motors_off, on_ground
from ._log import Log
from ._response import wiring_fault
from ._signals import Signals, choose_columns, extract, lacking

IMPOSSIBLE = "impossible command"
GROUND = "on the ground"


def read_log(source: LogSource | Log, vehicle: Vehicle | PathLike, columns: PathLike | None = None) -> Log:
    """Read, clean and check one log; see `read_logs`."""
    if len(sources := as_list([source])) > 1:
        raise HamadaptError(f"{source}: the folder holds {len(sources)} logs; use read_logs")
    return read_logs(sources, vehicle, columns)[0]


def read_logs(
    sources: Iterable[LogSource | Log], vehicle: Vehicle | PathLike, columns: PathLike | None = None
) -> list[Log]:
    """Read, clean and check logs of one vehicle. A log whose signals disagree is refused.

    Args:
        sources: Files, folders of logs, arrays or dicts of arrays. A `Log` is passed through.
        vehicle: A vehicle, a preset's name or a path.
        columns: The path of a column map, for logs without standard names.

    Where the vehicle's [thrust_curve] does not say how much thrust a command gives, one gain is
    fitted to all the logs together. `report["thrust_gain"]` then holds it, and
    `vehicle.replace(thrust_curve=report["thrust_curve"])` reads further logs with the same gain.
    """
    body, mapping = as_vehicle(vehicle), load_columns(columns)
    opened = [s if isinstance(s, Log) else flight(s, body, mapping) for s in as_list(sources)]
    gains = _thrust.missing_gains([item for item in opened if isinstance(item, Signals)], body)
    logs = [item if isinstance(item, Log) else finish(item, body, gains) for item in opened]
    for log in logs:
        _thrust.check_width(log.name, log.command, body)
    return logs


def flight(source: LogSource | Log, vehicle: Vehicle, columns: ColumnMap) -> Signals:
    """The checked part of a log that is worth learning from, with its commands as logged."""
    opened = open_source(source)
    specs = choose_columns(opened, columns)
    if missing := lacking(opened, specs, [*needed_state(vehicle), "command"]):
        raise HamadaptError(f"{opened.name}: {missing}")
    multirotor = vehicle.tilts
    signals = in_flight(extract(opened, specs), multirotor)
    if len(signals.time) < 2:
        reasons = ", ".join(f"{count} {reason}" for reason, count in signals.report["dropped"].items())
        raise HamadaptError(f"{signals.name}: no flight is left after cleaning (rows dropped: {reasons})")
    verdict = check(signals, multirotor)
    if verdict.problem:
        raise HamadaptError(f"{signals.name}: {verdict.problem}")
    return replace(signals, logged={}, report=signals.report | {"mismatch": verdict.mismatch})


def needed_state(vehicle: Vehicle | None) -> list[str]:
    moves = vehicle is None or bool(vehicle.free_axes[:3].any())
    return ["time", *["position"] * moves, "attitude"]


def in_flight(signals: Signals, multirotor: bool) -> Signals:
    """Drop the commands that no motor could have been given, and the time not flying."""
    if signals.kind == "pwm":
        wrong = np.abs(signals.command - 0.5).max(axis=1) > 0.51
        if 2 * wrong.sum() > (signals.command > 0).any(axis=1).sum() and wrong.mean() > 0.6:
            raise HamadaptError(f"{signals.name}: the PWM commands lie outside the column map's 'range'")
        signals = signals.without(wrong, IMPOSSIBLE)
        if signals.supply is not None and len(signals.supply):
            if not 0.5 < (usual := np.median(signals.supply)) < 2:
                raise HamadaptError(
                    f"{signals.name}: the voltage is {usual:.3g} times its 'nominal'; check its unit"
                )
            signals = signals.without(np.abs(signals.supply / usual - 1) > 0.5, "impossible voltage")
    if not multirotor:
        return signals
    signals = signals.without(on_ground(signals), GROUND)
    return signals.without(motors_off(signals), "motors off")


def finish(signals: Signals, vehicle: Vehicle, gains: Mapping[str, float]) -> Log:
    """Convert the commands, with the vehicle's thrust curve or else a fitted gain, and check them."""
    key, curve = _thrust.CURVE_KEYS[signals.kind], _thrust.stated_curve(signals, vehicle)
    found: dict[str, Any] = {"applied_gain": vehicle.thrust_gain or signals.applied_gain}
    if curve is None:
        curve = _thrust.plain_curve(signals.kind, gains[key])
        found |= {"thrust_gain": gains[key], "thrust_curve": {key: curve}}
        found |= {"applied_gain": gains[key]} if key == "gain" else {}
    command = _thrust.thrusts(signals, vehicle, curve)
    low, high = vehicle.command_min, vehicle.command_max
    excess = (np.maximum(low - command, command - high) / (high - low)).max(axis=1)
    # A controller may log what it asked for before the limits; far beyond them it is not a command.
    wrong = excess > 0.5
    if wrong.mean() > 0.5:
        raise HamadaptError(
            f"{signals.name}: the commands are about {np.median(np.abs(command).max(axis=1)):.3g}, and the "
            f"vehicle's limits are {low.min():.3g} to {high.max():.3g}; check their kind, sign and unit"
        )
    found["warnings"] = signals.report["warnings"] + _thrust.check_balance(signals, vehicle, curve)
    at_limit = _thrust.saturated(signals) if signals.kind == "pwm" else excess >= 0
    found["saturated"] = float(at_limit[~wrong].mean())
    if key == "gain":
        command = np.clip(command, low, high)
    signals = replace(signals, command=command).without(wrong, IMPOSSIBLE)
    state = signals.position, signals.attitude, signals.velocity, signals.rate
    log = Log(signals.time, *state, signals.command, signals.segment, signals.delay, signals.name)
    log.report = signals.report | found
    if fault := wiring_fault(
        log, vehicle, signals.specs["command"].columns if signals.kind != "wrench" else ()
    ):
        raise HamadaptError(f"{log.name}: {fault}")
    return log
