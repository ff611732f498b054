"""The paper's recipe: gradient descent through the ODE solver."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import one_hot

from ._geometry import times
from ._ode import Rollouts, cut_rollouts, geometric_error, join, predict
from ._optimizer import Adam, require_finite
from ._problem import LogGroup, Problem
from ._timeline import signals_of

_POOL = 2048  # rollouts that give the nominal model's error
_POSE_SECONDS = 0.12
_PAPER_RATE = 1e-4
_PAPER_BATCH = 2048  # transitions; the paper does not print a batch size
_PAPER_PENALTY = 1e-2  # λ_θ and λ_a, which the paper does not print
_PAPER_GAIN = 10.0  # 4,000 steps of 1e-4 move a parameter by 0.4 at most, and that must be enough


def all_transitions(problem: Problem, conditions: Sequence[LogGroup]) -> tuple[Rollouts, Tensor]:
    """Every transition as a rollout, and the index of each one's condition."""
    parts, owners = [], []
    for index, condition in enumerate(conditions):
        for timeline in condition.timelines:
            parts.append(cut_rollouts(timeline, problem.dynamics, timeline.starts(1, 1), 1, 1))
            owners.append(torch.full((len(parts[-1]),), index, device=problem.device))
    return join(parts), torch.cat(owners)


class RolloutLoss:
    """The geometric loss on fixed rollouts, each channel in units of the nominal model's error."""

    def __init__(self, problem: Problem, rollouts: Rollouts, owner: Tensor) -> None:
        self.problem, self.rollouts, self.owner = problem, rollouts, owner
        with torch.no_grad():
            sample = rollouts[:: max(len(rollouts) // _POOL, 1)]
            error = geometric_error(predict(problem.dynamics, sample, None), sample.end).square().mean(0)
        require_finite(error, "integrating the nominal model")
        # A channel that the nominal model gets right holds only rounding; it must not rule the loss.
        duration = rollouts.duration.sum(1).mean()
        momentum = problem.size * duration
        # Over a few milliseconds, the pose shows a sensor's noise or a simulator's integration scheme
        # rather than the disturbance, so its unit is never that of a shorter time than this.
        inertia = problem.tensor(np.diag(problem.vehicle.mass_matrix)).clamp(min=1e-12)
        pose = momentum / inertia * duration.clamp(min=_POSE_SECONDS) / 2
        pose = (pose * problem.free).unflatten(0, (2, 3)).amax(1).repeat_interleave(3)
        moves = torch.cat([pose > 0, problem.free > 0])
        self.scale = moves / torch.maximum(error, torch.cat([pose, momentum]) ** 2).clamp(min=1e-30)

    def __call__(
        self,
        weights: Tensor,
        index: Tensor | slice = slice(None),
        adjoint: Sequence[Tensor] | None = None,
    ) -> Tensor:
        """The mean loss of some of the rollouts, for the `weights` (conditions, columns)."""
        batch = self.rollouts[index]
        # A product has a faster gradient than indexing.
        owners = one_hot(self.owner[index], len(weights)).to(weights)

        def disturbance(position: Tensor, rotation: Tensor, twist: Tensor, output: Tensor) -> Tensor:
            signals = signals_of(position, rotation, twist, output, batch.extra)
            return times(self.problem.features(signals), owners @ weights)

        error = geometric_error(predict(self.problem.dynamics, batch, disturbance, adjoint), batch.end)
        return (error.square().mean(0) * self.scale).sum()

    def columns(self, index: Tensor | slice) -> Tensor:
        """W at the start of some of the rollouts."""
        batch = self.rollouts[index]
        rotation = batch.rotation
        twist = self.problem.dynamics.twist(batch.origin, rotation, batch.start[:, 12:])
        return self.problem.features(
            signals_of(batch.origin, rotation, twist, batch.output[:, 0], batch.extra)
        )

    def batch(self, size: int) -> Tensor | slice:
        if len(self.rollouts) <= size:
            return slice(None)
        return torch.from_numpy(self.problem.random.choice(len(self.rollouts), size, replace=False))


def descend_as_printed(
    problem: Problem, conditions: Sequence[LogGroup], iterations: int, advance: Callable[[int, int], None]
) -> Tensor:
    """Problem 1 on single transitions, by the adjoint method. Returns the weights of the conditions."""
    features = problem.features
    features.output_scale *= _PAPER_GAIN
    loss = RolloutLoss(problem, *all_transitions(problem, conditions))
    weights = problem.tensor(problem.random.normal(0, 0.01, (len(conditions), features.count)))
    parameters = [*features.parameters(), weights.requires_grad_()]
    optimizer = Adam(parameters, "descending through the ODE solver")
    for iteration in range(iterations):
        index = loss.batch(_PAPER_BATCH)
        columns = loss.columns(index) / (_PAPER_GAIN * problem.size[:, None])
        penalty = columns.square().sum((1, 2)).mean() + weights.square().sum(1).mean()
        optimizer.step(loss(weights, index, adjoint=parameters) + _PAPER_PENALTY * penalty, _PAPER_RATE)
        advance(iteration + 1, iterations)
    return weights.detach()
