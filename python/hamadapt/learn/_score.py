"""The benchmark behind `evaluate`: estimate the weights causally, freeze them, and predict with them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._network import Network
from .._physics import observer_network
from .._support.errors import HamadaptError
from .._support.types import Array
from .._vehicle import Vehicle
from ._body import Dynamics
from ._kalman import TUNING, Prior, Track, best_tunings
from ._timeline import Timeline
from ._windows import cut_windows

HORIZON = 0.3  # s from the last sample that the estimator saw to the centre of the target's window
TARGET_WINDOW = 0.2
WARM_UP = 1.0
_MEASUREMENT_WINDOW = 0.04
_ACTUATOR_SPREAD = 0.2  # the prior deviation of an actuator's efficiency
_BASELINES = ("observer", "physics")
_LEARNED_SECONDS = 100.0  # in which a model's weight drifts by its prior deviation


@dataclass(frozen=True, eq=False)
class Score:
    """One estimator on force or on torque. The errors are for each log, in N or N m.

    Attributes:
        error: With the columns of the time that is predicted. A baseline gets `aged` if that is less.
        aged: With the last columns that the estimator saw.
    """

    error: Array
    aged: Array
    tuning: dict[str, float]


def track_of(timeline: Timeline, dynamics: Dynamics, networks: Sequence[Network]) -> Track:
    """All six rows and all columns: the built-in ones, the observer's own, then those of each network."""
    networks = [*filter(None, [observer_network(dynamics.vehicle)]), *networks]
    sensed = _Smoothed.of(timeline, dynamics, networks, _MEASUREMENT_WINDOW, 2)
    target = _Smoothed.of(timeline, dynamics, networks, TARGET_WINDOW, 8)
    centre = (target.begin + target.end) / 2
    latest = np.searchsorted(sensed.end, centre - HORIZON + 1e-9, side="right") - 1
    scored = (centre >= sensed.begin[0] + WARM_UP) & (latest >= 0)
    if not scored.any():
        raise HamadaptError(f"{timeline.log.name}: too short to score; the first {WARM_UP:g} s is left out")
    return Track(
        np.diff(sensed.end, prepend=sensed.end[0]),
        sensed.columns,
        sensed.residual,
        target.columns[scored],
        target.residual[scored],
        np.searchsorted(latest[scored], np.arange(len(sensed.end) + 1)),
    )


@dataclass(frozen=True, eq=False)
class _Smoothed:
    """The residual and the columns, through the same Hann windows."""

    begin: Array
    end: Array
    residual: Array
    columns: Array

    @classmethod
    def of(
        cls, timeline: Timeline, dynamics: Dynamics, networks: Sequence[Network], seconds: float, overlap: int
    ) -> "_Smoothed":
        span = timeline.span(seconds)
        starts = timeline.starts(span, max(span // overlap, 1))
        windows = cut_windows(timeline, dynamics, starts, span)
        signals, share = windows.signals.numpy(), windows.share.numpy()
        learned = (np.einsum("wn,wnrc->wrc", share, network.columns(signals)) for network in networks)
        columns = np.concatenate([windows.builtin_columns().numpy(), *learned], -1)
        time = timeline.time
        return cls(time[starts], time[starts + span], windows.residual.double().numpy(), columns)


def nominal_error(tracks: Sequence[Track], rows: Array) -> Array:
    return np.array([np.sqrt(np.square(track.target[:, rows]).sum(1).mean()) for track in tracks])


def score(
    tracks: Sequence[Track], rows: Array, vehicle: Vehicle, networks: Mapping[str, Network]
) -> dict[str, Score]:
    """The "observer", and the built-in columns with each of the tracks' `networks`, all equally tuned."""
    size = max(nominal_error(tracks, rows).mean(), 1e-3 * vehicle.authority[rows].max())
    counts = [6, vehicle.actuators, *(len(network.prior_mean) for network in networks.values())]
    owner = np.repeat(np.arange(len(counts)), counts)
    own = observer_network(vehicle)  # Its body forces drift as the constants do, in units of the authority.
    owner = np.insert(owner, sum(counts[:2]), [-1] * (len(own.prior_mean) if own else 0))
    constant = (owner == 0) + (owner == -1) / vehicle.authority[0] ** 2
    actuator, builtin = owner == 1, owner < 2
    mean, variance = np.zeros(len(owner)), constant * size**2 + actuator * _ACTUATOR_SPREAD**2
    for number, network in enumerate(networks.values(), 2):
        mean[owner == number], variance[owner == number] = network.prior_mean, network.prior_variance
    drift = np.array([~builtin * variance / _LEARNED_SECONDS, constant * size**2, actuator])
    acts = np.any([track.columns[:, rows].any((0, 1)) for track in tracks], axis=0)

    scores: dict[str, Score] = {}
    for number, name in enumerate(("observer", *networks), 1):
        used = acts & (builtin | (owner == number))
        if scores and not (used & ~builtin).any():
            scores[name] = scores["observer"]
            continue
        prior = Prior(mean[used], variance[used], drift[:, used])
        parts = [_part(track, rows, used, size) for track in tracks]
        current, aged = best_tunings(parts, prior)
        tuning, error = aged if name in _BASELINES and aged[1].mean() < current[1].mean() else current
        found = dict(zip(TUNING, (tuning * [size, size, 1]).tolist(), strict=True))
        scores[name] = Score(error * size, aged[1] * size, found)
    return scores


def _part(track: Track, rows: Array, used: Array, size: float) -> Track:
    return replace(
        track,
        columns=track.columns[:, rows][..., used] / size,
        measured=track.measured[:, rows] / size,
        target_columns=track.target_columns[:, rows][..., used] / size,
        target=track.target[:, rows] / size,
    )
