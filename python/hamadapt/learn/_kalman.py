"""A causal estimate of the weights, scored on what it predicts, for many tunings at once."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._support.types import Array

TUNING = ("noise", "constant_drift", "actuator_drift")
_GRID = ((-2.0, -1.0, 0.0), (-3.5, -2.5, -1.5, -0.5, 0.5), (-4.0, -3.0, -2.0, -1.0, 0.0))  # log10
_REFINEMENTS = (0.5, 0.25)  # decades


@dataclass(frozen=True, eq=False)
class Track:
    """The force rows or the torque rows of one log: measured ≈ columns @ weights.

    Attributes:
        elapsed: (steps,), the time in s since the measurement before.
        columns, measured: (steps, rows, weights) and (steps, rows).
        target_columns, target: The same for what is predicted.
        served: (steps + 1,); the estimate after step k predicts targets served[k] to served[k + 1].
    """

    elapsed: Array
    columns: Array
    measured: Array
    target_columns: Array
    target: Array
    served: Array


@dataclass(frozen=True, eq=False)
class Prior:
    """Over the weights, which walk at random.

    Attributes:
        mean, variance: (weights,), at the start.
        drift: (3, weights), the variance gained each second: a fixed part, and the parts that go
            with the squares of the tuning's two drifts.
    """

    mean: Array
    variance: Array
    drift: Array


def prediction_error(track: Track, prior: Prior, tunings: Array) -> Array:
    """The RMS of the error's norm, for each row of `tunings`."""
    return _errors(track, prior, tunings)[0]


def _errors(track: Track, prior: Prior, tunings: Array) -> Array:
    """(2, tunings): with the columns of the time that is predicted, and with the last that were seen."""
    count, rows = len(tunings), track.measured.shape[1]
    noise = tunings[:, 0, None, None] ** 2 * np.eye(rows)
    drift = prior.drift[0] + tunings[:, 1:] ** 2 @ prior.drift[1:]
    weights = np.tile(prior.mean, (count, 1))
    covariance = np.tile(np.diag(prior.variance), (count, 1, 1))
    diagonal = np.einsum("kii->ki", covariance)
    total = np.zeros((2, count))
    for step, (columns, measured) in enumerate(zip(track.columns, track.measured, strict=True)):
        diagonal += drift * track.elapsed[step]
        cross = columns @ covariance
        # With the Cholesky factor of the innovation, the covariance stays exactly symmetric.
        whiten = np.linalg.inv(np.linalg.cholesky(cross @ columns.T + noise))
        gain = whiten @ cross
        innovation = (whiten @ (measured - weights @ columns.T)[..., None]).transpose(0, 2, 1)
        weights += (innovation @ gain)[:, 0]
        covariance -= np.ascontiguousarray(gain.transpose(0, 2, 1)) @ gain
        served = slice(*track.served[step : step + 2])
        for aged, used in enumerate((track.target_columns[served], columns)):
            total[aged] += np.square(used @ weights.T - track.target[served, :, None]).sum((0, 1))
    return np.sqrt(total / len(track.target))


def best_tunings(tracks: Sequence[Track], prior: Prior) -> list[tuple[Array, Array]]:
    """The tuning with the least mean error and each track's error, with the state current and then aged.

    They come from a grid and two finer ones.
    """
    candidates = np.array(list(itertools.product(*_GRID)))
    for width in (*_REFINEMENTS, 0.0):
        errors = np.array([_errors(track, prior, 10**candidates) for track in tracks])
        indices = errors.mean(0).argmin(1)
        best, steps = candidates[indices], list(itertools.product((-width, 0, width), repeat=len(TUNING)))
        candidates = np.unique((best[:, None] + steps).reshape(-1, len(TUNING)), axis=0)
    return [(10 ** best[aged], errors[:, aged, index]) for aged, index in enumerate(indices)]
