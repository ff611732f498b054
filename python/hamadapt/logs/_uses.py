"""What a log is good for, and what to change to get more out of the next one."""

import numpy as np

from ._cleaning._align import SLOW_HZ
from ._cleaning._native import faster_logging
from ._cleaning._track import Track

NEED_POSITION = "fly with a source of position, such as satellite navigation or motion capture"
_LEAST_FLIGHT_S = 10.0
_LEAST_HZ = 4.0  # of position and thrust: a slower log misses the vehicle's own motion
_LEAST_SETPOINT_HZ = 15.0  # three samples within a typical attitude lag


def uses(track: Track, multirotor: bool) -> dict[str, list[str]]:
    """`good_for` and `advice`, as phrases."""
    rates, autopilot = track.report["rates_hz"], track.recorder.autopilot
    faster = faster_logging(track)
    good, advice = [], []

    def judge(use: str, holds: bool, remedy: str) -> None:
        if holds:
            good.append(use)
        else:
            advice.append(f"for {use}, {remedy}")

    if np.diff(track.time)[np.diff(track.segment) == 0].sum() < _LEAST_FLIGHT_S:
        return {"good_for": [], "advice": [f"record at least {_LEAST_FLIGHT_S:g} s of flight"]}
    if not track.kind:
        return {"good_for": [], "advice": ["log the commands, or name them in a column map"]}
    if "no_position" in track.report:
        return {"good_for": [], "advice": [NEED_POSITION]}
    slowest = min(rates.get(name, np.inf) for name in ("position", "attitude", "command"))
    judge("learning forces", slowest >= _LEAST_HZ, faster or "log the pose and the commands at 10 Hz or more")
    if track.kind != "throttle":
        quick = min(rates["command"], rates.get("rate", rates["attitude"])) >= SLOW_HZ
        capped = (
            "log the motors faster; ArduPilot logs them at 10 Hz only"
            if autopilot.startswith("Ardu")
            else faster
        )
        use = "learning torques" + " and fitting the inertia" * multirotor
        judge(use, quick, capped or "log the commands and the body rate at 100 Hz or more")
    if multirotor and (autopilot or track.kind == "throttle"):
        for loop in ("attitude", "rate"):
            logged = getattr(track, f"{loop}_command") is not None
            remedy = (
                faster
                if logged or autopilot == "PX4"
                else f"fly with `hamadapt pilot`, or other {loop} commands"
            )
            judge(
                f"fitting the {loop} lag",
                logged and rates[f"{loop}_command"] >= _LEAST_SETPOINT_HZ,
                remedy or "log its setpoint at 50 Hz",
            )
    if track.specific_force is not None:
        good.append("taking forces from the accelerometer")
    elif rates.get("position", np.inf) < SLOW_HZ:
        advice.append("log the accelerometer too, which fills in between slow positions")
    return {"good_for": good, "advice": advice}
