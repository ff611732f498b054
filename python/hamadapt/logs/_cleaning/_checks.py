"""Check that a log's signals agree, and name the likely cause when they do not.

Each check compares two measures of one motion over short windows. A noisy log agrees only roughly,
so the verdict rests on whether another reading of the columns agrees far better.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import permutations, product
from typing import Any, NamedTuple

import numpy as np

from ..._support import rotations
from ..._support.types import Array
from .. import _series
from .._columns import GRAVITY, UNITS, Spec
from ._native import faster_logging
from ._state import convert
from ._thrust import effort
from ._track import Track

SLOWEST_S = 0.45  # between samples. A multirotor's own motion is lost in a slower log
_WINDOW_S = 0.3
_LEAST_WINDOWS = 8
_CLEAR_MOVE = 6.0  # times the position's noise: how far the vehicle is to move in a window
_SLOWEST_BODY_S = 2.0  # between the samples of a ship or another slow body
_BLOCKS, _BLOCK_SAMPLES = 12, 1500
_ANGLES = dict(zip(("roll", "pitch", "yaw"), np.eye(3, dtype=int), strict=True))
_UP = np.array([0.0, 0.0, 1.0])


class _Check(NamedTuple):
    fault: str
    cause: str  # in a log whose format fixes the columns, units and frames
    floor: float  # a smaller difference is noise, in the check's unit
    limit: float  # a larger one, with a large mismatch, is a fault even if no other reading explains it


_CHECKS = {
    "position_velocity": _Check(  # m
        "the velocity does not match the change of position", "the state estimator failed", 0.004, 0.05
    ),
    "attitude_rate": _Check(  # rad
        "the body rate does not match the change of attitude", "the attitude estimate failed", 0.008, 0.08
    ),
    "thrust_acceleration": _Check(  # m/s²
        "the acceleration does not follow the tilt and thrust", "the estimate of position failed", 0.1, 50.0
    ),
}


@dataclass(frozen=True)
class _Reading:
    """An excerpt of a log, and one way to interpret it."""

    time: Array
    segment: Array
    logged: dict[str, Array]
    specs: dict[str, Spec]
    thrust: Array | None  # relative to its mean; None for a vehicle that is not a multirotor
    cause: str = ""
    fix: dict[str, Any] = field(default_factory=dict)
    position_window: float = _WINDOW_S

    def scaled(self, factor: Any, *signals: str) -> "_Reading":
        return replace(self, logged={k: v * factor if k in signals else v for k, v in self.logged.items()})

    def with_specs(self, *signals: str, **changes: Any) -> "_Reading":
        chosen = signals or self.specs
        return replace(
            self, specs={k: replace(v, **changes) if k in chosen else v for k, v in self.specs.items()}
        )

    def blamed(self, cause: str, **fix: Any) -> "_Reading":
        return replace(self, cause=cause, fix=fix)


class _Score(NamedTuple):
    mismatch: float  # 0: equal; 1.4: unrelated; 2: opposite
    difference: float


@dataclass
class Verdict:
    """`mismatch` by check, None where it could not be made; `fix` amends the column map.

    `failed` names the checks behind the `problem`. It is `cured` if the fix makes them pass.
    """

    mismatch: dict[str, float | None]
    problem: str = ""
    fix: dict[str, Any] = field(default_factory=dict)
    failed: list[str] = field(default_factory=list)
    cured: bool = False


def check(track: Track, multirotor: bool, trusted: str = "") -> Verdict:
    """A `trusted` check is measured, and cannot fail."""
    verdict = Verdict(dict.fromkeys(_CHECKS))
    if len(track.time) < 3:
        return verdict
    if not 2e-5 <= _series.period(track.time) <= (SLOWEST_S if multirotor else _SLOWEST_BODY_S):
        return _wrong_pace(track, verdict)
    reading = _excerpt(track, multirotor)
    scores, inverted = _scores(reading)
    verdict.mismatch |= {name: score.mismatch for name, score in scores.items() if score.difference > 0}
    suspect = [
        n
        for n, score in scores.items()
        if score.mismatch > 0.1 and score.difference > _CHECKS[n].floor and n != trusted
    ]
    if not suspect and not inverted:
        return verdict
    best, lowest, cured = reading, math.inf, []
    for other in _other_readings(reading, suspect):
        new, still_inverted = _scores(other)
        better = [n for n in suspect if n in new and new[n].mismatch < min(0.5, 0.45 * scores[n].mismatch)]
        worse = any(new[n].mismatch > scores[n].mismatch + 0.3 for n in scores if n in new)
        total = sum(new.get(name, score).mismatch for name, score in scores.items())
        if (better or inverted) and not still_inverted and not worse and total < lowest - 0.02:
            best, lowest, cured = other, total, better
    failed = cured or [
        n for n in suspect if scores[n].mismatch > 0.7 and scores[n].difference > _CHECKS[n].limit
    ]
    faults = ["the vehicle flies upside down"] * inverted + [_CHECKS[name].fault for name in failed]
    if not faults:
        return verdict
    verdict.failed, verdict.cured, verdict.fix = failed, bool(cured), best.fix
    if track.has_native_state:
        cause = _CHECKS[failed[0]].cause if failed else "it crashed"
        verdict.problem = f"{', and '.join(faults)}, throughout the flight; {cause}"
        return verdict
    cause = f"likely cause: {best.cause}" if best.cause else "check the columns, units and frames"
    verdict.problem = f"{', and '.join(faults)}; {cause}"
    return _with_advice(verdict)


def _wrong_pace(track: Track, verdict: Verdict) -> Verdict:
    """The unit of time is right if the format fixes it, or if the velocity agrees with the position."""
    step, moved = _series.period(track.time), _scores(_excerpt(track, False))[0].get("position_velocity")
    if step > SLOWEST_S and ("time" in track.native or (moved and moved.difference and moved.mismatch < 0.5)):
        slowest = min(track.report["rates_hz"].get(name, 1 / step) for name in ("position", "attitude"))
        verdict.problem = f"the log is too slow: it has the state at {slowest:.2g} Hz, and 10 Hz is needed; "
        verdict.problem += faster_logging(track) or "log the pose and the commands faster"
        verdict.failed = ["too slow"]
        return verdict
    unit = _unit(track.specs, "time", 0.005 / step, within=30)
    verdict.problem = f"the samples are {step:.3g} s apart; likely cause: the unit of time"
    verdict.fix, verdict.cured = {"time": {"unit": unit}} if unit else {}, True
    return _with_advice(verdict)


def _with_advice(verdict: Verdict) -> Verdict:
    def settings(table: dict[str, Any]) -> Iterator[str]:
        for key, value in table.items():
            text = ", ".join(settings(value)) if isinstance(value, dict) else repr(value).replace("'", '"')
            yield f"[{key}] {text}" if isinstance(value, dict) else f"{key} = {text}"

    if verdict.fix:
        verdict.problem += f". In the column map, set {' and '.join(settings(verdict.fix))}"
    return verdict


def _excerpt(track: Track, multirotor: bool) -> _Reading:
    """All of a short log; of a long one, blocks spread over it."""
    count = len(track.time)
    rows = np.arange(count)
    if count > _BLOCKS * _BLOCK_SAMPLES:
        starts = np.linspace(0, count - _BLOCK_SAMPLES, _BLOCKS).astype(int)
        rows = (starts[:, None] + np.arange(_BLOCK_SAMPLES)).ravel()
    segment = _series.segments((np.diff(rows) != 1) | (np.diff(track.segment[rows]) != 0))
    thrust = None
    if multirotor:
        thrust = effort(track)[rows] if track.kind else np.ones(len(rows))
        thrust = thrust / (np.median(thrust) or 1.0)
    logged = {name: values[track.rows[rows]] for name, values in track.logged.items()}
    window = _position_window(track.time[rows], track.position[rows], track.velocity[rows])
    return _Reading(track.time[rows], segment, logged, track.specs, thrust, position_window=window)


def _position_window(time: Array, position: Array, velocity: Array) -> float:
    """In s. A rough position shows a slow motion only over a long time."""
    if len(time) < 4:
        return _WINDOW_S
    # The third difference of white noise has 20 times its variance, and that of a smooth path next to none.
    noise = np.median(np.linalg.norm(np.diff(position, 3, axis=0), axis=1)) / math.sqrt(20)
    speed = math.sqrt(np.square(velocity).sum(axis=1).mean()) or math.inf
    return max(_WINDOW_S, min(_CLEAR_MOVE * float(noise) / speed, float(np.ptp(time)) / _LEAST_WINDOWS))


def _pairs(reading: _Reading) -> tuple[dict[str, tuple[Array, Array]], bool]:
    """For each check, the two measures in each window; and whether a multirotor is upside down."""
    time = reading.time
    state = convert(time, reading.segment, reading.logged, reading.specs)
    totals = {}
    if "velocity" in reading.specs and "position" in reading.logged:
        totals["position_velocity"] = state.position, _series.integral(time, state.velocity)
    if "rate" in reading.specs:
        turned = _series.running_sum(_series.turns(state.attitude))
        totals["attitude_rate"] = turned, _series.integral(time, state.rate)
    pairs = {}
    for name, (a, b) in totals.items():
        window = reading.position_window if name == "position_velocity" else _WINDOW_S
        first, last = _series.windows(time, reading.segment, window)
        pairs[name] = a[last] - a[first], b[last] - b[first]
    if reading.thrust is None:
        return pairs, False
    axis = rotations.rotate(state.attitude, _UP)
    # The change of mean acceleration from one window to the next, which no steady force affects.
    first, last = _series.windows(time, reading.segment, 2 * _WINDOW_S)
    middle = (first + last) // 2
    first, middle, last = (index[middle > first] for index in (first, middle, last))
    pushed = _series.integral(time, GRAVITY * axis * reading.thrust[:, None])
    measured, expected = (
        (v[last] - v[middle]) / (time[last] - time[middle])[:, None]
        - (v[middle] - v[first]) / (time[middle] - time[first])[:, None]
        for v in (_smoothed(reading, state.velocity), _smoothed(reading, pushed))
    )
    return pairs | {"thrust_acceleration": (measured, expected)}, bool(np.median(axis[:, 2]) < 0)


def _smoothed(reading: _Reading, values: Array) -> Array:
    total = _series.integral(reading.time, values)
    return _series.derivative(reading.time, total, reading.segment, _WINDOW_S / 3)


def _scores(reading: _Reading) -> tuple[dict[str, _Score], bool]:
    pairs, inverted = _pairs(reading)
    scores = {}
    for name, (a, b) in pairs.items():
        if len(a) >= _LEAST_WINDOWS:
            errors = ((a - b) ** 2).sum(axis=1)
            kept = errors <= np.quantile(errors, 0.95)  # a jump of the estimator is no fault of the map
            size = ((a**2 + b**2).sum(axis=1)[kept]).mean() / 2
            scores[name] = _Score(
                math.sqrt(errors[kept].mean() / (size or 1.0)), math.sqrt(errors[kept].mean())
            )
    return scores, inverted


def _unit(specs: dict[str, Spec], signal: str, factor: float, within: float = 1.01) -> str:
    """The name of the unit that is `factor` times the present one, if it has a name."""
    wanted = specs[signal].unit_size * factor if signal in specs else math.inf
    return next((name for name, size in UNITS[signal].items() if size / within < wanted < size * within), "")


def _other_readings(reading: _Reading, suspect: list[str]) -> Iterator[_Reading]:
    """The usual mistakes, likeliest first."""
    specs, spec = reading.specs, reading.specs["attitude"]
    if spec.kind != "euler":
        order = "wxyz" if spec.kind == "quaternion_xyzw" else "xyzw"
        yield reading.with_specs("attitude", kind=f"quaternion_{order}").blamed(
            f"the quaternion order is {order}", attitude={"kind": f"quaternion_{order}"}
        )
    for world, body in product((False, True), repeat=2):
        if (world, body) != (spec.z_down_world, spec.z_down_body):
            names = {"world": "ned" if world else "enu", "body": "frd" if body else "flu"}
            yield reading.with_specs(z_down_world=world, z_down_body=body).blamed(
                f"the frames are {names['world'].upper()} and {names['body'].upper()}", **names
            )
    for signal in ("velocity", "rate"):
        if signal in reading.logged and signal in specs:
            frame = "body" if specs[signal].kind == "world" else "world"
            yield reading.with_specs(signal, kind=frame).blamed(
                f"the {signal} is in the {frame} frame", **{signal: {"frame": frame}}
            )
    yield from _other_units(reading)
    if spec.kind == "euler":
        signs = {f"the {name} angle has the opposite sign": 1 - 2 * row for name, row in _ANGLES.items()}
    else:
        vector = [-1, -1, -1, 1] if spec.kind == "quaternion_xyzw" else [1, -1, -1, -1]
        signs = {"the quaternion is the inverse rotation, from world to body": np.array(vector)}
    for cause, sign in signs.items():
        yield reading.scaled(sign, "attitude").blamed(cause, attitude={"scale": _scale(spec, sign)})
    for name, signal in (
        ("attitude_rate", "rate"),
        ("position_velocity", "velocity"),
        ("position_velocity", "position"),
    ):
        if name in suspect and signal in reading.logged:
            yield from _other_axes(reading, signal, name)


def _scale(spec: Spec, signs: Array, order: Any = slice(None)) -> list[float]:
    """The map's `scale` with these signs changed."""
    values = spec.factor[order] / spec.unit_size * signs
    return [round(value) if abs(value - round(value)) < 1e-9 else float(value) for value in values]


