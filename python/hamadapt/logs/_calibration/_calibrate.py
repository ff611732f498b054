"""Fit a vehicle's thrust curve, actuator lag and delay to ordinary flights."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._errors import HamadaptError
from ..._kinds import AXES
from ..._toml import write_toml
from ..._types import PathLike, Progress
from ..._vehicle import Vehicle, as_vehicle
from .._cleaning import _thrust
from .._cleaning._track import Track
from .._columns import load_columns
from .._formats import LogSource, as_list
from .._log import Log
from .._read import finish, read_track
from ._response import MAX_DELAY, MAX_LAG, Response, fit_response, record

_STEPS_S = (0.01, 0.02, 0.03)


@dataclass(frozen=True)
class Calibration:
    """The result of `calibrate`.

    Attributes:
        vehicle: The vehicle with every value that the logs determined.
        report: `thrust_gain`, `thrust_curve`, `lag` and `delay` (None where not determined), their
            `errors`, the `response` of each axis as a share of what the vehicle file predicts, each
            log's own gain in `logs`, what is `undetermined` and why, and `warnings`.
    """

    vehicle: Vehicle
    report: dict[str, Any]

    def save(self, path: PathLike) -> None:
        """Write the vehicle file, below a comment that says what was not determined."""
        lines = [f"Not determined: {name}: {why}" for name, why in self.report["undetermined"].items()]
        write_toml(path, self.vehicle.to_dict(), [f"Calibrated on {len(self.report['logs'])} logs.", *lines])


def calibrate(
    sources: Iterable[LogSource | Log],
    vehicle: Vehicle | PathLike,
    columns: PathLike | None = None,
    *,
    progress: Progress | None = None,
) -> Calibration:
    """Fit the thrust curve, lag and delay of a vehicle whose mass and geometry are known.

    The arguments are those of `read_logs`. A value that the logs do not determine stays as it was.
    """
    body, mapping, items = as_vehicle(vehicle), load_columns(columns), as_list(sources)
    tell = progress or (lambda *_: None)
    tracks = []
    for done, item in enumerate(items):
        tell("reading", done, len(items))
        track = read_track(item, body, mapping)
        tracks.append(replace(track, command=track.command / track.applied_gain, applied_gain=1.0))
    kind, key = tracks[0].kind, _thrust.CURVE_KEYS[tracks[0].kind]
    if other := [track for track in tracks if _thrust.CURVE_KEYS[track.kind] != key]:
        raise HamadaptError(
            f"{other[0].name} has {other[0].kind} commands, {tracks[0].name} {kind}; use one kind"
        )
    multirotor = body.tilts
    # Each log gets its own gain here, so that a log with other propellers does not distort the lag.
    own = [
        _thrust.own_gain(track, body, _thrust.plain_curve(kind, 1.0)) if multirotor else None
        for track in tracks
    ]
    gain = _thrust.fit_gain(tracks, body) if multirotor else 1.0
    logs = [
        finish(
            track,
            body.replace(thrust_curve={key: _thrust.plain_curve(kind, mine or gain)}) if multirotor else body,
            {},
        )
        for track, mine in zip(tracks, own, strict=True)
    ]
    report: dict[str, Any] = dict.fromkeys(("thrust_gain", "thrust_curve", "lag", "delay"))
    report |= {"errors": {}, "response": {}, "undetermined": {}}
    report["logs"] = [{"name": log.name, "thrust_gain": mine} for log, mine in zip(logs, own, strict=True)]
    report["warnings"] = [f"{log.name}: {warning}" for log in logs for warning in log.report["warnings"]]
    response = _fit_times(logs, body, report, tell)
    if multirotor:
        _multirotor_curve(tracks, body, gain, response, report)
        _check_yaw(logs, body, report)
    else:
        _rigid_body_curve(body, key, response, report)
    changes = {"thrust_curve": report["thrust_curve"], "delay": report["delay"]}
    changes["actuators"] = None if report["lag"] is None else {"lag": report["lag"]}
    return Calibration(body.replace(**{k: v for k, v in changes.items() if v is not None}), report)


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


def _fit_times(logs: list[Log], vehicle: Vehicle, report: dict[str, Any], tell: Progress) -> Response | None:
    """Report the lag and the delay, and return each axis's gain.

    The fit is made at several time steps. Where the model holds they agree; their spread adds to the error.
    """
    # A rotor's own inertia, which the model lacks, dominates the fast part of a multirotor's yaw.
    axes = [2, 3, 4] if vehicle.tilts else np.flatnonzero(vehicle.free_axes).tolist()
    fits = []
    for done, step in enumerate(_STEPS_S):
        tell("fitting", done, len(_STEPS_S))
        if data := record(logs, vehicle, step):
            fits.append(fit_response(data, vehicle, axes))
    if not fits:
        report["undetermined"]["lag and delay"] = "no log has a second of unbroken flight"
        return None
    values, errors = np.array(fits).transpose(1, 0, 2)
    value, error = np.median(values, axis=0), np.hypot(np.median(errors, axis=0), np.ptp(values, axis=0) / 2)
    seen = value[3:] > 4 * error[3:]
    report["response"] = {
        AXES[a]: _rounded(g) if s else None for a, g, s in zip(axes, value[3:], seen, strict=True)
    }
    sure = (error[:3] < np.maximum(0.25 * value[:3], 0.005)) & (
        value[:2] < [0.95 * MAX_LAG, 0.95 * MAX_DELAY]
    ).all()
    texts = [f"{found * 1e3:.0f} ± {spread * 1e3:.0f} ms" for found, spread in zip(value, error, strict=True)]
    report["errors"] |= {"lag": _rounded(error[0]), "delay": _rounded(error[1])}
    if seen.any() and sure[:2].all():
        report |= {"lag": round(float(value[0]), 4), "delay": round(float(value[1]), 4)}
        return Response(value[3:], error[3:])
    if not seen.any():
        why = "the motion shows no consistent answer to the commands"
    elif sure[2]:
        why = f"they add up to {texts[2]}, but cannot be told apart"
    else:
        why = f"the fit gives only {texts[0]} and {texts[1]}"
    report["undetermined"]["lag and delay"] = f"{why}; record quick, varied moves with one set-up"
    return Response(value[3:], error[3:])


def _multirotor_curve(
    tracks: list[Track], vehicle: Vehicle, gain: float, response: Response | None, report: dict[str, Any]
) -> None:
    kind, undetermined = tracks[0].kind, report["undetermined"]
    curve = _thrust.plain_curve(kind, gain)
    if kind == "pwm" and response and response.errors[0] < 0.1 * response.values[0]:
        slope = float(np.clip(response.values[0], 0.5, 1.5))  # relative to the square law's
        curve = _pwm_curve(tracks, vehicle, 2 * slope)
        report["response"] = {axis: x and _rounded(x / slope) for axis, x in report["response"].items()}
    elif kind == "pwm":
        undetermined["shape of the thrust curve"] = "too little climbing and sinking; a square law is assumed"
    if kind == "pwm":
        low, high = np.quantile(np.concatenate([_thrust.duty(track) for track in tracks]), [0.01, 0.99])
        undetermined["thrust outside the flown range"] = (
            f"the logs cover duty cycles from {low:.2f} to {high:.2f}"
        )
    rounded = [_rounded(c) for c in curve] if kind == "pwm" else _rounded(curve)
    report |= {"thrust_gain": _rounded(gain), "thrust_curve": {_thrust.CURVE_KEYS[kind]: rounded}}
    own = [log["thrust_gain"] for log in report["logs"] if log["thrust_gain"]]
    if len(own) > 1:
        report["errors"]["thrust_gain"] = _rounded(float(np.std(own, ddof=1)))
        if max(own) > 1.2 * min(own):
            report["warnings"].append(
                f"the logs' own thrust gains run from {min(own):.3g} to {max(own):.3g}; if the payload, "
                "propellers or firmware differ, calibrate each group alone"
            )
    undetermined["mass and inertia"] = (
        "flights show thrust per mass only; the file's values are taken as right"
    )


def _check_yaw(logs: list[Log], vehicle: Vehicle, report: dict[str, Any]) -> None:
    """Rotors listed with the wrong sense of rotation fit everything else, and spin the vehicle."""
    data = record(logs, vehicle)
    gain, error = np.array(fit_response(data, vehicle, [5]))[:, 3] if data else (0.0, 1.0)
    if gain < -3 * error:
        report["warnings"].append(
            "the commands yaw the vehicle the wrong way; check the signs of 'torque_ratio' before you fly"
        )
    elif gain < 3 * error:
        report["undetermined"]["signs of torque_ratio"] = "too little yawing to confirm them"


def _pwm_curve(tracks: list[Track], vehicle: Vehicle, power: float) -> list[float]:
    """A rising curve through zero that, at the usual duty cycle, has the slope of this power law."""
    usual = float(np.median(np.concatenate([_thrust.duty(track) for track in tracks])))
    powers = np.arange(4)
    shape = np.maximum(1 - np.abs(powers - power), 0) / usual**powers
    shape = np.trim_zeros(shape, "b")
    return list(shape * _thrust.fit_gain(tracks, vehicle, shape))


def _rigid_body_curve(vehicle: Vehicle, key: str, response: Response | None, report: dict[str, Any]) -> None:
    clear = response is not None and response.errors < 0.05 * response.values
    if response is None or not np.any(clear):
        report["undetermined"]["thrust_gain"] = "the motion does not fix it to 5%; use quick and varied moves"
        return
    gain = float(np.median(response.values[clear]))
    stated = getattr(vehicle, f"thrust_{key}")
    curve = np.vectorize(_rounded)(gain * np.asarray(1.0 if stated is None else stated)).tolist()
    report |= {"thrust_gain": curve if key != "pwm" else _rounded(gain), "thrust_curve": {key: curve}}
    report["errors"]["thrust_gain"] = _rounded(
        report["thrust_gain"] * np.median(response.errors[clear]) / gain
    )
    report["undetermined"]["mass and inertia"] = (
        "the gain is relative to them; the file's values are taken as right"
    )
