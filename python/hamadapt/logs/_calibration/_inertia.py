"""A multirotor's inertia: the torque that its commands give, over the angular acceleration that follows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._vehicle import Vehicle
from .._log import Log
from ._response import fit_response, fit_yaw, record
from ._timing import Timing, rounded

_MOST_ERROR = 0.15  # relative, of a moment of inertia that is written
_CLEAR = 3  # standard errors


def fit_inertia(
    logs: Sequence[Log], vehicle: Vehicle, timing: Timing, slope: float, report: dict[str, Any]
) -> None:
    """`timing` is of z, roll and pitch. `slope` is the real change of thrust over that in `logs`."""
    if not timing.sure[2]:
        report["undetermined"]["inertia"] = "it needs the lag and the delay"
        return
    yaw = fit_yaw(data, vehicle, *timing.values[:2]) if (data := record(logs, vehicle)) else (0.0, 1.0)
    gains, errors = (
        np.append(part[1:], extra) / slope for part, extra in zip(timing.gains, yaw, strict=True)
    )
    known = errors < _MOST_ERROR * gains
    if not known[:2].all():
        wrong = (np.abs(gains - 1) > _CLEAR * errors)[:2]
        report["response"] |= {("roll", "pitch")[k]: rounded(gains[k]) for k in np.flatnonzero(wrong)}
        why = "the logs do not agree on it" if wrong.any() else "too little rolling and pitching"
        report["undetermined"]["inertia"] = f"{why}; record quick changes of direction"
        return
    if not known[2]:
        gains[2] = np.sqrt(gains[0] * gains[1])
        report["undetermined"]["inertia about z"] = (
            "too little yawing; it keeps its proportion to the other two"
        )
    inertia = vehicle.mass_matrix[3:, 3:] / np.sqrt(np.outer(gains, gains))
    diagonal = not (inertia - np.diag(np.diag(inertia))).any()
    report["inertia"] = np.vectorize(rounded)(np.diag(inertia) if diagonal else inertia).tolist()
    report["response"] |= {"roll": 1.0, "pitch": 1.0}  # which is what the inertia was fitted to
    spreads = np.diag(inertia) * errors / gains
    report["errors"]["inertia"] = [
        rounded(x) if sure else None for x, sure in zip(spreads, known, strict=True)
    ]


def check_yaw(logs: Sequence[Log], vehicle: Vehicle, report: dict[str, Any]) -> None:
    """Rotors listed with the wrong sense of rotation fit everything else, and spin the vehicle."""
    data = record(logs, vehicle)
    gain, error = np.array(fit_response(data, vehicle, [5]))[:, 3] if data else (0.0, 1.0)
    if gain < -_CLEAR * error:
        report["warnings"].append(
            "the commands yaw the vehicle the wrong way; check the signs of 'torque_ratio' before you fly"
        )
    elif gain < _CLEAR * error:
        report["undetermined"]["signs of torque_ratio"] = "too little yawing to confirm them"
