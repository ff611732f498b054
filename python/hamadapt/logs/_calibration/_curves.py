"""The thrust that a command gives."""

from typing import Any

import numpy as np

from ..._vehicle import Vehicle
from .._cleaning import _thrust
from .._cleaning._align import SLOW_HZ
from .._cleaning._track import Track
from ._response import Response
from ._timing import rounded

_SLOPES = (0.5, 1.5)  # relative to the square law's: from a straight line to a cube
_ONE_SET_UP = 1.2  # the most that the gains of logs of one set-up differ by


def multirotor_curve(
    tracks: list[Track], vehicle: Vehicle, gain: float, response: Response | None, report: dict[str, Any]
) -> float:
    """Report the curve, and return its slope relative to that of `plain_curve`."""
    kind, undetermined = tracks[0].kind, report["undetermined"]
    curve, slope = _thrust.plain_curve(kind, gain), 1.0
    if kind == "pwm" and not all(map(_shows_quick_climbs, tracks)):
        undetermined["shape of the thrust curve"] = (
            "the climbs are logged too slowly; a square law is assumed"
        )
    elif kind == "pwm" and response and response.errors[0] < 0.1 * response.values[0]:
        slope = float(np.clip(response.values[0], *_SLOPES))
        curve = _pwm_curve(tracks, vehicle, 2 * slope)
        report["response"] = {axis: x and rounded(x / slope) for axis, x in report["response"].items()}
    elif kind == "pwm":
        undetermined["shape of the thrust curve"] = "too little climbing and sinking; a square law is assumed"
    if kind == "pwm":
        low, high = np.quantile(np.concatenate([_thrust.duty(track) for track in tracks]), [0.01, 0.99])
        undetermined["thrust outside the flown range"] = (
            f"the logs cover duty cycles from {low:.2f} to {high:.2f}"
        )
    written = [rounded(c) for c in curve] if kind == "pwm" else rounded(curve)
    report |= {"thrust_gain": rounded(gain), "thrust_curve": {_thrust.CURVE_KEYS[kind]: written}}
    return slope


def _shows_quick_climbs(track: Track) -> bool:
    """Slow signals lack the quick part of the answer to the thrust, which would flatten the curve."""
    rates = track.report["rates_hz"]
    return "command" not in track.slow and (
        "velocity" not in track.slow
        or (track.specific_force is not None and rates["specific_force"] >= SLOW_HZ)
    )


def compare_gains(report: dict[str, Any]) -> None:
    own = [log["thrust_gain"] for log in report["logs"] if log["thrust_gain"]]
    if len(own) > 1:
        report["errors"]["thrust_gain"] = rounded(float(np.std(own, ddof=1)))
        if max(own) > _ONE_SET_UP * min(own):
            report["warnings"].append(
                f"the logs' own thrust gains run from {min(own):.3g} to {max(own):.3g}; if the payload, "
                "propellers or firmware differ, calibrate each group alone"
            )


def _pwm_curve(tracks: list[Track], vehicle: Vehicle, power: float) -> list[float]:
    """A rising curve through zero that, at the usual duty cycle, has the slope of this power law."""
    usual = float(np.median(np.concatenate([_thrust.duty(track) for track in tracks])))
    powers = np.arange(4)
    shape = np.maximum(1 - np.abs(powers - power), 0) / usual**powers
    shape = np.trim_zeros(shape, "b")
    return list(shape * _thrust.fit_gain(tracks, vehicle, shape))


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
