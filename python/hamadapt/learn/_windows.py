"""The momentum balance, averaged over Hann windows.

Over a window, the mean of (d𝔭/dt − nominal wrench) equals the mean of the disturbance. The window
is smooth, so the noise of the differenced momentum cancels, and no state is ever integrated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch.linalg import cross

from .._support.errors import HamadaptError
from .._support.types import Array
from ._body import Dynamics
from ._geometry import rotation_log
from ._timeline import Timeline, signals_of

NODES = 3
_CHUNK = 2**14  # transitions in memory at once


@dataclass(frozen=True, eq=False)
class Windows:
    """A batch of windows, with any leading dimensions.

    The network is evaluated at a few nodes, each the mean of one part of the window. That is exact
    for what is linear in the signals, and keeps their noise out of what is not.

    Attributes:
        residual: (6,), the mean disturbance wrench.
        actuation: (6, actuators), the mean of g[:, i] f_i.
        signals: (nodes, 17 + extra).
        share: (nodes,), summing to one.
    """

    residual: Tensor
    actuation: Tensor
    signals: Tensor
    share: Tensor

    def __len__(self) -> int:
        return len(self.residual)

    def __getitem__(self, index: Tensor | slice) -> "Windows":
        return Windows(*(getattr(self, field.name)[index] for field in fields(self)))

    def to(self, device: torch.device) -> "Windows":
        return Windows(*(getattr(self, field.name).to(device) for field in fields(self)))

    @cached_property
    def rotation(self) -> Tensor:
        """The mean of R."""
        return (self.share[..., None, :] @ self.signals)[..., 0, 6:15].unflatten(-1, (3, 3))

    def builtin_columns(self) -> Tensor:
        """The mean of the estimator's own columns, (6, 6 + actuators)."""
        return builtin_columns(self.rotation, self.actuation)


def builtin_columns(rotation: Tensor, actuation: Tensor) -> Tensor:
    """A constant world force, a constant body torque, and each actuator's share of g f."""
    constant = rotation.new_zeros((*rotation.shape[:-2], 6, 6))
    constant[..., :3, :3] = rotation.mT
    constant[..., 3:, 3:] = torch.eye(3, dtype=rotation.dtype, device=rotation.device)
    return torch.cat([constant, actuation], -1)


def join(parts: Sequence[Windows]) -> Windows:
    return Windows(*(torch.cat([getattr(part, field.name) for part in parts]) for field in fields(Windows)))


@torch.no_grad()
def cut_windows(
    timeline: Timeline, dynamics: Dynamics, starts: Array, span: int, nodes: int = NODES
) -> Windows:
    """The windows of `span` transitions from each of `starts`, in float32. `dynamics` is in double."""
    size = max(_CHUNK // span, 1)
    windows = join(
        [_cut(timeline, dynamics, starts[i : i + size], span, nodes) for i in range(0, len(starts), size)]
    )
    if not all(getattr(windows, field.name).isfinite().all() for field in fields(windows)):
        raise HamadaptError(
            f"{timeline.log.name}: the momentum balance is not finite; check the log's values"
        )
    return windows


def _cut(timeline: Timeline, dynamics: Dynamics, starts: Array, span: int, nodes: int) -> Windows:
    rows = starts[:, None] + np.arange(span)
    unique, index = np.unique(rows, return_inverse=True)
    where = torch.from_numpy(index.reshape(rows.shape))
    residual, actuation, signals = _transitions(timeline, dynamics, unique)

    begin, end = timeline.time[rows], timeline.time[rows + 1]
    phase = ((begin + end) / 2 - begin[:, :1]) / (end[:, -1:] - begin[:, :1])
    weight = torch.from_numpy(np.sin(np.pi * phase) ** 2 * (end - begin))
    weight /= weight.sum(1, keepdim=True)
    node = ((weight.cumsum(1) - weight / 2) * nodes).long()  # Parts of equal weight.
    parts = weight[:, None] * (node[:, None] == torch.arange(nodes)[:, None])
    share = parts.sum(-1)
    # A window of fewer transitions than nodes leaves some without a share; they take its mean.
    parts = torch.where(share[..., None] > 0, parts / share[..., None], weight[:, None])
    return Windows(
        torch.einsum("ws,wsc->wc", weight, residual[where]).float(),
        torch.einsum("ws,wsca->wca", weight, actuation[where]).float(),
        (parts @ signals[where]).float(),
        share.float(),
    )


def _transitions(timeline: Timeline, dynamics: Dynamics, rows: Array) -> tuple[Tensor, Tensor, Tensor]:
    """The residual, actuation and signals of single transitions, by the trapezoidal rule."""
    free = dynamics.free.numpy()
    before, after = timeline.states(rows, free), timeline.states(rows + 1, free)
    output = torch.from_numpy(timeline.output[rows])
    step = torch.from_numpy(timeline.time[rows + 1] - timeline.time[rows])[:, None]
    actuation = (dynamics.input_matrix(*before[:2]) + dynamics.input_matrix(*after[:2])) / 2 * output[:, None]
    nominal = (dynamics.drift(*before) + dynamics.drift(*after)) / 2 + actuation.sum(-1)
    first, last = dynamics.momentum(*before), dynamics.momentum(*after)
    # The body frame turns as the logged attitudes say. Where the gyro disagrees with them, as it does
    # when they come from another sensor, its error times the speed would pass for a force.
    turned = rotation_log(before[1].mT @ after[1]) / step * dynamics.free[3:]
    nominal[:, :3] += cross((first + last)[:, :3] / 2, turned - (before[2] + after[2])[:, 3:] / 2)
    residual = (last - first) / step - nominal
    if timeline.correction is not None:
        felt = torch.nn.functional.pad(torch.from_numpy(timeline.correction[rows]), (0, 3))
        residual += dynamics.momentum(*before[:2], felt * dynamics.free)
    if timeline.solved is not None:
        residual = torch.from_numpy(timeline.solved[rows])
    extra = torch.from_numpy(timeline.extra[rows] + timeline.extra[rows + 1]) / 2
    signals = (signals_of(*before, output, extra) + signals_of(*after, output, extra)) / 2
    return residual * dynamics.estimated, actuation * dynamics.estimated[:, None], signals