def _other_units(reading: _Reading) -> Iterator[_Reading]:
    groups = [["position"], ["velocity"], ["position", "velocity"], ["rate"]]
    if reading.specs["attitude"].kind == "euler":
        groups += [["attitude"], ["attitude", "rate"]]
    for group in groups:
        if not all(signal in reading.logged and signal in reading.specs for signal in group):
            continue
        for size in UNITS[group[0]].values():
            factor = size / reading.specs[group[0]].unit_size
            units = {signal: _unit(reading.specs, signal, factor) for signal in group}
            if factor != 1 and all(units.values()):
                cause = " and ".join(f"the unit of the {signal} is {unit}" for signal, unit in units.items())
                fix = {signal: {"unit": unit} for signal, unit in units.items()}
                yield reading.scaled(factor, *group).blamed(cause, **fix)


def _other_axes(reading: _Reading, signal: str, name: str) -> Iterator[_Reading]:
    """The order and signs of a vector's columns that best match the other side of a check."""
    values, spec = reading.logged[signal], reading.specs[signal]
    mine = int(signal != "position")

    def side(row: int, column: int) -> Array:
        alone = np.zeros_like(values)
        alone[:, row] = values[:, column]
        return _pairs(replace(reading, logged=reading.logged | {signal: alone}, thrust=None))[0][name][mine]

    target = _pairs(replace(reading, thrust=None))[0][name][1 - mine]
    match = np.array([[(side(row, column) * target).sum() for column in range(3)] for row in range(3)])
    worth = np.abs(match) + 1e-3 * np.abs(match).max() * np.eye(3)
    order = list(max(permutations(range(3)), key=lambda order: worth[range(3), order].sum()))
    signs = np.where(match[range(3), order] < -1e-4 * np.abs(match).max(), -1, 1)
    fix: dict[str, Any] = {"scale": _scale(spec, signs, order)}
    if order != [0, 1, 2]:
        cause = f"the axes of the {signal} are in another order or frame"
        fix = {"columns": [spec.columns[i] for i in order]} | (fix if (signs < 0).any() else {})
    else:
        cause = f"the {signal} has the opposite sign in {', '.join(np.array(list('xyz'))[signs < 0])}"
    if order != [0, 1, 2] or (signs < 0).any():
        changed = replace(reading, logged=reading.logged | {signal: values[:, order] * signs})
        yield changed.blamed(cause, **{signal: fix})
