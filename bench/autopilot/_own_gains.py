"""A search for the gains of the autopilot's own position controller, in flight.

It flies another figure of eight in another wind than those that are scored. It starts from the better of the
stock gains and the stiffest that the autopilot documents. Then each gain is doubled or halved in turn, within
its documented range, for as long as the error falls.
"""

import itertools
import math
import sys
from typing import Any

import numpy as np

from hamadapt import sim
from hamadapt.autopilot import _conduct as conduct
from hamadapt.autopilot._course import Course
from hamadapt.autopilot._setpoints import send_position, send_stop

from ._autopilots import Station

_RANGES = {
    "px4": {
        "MPC_XY_VEL_P_ACC": (1.2, 5),
        "MPC_XY_VEL_D_ACC": (0.1, 2),
        "MPC_XY_P": (0, 2),
        "MPC_XY_VEL_I_ACC": (0, 60),
    },
    "ardupilot": {
        "PSC_VELXY_P": (0.1, 6),
        "PSC_VELXY_D": (0, 1),
        "PSC_POSXY_P": (0.5, 2),
        "PSC_VELXY_I": (0.02, 1),
    },
}
_RATE, _WIND = 0.95, (4.0, 170.0)  # rad/s; m/s and degrees
_LAP = 2 * math.pi / _RATE  # s. Half of one settles each trial, and two are scored.
_MOST_CHATTER = 1.5  # times the RMS rate of roll and pitch at the stock gains
_SWINGING = 3.0  # rad/s, at which a trial is given up
_BETTER = 0.98  # of the error: less is within the scatter between laps


class _Flight:
    def __init__(self, station: Station) -> None:
        self._station, self._first = station, conduct.next_state(station)
        self._course = Course(sim.figure_eight(rate=_RATE, size=1.1), 3600.0)
        self._course.begin(self._first.position, 0.0)
        self._goal = self._first.position
        station.setpoint = self._send

    def _send(self) -> None:
        assert self._station.state is not None
        reference = self._course.at(self._station.state.stamp - self._first.stamp)
        self._goal = reference.position
        send_position(self._station, reference.position, reference.velocity, reference.acceleration)

    def trial(self, gains: dict[str, float]) -> tuple[float, float]:
        """The RMS error, and the RMS rate of roll and pitch."""
        self._station.set(**gains)
        start, rows = conduct.next_state(self._station).stamp + _LAP / 2, []
        while (state := conduct.next_state(self._station)).stamp < start + 2 * _LAP:
            if (rate := math.hypot(*state.rate_body[:2])) > _SWINGING:
                return math.inf, math.inf
            if state.stamp >= start:
                rows.append([math.dist(state.position, self._goal), rate])
        error, chatter = np.sqrt(np.mean(np.square(rows), axis=0))
        return float(error), float(chatter)


def search_gains(station: Station, budget: int) -> dict[str, Any]:
    """It leaves the best gains set, and the vehicle at rest."""
    ranges = _RANGES[station.kind]
    stock = {name: float(station.parameter(name) or 0) for name in ranges}
    station.set_wind(*_WIND)
    flight, best = _Flight(station), stock
    trials: list[dict[str, Any]] = []
    station.pass_time(_LAP / 2)
    least, calm = flight.trial(stock)

    def improves(gains: dict[str, float]) -> bool:
        nonlocal best, least
        if gains == stock or any(gains == trial["gains"] for trial in trials) or len(trials) >= budget:
            return False
        error, chatter = flight.trial(gains)
        trials.append({"gains": gains, "error": error, "chatter": chatter / calm})
        print(trials[-1], file=sys.stderr)
        if error > _BETTER * least or chatter > _MOST_CHATTER * calm:
            station.set(**best)
            station.pass_time(_LAP / 2 * math.isinf(error))
            return False
        best, least = gains, error
        return True

    improves(stock | {name: ranges[name][1] for name in ranges if "P" in name.split("_")})
    for factor, (name, (low, high)) in itertools.product((2.0, 0.5, 1.4), ranges.items()):
        while improves(best | {name: min(max(best[name] * factor, low), high)}):
            pass
    station.set(**best)
    station.setpoint = lambda: send_stop(station)
    return {"stock": stock, "best": best, "trials": trials}
