"""The neural ODE on slow logs: integrate each transition, where the trapezoidal rule is too coarse.

The solver carries the model from each logged state to the next. What it misses there, added to the
model's own disturbance, is the disturbance that the log shows. Fitting that is a Gauss-Newton step on
the ODE's error. A velocity that was only differenced from poses is replaced first, by the one from
which the solver arrives at the next pose.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from .._support.rotations import normalized, rotate, turn_between
from .._support.types import Array
from ._geometry import rotation_log, times
from ._ode import Rollouts, cut_rollouts, predict
from ._optimizer import require_finite
from ._problem import LogGroup, Problem
from ._timeline import SLOW, Timeline, signals_of
from ._windows import builtin_columns

_SHOTS = 2  # Each leaves about (frequency × step)² / 6 of the velocity's error.


def is_slow(timeline: Timeline) -> bool:
    return timeline.period > 1 / SLOW and timeline.correction is None


@torch.no_grad()
def solve_transitions(problem: Problem, condition: LogGroup) -> list[Timeline]:
    """The condition's timelines, with the disturbance and any missing velocities from the solver."""
    weights = problem.fitted(condition)[0]
    return [_Shot(problem, weights).solve(timeline) for timeline in condition.timelines]


class _Shot:
    def __init__(self, problem: Problem, weights: Tensor) -> None:
        self._problem, self._weights, self._dynamics = problem, weights, problem.dynamics

    def solve(self, timeline: Timeline) -> Timeline:
        rows, derived = timeline.starts(1, 1), timeline.log.report.get("derived", ())
        aims = np.repeat(["velocity" in derived, "rate" in derived and not self._problem.vehicle.tilts], 3)
        for _ in range(_SHOTS if aims.any() else 0):
            timeline = self._aimed(timeline, rows, aims)
        rollouts, end = self._integrate(timeline, rows)
        missed = rollouts.end[:, 12:] - end[:, 12:]
        missed[:, :3] = rollouts.end[:, 12:15] - times(_turn(rollouts.end, end), end[:, 12:15])
        before, after = (self._state(rollouts, state) for state in (rollouts.start, rollouts.end))
        position, rotation, twist = ((a + b) / 2 for a, b in zip(before, after, strict=True))
        modelled = self._wrench(position, rotation, twist, rollouts.output[:, 0], rollouts.extra)
        found = modelled + missed / rollouts.duration
        require_finite(found, "integrating the logs")
        solved = np.zeros((len(timeline.output), 6))
        solved[rows] = found.cpu().numpy()
        return replace(timeline, solved=solved)

    def _aimed(self, timeline: Timeline, rows: Array, aims: Array) -> Timeline:
        """With the velocities that lead to the next pose; at the end of a run, those that arrive there."""
        rollouts, end = self._integrate(timeline, rows)
        turned = -rotation_log(_turn(rollouts.end, end))
        missed = (torch.cat([(rollouts.end - end)[:, :3], turned], 1) / rollouts.duration).cpu().numpy()
        log, last = timeline.log, np.isin(rows + 1, timeline.runs[:, 1])
        twist = np.hstack([log.velocity_world, log.rate_body])
        arriving = self._state(rollouts, end)[2].cpu().numpy()[last]
        arriving[:, :3] = rotate(normalized(log.quaternion_xyzw[rows[last] + 1]), arriving[:, :3])
        aimed = twist.copy()
        aimed[rows[last] + 1] = arriving + missed[last]
        aimed[rows] = twist[rows] + missed
        velocity, rate = np.hsplit(np.where(aims, aimed, twist), 2)
        return replace(timeline, log=replace(log, velocity_world=velocity, rate_body=rate))

    def _integrate(self, timeline: Timeline, rows: Array) -> tuple[Rollouts, Tensor]:
        """The transitions from `rows`, and where the model ends each."""
        problem, log = self._problem, timeline.log
        rollouts, spin = cut_rollouts(timeline, self._dynamics, rows, 1, 1), None
        if problem.vehicle.tilts:  # Its torques change far faster than a slow log shows: follow the log.
            attitude, step = normalized(log.quaternion_xyzw), np.diff(timeline.time)[rows, None]
            rise = log.rate_body[rows + 1] - log.rate_body[rows]
            first = turn_between(attitude[rows], attitude[rows + 1]) / step - rise / 2
            inertia = problem.vehicle.mass_matrix[3:, 3:]
            rollouts.start[:, 15:], spin = (
                problem.tensor(first @ inertia),
                problem.tensor(rise / step @ inertia),
            )

        def disturbance(position: Tensor, rotation: Tensor, twist: Tensor, output: Tensor) -> Tensor:
            return self._wrench(position, rotation, twist, output, rollouts.extra)

        end = predict(self._dynamics, rollouts, disturbance, spin=spin)
        if spin is not None:  # Its torques keep the trapezoidal rule.
            rollouts = cut_rollouts(timeline, self._dynamics, rows, 1, 1)
            end[:, 15:] = rollouts.start[:, 15:] + rollouts.duration * self._torque(rollouts)
        return rollouts, end

    def _torque(self, rollouts: Rollouts) -> Tensor:
        output, total = rollouts.output[:, 0], torch.zeros_like(rollouts.start[:, 12:])
        for state in (self._state(rollouts, rollouts.start), self._state(rollouts, rollouts.end)):
            total += self._dynamics.drift(*state) + self._dynamics.actuator_wrench(*state[:2], output)
            total += self._wrench(*state, output, rollouts.extra)
        return total[:, 3:] / 2

    def _state(self, rollouts: Rollouts, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        position, rotation = rollouts.origin + state[:, :3], state[:, 3:12].unflatten(1, (3, 3))
        return position, rotation, self._dynamics.twist(position, rotation, state[:, 12:])

    def _wrench(
        self, position: Tensor, rotation: Tensor, twist: Tensor, output: Tensor, extra: Tensor
    ) -> Tensor:
        problem, signals = self._problem, signals_of(position, rotation, twist, output, extra)
        columns = problem.with_fixed(problem.features(signals), signals, None)
        if problem.builtin:
            actuation = self._dynamics.input_matrix(position, rotation) * output[:, None]
            columns = torch.cat([columns, builtin_columns(rotation, actuation)], -1)
        return columns @ self._weights


def _turn(logged: Tensor, predicted: Tensor) -> Tensor:
    """The rotation from the predicted state's body frame into the logged one's."""
    return logged[:, 3:12].unflatten(1, (3, 3)).mT @ predicted[:, 3:12].unflatten(1, (3, 3))
