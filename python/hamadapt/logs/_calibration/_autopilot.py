"""The [autopilot] table and the link's delay, from logs of the commands that an autopilot was given."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._support.types import Progress
from ..._vehicle import Vehicle
from .. import _series
from .._log import Log
from ._inner_loops import Loop, fit_loop
from ._response import MAX_DELAY
from ._timing import fit_timing, is_sure, rounded

_LEAST_LAG_S = 0.005  # a loop's lag must be positive


def fit_lags(
    logs: Sequence[Log], vehicle: Vehicle, onboard: bool, report: dict[str, Any], tell: Progress
) -> float | None:
    """Report each lag that is determined, and return the delay if that is.

    Each loop shows only its lag and the delay together with certainty. The delay is the least dead time of
    any, and the rest of each loop's rise is its lag. An autopilot's own log holds no link, so all is lag.
    """
    loops = {"thrust_lag": _thrust_loop(logs, vehicle, onboard, tell)}
    loops |= {f"{name}_lag": fit_loop(logs, name, onboard) for name in ("rate", "attitude")}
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
    for key, loop in found.items():
        report["autopilot"][key] = round(max(loop.rise - known, _LEAST_LAG_S), 4)
        report["errors"][key] = rounded(loop.error)
    if delay is not None:
        report["errors"]["delay"] = rounded(
            max(float(np.ptp(dead_times)) / 2, *(x.error for x in found.values()))
        )
    return delay


def _thrust_loop(logs: Sequence[Log], vehicle: Vehicle, onboard: bool, tell: Progress) -> Loop | str:
    timing = fit_timing(logs, vehicle, [2], tell)
    if timing is None:
        return "no log has a second of unbroken flight"
    if not timing.sure[2]:
        return "the vertical motion does not fix it; record quick climbs and descents"
    # The fit holds each command, which makes samples of faster ones late by half a step.
    late = float(np.median([_series.period(log.time) for log in logs])) / 2 * onboard
    return Loop(
        float(timing.values[2]) + late,
        float(timing.errors[2]),
        float(timing.values[1]) if timing.sure[1] else np.nan,
    )
