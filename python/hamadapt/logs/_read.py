"""The one path from any log to a clean `Log`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._support.errors import HamadaptError
from .._support.log_columns import signal_column
from .._support.types import PathLike, Progress
from .._vehicle import Vehicle, as_vehicle
from ._calibration._wiring import wiring_fault
from ._cleaning import _thrust
from ._cleaning._accelerometer import with_sound_accelerometer
from ._cleaning._fill import filled
from ._cleaning._track import Track, choose_columns, implied_layout, lacking, native_signals
from ._cleaning._unmeasured import without_unmeasured, zero_unmeasured
from ._columns import GRAVITY, SIGNAL, ColumnMap, Spec, load_columns
from ._examine import IMPOSSIBLE, examine, is_collective
from ._formats import LogSource, as_list, open_source
from ._formats._source import Request, Source
from ._log import Log
from ._uses import NEED_POSITION


def read_log(
    source: LogSource | Log,
    vehicle: Vehicle | PathLike,
    columns: PathLike | None = None,
    *,
    signals: Sequence[str] = (),
) -> Log:
    """Read, clean and check one log; see `read_logs`."""
    if len(sources := logs_in([source], load_columns(columns))) > 1:
        raise HamadaptError(f"{source}: the folder holds {len(sources)} logs; use read_logs")
    return read_logs(sources, vehicle, columns, signals=signals)[0]


def read_logs(
    sources: Iterable[LogSource | Log],
    vehicle: Vehicle | PathLike,
    columns: PathLike | None = None,
    *,
    signals: Sequence[str] = (),
) -> list[Log]:
    """Read, clean and check logs of one vehicle. A log whose signals disagree is refused.

    Args:
        sources: Files, folders of logs, arrays or dicts of arrays. A `Log` is passed through.
        vehicle: A vehicle, a preset's name or a path.
        columns: The path of a column map, for logs without standard names.
        signals: Names of signals to take from the columns so named, where neither map nor format has them.

    Where the vehicle's [thrust_curve] does not say how much thrust a command gives, one gain is
    fitted to all the logs together. `report["thrust_gain"]` then holds it, and
    `vehicle.replace(thrust_curve=report["thrust_curve"])` reads further logs with the same gain.

    For a vehicle without rotors, or if a log holds no more, each command is the collective thrust.
    `report["max_thrust"]` is then that of full throttle, fitted if the vehicle does not state it.
    """
    mapping = load_columns(columns)
    body, opened = read_tracks(
        logs_in(sources, mapping), as_vehicle(vehicle), mapping, signals, keep_logs=True
    )
    for item in opened:  # The thrust can be calibrated without one.
        if isinstance(item, Track) and "no_position" in item.report:
            raise HamadaptError(f"{item.name}: {item.report['no_position']}; {NEED_POSITION}")
    gains = _thrust.missing_gains([item for item in opened if isinstance(item, Track)], body)
    logs = [_passed(item, body) if isinstance(item, Log) else finish(item, body, gains) for item in opened]
    for log in logs:
        _thrust.check_width(log.name, log.command, body)
    return logs


def vehicle_of(vehicle: Vehicle, logs: Sequence[Log]) -> Vehicle:
    """The vehicle that `read_logs` read these logs for, with whatever it had to fit."""
    if vehicle.tilts and logs and logs[0].command.shape[1] == 1:
        vehicle = vehicle.above_autopilot()
    for log in logs:
        if "thrust_curve" in log.report:
            vehicle = vehicle.replace(thrust_curve=log.report["thrust_curve"])
        if "max_thrust" in log.report and not vehicle.owns_actuators:
            vehicle = vehicle.replace(
                autopilot={"max_thrust": log.report["max_thrust"]} | vehicle.to_dict()["autopilot"]
            )
    return vehicle


def logs_in(sources: Any, columns: ColumnMap) -> list[Any]:
    return as_list(sources, join=columns.data.get("join", False))


def read_tracks(
    items: Sequence[Any],
    vehicle: Vehicle,
    columns: ColumnMap,
    signals: Sequence[str] = (),
    keep_logs: bool = False,
    progress: Progress | None = None,
) -> tuple[Vehicle, list[Any]]:
    """A track for each item, and the vehicle that they are for: without its rotors if one log lacks them."""

    def read(item: Any, body: Vehicle) -> Any:
        return item if keep_logs and isinstance(item, Log) else read_track(item, body, columns, signals)

    tracks: list[Any] = []
    for item in items:
        if progress:
            progress("reading", len(tracks), len(items))
        tracks.append(read(item, vehicle))
    if not vehicle.tilts or not vehicle.owns_actuators or not any(map(_is_collective, tracks)):
        return vehicle, tracks
    above = vehicle.above_autopilot()
    if curve := vehicle.to_dict().get("thrust_curve"):
        above = above.replace(thrust_curve=curve)
    return above, [
        track if _is_collective(track) else read(item, above)
        for item, track in zip(items, tracks, strict=True)
    ]


def _is_collective(item: Track | Log) -> bool:
    if isinstance(item, Track):
        return is_collective(item)
    return item.command.shape[1] == 1 and (
        "max_thrust" in item.report or item.rate_command is not None or item.attitude_command is not None
    )


def _passed(log: Log, vehicle: Vehicle) -> Log:
    """A `Log` is clean already. Above an autopilot, its thrust follows the vehicle's max_thrust."""
    if vehicle.owns_actuators:
        return zero_unmeasured(log, vehicle)
    if log.command.shape[1] > 1:
        return replace(log, command=log.command.sum(axis=1, keepdims=True))
    flown, stated = log.report.get("max_thrust"), vehicle.to_dict()["autopilot"].get("max_thrust")
    if not flown or not stated or flown == stated:
        return log
    return replace(log, command=log.command * stated / flown, report=log.report | {"max_thrust": stated})


