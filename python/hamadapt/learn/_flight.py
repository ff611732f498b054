"""A log lined up in time: its states, and what the actuators really gave between them."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from .._errors import HamadaptError
from .._types import Array
from .._vehicle import Vehicle
from ..logs import Log
from ._geometry import rotation_matrix, times

_SETTLING_LAGS = 3.0


@dataclass(frozen=True, eq=False)
class Flight:
    """Transition i leads from the state in row i to that in row i + 1.

    Attributes:
        time: (n,) s from the first row.
        output: (n - 1, actuators), the mean output over each transition.
        ramp: (n - 1, actuators), the rise of the output from the transition's start to its end.
        runs: (runs, 2), the first and one past the last of each unbroken run of usable transitions.
        period: The usual length of a transition, in s.
    """

    log: Log
    time: Array
    output: Array
    ramp: Array
    runs: Array
    period: float

    def states(self, rows: Array | slice, free: Array) -> tuple[Tensor, Tensor, Tensor]:
        """Position, rotation and body twist in double; the twist is zero on the axes that are not free."""
        log = self.log
        position, quaternion, velocity, rate = (
            torch.tensor(np.ascontiguousarray(signal[rows], dtype=float))
            for signal in (log.position, log.quaternion_xyzw, log.velocity_world, log.rate_body)
        )
        rotation = rotation_matrix(quaternion)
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


def line_up(log: Log, vehicle: Vehicle) -> Flight:
    """Apply the actuators' lag and the state's delay.

    The outputs at the start of a segment are unknown, and are taken to be its first command. The
    transitions that still depend on this guess are left out, up to half of the segment.
    """
    time = np.asarray(log.time, dtype=float) - (log.time[0] if len(log.time) else 0)
    joined = np.diff(log.segment) == 0
    if not joined.any():
        raise HamadaptError(f"{log.name}: no two samples follow each other; there is nothing to learn from")
    first = np.flatnonzero(np.r_[True, ~joined])
    last = np.r_[first[1:], len(time)] - 1
    delay = vehicle.delay if log.delay is None else log.delay
    step = np.where(joined, np.diff(time), 1.0)

    actuators = _Actuators(time, np.asarray(log.command, dtype=float), joined, vehicle.lag)
    bounds = [np.repeat(edge, last - first + 1)[:-1] for edge in (first, last)]
    start, middle, end = (actuators.integral(time[:-1] - delay + k * step, *bounds) for k in (0, 0.5, 1))
    output = (end - start) / step[:, None]
    ramp = 4 * (end - 2 * middle + start) / step[:, None]

    settled = np.searchsorted(time, time[first] + delay + _SETTLING_LAGS * vehicle.lag - 1e-9)
    runs = np.column_stack([np.clip(settled, first, (first + last) // 2), last])[last > first]
    return Flight(log, time, output, ramp, runs, float(np.median(step[joined])))


class _Actuators:
    """The exact response of a first-order lag to held commands."""

    def __init__(self, time: Array, command: Array, joined: Array, lag: float) -> None:
        self._time, self._command, self._lag = time, command, max(lag, 1e-12)
        step = np.diff(time) * joined
        # output[i] = decay[i] * output[i - 1] + drive[i], solved by doubling.
        decay = np.r_[0.0, np.exp(-step / self._lag) * joined][:, None]
        output = (1 - decay) * command[np.arange(len(time)) - np.r_[False, joined]]
        shift = 1
        while decay.max() > 1e-16:
            output[shift:] += decay[shift:] * output[:-shift]
            decay[shift:] = decay[shift:] * decay[:-shift]
            shift *= 2
        self._excess = output - command
        gained = self._since(np.arange(len(step)), step)
        self._total = np.vstack([np.zeros_like(command[:1]), np.cumsum(gained, axis=0)])

    def integral(self, time: Array, first: Array, last: Array) -> Array:
        """The integral of the output up to each time, going by the rows from `first` to `last`."""
        row = np.clip(np.searchsorted(self._time, time, side="right") - 1, first, last)
        return self._total[row] + self._since(row, time - self._time[row])

    def _since(self, row: Array, elapsed: Array) -> Array:
        fading = -self._lag * np.expm1(-np.maximum(elapsed, 0) / self._lag)
        return self._command[row] * elapsed[:, None] + self._excess[row] * fading[:, None]


def signals_of(position: Tensor, rotation: Tensor, twist: Tensor, output: Tensor) -> Tensor:
    """The 17 signals that the network can read, in the order of `_network.SIGNAL_GROUPS`."""
    return torch.cat([twist, rotation.flatten(-2), output.mean(-1, keepdim=True), position[..., 2:]], -1)
