"""The units that read the user's signals and the height, fitted by Levenberg and Marquardt's method.

What these signals cause is often sharp and rare, as a neighbour's downwash is. Minibatches of
gradient steps take that for outliers. These units are few, so their normal equations are small.
"""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from ._features import Features
from ._optimizer import require_finite
from ._problem import HEIGHT, OVERLAP, LogGroup, Problem

_COLLECTIVE = HEIGHT - 1  # They read it too, as most such forces grow with the thrust.
_SHARPNESS = (0.5, 12.0)  # of a new unit, for each deviation of its inputs
_MOST_WINDOWS = 3000
_OUTPUT_SPREAD = 3.0  # the prior deviation of an output weight, in units of the disturbance's size
_INPUT_SPREAD = 10.0  # and that of a unit's weights and bias
_DAMPINGS = 8  # tried for one step


def _local(problem: Problem) -> tuple[Features, Tensor]:
    """The units, and which of the network's inputs they read."""
    assert problem.local is not None
    return problem.local, problem.local.input_index >= _COLLECTIVE


@torch.no_grad()
def place_units(problem: Problem, conditions: Sequence[LogGroup]) -> None:
    """Put each unit's steepest point where the logs have much left to explain."""
    (local, read), random = _local(problem), problem.random
    for parameter in local.parameters():
        parameter.zero_()
    data = _Data(problem, conditions)
    misfit = data.target.square().sum(-1).flatten().cpu().double().numpy() + 1e-12
    units, inputs = len(local.hidden_bias), int(read.sum())
    centres = data.x.mean(-2).flatten(0, 1)[random.choice(len(misfit), units, p=misfit / misfit.sum())]
    direction = 0.2 * random.normal(size=(units, inputs))
    own = np.flatnonzero(local.input_index[read].cpu().numpy() >= HEIGHT)
    direction[np.arange(units), own[np.arange(units) % len(own)]] = 1.0
    weight = problem.tensor(direction * np.geomspace(*_SHARPNESS, units)[:, None])
    local.hidden_weight[:, read] = weight
    local.hidden_bias.copy_(-(weight * centres).sum(1))


@torch.no_grad()
def fit_local(
    problem: Problem, conditions: Sequence[LogGroup], iterations: int, advance: Callable[[int, int], None]
) -> None:
    """Least squares on all windows at once, with each condition's other weights eliminated."""
    (local, read), data = _local(problem), _Data(problem, conditions)
    rows, units = data.rows, len(local.hidden_bias)
    first = torch.cat([local.hidden_weight[:, read], local.hidden_bias[:, None]], 1)
    second = torch.cat([local.output_weight, local.linear_weight[:, read], local.output_bias[:, None]], 1)[
        rows
    ]
    spreads = [_INPUT_SPREAD] * first.numel() + [_OUTPUT_SPREAD] * second.numel()
    values, prior = torch.cat([first.flatten(), second.flatten()]), OVERLAP / problem.tensor(spreads) ** 2

    def unpacked(values: Tensor) -> tuple[Tensor, Tensor]:
        return values[: first.numel()].view_as(first), values[first.numel() :].view_as(second)

    def loss(values: Tensor) -> Tensor:
        return data.misfit(*unpacked(values)) + (prior * values**2).sum()

    damping, least = 1e-2, loss(values)
    require_finite(least, "fitting the signals")
    for iteration in range(iterations):
        normal, gradient = data.normal_equations(*unpacked(values))
        normal, gradient = normal + torch.diag(prior), gradient - prior * values
        for _ in range(_DAMPINGS):
            step = torch.linalg.solve_ex(normal + damping * torch.diag(normal.diag()), gradient).result
            if (tried := loss(values + step.float())) < least:
                values, least, damping = values + step.float(), tried, max(damping / 5, 1e-7)
                break
            damping *= 4
        else:
            break
        advance(iteration + 1, iterations)
    first, second = unpacked(values)
    local.hidden_weight[:, read], local.hidden_bias[:] = first[:, :-1], first[:, -1]
    local.output_weight[rows], local.output_bias[rows] = second[:, :units], second[:, -1]
    local.linear_weight[rows[:, None], read.nonzero()[:, 0]] = second[:, units:-1]


class _Data:
    """Windows (conditions, windows, ...) in units of the noise, and what the units should give in them."""

    def __init__(self, problem: Problem, conditions: Sequence[LogGroup]) -> None:
        local, read = _local(problem)
        count = min(max(each.count for each in conditions), max(_MOST_WINDOWS // len(conditions), 40))
        windows = problem.draw(conditions, count)
        self.rows = rows = local.output_scale.nonzero()[:, 0]
        self.x, self._share = local.scaled(windows.signals)[..., read], windows.share
        self._gain = (local.output_scale / problem.noise)[rows]
        columns = problem.columns(windows)
        centre = torch.nn.functional.pad(problem.centre, (0, columns.shape[-1] - problem.count))
        wanted = windows.residual - columns @ centre + local(windows.signals, windows.share)[..., 0]
        self._wanted = (wanted / problem.noise)[..., rows]
        # With N the other columns, the ridge solution leaves |e|² − |basisᵀ e|² of a misfit e.
        others = (columns / problem.noise[:, None])[..., rows, 1:].flatten(1, 2).double()
        root = torch.linalg.cholesky(others.mT @ others + torch.diag(count * problem.penalty()[1:]))
        self._basis = torch.linalg.solve_triangular(root, others.mT, upper=False).mT.float()
        self.target = self._left(self._wanted)

    def misfit(self, first: Tensor, second: Tensor) -> Tensor:
        error = self._wanted - self._gain * (self._units(first)[0] @ second.T)
        return (error.double() * self._left(error)).sum()

    def normal_equations(self, first: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
        """JᵀJ and Jᵀe. The derivative for row r and unit u is its output weight times one shared term."""
        units, slope, inputs = self._units(first)
        by_first = ((self._share[..., None] * slope**3).mT @ inputs).flatten(-2)
        shared, size = torch.cat([by_first, units], -1), by_first.shape[-1]
        mix = first.new_zeros(len(self.rows), shared.shape[-1], first.numel() + second.numel())
        for row, gain in enumerate(self._gain):
            weights = second[row, : len(first)].repeat_interleave(first.shape[1])
            mix[row, :size, :size] = torch.diag(gain * weights)
            mix[row, size:, size + row * second.shape[1] :].diagonal().fill_(gain)
        flat, mix = shared.flatten(0, 1).double(), mix.double()
        basis = self._basis.unflatten(1, (-1, len(self.rows))).permute(2, 0, 3, 1)
        explained = ((basis @ shared).double().flatten(1, 2) @ mix).sum(0)
        normal = (mix.mT @ (flat.T @ flat) @ mix).sum(0) - explained.T @ explained
        error = self._left(self._wanted - self._gain * (units @ second.T)).flatten(0, 1).double()
        return normal, torch.einsum("rs,rsp->p", error.T @ flat, mix)

    def _units(self, first: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The windows' means of the units, inputs and 1; and at each node 1 / sqrt(1 + s²) and the inputs."""
        inputs = torch.nn.functional.pad(self.x, (0, 1), value=1.0)
        s = inputs @ first.T
        root = (1 + s * s).rsqrt()
        return (self._share[..., None, :] @ torch.cat([s * root, inputs], -1)).squeeze(-2), root, inputs

    def _left(self, error: Tensor) -> Tensor:
        flat = error.flatten(1)[..., None]
        return (flat - self._basis @ (self._basis.mT @ flat)).view_as(error)
