"""The stages of both recipes, each timed and scored, and kept only as far as it helps."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

import torch
from torch import Tensor

from .._kinds import AXES
from .._support.types import Progress
from ._descent import descend_as_printed
from ._features import Features
from ._fit import fit_physics, fit_windows
from ._local import fit_local, place_units
from ._problem import OVERLAP, LogGroup, Problem
from ._shooting import is_slow, solve_transitions
from ._timeline import hides_torques

_RATE = 2e-2
_TORQUE_GAIN = 0.8  # of a multirotor's torque error, which a row may leave: torques feed its fastest loop
_LEAST_GAIN = 0.04  # of a row's mean square
_SURE_GAIN = 0.75  # of it, which is no luck however short the logs are
_CHANCE = 4.0  # over the number of independent windows: the share of it that luck alone can remove

Advance = Callable[[int, int], None]


class Recipe:
    """Runs the stages on a problem.

    Attributes:
        fitted, held: The conditions that are learned from, and those that only judge.
        stages: A record of each.
        learned: Whether anything beyond the physics is kept.
    """

    def __init__(self, problem: Problem, held: Sequence[int], progress: Progress | None) -> None:
        self.problem, self.progress = problem, progress
        self.fitted = [condition for i, condition in enumerate(problem.conditions) if i not in held]
        self.held: list[LogGroup] = [problem.conditions[i] for i in held]
        self.scored = self.held or self.fitted
        self._judges = list(held) or list(range(len(problem.conditions)))
        self.stages: list[dict[str, Any]] = []
        self.learned = True

    def default(self, iterations: int, ode: bool | None, *, trusted: bool) -> Tensor:
        """The weights of all conditions. Unless the score is `trusted`, only the physics is fitted."""
        problem = self.problem
        self._baselines()
        if problem.builtin:
            problem.features.output_scale.zero_()
            with self._stage("physics"):
                fit_physics(problem, self.fitted)
        if ode is None:
            ode = any(map(is_slow, problem.timelines))
        if ode:
            with self._stage("physics through the ODE"):
                self._solve()
        if trusted or problem.physics is None:
            self._learn(iterations)
        self.learned = problem.physics is None or any(part.output_scale.any() for part in problem.parts[1:])
        if ode and problem.features.output_scale.any():
            with self._stage("ODE refinement") as advance:
                self._solve()
                fit_windows(problem, self.fitted, max(iterations // 4, 1), _RATE / 4, advance)
                self._solve()
        if self.held:  # Every choice is made, and the held-out logs are too valuable to leave unused.
            with self._stage("all logs", scored=False) as advance:
                if problem.local is not None and problem.local.output_scale.any():
                    fit_local(problem, problem.conditions, max(iterations // 40, 1), lambda done, total: None)
                if problem.features.output_scale.any():
                    fit_windows(problem, problem.conditions, max(iterations // 2, 1), _RATE / 2, advance)
                if problem.builtin:
                    fit_physics(problem, problem.conditions)
        return problem.weights(problem.conditions)

    def paper(self, iterations: int) -> Tensor:
        self._baselines()
        with self._stage("descent through the ODE") as advance:
            weights = descend_as_printed(self.problem, self.fitted, iterations, advance)
            self.problem.noise = self.problem.as_noise(self.problem.error(self.fitted))
        return weights

    def _learn(self, iterations: int) -> None:
        problem = self.problem
        if problem.local is not None:
            with self._trial("signal fit", problem.local) as advance:
                place_units(problem, self.fitted)
                fit_local(problem, self.fitted, max(iterations // 10, 1), advance)
        with self._trial("windowed fit", problem.features) as advance:
            fit_windows(problem, self.fitted, iterations, _RATE, advance)

    def _solve(self) -> None:
        problem = self.problem
        problem.recut([solve_transitions(problem, condition) for condition in problem.conditions])
        fit_physics(problem, self.fitted)

    def _baselines(self) -> None:
        for name, columns in (("nominal model", slice(0)), ("built-in columns", slice(None))):
            self.stages.append({"name": name, **self._errors(self.problem.baseline(self.scored, columns))})

    @contextmanager
    def _trial(self, name: str, part: Features) -> Iterator[Advance]:
        """A stage that fits one part of W. Beside physics, only the rows that clearly help are kept."""
        problem = self.problem
        before, state = self._each_error(), deepcopy((problem.centre, problem.noise))
        part.output_scale.copy_(problem.size * problem.free)
        with self._stage(name) as advance:
            yield advance
        if problem.physics is None:
            return
        part.output_scale *= self._helps(before, self._each_error())
        fit_physics(problem, self.fitted)
        # The rows share their weights, so those that are left are judged again, as force and as torque.
        error = problem.error(self.scored)
        gained = (before[self._judges].mean(0) - error).view(2, 3).sum(1) > 0
        part.output_scale *= gained.repeat_interleave(3)
        kept = bool(part.output_scale.any())
        axes = [axis for axis, scale in zip(AXES, part.output_scale, strict=True) if kept and scale]
        self.stages[-1] |= {"kept": kept, "axes": axes} | (self._errors(error) if kept else {})
        if not kept:
            problem.centre, problem.noise = state

    def _each_error(self) -> Tensor:
        return torch.stack([self.problem.fitted(condition)[1] for condition in self.problem.conditions])

    def _helps(self, before: Tensor, after: Tensor) -> Tensor:
        """For each row, by the mean squares (conditions, 6). A multirotor's torque must help in every one."""
        independent = sum(condition.count for condition in self.scored) / OVERLAP
        gain = min(max(_LEAST_GAIN, _CHANCE / independent), _SURE_GAIN)
        helps = after[self._judges].mean(0) < (1 - gain) * before[self._judges].mean(0)
        if self.problem.vehicle.tilts:
            shown = not any(map(hides_torques, self.problem.timelines))
            helps[3:] &= (after < _TORQUE_GAIN**2 * before).all(0)[3:] & shown
        return helps

    @contextmanager
    def _stage(self, name: str, scored: bool = True) -> Iterator[Advance]:
        started = time.perf_counter()
        yield lambda done, total: self.progress(name, done, total) if self.progress else None
        errors = self._errors(self.problem.error(self.scored)) if scored else {}
        self.stages.append({"name": name, **errors, "seconds": round(time.perf_counter() - started, 2)})

    def _errors(self, mean_square: Tensor) -> dict[str, float | None]:
        vehicle = self.problem.vehicle
        force, torque = mean_square.unflatten(0, (2, 3)).sum(1).sqrt().tolist()
        return {
            "force_error": force / vehicle.mass if vehicle.estimated_axes[:3].any() else None,
            "torque_error": torque if vehicle.estimated_axes[3:].any() else None,
        }
