"""Fit a vehicle's thrust, lags, delay and inertia to ordinary flights."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..._kinds import AXES
from ..._support.errors import HamadaptError
from ..._support.toml import write_toml
from ..._support.types import PathLike, Progress
from ..._vehicle import Vehicle, as_vehicle
from .._cleaning import _thrust
from .._cleaning._fill import by_throttle
from .._cleaning._track import Track
from .._columns import load_columns
from .._formats import LogSource
from .._log import Log
from .._read import finish, logs_in, read_tracks
from . import _curves, _inertia
from ._autopilot import fit_lags
from ._response import Response
from ._rigid_body import calibrate_rigid_body
from ._timing import Timing, fit_timing, rounded

_ONBOARD = "an autopilot's own log does not show the link's; calibrate again on a log of `hamadapt pilot`"


@dataclass(frozen=True)
class Calibration:
    """The result of `calibrate`.

    Attributes:
        vehicle: The vehicle with every value that the logs determined.
        report: `thrust_gain`, `thrust_curve`, `lag`, `delay`, `inertia` and `hover_throttle` (None where
            not determined), the fitted keys of `autopilot`, their `errors`, the `response` of each axis
            as a share of what the new vehicle file predicts, each log's own gain in `logs`, what is
            `undetermined` and why, and `warnings`. A rigid body's `response` is over that of the old file,
            and it may also have `gains`, `added_mass`, `buoyancy`, `dead_band`, `reverse_gain`, `expo` and
            `speed_lag`.
    """

    vehicle: Vehicle
    report: dict[str, Any]

    def save(self, path: PathLike) -> None:
        """Write the vehicle file, below a comment that says what was not determined or does not fit."""
        lines = [f"Not determined: {name}: {why}" for name, why in self.report["undetermined"].items()]
        lines += [f"Warning: {text}" for text in self.report["warnings"] if " response is " in text]
        write_toml(path, self.vehicle.to_dict(), [f"Logs calibrated on: {len(self.report['logs'])}.", *lines])


def calibrate(
    sources: Iterable[LogSource | Log],
    vehicle: Vehicle | PathLike,
    columns: PathLike | None = None,
    *,
    progress: Progress | None = None,
) -> Calibration:
    """Fit the thrust curve, lag, delay and inertia of a vehicle whose mass and geometry are known.

    Of a vehicle with [autopilot], which needs only its mass, that table is fitted. Of a rigid body, the added
    mass and each actuator's gain and curve are fitted too.

    The arguments are those of `read_logs`. A value that the logs do not determine stays as it was.
    """
    given, mapping = as_vehicle(vehicle), load_columns(columns)
    items, tell = logs_in(sources, mapping), progress or (lambda *_: None)
    report: dict[str, Any] = dict.fromkeys(
        ("thrust_gain", "thrust_curve", "lag", "delay", "inertia", "hover_throttle")
    )
    report |= {"autopilot": {}, "errors": {}, "response": {}, "undetermined": {}, "warnings": []}
    body, tracks = read_tracks(items, given, mapping, progress=tell)
    if not body.tilts and (body._format >= 3 or find_spec("torchdiffeq")):
        logs = [finish(track, body, {}) for track in tracks]
        _note_logs(logs, [None] * len(logs), report)
        report["thrust_curve"] = body.to_dict().get(
            "thrust_curve", {"gain": 1.0}
        )  # The gains go into `force`.
        return Calibration(calibrate_rigid_body(logs, body, report, tell), report)
    if not body.tilts:  # Without torch, one gain and the timing are still to be had.
        _rigid_body(tracks, body, report, tell)
    elif not body.owns_actuators:
        _above_autopilot(tracks, body, report, tell)
        report["warnings"] += _curves.contradictions(report, tracks[0].kind)
    else:
        _multirotor(tracks, body, report, tell)
        report["warnings"] += _curves.contradictions(report, tracks[0].kind)
        if body.autopilot and all(track.throttle is not None for track in tracks):
            body, tracks = read_tracks(items, body.above_autopilot(), mapping)
            # The copy shares "autopilot" and "undetermined".
            above: dict[str, Any] = report | {"warnings": [], "errors": {}, "response": {}}
            _above_autopilot(tracks, body, above, tell)
            report["warnings"] += _curves.contradictions(above, tracks[0].kind)
            report["errors"] = above["errors"] | report["errors"]
    if "max_thrust" in report["autopilot"]:
        report["hover_throttle"] = rounded(-given.mass * given.gravity[2] / report["autopilot"]["max_thrust"])
    changes = {key: report[key] for key in ("thrust_curve", "delay", "inertia")}
    changes["actuators"] = None if report["lag"] is None else {"lag": report["lag"]}
    changes["autopilot"] = report["autopilot"] or None
    return Calibration(given.replace(**{k: v for k, v in changes.items() if v is not None}), report)


def _as_logged(tracks: list[Track]) -> list[Track]:
    """Without the gains that saved logs include, and all of one kind."""
    first = tracks[0]
    if other := [
        track for track in tracks if _thrust.CURVE_KEYS[track.kind] != _thrust.CURVE_KEYS[first.kind]
    ]:
        raise HamadaptError(
            f"{other[0].name} has {other[0].kind} commands, {first.name} {first.kind}; use one kind"
        )
    return [replace(track, command=track.command / track.applied_gain, applied_gain=1.0) for track in tracks]


def _balanced(tracks: list[Track], vehicle: Vehicle, report: dict[str, Any]) -> tuple[float, list[Log]]:
    """A multirotor's gain, and its logs. Each has its own, so that other propellers do not bend the lag."""
    kind, key = tracks[0].kind, _thrust.CURVE_KEYS[tracks[0].kind]
    own = [_thrust.own_gain(track, vehicle, _thrust.plain_curve(kind, 1.0)) for track in tracks]
    gain, logs = _thrust.fit_gain(tracks, vehicle), []
    for track, mine in zip(tracks, own, strict=True):
        doubts = _thrust.check_gain(track, vehicle, mine or gain)
        logs.append(
            finish(track, _thrust.with_curve(vehicle, key, _thrust.plain_curve(kind, mine or gain)), {})
        )
        logs[-1].report["warnings"] += doubts
    _note_logs(logs, own, report)
    _curves.compare_gains(report)
    report["undetermined"]["mass"] = "flights show thrust per mass only; the file's value is taken as right"
    return gain, logs


