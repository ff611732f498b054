"""Gradient descent through the ODE solver: the default recipe's refinement, and the paper's recipe."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import one_hot

from ._fit import regulariser
from ._flight import signals_of
from ._geometry import times
from ._ode import Disturbance, Rollouts, cut_rollouts, geometric_error, join, predict
from ._optimizer import Adam, require_finite
from ._problem import Condition, Problem
from ._windows import builtin_columns

_STEPS, _STEP_SECONDS = 3, 0.04  # of a rollout in the refinement
_POOL, _BATCH = 2048, 256  # rollouts
_REFINE_RATE = 2e-4

_PAPER_RATE = 1e-4
_PAPER_BATCH = 2048  # transitions; the paper does not print a batch size
_PAPER_PENALTY = 1e-2  # λ_θ and λ_a, which the paper does not print
_PAPER_GAIN = 10.0  # 4,000 steps of 1e-4 move a parameter by 0.4 at most, and that must be enough


def draw_rollouts(
    problem: Problem, conditions: Sequence[Condition], most: int | None, steps: int, seconds: float
) -> tuple[Rollouts, Tensor]:
    """Up to `most` rollouts of steps about `seconds` long, and the index of each one's condition."""
    flights = [(index, flight) for index, condition in enumerate(conditions) for flight in condition.flights]
    steps = min(steps, *(flight.span(1e6) for _, flight in flights))
    parts, owners = [], []
    for index, flight in flights:
        block = max(flight.span(steps * seconds) // steps, 1)
        starts = flight.starts(steps * block, 1)
        if most is not None:
            starts = problem.random.permutation(starts)[: max(most // len(flights), 1)]
        parts.append(cut_rollouts(flight, problem.dynamics, starts, steps, block))
        owners.append(torch.full((len(starts),), index, device=problem.device))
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
        pose = momentum / inertia * duration.clamp(min=_STEPS * _STEP_SECONDS) / 2
        pose = (pose * problem.free).unflatten(0, (2, 3)).amax(1).repeat_interleave(3)
        moves = torch.cat([pose > 0, problem.free > 0])
        self.scale = moves / torch.maximum(error, torch.cat([pose, momentum]) ** 2).clamp(min=1e-30)
        self.nominal = float((error * self.scale).sum())

    def __call__(
        self,
        weights: Tensor,
        index: Tensor | slice = slice(None),
        heading: Tensor | None = None,
        adjoint: Sequence[Tensor] | None = None,
    ) -> Tensor:
        """The mean loss of some of the rollouts, for the `weights` (conditions, columns)."""
        batch = self.rollouts[index]
        disturbance = self._disturbance(weights, self.owner[index], heading)
        error = geometric_error(predict(self.problem.dynamics, batch, disturbance, adjoint), batch.end)
        return (error.square().mean(0) * self.scale).sum()

    def columns(self, index: Tensor | slice) -> Tensor:
        """W at the start of some of the rollouts."""
        batch = self.rollouts[index]
        rotation = batch.rotation
        twist = self.problem.dynamics.twist(batch.origin, rotation, batch.start[:, 12:])
        return self.problem.features(signals_of(batch.origin, rotation, twist, batch.output[:, 0]))

    def batch(self, size: int) -> Tensor | slice:
        if len(self.rollouts) <= size:
            return slice(None)
        return torch.from_numpy(self.problem.random.choice(len(self.rollouts), size, replace=False))

    def _disturbance(self, weights: Tensor, owner: Tensor, heading: Tensor | None) -> Disturbance:
        problem = self.problem
        owners = one_hot(owner, len(weights)).to(weights)  # A product has a faster gradient than indexing.

        def disturbance(position: Tensor, rotation: Tensor, twist: Tensor, output: Tensor) -> Tensor:
            columns = problem.learned_columns(signals_of(position, rotation, twist, output), None, heading)
            if problem.builtin:
                actuation = problem.dynamics.input_matrix(position, rotation) * output[:, None]
                columns = torch.cat([columns, builtin_columns(rotation, actuation)], -1)
            return times(columns, owners @ weights)

        return disturbance


def rollout_loss(problem: Problem, conditions: Sequence[Condition]) -> RolloutLoss:
    """The loss that the refinement descends, on a fresh sample of `conditions`."""
    return RolloutLoss(problem, *draw_rollouts(problem, conditions, _POOL, _STEPS, _STEP_SECONDS))


def fitted_weights(problem: Problem, conditions: Sequence[Condition]) -> Tensor:
    return torch.stack([problem.fitted(condition)[0] for condition in conditions])


def refine(
    problem: Problem, conditions: Sequence[Condition], iterations: int, advance: Callable[[int, int], None]
) -> None:
    """Small steps on the network with direct gradients, the weights held at their closed-form values."""
    loss = rollout_loss(problem, conditions)
    weights = fitted_weights(problem, conditions)
    seconds = sum(condition.seconds for condition in conditions)
    with torch.no_grad():  # The regulariser is in units of what the fit leaves, one for each free axis.
        gain = problem.free.sum() / loss(weights).clamp(min=1e-12)
    optimizer = Adam(problem.features.parameters(), "refining through the ODE solver")
    for iteration in range(iterations):
        index = loss.batch(_BATCH)
        value = gain * loss(weights, index, problem.headings(loss.owner[index].shape))
        value = value + regulariser(problem, loss.columns(index), loss.rollouts[index].rotation, seconds)
        optimizer.step(value, _REFINE_RATE * (1 - iteration / iterations))
        advance(iteration + 1, iterations)


def descend_as_printed(
    problem: Problem, conditions: Sequence[Condition], iterations: int, advance: Callable[[int, int], None]
) -> Tensor:
    """Problem 1 on single transitions, by the adjoint method. Returns the weights of the conditions."""
    features = problem.features
    features.output_scale *= _PAPER_GAIN
    loss = RolloutLoss(problem, *draw_rollouts(problem, conditions, None, 1, 0.0))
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
