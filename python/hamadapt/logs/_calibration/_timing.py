"""The actuators' lag and the delay, and how much of each the logs determine."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._support.types import Array, Progress
from ..._vehicle import Vehicle
from .. import _series
from .._cleaning._align import SLOW_HZ
from .._log import Log
from ._response import MAX_DELAY, MAX_LAG, Response, fit_response, record

_STEPS_S = (0.01, 0.02, 0.03)
_SHARE, _FLOOR_S = 0.25, 0.005  # a time is determined if its error is below either
_WORTH = {"velocity": 2}  # It integrates the thrust, so half the rate loses as little between samples.
_SEEN = 4  # standard errors by which an axis's gain must exceed zero


class Timing(NamedTuple):
    """`values`, `errors` and `sure` are of the lag, the delay and their sum; `gains` of each axis."""

    values: Array
    errors: Array
    sure: Array
    gains: Response
    seen: Array
    blur: float  # s, which slow samples add to each error

    def text(self, index: int) -> str:
        return f"{self.values[index] * 1e3:.0f} ± {self.errors[index] * 1e3:.0f} ms"

    def why_not(self) -> str:
        if self.blur:
            return too_slow(self.blur)
        why = f"the fit gives only {self.text(0)} and {self.text(1)}"
        if not self.seen.any():
            why = "the motion shows no consistent answer to the commands"
        return f"{why}; record quick, varied moves with one set-up"


def is_sure(value: Array | float, error: Array | float) -> Array:
    return np.asarray(error < np.maximum(_SHARE * np.asarray(value), _FLOOR_S))


def rounded(value: float) -> float:
    return float(f"{value:.4g}")


def sharpest(logs: Sequence[Log], *signals: Sequence[str]) -> tuple[list[Log], float]:
    """The logs that have these signals quickly enough or, if none has, all; and the error that this adds.

    Each signal is given as the names that can show it. A multirotor's commands and motion change between slow
    samples, and a fit takes that for a lag of about half their period. Its residual does not show this.
    """

    def period(log: Log) -> float:
        rates = log.report.get("rates_hz", {})
        fastest = [max(rates.get(name, 0) * _WORTH.get(name, 1) for name in names) for names in signals]
        return max([_series.period(log.time), *(1 / rate for rate in fastest if rate)])

    if quick := [log for log in logs if period(log) <= 1 / SLOW_HZ]:
        return quick, 0.0
    return list(logs), max(map(period, logs), default=0.0) / 2


def too_slow(blur: float) -> str:
    return f"samples at {0.5 / blur:.0f} Hz cannot show it; log the commands and the motion at 50 Hz or more"


def fit_timing(logs: Sequence[Log], vehicle: Vehicle, axes: Sequence[int], tell: Progress) -> Timing | None:
    """Fit at several time steps. Where the model holds they agree; their spread adds to the error."""
    fits, blur = [], 0.0
    if vehicle.tilts:
        motion = ["position", "velocity", "specific_force", *["rate"] * (max(axes) > 2)]
        logs, blur = sharpest(logs, ["command", "throttle"], motion)
    for done, step in enumerate(_STEPS_S):
        tell("fitting", done, len(_STEPS_S))
        if data := record(logs, vehicle, step):
            fits.append(fit_response(data, vehicle, axes))
    if not fits:
        return None
    values, errors = np.array(fits).transpose(1, 0, 2)
    value, error = np.median(values, axis=0), np.hypot(np.median(errors, axis=0), np.ptp(values, axis=0) / 2)
    error[:3] = np.hypot(error[:3], blur)
    seen = value[3:] > _SEEN * error[3:]
    inside = (value[:2] < [0.95 * MAX_LAG, 0.95 * MAX_DELAY]).all()
    sure = is_sure(value[:3], error[:3]) & inside & seen.any()
    return Timing(value[:3], error[:3], sure, Response(value[3:], error[3:]), seen, blur)