def _note_logs(logs: list[Log], gains: list[Any], report: dict[str, Any]) -> None:
    report["logs"] = [{"name": log.name, "thrust_gain": gain} for log, gain in zip(logs, gains, strict=True)]
    report["warnings"] += [f"{log.name}: {warning}" for log in logs for warning in log.report["warnings"]]


def _rigid_body(tracks: list[Track], vehicle: Vehicle, report: dict[str, Any], tell: Progress) -> None:
    tracks = _as_logged(tracks)
    logs = [finish(track, vehicle, {}) for track in tracks]
    _note_logs(logs, [None] * len(logs), report)
    timing = _times(logs, vehicle, np.flatnonzero(vehicle.free_axes).tolist(), report, tell)
    _curves.rigid_body_curve(tracks[0], vehicle, timing.gains if timing else None, report)


def _multirotor(tracks: list[Track], vehicle: Vehicle, report: dict[str, Any], tell: Progress) -> None:
    tracks = _as_logged(tracks)
    gain, logs = _balanced(tracks, vehicle, report)
    quick = [log for log, track in zip(logs, tracks, strict=True) if "command" not in track.slow]
    if not quick:
        _curves.multirotor_curve(
            tracks, vehicle, gain, _slow_response(tracks, vehicle, gain, report, tell), report
        )
        return
    # A rotor's own inertia, which the model lacks, dominates the fast part of yaw.
    timing = _times(quick, vehicle, [2, 3, 4], report, tell)
    response = timing.gains if timing else None
    if any("velocity" in track.slow for track in tracks):
        response = _curves.vertical_response(tracks, logs, vehicle)
    slope = _curves.multirotor_curve(tracks, vehicle, gain, response, report)
    _inertia.check_yaw(quick, vehicle, report)
    if timing:
        _inertia.fit_inertia(quick, vehicle, timing, slope, report)


