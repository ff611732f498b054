"""A log lined up in time: its states, and what the actuators really gave between them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.signal import lfilter
from torch import Tensor

from .._support.errors import HamadaptError, suggest
from .._support.lag import Lagged
from .._support.rotations import normalized, rotate, to_matrix, unrotate
from .._support.types import Array
from .._vehicle import Vehicle
from ..logs import Log
from ._geometry import times

SLOW = 25.0  # Hz. Below it, differences of the state blur what happens between its samples.
_TORQUE_RATE = 40.0  # Hz: twice what a small multirotor's rate loop answers to
_SETTLING_LAGS = 3.0
_BIAS_TIME = 2.0  # s, over which the accelerometer is held to the logged velocity


@dataclass(frozen=True, eq=False)
class Timeline:
    """Transition i leads from the state in row i to that in row i + 1.

    Attributes:
        time: (n,) s from the first row.
        output: (n - 1, actuators), the mean output over each transition.
        ramp: (n - 1, actuators), the rise of the output from the transition's start to its end.
        runs: (runs, 2), the first and one past the last of each unbroken run of usable transitions.
        period: The usual length of a transition, in s.
        extra: (n, signals), the user's signals.
        correction: (n - 1, 3), what the accelerometer adds to the differenced velocity, in m/s² in the
            body frame; None if it is not used.
        solved: (n - 1, 6), the disturbance in each transition as the ODE solver found it, to stand in
            place of the trapezoidal rule's; or None.
    """

    log: Log
    time: Array
    output: Array
    ramp: Array
    runs: Array
    period: float
    extra: Array
    correction: Array | None
    solved: Array | None = None

    @property
    def seconds(self) -> float:
        return float(np.diff(self.runs).sum() * self.period)

    def split(self, share: float) -> tuple["Timeline", "Timeline"]:
        """Its beginning, and the last `share` of its transitions."""
        rows = self.starts(1, 1)
        cut = rows[round((1 - share) * (len(rows) - 1))]
        before, after = np.minimum(self.runs, cut), np.maximum(self.runs, cut)
        first, last = (replace(self, runs=runs[runs[:, 1] > runs[:, 0]]) for runs in (before, after))
        return first, last

    def states(self, rows: Array | slice, free: Array) -> tuple[Tensor, Tensor, Tensor]:
        """Position, rotation and body twist in double; the twist is zero on the axes that are not free."""
        log = self.log
        position, velocity, rate = (
            torch.tensor(np.ascontiguousarray(signal[rows], dtype=float))
            for signal in (log.position, log.velocity_world, log.rate_body)
        )
        rotation = torch.tensor(to_matrix(log.quaternion_xyzw[rows]))
        return position, rotation, torch.cat([times(rotation.mT, velocity), rate], -1) * torch.tensor(free)

    def span(self, seconds: float) -> int:
        """That time in transitions, or less, so that at least half of the log lies in runs as long."""
        lengths = np.sort(self.runs[:, 1] - self.runs[:, 0])
        typical = lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)]
        return int(np.clip(round(seconds / self.period), 1, typical))

    def starts(self, span: int, stride: int) -> Array:
        """The first transitions of stretches of `span` transitions, none of which leaves its run."""
        counts = np.maximum((self.runs[:, 1] - self.runs[:, 0] - span) // stride + 1, 0)
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return np.repeat(self.runs[:, 0], counts) + within * stride


def true_rate(log: Log, signal: str) -> float:
    """How often a signal of the log was really sampled, in Hz."""
    steps = np.diff(log.time)[np.diff(log.segment) == 0]
    clock = 1 / float(np.median(steps)) if len(steps) else 0.0
    return min(clock, log.report.get("rates_hz", {}).get(signal) or clock)


def hides_torques(timeline: Timeline) -> bool:
    """Whether the commands were logged too slowly to show the differences between rotors."""
    return true_rate(timeline.log, "command") < _TORQUE_RATE


def line_up(
    log: Log,
    vehicle: Vehicle,
    signals: Sequence[str] = (),
    accelerometer: bool | None = False,
    early: float = 0.0,
) -> Timeline:
    """Apply the actuators' lag and the state's delay.

    The outputs at the start of a segment are unknown, and are taken to be its first command. The
    transitions that still depend on this guess are left out, up to half of the segment, and so are
    those in which one of `signals` is unknown. With None, the accelerometer is used if the state is slow.
    The commands are taken as issued `early` seconds before their stamps.
    """
    time = np.asarray(log.time, dtype=float) - (log.time[0] if len(log.time) else 0)
    joined = np.diff(log.segment) == 0
    if not joined.any():
        raise HamadaptError(f"{log.name}: no two samples follow each other; there is nothing to learn from")
    first = np.flatnonzero(np.r_[True, ~joined])
    last = np.r_[first[1:], len(time)] - 1
    delay = vehicle.delay if log.delay is None else log.delay
    step = np.where(joined, np.diff(time), 1.0)

    actuators = Lagged(time, vehicle._curve.output(np.asarray(log.command, dtype=float)), joined, vehicle.lag)
    bounds = [np.repeat(edge, last - first + 1)[:-1] for edge in (first, last)]
    start, middle, end = (
        actuators.integral(time[:-1] + early - delay + k * step, *bounds) for k in (0, 0.5, 1)
    )
    output = (end - start) / step[:, None]
    ramp = 4 * (end - 2 * middle + start) / step[:, None]

    settled = np.searchsorted(time, time[first] + delay + _SETTLING_LAGS * vehicle.lag - 1e-9)
    runs = np.column_stack([np.clip(settled, first, (first + last) // 2), last])[last > first]
    extra = _extra(log, signals)
    runs = _where_known(runs, np.asarray(np.isfinite(extra).all(1)))
    if not len(runs):
        raise HamadaptError(f"{log.name}: the signals {', '.join(signals)} are never all known in flight")
    if accelerometer is None:
        accelerometer = _has_accelerometer(log) and true_rate(log, "position") < SLOW < 1 / np.median(
            step[joined]
        )
    correction = _correction(log, vehicle, joined) if accelerometer else None
    return Timeline(log, time, output, ramp, runs, float(np.median(step[joined])), extra, correction)


def _extra(log: Log, signals: Sequence[str]) -> Array:
    for name in signals:
        if name not in log.signals:
            hint = suggest(name, log.signals) if log.signals else "name its column in the column map"
            raise HamadaptError(f"{log.name}: it has no signal {name!r}; {hint}")
    return np.column_stack([np.zeros((len(log.time), 0)), *(log.signals[name] for name in signals)])


def _where_known(runs: Array, known: Array) -> Array:
    """The parts of `runs` whose rows are all `known`."""
    if known.all():
        return runs
    change = np.zeros(len(known), dtype=int)
    np.add.at(change, runs, [1, -1])
    usable = (np.cumsum(change)[:-1] > 0) & known[:-1] & known[1:]
    return np.flatnonzero(np.diff(np.r_[False, usable, False])).reshape(-1, 2)


def _has_accelerometer(log: Log) -> bool:
    return log.specific_force is not None and bool(np.isfinite(log.specific_force).all(1).mean() > 0.5)


def _correction(log: Log, vehicle: Vehicle, joined: Array) -> Array:
    """The accelerometer less the differenced velocity, without the slow part, which is its bias.

    Where a reading is missing, the velocity stands alone. Vibration averages out in the windows.
    """
    if not _has_accelerometer(log):
        raise HamadaptError(f"{log.name}: it has no accelerometer; give the column map a [specific_force]")
    assert log.specific_force is not None
    attitude, step = normalized(log.quaternion_xyzw), np.diff(log.time)[:, None]
    felt = rotate(attitude, log.specific_force) + vehicle.gravity
    excess = (felt[1:] + felt[:-1]) / 2 - np.diff(log.velocity_world, axis=0) / step
    excess = (unrotate(attitude[1:], excess) + unrotate(attitude[:-1], excess)) / 2
    known = (joined & np.isfinite(excess).all(1))[:, None]
    excess = np.where(known, excess, 0.0)
    excess = (excess - excess.sum(0) / max(known.sum(), 1)) * known
    share = -np.expm1(-np.median(step) / _BIAS_TIME)
    return (excess - lfilter([share], [1, share - 1], excess, axis=0)) * known


def signals_of(position: Tensor, rotation: Tensor, twist: Tensor, output: Tensor, *extra: Tensor) -> Tensor:
    """What the network can read: 17 signals in the order of `_network.SIGNAL_GROUPS`, then `extra`."""
    own = twist, rotation.flatten(-2), output.mean(-1, keepdim=True), position[..., 2:]
    return torch.cat([*own, *extra], -1)
