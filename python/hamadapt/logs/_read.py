"""The one path from any log to a clean `Log`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import HamadaptError
from .._types import PathLike
from .._vehicle import Vehicle, as_vehicle
from ._calibration._response import wiring_fault
from ._cleaning import _thrust
from ._cleaning._checks import check
from ._cleaning._ground import motors_off, on_ground
from ._cleaning._track import Track, choose_columns, extract, lacking
from ._columns import ColumnMap, load_columns
from ._formats import LogSource, as_list, open_source
from ._log import Log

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
    opened = [s if isinstance(s, Log) else read_track(s, body, mapping) for s in as_list(sources)]
    gains = _thrust.missing_gains([item for item in opened if isinstance(item, Track)], body)
    logs = [item if isinstance(item, Log) else finish(item, body, gains) for item in opened]
    for log in logs:
        _thrust.check_width(log.name, log.command, body)
    return logs


def read_track(source: LogSource | Log, vehicle: Vehicle, columns: ColumnMap) -> Track:
    """The checked part of a log that is worth learning from, with its commands as logged."""
    opened = open_source(source)
    specs = choose_columns(opened, columns)
    if missing := lacking(opened, specs, [*needed_state(vehicle), "command"]):
        raise HamadaptError(f"{opened.name}: {missing}")
    multirotor = vehicle.tilts
    track = in_flight(extract(opened, specs), multirotor)
    if len(track.time) < 2:
        reasons = ", ".join(f"{count} {reason}" for reason, count in track.report["dropped"].items())
        raise HamadaptError(f"{track.name}: no flight is left after cleaning (rows dropped: {reasons})")
    verdict = check(track, multirotor)
    if verdict.problem:
        raise HamadaptError(f"{track.name}: {verdict.problem}")
    return replace(track, logged={}, report=track.report | {"mismatch": verdict.mismatch})


def needed_state(vehicle: Vehicle | None) -> list[str]:
    moves = vehicle is None or bool(vehicle.free_axes[:3].any())
    return ["time", *["position"] * moves, "attitude"]


def in_flight(track: Track, multirotor: bool) -> Track:
    """Drop the commands that no motor could have been given, and the time not flying."""
    if track.kind == "pwm":
        wrong = np.abs(track.command - 0.5).max(axis=1) > 0.51
        if 2 * wrong.sum() > (track.command > 0).any(axis=1).sum() and wrong.mean() > 0.6:
            raise HamadaptError(f"{track.name}: the PWM commands lie outside the column map's 'range'")
        track = track.without(wrong, IMPOSSIBLE)
        if track.supply is not None and len(track.supply):
            if not 0.5 < (usual := np.median(track.supply)) < 2:
                raise HamadaptError(
                    f"{track.name}: the voltage is {usual:.3g} times its 'nominal'; check its unit"
                )
            track = track.without(np.abs(track.supply / usual - 1) > 0.5, "impossible voltage")
    if not multirotor:
        return track
    track = track.without(on_ground(track), GROUND)
    return track.without(motors_off(track), "motors off")


def finish(track: Track, vehicle: Vehicle, gains: Mapping[str, float]) -> Log:
    """Convert the commands, with the vehicle's thrust curve or else a fitted gain, and check them."""
    key, curve = _thrust.CURVE_KEYS[track.kind], _thrust.stated_curve(track, vehicle)
    found: dict[str, Any] = {"applied_gain": vehicle.thrust_gain or track.applied_gain}
    if curve is None:
        curve = _thrust.plain_curve(track.kind, gains[key])
        found |= {"thrust_gain": gains[key], "thrust_curve": {key: curve}}
        found |= {"applied_gain": gains[key]} if key == "gain" else {}
    command = _thrust.thrusts(track, vehicle, curve)
    low, high = vehicle.command_min, vehicle.command_max
    excess = (np.maximum(low - command, command - high) / (high - low)).max(axis=1)
    # A controller may log what it asked for before the limits; far beyond them it is not a command.
    wrong = excess > 0.5
    if wrong.mean() > 0.5:
        raise HamadaptError(
            f"{track.name}: the commands are about {np.median(np.abs(command).max(axis=1)):.3g}, and the "
            f"vehicle's limits are {low.min():.3g} to {high.max():.3g}; check their kind, sign and unit"
        )
    found["warnings"] = track.report["warnings"] + _thrust.check_balance(track, vehicle, curve)
    at_limit = _thrust.saturated(track) if track.kind == "pwm" else excess >= 0
    found["saturated"] = float(at_limit[~wrong].mean())
    if key == "gain":
        command = np.clip(command, low, high)
    track = replace(track, command=command).without(wrong, IMPOSSIBLE)
    state = track.position, track.attitude, track.velocity, track.rate
    log = Log(track.time, *state, track.command, track.segment, track.delay, track.name)
    log.report = track.report | found
    if fault := wiring_fault(log, vehicle, track.specs["command"].columns if track.kind != "wrench" else ()):
        raise HamadaptError(f"{log.name}: {fault}")
    return log
