"""The thrust that a command gives."""

from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from ..._support.types import Array
from ..._vehicle import Vehicle
from .. import _series
from .._cleaning import _thrust
from .._cleaning._track import Track
from .._log import Log
from ._response import Response, fit_response, record
from ._timing import rounded

_POWERS = np.linspace(0.5, 3.0, 26)  # of the power laws whose slope a curve may have
_ONE_SET_UP = 1.2  # the most that the gains of logs of one set-up differ by
_AGREES = 0.2  # a response within this of 1 agrees with the file
_PRECISE, _SEEN = 0.1, 0.25  # relative errors of a response: worth writing, and worth believing at all
_STEP_S = 0.02  # Within it an accelerometer shows mostly vibration.
_LIVELY = 0.5  # m/s² RMS of vertical acceleration. With less, the commands mostly answer gusts
_STRONGER = 1.3  # than the curve at full power: a stated limit that the rotors will not reach


def vertical_response(tracks: list[Track], logs: list[Log], vehicle: Vehicle) -> Response | None:
    """How strongly the vertical motion answers the thrust in `logs`, at any rate of logging.

    A signal that was interpolated looks smoother than the thrust can make it, which would flatten the slope.
    So a step of the fit holds two samples of the motion, and one of the commands. A longer step flattens
    the slope too, as the commands then mostly react to the disturbance.
    """
    steps = []
    for track in tracks:
        rates = track.report["rates_hz"]
        motion = rates.get("velocity", rates.get("position", np.inf))
        motion = max(motion, rates["specific_force"]) if track.specific_force is not None else motion
        steps.append(max(2 / motion, 0.0 if track.throttle is not None else 1 / rates["command"]))
    if (data := record(logs, vehicle, max(_STEP_S, float(np.median(steps))))) is None:
        return None
    return Response(*np.array(fit_response(data, vehicle, [2]))[:, 3:])


def multirotor_curve(
    tracks: list[Track], vehicle: Vehicle, gain: float, response: Response | None, report: dict[str, Any]
) -> float:
    """Report the curve, and return its slope relative to that of `plain_curve`."""
    kind, undetermined = tracks[0].kind, report["undetermined"]
    curve, slope = _thrust.plain_curve(kind, gain), 1.0
    value, error = note_response(response, report)
    if kind == "pwm":
        if error < _PRECISE * value or (error < _SEEN * value and abs(value - 1) > _AGREES / 2):
            curve, slope = _pwm_curve(tracks, vehicle, gain, value)
            report["response"] = {axis: x and rounded(x / slope) for axis, x in report["response"].items()}
            if not _is_lively(tracks):
                undetermined["slope of the thrust curve"] = (
                    "it is as measured, but gentle flight in gusts makes it too flat; record quick climbs"
                )
        else:
            undetermined["shape of the thrust curve"] = (
                "too little climbing and sinking; a square law is assumed"
            )
        low, high = np.quantile(np.concatenate([_thrust.duty(track) for track in tracks]), [0.01, 0.99])
        undetermined["thrust outside the flown range"] = (
            f"the logs cover duty cycles from {low:.2f} to {high:.2f}"
        )
        if vehicle.owns_actuators and (most := vehicle.command_max.mean()) > _STRONGER * sum(curve):
            report["warnings"].append(
                f"the curve gives {sum(curve):.3g} N at full power, but the file's 'max' is {most:.3g} N; "
                "lower it, unless you measured it"
            )
    written = [rounded(c) for c in curve] if kind == "pwm" else rounded(curve)
    report |= {"thrust_gain": rounded(gain), "thrust_curve": {_thrust.CURVE_KEYS[kind]: written}}
    return slope


def note_response(response: Response | None, report: dict[str, Any]) -> tuple[float, float]:
    """Report the vertical response if it can be believed. Returns it and its error."""
    value, error = (0.0, 1.0) if response is None else (float(response.values[0]), float(response.errors[0]))
    report["response"]["z"] = rounded(value) if error < _SEEN * value else None
    return value, error


