"""How an autopilot's attitude and rate loops follow their commands.

The model is a limit on the command's slope, a delay and a second-order lag of unit gain. It is fitted twice,
with the residual high-passed and with it whitened; where the model holds, the two agree.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._support import rotations
from ..._support.types import Array
from .. import _series
from .._log import Log

_SHORTEST_STEP_S = 0.009  # finer steps add vibration, and nothing of the loops
_PIECE_S = (2.0, 20.0)  # the shortest and the longest stretch of flight that is used
_MOST_PIECES = 12
_SETTLE_S = 0.2  # at the start of a piece, for the unknown part of the loop's state to fade
_PAUSE_S = 1.5  # between pieces, for the model to come to rest
_HIGH_PASS_S = 0.2  # takes out the steady errors that wind and trim leave
_ORDER = 8  # of the noise model
_LONGEST_S = 1.0  # of a delay or a lag
# The fall in the logarithm of the residual that earns the model its second order, and its limit.
_CLEAR, _CLEAR_LIMIT = 0.01, 0.2
_MOST_LEFT = 0.5  # of the motion's variance: a model that leaves more explains nothing
# ArduPilot limits the angular acceleration, by default to 19 rad/s², so its lag grows with a step's size.
_ACCELERATIONS = (40.0, 28.0, 20.0, 14.0, 10.0, 7.0)  # rad/s²
_RATE_STEP = 1.0  # rad/s, the step whose rise is the lag
# Of the rise. The two fits share a model, so their spread misses its own error: in both autopilots'
# simulators, the rise of a real step is up to this far from the model's.
_MODEL_ERROR = 0.17


class Loop(NamedTuple):
    """In s. `rise` is the time to 63% of a step, and includes `delay`.

    A turning loop's `delay` may hold part of its lag too, so its error is unknown.
    """

    rise: float
    error: float
    delay: float
    delay_error: float = math.nan


@dataclass
class _Pieces:
    """Stretches of flight end to end, on one even grid, each counted from its first state."""

    step: float
    asked: Array
    measured: Array
    used: Array


def _tilts(attitude: Array) -> Array:
    """The horizontal part of the thrust's direction, which does not depend on the yaw loop."""
    return rotations.rotate(attitude, [0, 0, 1])[:, :2]


def _stretches(log: Log, commanded: Array) -> Iterator[Array]:
    runs = _series.segments((np.diff(log.segment) != 0) | (commanded[1:] != commanded[:-1]))
    for rows in np.split(np.arange(len(runs)), np.flatnonzero(np.diff(runs)) + 1):
        if commanded[rows[0]] and (duration := np.ptp(log.time[rows])) >= _PIECE_S[0]:
            yield from np.array_split(rows, math.ceil(duration / _PIECE_S[1]))


def _pieces(logs: Sequence[Log], loop: str, sampled: bool) -> _Pieces | None:
    found = []
    for log in logs:
        if (command := getattr(log, f"{loop}_command")) is not None:
            pair = (
                (command[:, :2], log.rate_body[:, :2])
                if loop == "rate"
                else (_tilts(command), _tilts(log.quaternion_xyzw))
            )
            found += [
                (log.time[rows], pair[0][rows], pair[1][rows])
                for rows in _stretches(log, np.isfinite(command).all(axis=1))
            ]
    if not found:
        return None
    step = float(np.median([_series.period(time) for time, _, _ in found]))
    step *= math.ceil(_SHORTEST_STEP_S / step)
    pause, parts = round(_PAUSE_S / step), []
    for time, asked, measured in sorted(found, key=lambda piece: -np.ptp(piece[1], axis=0).max())[
        :_MOST_PIECES
    ]:
        grid = np.arange(time[0], time[-1], step)
        total = (
            _series.integral(time, asked)
            if sampled
            else _series.running_sum(asked[:-1] * np.diff(time)[:, None])
        )
        means = np.diff(_series.interpolate(grid, time, total), axis=0) / step
        states = _series.interpolate(grid[:-1], time, measured)
        padded = (np.pad(values - states[0], ((pause, 0), (0, 0))) for values in (means, states))
        parts.append((*padded, np.pad(grid[:-1] >= time[0] + _SETTLE_S, (pause, 0))))
    return _Pieces(step, *map(np.concatenate, zip(*parts, strict=True)))


def _limited(command: Array, most: float) -> Array:
    """The command, changing by at most `most` in a step."""
    if math.isinf(most):
        return command
    columns = []
    for column in command.T.tolist():
        value = 0.0
        columns.append([value := value + max(-most, min(most, target - value)) for target in column])
    return np.array(columns).T


