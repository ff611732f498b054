"""From an opened log to its sound flight, and the verdict on it. Reading and inspecting share this."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._support.errors import HamadaptError
from .._vehicle import Vehicle
from . import _series
from ._cleaning import _thrust
from ._cleaning._checks import SLOWEST_S, Verdict, check
from ._cleaning._ground import motors_off
from ._cleaning._native import with_true_pitch_rate, with_velocity_from_position, without_position
from ._cleaning._track import Track, extract
from ._cleaning._unsound import GROUND, unsound
from ._columns import Spec
from ._formats._source import Source

IMPOSSIBLE = "impossible command"
_MUCH_CUT = 0.1  # of the flight. A wrong column map may be what cut it
_LEAST_SOUND_S = 2.0  # unbroken. With less left, a log that seems upside down has the wrong frames


class Examined(NamedTuple):
    whole: Track
    flying: Track
    verdict: Verdict
    multirotor: bool


def examine(source: Source, specs: dict[str, Spec], vehicle: Vehicle | None) -> Examined:
    whole = with_true_pitch_rate(extract(source, specs))
    multirotor = vehicle.tilts if vehicle else _looks_like_multirotor(whole)
    flying, uncut = _flights(whole, multirotor)
    verdict = check(flying, multirotor)
    if whole.has_native_state:
        if verdict.failed != ["too slow"]:
            flying = with_velocity_from_position(flying)
            if "velocity" in flying.report["derived"] and "velocity" in flying.specs:
                verdict = check(flying, multirotor, trusted="position_velocity")
    elif len(flying.time) < (1 - _MUCH_CUT) * len(uncut.time):
        everything = check(uncut, multirotor)
        if everything.cured or (everything.problem and _longest(flying) < _LEAST_SOUND_S):
            flying, verdict = uncut, everything
    if multirotor and (why := without_position(whole)):
        flying = replace(flying, report=flying.report | {"no_position": why})
        if len(flying.time) < 2 or (verdict.problem and verdict.failed != ["too slow"]):
            verdict = Verdict(verdict.mismatch, why)
    if not verdict.problem and len(flying.time) < 2:
        counts = ", ".join(f"{count} {reason}" for reason, count in flying.report["dropped"].items())
        verdict.problem = f"no flight is left after cleaning (rows dropped: {counts})"
    return Examined(whole, flying, verdict, multirotor)


def _longest(track: Track) -> float:
    if not len(track.time):
        return 0.0
    first, last = _series.bounds(track.segment)
    return float((track.time[last] - track.time[first]).max())


def is_collective(track: Track) -> bool:
    """Whether the one command is the thrust that an autopilot was asked for."""
    return track.command.shape[1] == 1 and (
        track.kind == "throttle" or track.rate_command is not None or track.attitude_command is not None
    )


def _looks_like_multirotor(track: Track) -> bool:
    if track.recorder.craft or track.recorder.autopilot == "ArduSub":
        return False
    if not track.kind:
        return "position" in track.logged
    if is_collective(track) or track.specs["command"].reversible:
        return is_collective(track)
    if track.kind == "wrench":
        return not track.command[:, :-4].any()
    return track.command.shape[1] >= 4 and bool(np.mean(track.command < 0) < 0.1 or track.kind == "pwm")


def in_flight(track: Track, multirotor: bool) -> Track:
    """Only the sound flight."""
    return _flights(track, multirotor)[0]


def _flights(track: Track, multirotor: bool) -> tuple[Track, Track]:
    """The sound flight; and all that is off the ground, from which the checks can tell a wrong map."""
    track = _possible(track)
    reasons = unsound(track, multirotor)
    ground = reasons.pop(GROUND, np.zeros(len(track.time), dtype=bool))
    sound = uncut = track.without(ground, GROUND)
    kept = ~ground
    for reason, rows in reasons.items() if _series.period(track.time) <= SLOWEST_S else ():
        cuts = [*sound.report["cuts"], *_series.stretches(track.time, rows & kept, reason)]
        sound = replace(sound, report=sound.report | {"cuts": sorted(cuts, key=lambda cut: cut["start_s"])})
        sound, kept = sound.without(rows[kept], reason), kept & ~rows
    if multirotor:
        sound, uncut = (each.without(motors_off(each), "motors off") for each in (sound, uncut))
    return sound, uncut


def _possible(track: Track) -> Track:
    """Without the commands that no motor could have been given."""
    if track.kind not in ("pwm", "throttle") or not len(track.time):
        return track
    wrong = _thrust.off_centre(track) > 1.02
    if 2 * wrong.sum() > (track.command > 0).any(axis=1).sum() and wrong.mean() > 0.6:
        name = "PWM" if track.kind == "pwm" else "throttle"
        limits = "the limits that the log states" if "command" in track.native else "the column map's 'range'"
        raise HamadaptError(f"{track.name}: the {name} commands lie outside {limits}")
    track = track.without(wrong, IMPOSSIBLE)
    if track.supply is None or not len(track.supply):
        return track
    if not 0.5 < (usual := np.median(track.supply)) < 2:
        cause = "the battery is not the usual one, so give its own in a column map's [voltage]"
        raise HamadaptError(
            f"{track.name}: the voltage is {usual:.3g} times its 'nominal'; "
            + (cause if "voltage" in track.native else "check its unit")
        )
    return track.without(np.abs(track.supply / usual - 1) > 0.5, "impossible voltage")
