"""The windowed fit: gradient steps on the network, with the weights solved in closed form at each."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from ._optimizer import Adam
from ._problem import SHRINKAGE, LogGroup, Problem

_CONDITIONS = 12  # in a minibatch
_WINDOWS = 40  # of each of them
_SETTLING = 3  # rounds
_HIDDEN_DECAY = 1.0
_LINEAR_DECAY = 0.1
_TAILS = 4.0  # The loss is Student's, so that a glitch or a touch of the ground counts for little.


def fit_physics(problem: Problem, conditions: Sequence[LogGroup]) -> None:
    """Settle the noise and the physics' centre, for the network as it is."""
    for _ in range(_SETTLING):
        weights, errors = (torch.stack(each) for each in zip(*map(problem.fitted, conditions), strict=True))
        problem.noise = problem.as_noise(errors.mean(0))
        problem.recentre(weights)


def fit_windows(
    problem: Problem,
    conditions: Sequence[LogGroup],
    iterations: int,
    rate: float,
    advance: Callable[[int, int], None],
) -> None:
    """Adam with a learning rate that rises to `rate` and falls to zero; an iteration's cost is fixed."""
    optimizer = Adam(problem.features.parameters(), "fitting the windows")
    batch = min(len(conditions), _CONDITIONS)
    count = min(_WINDOWS * _CONDITIONS // batch, 2 * max(condition.count for condition in conditions))
    seconds = sum(condition.seconds for condition in conditions)
    for iteration in range(iterations):
        chosen = problem.random.permutation(len(conditions))[:batch]
        windows = problem.draw([conditions[i] for i in chosen], count)
        learned = problem.learned_columns(windows.signals, windows.share, problem.headings((batch, count)))
        columns = problem.columns(windows, learned)
        # The weights minimise the loss, so its gradient does not pass through them.
        weights = problem.solve(columns, windows.residual)
        error = (
            windows.residual - (columns.flatten(1, 2) @ weights[..., None]).view(batch, count, 6)
        ) * problem.free
        squared = error.square()
        misfit = _TAILS * torch.log1p(squared / (_TAILS * problem.noise**2))
        loss = misfit.sum() / (batch * count) + regulariser(problem, learned, windows.rotation, seconds)
        done = (iteration + 0.5) / iterations
        optimizer.step(loss, rate * min(20 * done, (1 + math.cos(math.pi * done)) / 2))
        problem.noise = torch.lerp(problem.noise, problem.as_noise(squared.detach().mean((0, 1))), 0.05)
        problem.recentre(weights, 0.05)
        advance(iteration + 1, iterations)


def regulariser(problem: Problem, learned: Tensor, rotation: Tensor, seconds: float) -> Tensor:
    """The paper's penalty on W, and a weight decay that fades as the logs grow longer."""
    features = problem.features
    power = problem.departure(learned, rotation).square().sum(-1).flatten(0, -2).mean(0)
    hidden = features.hidden_weight.square().sum() + features.output_weight.square().sum()
    decay = _HIDDEN_DECAY * hidden + _LINEAR_DECAY * features.linear_weight.square().sum()
    return SHRINKAGE * (power / (problem.size * problem.noise)).sum() + decay / max(seconds, 10.0)