def opened_with(
    source: LogSource | Log, vehicle: Vehicle | None, columns: ColumnMap, signals: Sequence[str] = ()
) -> tuple[Source, dict[str, Spec]]:
    """Open a log, and choose its columns."""
    clock = (
        ColumnMap({"time": columns.data["time"]}, columns.where).specs().get("time")
        if columns.data.get("join") and "time" in columns.data
        else None
    )
    request = Request(
        tuple(columns.names("topics")),
        (*columns.named_columns(), *signals),
        tuple(columns.folder / name for name in columns.names("definitions")),
        (clock.columns[0], clock.unit_size) if clock else None,
        vehicle.actuators if vehicle and vehicle.owns_actuators else None,
        vehicle is not None and bool((vehicle.command_min < 0).any()),
    )
    opened = open_source(source, request)
    if request.topics and opened.format != "rosbag":
        raise HamadaptError(f"{columns.where}: 'topics' is for ROS bags; for {opened.name}, name the columns")
    specs, opened.native = specs_for(opened, vehicle, columns), native_signals(opened, columns)
    missing = [name for name in signals if SIGNAL + name not in specs]
    plain = {name: column for name in missing for column in (name, signal_column(name)) if opened.has(column)}
    return opened, specs | ColumnMap({"signals": plain}).specs()


def specs_for(source: Source, vehicle: Vehicle | None, columns: ColumnMap) -> dict[str, Spec]:
    """The command is the motors', or the throttle if that is all that the vehicle or the log has."""
    specs = without_unmeasured(choose_columns(source, columns), vehicle)
    stated = "throttle" in columns.data or "command" not in columns.data
    if "throttle" in specs and (vehicle is None or vehicle.tilts):
        above = vehicle is not None and not vehicle.owns_actuators
        known_format = source.layout is not None or "throttle" in columns.data
        if (above and (stated or "command" not in specs)) or ("command" not in specs and known_format):
            if not above:
                lack = lacking(source, specs, ["command"])
                source.warn(
                    f"only the collective thrust is read, as above an autopilot: for the motors, {lack}"
                )
            specs["command"] = specs.pop("throttle")
            return specs
    implied = implied_layout(source).get("command")
    if source.assumed and implied and "command" not in columns.data:
        source.warn(source.assumed)
    return specs


def read_track(
    source: LogSource | Log, vehicle: Vehicle, columns: ColumnMap, signals: Sequence[str] = ()
) -> Track:
    """The checked part of a log that is worth learning from, with its commands as logged."""
    opened, specs = opened_with(source, vehicle, columns, signals)
    if missing := other_craft(opened, vehicle, columns) or lacking(
        opened, specs, [*needed_state(vehicle), "command"]
    ):
        raise HamadaptError(f"{opened.name}: {missing}")
    _, track, verdict, _ = examine(opened, specs, vehicle)
    if verdict.problem:
        raise HamadaptError(f"{track.name}: {verdict.problem}")
    track = completed(track, vehicle)
    return replace(track, logged={}, report=track.report | {"mismatch": verdict.mismatch})


