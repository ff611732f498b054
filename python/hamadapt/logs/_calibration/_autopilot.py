"""The [autopilot] table and the link's delay, from logs of the commands that an autopilot was given."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._support.types import Progress
from ..._vehicle import Vehicle
from .. import _series
from .._log import Log
from ._inner_loops import Loop, fit_loop
from ._response import MAX_DELAY
from ._timing import fit_timing, is_sure, rounded, sharpest, too_slow

_LEAST_LAG_S = 0.005  # a loop's lag must be positive
_HIDDEN_LAG = 2 / 3  # of a turning loop's dead time: up to this much is the lag of the loops inside it


def fit_lags(
    logs: Sequence[Log], vehicle: Vehicle, onboard: bool, report: dict[str, Any], tell: Progress
) -> float | None:
    """Report each lag that is determined, and return the delay if that is.

    Each loop shows only its lag and the delay together with certainty. The delay is the least dead time of
    any, and the rest of each loop's rise is its lag. An autopilot's own log holds no link, so all is lag.
    """
    loops = {"thrust_lag": _thrust_loop(logs, vehicle, onboard, tell)}
    loops |= {f"{name}_lag": _turning_loop(logs, name, onboard) for name in ("rate", "attitude")}
    found = {}
    for key, loop in loops.items():
        if isinstance(loop, str):
            report["undetermined"][key] = loop
        elif not is_sure(loop.rise, loop.error):
            report["undetermined"][key] = (
                f"the fit gives only {loop.rise * 1e3:.0f} ± {loop.error * 1e3:.0f} ms; record quick moves"
            )
        else:
            found[key] = loop
    dead_times = [loop.delay for loop in found.values() if np.isfinite(loop.delay)]
    delay = None if onboard or not dead_times else round(min(*dead_times, MAX_DELAY), 4)
    known = 0.0 if onboard else vehicle.delay if delay is None else delay
    doubt = 0.0
    if delay is not None:
        errors = [loop.delay_error for loop in found.values() if np.isfinite(loop.delay_error)]
        # Commands are held for a step, so half of one may be lost between a lag and a delay.
        step = max(_series.period(log.time) for log in logs)
        doubt = math.hypot(min(errors, default=_HIDDEN_LAG * delay), step / 2)
        report["errors"]["delay"] = rounded(doubt)
    for key, loop in found.items():
        report["autopilot"][key] = round(max(loop.rise - known, _LEAST_LAG_S), 4)
        report["errors"][key] = rounded(math.hypot(loop.error, doubt))
    return delay


def _turning_loop(logs: Sequence[Log], name: str, onboard: bool) -> Loop | str:
    commanded = [log for log in logs if getattr(log, f"{name}_command") is not None]
    commanded, blur = sharpest(commanded, [f"{name}_command"], ["rate", "attitude"])
    if isinstance(loop := fit_loop(commanded, name, onboard), str):
        return loop
    error = math.hypot(loop.error, blur)
    return too_slow(blur) if blur and not is_sure(loop.rise, error) else loop._replace(error=error)


def _thrust_loop(logs: Sequence[Log], vehicle: Vehicle, onboard: bool, tell: Progress) -> Loop | str:
    timing = fit_timing(logs, vehicle, [2], tell)
    if timing is None:
        return "no log has a second of unbroken flight"
    if not timing.sure[2]:
        vague = "the vertical motion does not fix it; record quick climbs and descents"
        return too_slow(timing.blur) if timing.blur else vague
    # The fit holds each command, which makes samples of faster ones late by half a step.
    late = float(np.median([_series.period(log.time) for log in logs])) / 2 * onboard
    return Loop(
        float(timing.values[2]) + late,
        float(timing.errors[2]),
        float(timing.values[1]) if timing.sure[1] else np.nan,
        float(timing.errors[1]) if timing.sure[1] else np.nan,
    )
