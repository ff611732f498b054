"""How the body answers its commands: the actuators' lag and the delay of the state.

In closed loop the commands echo the noise and the disturbances, which biases a plain regression. So
this is a prediction-error fit: the residual of the momentum balance is whitened by an autoregressive
model, fitted in turn with the lag, the delay and a gain for each axis.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._support import rotations
from ..._support.lag import delivered
from ..._support.types import Array
from ..._vehicle import Vehicle
from .. import _series
from .._log import Log

MAX_LAG, MAX_DELAY = 0.5, 0.1  # s
_FASTEST_HZ = 300
_SETTLE_S = 0.4
_PIECE_S = 4.0
_MOST_PIECES = 60
_ORDER = 10  # of the noise model
_ROUNDS = 25
_MOST_GAIN = 2.0  # of a multirotor's axes. At 4, flights under stiff gains pass for those of a long lag.


@dataclass
class Record:
    """Pieces of flight end to end, on one even grid, each about its own mean.

    Attributes:
        tick: The step of `command`, in s. A whole number of ticks make one step of the rest.
        command: (ticks, actuators), held through each tick.
        needed: (n, 6), the mean wrench in each step that the motion calls for.
        motion: (n, 6), the body velocity and rate at the start of each step.
        settled: (n,), far enough into its piece that the earlier one is forgotten.
        piece: (n,), numbers the pieces.
    """

    tick: float
    command: Array
    needed: Array
    motion: Array
    settled: Array
    piece: Array


class Response(NamedTuple):
    """Fitted values with their standard errors."""

    values: Array
    errors: Array


def needed_impulse(time: Array, attitude: Array, motion: Array, vehicle: Vehicle) -> Array:
    """The running integral of the body wrench that actuators and disturbances supplied together."""
    to_body, velocity, rate = rotations.inverse(attitude), motion[:, :3], motion[:, 3:]
    momentum = motion @ vehicle.mass_matrix
    force = np.cross(momentum[:, :3], rate) - rotations.rotate(to_body, vehicle.potential_position)
    torque = np.cross(momentum[:, 3:], rate) + np.cross(momentum[:, :3], velocity)
    for axis, slope in zip(np.eye(3), vehicle.potential_rotation, strict=True):
        if slope.any():
            torque += np.cross(rotations.rotate(to_body, axis), slope)
    return momentum - _series.integral(time, np.hstack([force, torque]))


def record(logs: Sequence[Log], vehicle: Vehicle, step: float = 0.02) -> Record | None:
    """None when no stretch of flight is long enough. Within one `step` a gyro shows mostly vibration."""
    tick = float(np.median([_series.period(log.time) for log in logs]))
    if tick <= 0:
        return None
    tick *= math.ceil(1 / (_FASTEST_HZ * tick))
    ticks = max(1, round(step / tick))
    settle = max(_SETTLE_S, _ORDER * ticks * tick)
    spans = [(log, rows) for log in logs for rows in _pieces(log, 2.5 * settle)]
    chosen = np.linspace(0, len(spans) - 1, min(len(spans), _MOST_PIECES)).astype(int)
    parts = []
    for number, (log, rows) in enumerate(spans[i] for i in chosen):
        time, attitude = log.time[rows], log.quaternion_xyzw[rows]
        velocity = rotations.rotate(rotations.inverse(attitude), log.velocity_world[rows])
        motion = np.hstack([velocity, log.rate_body[rows]])
        fine = time[0] + tick * np.arange(int((time[-1] - time[0]) / tick / ticks) * ticks + 1)
        coarse = fine[::ticks]
        held = _series.running_sum(log.command[rows][:-1] * np.diff(time)[:, None])
        impulse = needed_impulse(time, attitude, motion, vehicle)
        signals = (
            np.diff(_series.interpolate(fine, time, held), axis=0) / tick,
            np.diff(_series.interpolate(coarse, time, impulse), axis=0) / (ticks * tick),
            _series.interpolate(coarse[:-1], time, motion),
        )
        settled = coarse[:-1] >= time[0] + settle
        parts.append((*(s - s.mean(axis=0) for s in signals), settled, np.full(len(settled), number)))
    return Record(tick, *map(np.concatenate, zip(*parts, strict=True))) if parts else None


def _pieces(log: Log, shortest: float) -> Iterator[slice]:
    starts = np.flatnonzero(np.diff(log.segment, prepend=log.segment[0] - 1))
    for first, last in zip(starts, [*(starts[1:] - 1), len(log.time) - 1], strict=True):
        if (duration := log.time[last] - log.time[first]) >= shortest:
            count = max(1, int(duration / max(_PIECE_S, 2 * shortest)))
            edges = np.linspace(first, last, count + 1).astype(int)
            yield from (slice(a, b + 1) for a, b in pairwise(edges))


def given_by(asked: Array, data: Record, lag: float, delay: float) -> Array:
    """`delivered`, as a mean in each step."""
    return delivered(asked, data.tick, lag, delay).reshape(len(data.needed), -1, asked.shape[1]).mean(axis=1)


def _drag_terms(axis: int) -> list[int]:
    """Drag on an axis goes with its own velocity, and a tilting moment with the velocity across it."""
    return {3: [3, 1], 4: [4, 0]}.get(axis, [axis])


class _AxisFit(NamedTuple):
    cost: float  # the logarithm of the whitened residual's variance
    weights: Array  # on the columns of `regressors`: 1, minus the gain, minus each drag coefficient
    taps: Array  # of the filter that whitens the residual, to unit variance


def regressors(data: Record, axis: int, given: Array) -> Array:
    """(settled samples, needed, given and drag terms, now and each step back)."""
    raw = np.column_stack([data.needed[:, axis], given, data.motion[:, _drag_terms(axis)]])
    return np.lib.stride_tricks.sliding_window_view(raw, _ORDER + 1, axis=0)[data.settled[_ORDER:], :, ::-1]


def _unit_minimum(moments: Array) -> Array:
    """The x with x[0] = 1 that makes x' moments x least."""
    system = moments[1:, 1:].copy()
    system.flat[:: len(system) + 1] += 1e-10 * system.diagonal() + 1e-60
    return np.concatenate([[1.0], np.linalg.solve(system, -moments[1:, 0])])