def other_craft(source: Source, vehicle: Vehicle | None, columns: ColumnMap) -> str:
    """Say so if the log is of another kind of craft than the vehicle, unless a map names its commands."""
    craft = source.recorder.craft
    if not craft or columns.data.keys() & {"command", "throttle"}:
        return ""
    if "command" in implied_layout(source) and not (craft == "a plane" if vehicle is None else vehicle.tilts):
        return ""
    return (
        f"the log lacks commands that can be used: it is the log of {craft}, not of a multirotor or a "
        "submarine. To treat it as another vehicle, name its outputs in a column map's [command]"
    )


def completed(track: Track, vehicle: Vehicle | None) -> Track:
    """Once the state has passed its checks, the faster signals may add to the slower."""
    gravity = np.array([0.0, 0.0, -GRAVITY]) if vehicle is None else vehicle.gravity
    return filled(with_sound_accelerometer(track, gravity))


def needed_state(vehicle: Vehicle | None) -> list[str]:
    moves = vehicle is None or bool(vehicle.estimated_axes[:3].any())
    return ["time", *["position"] * moves, "attitude"]


def finish(track: Track, vehicle: Vehicle, gains: Mapping[str, float]) -> Log:
    """Convert the commands, with the vehicle's thrust curve or else a fitted gain, and check them."""
    key, curve = _thrust.CURVE_KEYS[track.kind], _thrust.stated_curve(track, vehicle)
    found: dict[str, Any] = {"applied_gain": vehicle.thrust_gain or track.applied_gain}
    warnings = [*track.report["warnings"]]
    if curve is None:
        curve = _thrust.plain_curve(track.kind, gains[key])
        warnings += _thrust.check_gain(track, vehicle, gains[key])
        if key == "max_thrust":
            vehicle = _thrust.with_curve(vehicle, key, curve)
        else:
            found |= {"thrust_gain": gains[key], "thrust_curve": {key: curve}}
        found |= {"applied_gain": gains[key]} if key == "gain" else {}
    elif key == "pwm" and vehicle.thrust_pwm is None:
        warnings.append(
            "the vehicle has no [thrust_curve] pwm, so thrust is taken as proportional to the pulse"
        )
    if key == "max_thrust":
        found |= {"max_thrust": curve, "applied_gain": 1.0}
    command = _thrust.thrusts(track, vehicle, curve)
    low, high = vehicle.command_min, vehicle.command_max
    excess = (np.maximum(low - command, command - high) / (high - low)).max(axis=1)
    # A controller may log what it asked for before the limits; far beyond them it is not a command.
    wrong = excess > 0.5
    if wrong.mean() > 0.5:
        cause = _thrust.OTHER_VEHICLE if "command" in track.native else "check their kind, sign and unit"
        raise HamadaptError(
            f"{track.name}: the commands are about {np.median(np.abs(command).max(axis=1)):.3g}, and the "
            f"vehicle's limits are {low.min():.3g} to {high.max():.3g}; {cause}"
        )
    found["warnings"] = warnings + _thrust.check_balance(track, vehicle, curve)
    at_limit = _thrust.saturated(track) if track.kind == "pwm" else excess >= 0
    found["saturated"] = float(at_limit[~wrong].mean())
    if key in ("gain", "max_thrust"):
        command = np.clip(command, low, high)
    log = _as_log(replace(track, command=command).without(wrong, IMPOSSIBLE), vehicle)
    log.report |= found
    if "command" not in track.slow and (
        fault := wiring_fault(log, vehicle, track.specs["command"].columns if track.kind != "wrench" else ())
    ):
        raise HamadaptError(f"{log.name}: {fault}")
    return log


def _as_log(track: Track, vehicle: Vehicle) -> Log:
    above = not vehicle.owns_actuators
    return Log(
        track.time,
        track.position,
        track.attitude,
        track.velocity,
        track.rate,
        track.command,
        track.segment,
        0.0 if above and track.recorder.onboard else track.delay,  # the vehicle's delay is that of a link
        track.name,
        dict(track.report),
        track.signals,
        track.specific_force,
        track.rate_command if above or track.saved else None,
        track.attitude_command if above or track.saved else None,
    )