def _is_lively(tracks: list[Track]) -> bool:
    climbs = [_series.derivative(track.time, track.velocity[:, 2:], track.segment, 0.2) for track in tracks]
    return bool(np.concatenate(climbs).std() > _LIVELY)


def contradictions(report: dict[str, Any], kind: str) -> list[str]:
    """What the measured response of a multirotor says against the file that is written."""
    warnings = []
    for axis, share in report["response"].items():
        if share is None or abs(share - 1) <= _AGREES:
            continue
        if axis != "z":
            what, cause = "the inertia", "it could not be fitted, so check it and the arms"
        elif kind == "throttle":
            what = "max_thrust"
            change = "raise" if share > 1 else "lower"
            cause = f"thrust is not proportional to throttle, so {change} THR_MDL_FAC or MOT_THST_EXPO"
        else:
            what = "the thrust curve"
            cause = (
                "no rotor's curve has that slope" if kind == "pwm" else f"{kind} commands have only a gain"
            )
            cause += "; check that the logged commands are those that the motors got"
        warnings.append(f"the {axis} response is {share:.2f} of what {what} in the file predicts: {cause}")
    return warnings


def compare_gains(report: dict[str, Any]) -> None:
    own = [log["thrust_gain"] for log in report["logs"] if log["thrust_gain"]]
    if len(own) > 1:
        report["errors"]["thrust_gain"] = rounded(float(np.std(own, ddof=1)))
        if max(own) > _ONE_SET_UP * min(own):
            report["warnings"].append(
                f"the logs' own thrust gains run from {min(own):.3g} to {max(own):.3g}; if the payload, "
                "propellers or firmware differ, calibrate each group alone"
            )


def _pwm_curve(tracks: list[Track], vehicle: Vehicle, gain: float, slope: float) -> tuple[list[float], float]:
    """The curve that carries the vehicle with `slope` times the square law's slope, and the slope reached.

    It mixes two neighbouring powers of the duty cycle. One that is flatter than a line has an idle thrust.
    """
    duty = np.concatenate([_thrust.duty(track) for track in tracks])
    usual, powers = float(np.median(duty)), np.arange(4)
    moments = np.array([np.mean(duty**power) for power in powers])

    def shape(power: float) -> Array:
        return np.trim_zeros(np.maximum(1 - np.abs(powers - power), 0) / usual**powers, "b")

    def steepness(curve: Array) -> float:
        """The mean slope over the duty cycles flown."""
        return float(polynomial.polyder(curve) @ moments[: len(curve) - 1])

    relative = [steepness(each) / (each @ moments[: len(each)]) for each in map(shape, _POWERS)]
    curve = shape(float(np.interp(slope * 2 * moments[1] / moments[2], relative, _POWERS)))
    curve = curve * _thrust.fit_gain(tracks, vehicle, curve)
    return list(curve), steepness(curve) / (2 * gain * moments[1])


def rigid_body_curve(
    track: Track, vehicle: Vehicle, response: Response | None, report: dict[str, Any]
) -> None:
    key = _thrust.CURVE_KEYS[track.kind]
    clear = response is not None and response.errors < 0.05 * response.values
    if response is None or not np.any(clear):
        report["undetermined"]["thrust_gain"] = "the motion does not fix it to 5%; use quick and varied moves"
        return
    gain = float(np.median(response.values[clear]))
    stated = _thrust.stated_curve(track, vehicle)
    curve = np.vectorize(rounded)(gain * np.asarray(stated)).tolist()
    report |= {"thrust_gain": curve if key != "pwm" else rounded(gain), "thrust_curve": {key: curve}}
    report["errors"]["thrust_gain"] = rounded(
        report["thrust_gain"] * np.median(response.errors[clear]) / gain
    )
    report["undetermined"]["mass and inertia"] = (
        "the gain is relative to them; the file's values are taken as right"
    )