def fit_axis(columns: Array, start: float) -> _AxisFit:
    """Fit the noise model and the weights in turn, from a first guess of the gain."""
    flat = columns.reshape(len(columns), -1)
    moments = (flat.T @ flat / len(flat)).reshape(2 * columns.shape[1:])
    weights = np.append([1.0, -start], np.zeros(columns.shape[1] - 2))
    variance = math.inf
    for _ in range(_ROUNDS):
        taps = _unit_minimum(np.einsum("a,aibj,b->ij", weights, moments, weights))
        filtered = np.einsum("i,aibj,j->ab", taps, moments, taps)
        weights = _unit_minimum(filtered)
        before, variance = variance, max(weights @ filtered @ weights, 1e-12 * moments[0, 0, 0, 0] + 1e-60)
        if variance > before * (1 - 1e-5):
            break
    return _AxisFit(math.log(variance), weights, taps / math.sqrt(variance))


def fit_response(data: Record, vehicle: Vehicle, axes: Sequence[int]) -> Response:
    """The lag, the delay, their sum, and a gain for each axis."""
    from scipy.optimize import minimize

    asked = data.command @ vehicle.input_matrix[axes].T

    def columns(times: Array) -> list[Array]:
        return [regressors(data, *pair) for pair in zip(axes, given_by(asked, data, *times).T, strict=True)]

    def cost(times: Array) -> float:
        fits = [fit_axis(part, 1.0) for part in columns(times)]
        # A very long lag with a very large gain mimics a short one. A multirotor's gains are roughly known.
        gains = (abs(fit.weights[1]) / _MOST_GAIN for fit in fits)
        return sum(fit.cost for fit in fits) + vehicle.tilts * sum(math.log(max(gain, 1.0)) for gain in gains)

    grid = [(lag, delay) for lag in (0.002, 0.03, 0.08) for delay in (0.002, 0.01, 0.02, 0.04)]
    start = min(np.array([*grid, (0.2, 0.01)]), key=cost)
    options = {
        "xatol": 1e-4,
        "fatol": 1.0,
        "initial_simplex": start + np.array([[0, 0], [0.01, 0], [0, 0.004]]),
    }
    # The sign is dropped rather than bounded, since a simplex collapses on a bound.
    found = minimize(lambda x: cost(_folded(x)), start, method="Nelder-Mead", options=options)
    times = _folded(found.x)
    parts = columns(times)
    fits = [fit_axis(part, 1.0) for part in parts]

    def residuals(at: Array) -> Array:
        return np.column_stack([c @ f.taps @ f.weights for c, f in zip(columns(at), fits, strict=True)])

    left = residuals(times)
    slopes = [(residuals(times + nudge) - left) / nudge.sum() for nudge in np.diag([2e-3, 1e-3])]
    for part, fit, only in zip(parts, fits, np.eye(len(axes)), strict=True):
        slopes.append(np.outer(part[:, 1] @ fit.taps, only))
    covariance = _covariance(np.stack(slopes, axis=2), left, data.piece[data.settled])
    summary = np.insert(np.eye(len(slopes)), 2, np.arange(len(slopes)) < 2, axis=0)
    values = summary @ np.concatenate([times, [-fit.weights[1] for fit in fits]])
    variances = np.max([np.diag(summary @ estimate @ summary.T) for estimate in covariance], axis=0)
    return Response(values, np.sqrt(np.abs(variances)))


def fit_yaw(data: Record, vehicle: Vehicle, lag: float, delay: float) -> tuple[float, float]:
    """The gain of yaw and its error, apart from the torque that speeding the rotors up takes."""
    given = given_by(data.command @ vehicle.input_matrix[5:].T, data, lag, delay)[:, 0]
    spinning_up = regressors(data, 5, np.gradient(given))[:, 1:2]
    columns = np.concatenate([regressors(data, 5, given), spinning_up], axis=1)
    fit = fit_axis(columns, 1.0)
    whitened = (columns @ fit.taps)[:, None]
    estimates = _covariance(whitened[..., 1:], whitened @ fit.weights, data.piece[data.settled])
    return -float(fit.weights[1]), math.sqrt(max(abs(estimate[0, 0]) for estimate in estimates))


def _folded(times: Array) -> Array:
    return np.minimum(np.abs(times), [MAX_LAG, MAX_DELAY])


def _covariance(slopes: Array, left: Array, piece: Array) -> tuple[Array, Array]:
    """Two estimates: from the scatter between pieces, and what white residuals would give."""
    curvature = np.einsum("nap,naq->pq", slopes, slopes)
    size = np.sqrt(np.diag(curvature)) + 1e-150
    inverse = np.linalg.inv(curvature / np.outer(size, size) + 1e-12 * np.eye(len(size))) / np.outer(
        size, size
    )
    pulls = np.add.reduceat(np.einsum("nap,na->np", slopes, left), np.unique(piece, return_index=True)[1])
    return inverse @ pulls.T @ pulls @ inverse, inverse