def _response(command: Array, step: float, times: Array) -> Array:
    """Held commands through exp(-d s) / (1 + a s + (b s)²), exactly; `times` is (d, a) or (d, a, b)."""
    from scipy.signal import lfilter

    delay, first, second = np.clip(np.abs(np.append(times, 0.0)[:3]), (0, 1e-6, 1e-7), _LONGEST_S)
    gap = np.sqrt(complex(first**2 - 4 * second**2)) + 1e-6 * first
    slow, fast = -2 / (first + gap), -(first + gap) / (2 * second**2)
    ages = np.maximum(step * np.arange(-1, delay // step + 4) - delay, 0)
    rise = 1 - (fast * np.exp(slow * ages) - slow * np.exp(fast * ages)) / (fast - slow)
    poles = np.poly(np.exp(np.array([slow, fast]) * step)).real
    taps = np.convolve(np.diff(rise.real), poles)[: len(ages) - 1]
    return np.asarray(lfilter(taps, poles, command, axis=0))


def _rise(times: Array, acceleration: float) -> float:
    step = 1e-3
    ramp = np.minimum(acceleration * step * np.arange(1, 4 * _LONGEST_S / step) / _RATE_STEP, 1.0)
    reached = _response(ramp, step, times) >= 1 - 1 / math.e
    return step * float(np.argmax(reached) if reached.any() else len(ramp))


def _high_passed(data: _Pieces, error: Array) -> Array:
    from scipy.signal import lfilter

    pole = math.exp(-data.step / _HIGH_PASS_S)
    return np.asarray(lfilter([1, -1], [1, -pole], error, axis=0))[data.used].ravel()


def _whitened(data: _Pieces, error: Array) -> Array:
    windows = np.lib.stride_tricks.sliding_window_view(error, _ORDER + 1, axis=0)
    rows = windows[data.used[_ORDER:]].reshape(-1, _ORDER + 1)
    moments = rows.T @ rows
    return rows[:, -1] - rows[:, :-1] @ np.linalg.lstsq(moments[:-1, :-1], moments[:-1, -1], rcond=None)[0]


class _Fit(NamedTuple):
    cost: float  # the logarithm of the residual's variance
    times: Array
    acceleration: float


def _fit(data: _Pieces, start: Sequence[float], acceleration: float, whiten: bool) -> _Fit:
    from scipy.optimize import least_squares

    asked, shape = _limited(data.asked, acceleration * data.step), _whitened if whiten else _high_passed
    found = least_squares(
        lambda times: shape(data, data.measured - _response(asked, data.step, times)),
        np.maximum(start, 0.002),
        method="lm",
        x_scale=0.02,
        ftol=1e-4,
        max_nfev=60,
    )
    return _Fit(math.log(np.mean(found.fun**2) + 1e-30), np.abs(found.x), acceleration)


def _simplest(data: _Pieces, start: Array, acceleration: float, whiten: bool) -> _Fit:
    first = _fit(data, start[:2].tolist(), acceleration, whiten)
    delay, total = start[0] / 3, start.sum()
    second = _fit(data, [delay, total - delay, total / 2.5], acceleration, whiten)
    return second if second.cost < first.cost - _CLEAR else first


def fit_loop(logs: Sequence[Log], loop: str, sampled: bool) -> Loop | str:
    """The "rate" or "attitude" loop, or why it is not determined.

    `sampled` says that the logged commands are samples of faster ones, and were not held.
    """
    data = _pieces(logs, loop, sampled)
    if data is None:
        return f"no log has {_PIECE_S[0]:g} s of {loop} commands"
    best = _fit(data, [0.01, 0.1], math.inf, whiten=False)
    steepest = np.abs(np.diff(data.asked, axis=0))[data.used[1:]].max() / data.step
    limits = [limit for limit in _ACCELERATIONS if loop == "rate" and limit < 2 * steepest]
    limited = min(
        (_fit(data, best.times.tolist(), limit, whiten=False) for limit in limits),
        key=lambda fit: fit.cost,
        default=best,
    )
    best = limited if limited.cost < best.cost - _CLEAR_LIMIT else best
    fits = [_simplest(data, best.times, best.acceleration, whiten) for whiten in (False, True)]
    if math.exp(fits[0].cost) > _MOST_LEFT * np.mean(_high_passed(data, data.measured) ** 2):
        return f"the motion follows the {loop} commands too loosely; record quick, varied moves"
    rises = [_rise(fit.times, fit.acceleration) for fit in fits]
    rise = float(np.mean(rises))
    return Loop(rise, math.hypot(np.ptp(rises) / 2, _MODEL_ERROR * rise), float(fits[1].times[0]))
