"""The one path from any log to a clean `Log`."""

import os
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
from ._formats import LogSource, open_source
from ._ground import on_ground
from ._log import Log
from ._signals import Signals, choose_columns, extract, lacking

IMPOSSIBLE = "impossible command"
GROUND = "on the ground"


def read_log(source: LogSource | Log, vehicle: Vehicle | PathLike, columns: PathLike | None = None) -> Log:
    """Read, clean and check one log; see `read_logs`."""
    return read_logs([source], vehicle, columns)[0]


def read_logs(
    sources: Iterable[LogSource | Log], vehicle: Vehicle | PathLike, columns: PathLike | None = None
) -> list[Log]:
    """Read, clean and check logs of one vehicle. A log whose signals disagree is refused.

    Args:
        sources: Paths, arrays or dicts of arrays. A `Log` is passed through.
        vehicle: A vehicle, a preset's name or a path.
        columns: The path of a column map, for logs without standard names.

    Where the vehicle's [thrust_curve] does not say how much thrust a command gives, one gain is
    fitted to all the logs together. `report["thrust_gain"]` then holds it, and
    `vehicle.replace(thrust_curve=report["thrust_curve"])` reads further logs with the same gain.
    """
    body, mapping = as_vehicle(vehicle), load_columns(columns)
    opened = [s if isinstance(s, Log) else flight(s, body, mapping) for s in as_list(sources)]
    gains = {}
    unknown = [s for s in opened if isinstance(s, Signals) and _thrust.stated_curve(s, body) is None]
    for key in {_thrust.CURVE_KEYS[signals.kind] for signals in unknown}:
        gains[key] = _thrust.fit_gain([s for s in unknown if _thrust.CURVE_KEYS[s.kind] == key], body)
    logs = [item if isinstance(item, Log) else finish(item, body, gains) for item in opened]
    for log in logs:
        _thrust.check_width(log.name, log.command, body)
    return logs


def as_list(sources: Any) -> list[Any]:
    """Several logs, from several or one."""
    single = isinstance(sources, str | os.PathLike | Mapping | np.ndarray | Log)
    items = [sources] if single else list(sources)
    if not items:
        raise HamadaptError("no logs were given")
    return items


def flight(source: LogSource, vehicle: Vehicle, columns: ColumnMap) -> Signals:
    """The checked part of a log that is worth learning from, with its commands as logged."""
    opened = open_source(source)
    specs = choose_columns(opened, columns)
    if missing := lacking(opened, specs, [*needed_state(vehicle), "command"]):
        raise HamadaptError(f"{opened.name}: {missing}")
    multirotor = vehicle.kind == "multirotor"
    signals = in_flight(extract(opened, specs), multirotor)
    if len(signals.time) < 2:
        cause = (
            "the vehicle never leaves the ground"
            if GROUND in signals.report["dropped"]
            else "too few samples"
        )
        raise HamadaptError(f"{signals.name}: {cause}")
    verdict = check(signals, multirotor)
    if verdict.problem:
        raise HamadaptError(f"{signals.name}: {verdict.problem}")
    return replace(signals, logged={}, report=signals.report | {"mismatch": verdict.mismatch})


def needed_state(vehicle: Vehicle | None) -> list[str]:
    moves = vehicle is None or bool(vehicle._free[:3].any())
    return ["time", *["position"] * moves, "attitude"]


def in_flight(signals: Signals, multirotor: bool) -> Signals:
    signals = _possible(signals)
    return signals.without(on_ground(signals), GROUND) if multirotor else signals


def _possible(signals: Signals) -> Signals:
    """Drop the commands that no motor could have been given."""
    if signals.kind != "pwm":
        return signals
    wrong = (np.abs(signals.command - 0.5) > 0.51).any(axis=1)
    if wrong.mean() > 0.9:
        raise HamadaptError(f"{signals.name}: the PWM commands lie outside the column map's 'range'")
    return signals.without(wrong, IMPOSSIBLE)


def finish(signals: Signals, vehicle: Vehicle, gains: Mapping[str, float]) -> Log:
    """Convert the commands, with the vehicle's thrust curve or else a fitted gain."""
    key, curve = _thrust.CURVE_KEYS[signals.kind], _thrust.stated_curve(signals, vehicle)
    fitted: dict[str, Any] = {}
    if curve is None:
        curve = _thrust.plain_curve(signals.kind, gains[key])
        fitted = {"thrust_gain": gains[key], "thrust_curve": {key: curve}}
    command = _thrust.thrusts(signals, vehicle, curve)
    low, high = vehicle.command_min, vehicle.command_max
    # A controller may log what it asked for before the limits; far beyond them it is not a command.
    wrong = ((command < low - (high - low) / 2) | (command > high + (high - low) / 2)).any(axis=1)
    if wrong.mean() > 0.5:
        raise HamadaptError(
            f"{signals.name}: the commands reach {np.median(np.abs(command).max(axis=1)):.3g}, and the "
            f"vehicle's limit is {high.max():.3g}; check their kind and unit, and the vehicle"
        )
    at_limit = (command <= low) | (command >= high)
    if signals.kind == "pwm":
        at_limit = np.abs(signals.command - 0.5) > 0.499
    elif signals.kind != "rpm":
        command = np.clip(command, low, high)
    signals = replace(signals, command=command).without(wrong, IMPOSSIBLE)
    report = signals.report | fitted | {"saturated": float(at_limit[~wrong].any(axis=1).mean())}
    return Log(
        signals.time,
        signals.position,
        signals.attitude,
        signals.velocity,
        signals.rate,
        signals.command,
        signals.segment,
        signals.delay,
        signals.name,
        report | {"calibrated": True},
    )