def _slow_response(
    tracks: list[Track], vehicle: Vehicle, gain: float, report: dict[str, Any], tell: Progress
) -> Response | None:
    """Slow motors hide the torques, and their aliasing would bias the fit. The throttle stands in."""
    report["undetermined"]["inertia, rotor order and signs of torque_ratio"] = (
        "the motors are logged too slowly"
    )
    kind = tracks[0].kind
    balanced = _thrust.with_curve(vehicle, _thrust.CURVE_KEYS[kind], _thrust.plain_curve(kind, gain))
    if smooth := [track for track in map(by_throttle, tracks) if track]:
        logs = [finish(track, balanced, {}) for track in smooth]
        _times(logs, vehicle, [2], report, tell)
    else:
        report["undetermined"]["lag and delay"] = "the motors are logged too slowly"
        smooth = [replace(track, throttle=None) for track in tracks]
        logs = [finish(track, balanced, {}) for track in smooth]
    return _curves.vertical_response(smooth, logs, vehicle)


def _above_autopilot(tracks: list[Track], vehicle: Vehicle, report: dict[str, Any], tell: Progress) -> None:
    """The commands may also be a thrust in N, or the motors', which count by their sum."""
    tracks = _as_logged(tracks)
    gain, logs = _balanced(tracks, vehicle, report)
    kind, onboard = tracks[0].kind, all(track.recorder.onboard for track in tracks)
    response = _curves.vertical_response(tracks, logs, vehicle)
    if kind == "throttle":
        report["autopilot"]["max_thrust"] = rounded(gain)
        _curves.note_response(response, report)
    else:
        _curves.multirotor_curve(tracks, vehicle, gain, response, report)
        if kind == "thrust" and tracks[0].command.shape[1] == 1:  # as asked for under the file's max_thrust
            report["autopilot"]["max_thrust"] = rounded(gain * vehicle.command_max[0])
        else:
            report["undetermined"]["max_thrust"] = (
                "the logs hold no throttle; name it in a column map's [throttle]"
            )
    linked = [log for log, track in zip(logs, tracks, strict=True) if not track.recorder.onboard]
    if (delay := fit_lags(linked or logs, vehicle, onboard, report, tell)) is not None:
        report["delay"] = delay
    elif report["delay"] is None:
        report["undetermined"]["delay"] = _ONBOARD if onboard else "no loop shows it"


def _times(
    logs: list[Log], vehicle: Vehicle, axes: list[int], report: dict[str, Any], tell: Progress
) -> Timing | None:
    """Report the lag, the delay and each axis's gain."""
    if (timing := fit_timing(logs, vehicle, axes, tell)) is None:
        report["undetermined"]["lag and delay"] = "no log has a second of unbroken flight"
        return None
    gains = zip(axes, timing.gains.values, timing.seen, strict=True)
    report["response"] = {AXES[axis]: rounded(gain) if seen else None for axis, gain, seen in gains}
    report["errors"] |= {"lag": rounded(timing.errors[0]), "delay": rounded(timing.errors[1])}
    lag, delay, total = timing.values.tolist()
    if not timing.sure[:2].all():
        if not timing.sure[2]:
            report["undetermined"]["lag and delay"] = timing.why_not()
            return timing
        # It is mostly the sum that matters in flight, so a doubtful split is better than none.
        delay = vehicle.delay if 0 < vehicle.delay < total else min(delay, total / 2)
        lag = total - delay
        report["undetermined"]["split of lag and delay"] = (
            f"they add up to {timing.text(2)}, as written, but cannot be told apart; record quick moves"
        )
    report |= {"lag": round(lag, 4), "delay": round(delay, 4)}
    return timing
