"""`train`: check the options, and run the stages of a recipe."""

import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from numbers import Integral, Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._errors import HamadaptError, suggest
from .._model import Model
from .._network import MAX_FEATURES
from .._types import PathLike, Progress
from .._vehicle import Vehicle, as_vehicle
from ..logs import Log
from . import _split
from ._body import Body
from ._descent import descend_as_printed, fitted_weights, refine, rollout_loss
from ._fit import fit_windows
from ._flight import line_up
from ._gauge import finish
from ._inputs import choose_groups
from ._problem import Condition, Problem
from ._sources import Sources, load, notes_on, short_name

_ITERATIONS = {"default": 400, "paper": 4000}
_VALIDATION = {"default": 0.2, "paper": 0.0}
_RATE = 2e-2
_TORQUE_GAIN = 0.8  # the share of the held-out torque error that learned torques may leave


def train(
    logs: Sources,
    vehicle: Vehicle | PathLike,
    *,
    columns: PathLike | None = None,
    method: str = "default",
    features: int = 6,
    inputs: str | Sequence[str] | None = None,
    conditions: Sequence[Hashable] | None = None,
    builtin_columns: bool = True,
    window: float = 0.3,
    validation: float | None = None,
    iterations: int | None = None,
    body: Body | None = None,
    seed: int = 0,
    device: str = "cpu",
    progress: Progress | None = None,
) -> Model:
    """Learn disturbance features from logs. `Model.training` records each stage's error and time.

    Args:
        logs: Paths of logs or of folders of logs, or `Log`s.
        vehicle: A vehicle, a preset's name or a path.
        columns: The path of a column map, for logs without standard names.
        method: "default", or "paper" for the paper's recipe as printed.
        features: The most learned columns; those that carry next to nothing are pruned.
        inputs: What the network reads, from "velocity", "rate", "rotation", "collective", "height".
        conditions: A label for each log. Logs with one label met the same disturbance.
        builtin_columns: False makes the features cover actuator faults and constant disturbances
            too, as `law="paper"` needs. The paper's recipe always does so.
        window: The length in s of the windows over which the momentum balance is averaged.
        validation: The share of the conditions held out; 0.2 by default, 0 in the paper's recipe.
        iterations: Of the main stage; 400 by default, 4,000 in the paper's recipe.
        body: A body with M(q), V(q) and g(q), in place of the vehicle's.
        seed: The same seed gives the same network.
        device: A torch device.
        progress: Called with a stage's name, its iterations done, and its iterations in all.
    """
    if method not in _ITERATIONS:
        raise HamadaptError(f"unknown method {method!r}; {suggest(str(method), _ITERATIONS)}")
    iterations = _ITERATIONS[method] if iterations is None else iterations
    validation = _VALIDATION[method] if validation is None else validation
    _check_range("features", features, Integral, 1, MAX_FEATURES)
    _check_range("iterations", iterations, Integral, 1, 10**9)
    _check_range("seed", seed, Integral, 0, 2**64)
    _check_range("window", window, Real, 0.001, 10)
    _check_range("validation", validation, Real, 0, 0.9)
    vehicle, target = as_vehicle(vehicle), _device(device)
    groups = choose_groups(inputs, vehicle)

    read = load(logs, vehicle, columns)
    notes = notes_on(read)
    for log in read:  # Further logs are then read with the gain that was fitted to these.
        if "thrust_curve" in log.report:
            vehicle = vehicle.replace(thrust_curve=log.report["thrust_curve"])
    members = _conditions(read, conditions, notes)
    held = _split.hold_out(len(members), validation, seed)
    if validation and not held:
        notes.append("there is only one condition, so nothing is held out; record more logs")

    with _one_thread(), torch.enable_grad():
        problem = Problem(
            [[line_up(log, vehicle) for log in member] for member in members],
            vehicle,
            body,
            window=window,
            builtin=builtin_columns and method == "default",
            turning=method == "default" and features >= 3 and "rotation" in groups and _is_level(vehicle),
            seed=seed,
            device=target,
        )
        run = _Run(problem, held, progress)
        problem.start(run.fitted, groups, int(features))
        weights = (run.default if method == "default" else run.paper)(int(iterations))
        record = {
            "method": method,
            "seed": int(seed),
            "inputs": list(groups),
            "builtin_columns": problem.builtin,
            "logs": [
                {"name": short_name(log), "held_out": index in held, "marks": _split.fingerprint(log)}
                for index, member in enumerate(members)
                for log in member
            ],
            "logged_seconds": sum(condition.seconds for condition in problem.conditions),
            "scored_on": "held-out logs" if held else "training logs",
            "stages": run.stages,
            "notes": notes,
        }
        return finish(problem, weights, record)


class _Run:
    """The stages of both recipes, each timed and scored."""

    def __init__(self, problem: Problem, held: Sequence[int], progress: Progress | None) -> None:
        self.problem, self.progress = problem, progress
        self.fitted = [condition for i, condition in enumerate(problem.conditions) if i not in held]
        self.held: list[Condition] = [problem.conditions[i] for i in held]
        self.scored = self.held or self.fitted
        self.stages: list[dict[str, Any]] = []

    def default(self, iterations: int) -> Tensor:
        problem = self.problem
        self._baselines()
        with self._stage("windowed fit") as advance:
            fit_windows(problem, self.fitted, iterations, _RATE, advance)
            self._silence_torques()

        before, state = self.stages[-1], deepcopy(problem.features.state_dict())
        steps = max(iterations // 30, 1)
        with self._stage("ODE refinement") as advance:
            refine(problem, self.fitted, steps, advance)
        after = self.stages[-1]
        ratios = [after[key] / before[key] for key in ("force_error", "torque_error") if before[key]]
        after["kept"] = bool(np.prod(ratios) * after["rollout_error"] <= before["rollout_error"])
        if not after["kept"]:
            problem.features.load_state_dict(state)

        if self.held:  # Every choice is made, and the held-out logs are too valuable to leave unused.
            with self._stage("all logs", scored=False) as advance:
                fit_windows(problem, problem.conditions, max(iterations // 2, 1), _RATE / 2, advance)
                if after["kept"]:
                    refine(problem, problem.conditions, steps, lambda done, total: None)
        return fitted_weights(problem, problem.conditions)

    def paper(self, iterations: int) -> Tensor:
        self._baselines()
        with self._stage("descent through the ODE") as advance:
            weights = descend_as_printed(self.problem, self.fitted, iterations, advance)
            self.problem.noise = self.problem.as_noise(self.problem.error(self.fitted))
        return weights

    def _baselines(self) -> None:
        self._rollouts = rollout_loss(self.problem, self.scored)
        nominal = self._errors(self.problem.baseline(self.scored, slice(0)))
        self.stages.append({"name": "nominal model", **nominal, "rollout_error": 1.0})
        builtin = self._errors(self.problem.baseline(self.scored, slice(None)))
        self.stages.append({"name": "built-in columns", **builtin})

    def _silence_torques(self) -> None:
        """Zero a multirotor's torque rows unless they clearly help: they feed its fastest loop."""
        problem = self.problem
        if problem.builtin and problem.vehicle.tilts:
            scale = problem.features.output_scale[3:]
            learned, error = scale.clone(), problem.error(self.scored)[3:]
            scale.zero_()
            scale += learned * (error < _TORQUE_GAIN**2 * problem.error(self.scored)[3:])

    @contextmanager
    def _stage(self, name: str, scored: bool = True) -> Iterator[Callable[[int, int], None]]:
        started = time.perf_counter()
        yield lambda done, total: self.progress(name, done, total) if self.progress else None
        stage: dict[str, Any] = {"name": name}
        if scored:
            with torch.no_grad():
                loss = float(self._rollouts(fitted_weights(self.problem, self.scored)))
            stage |= self._errors(self.problem.error(self.scored))
            stage["rollout_error"] = (loss / max(self._rollouts.nominal, 1e-12)) ** 0.5
        self.stages.append(stage | {"seconds": round(time.perf_counter() - started, 2)})

    def _errors(self, mean_square: Tensor) -> dict[str, float | None]:
        vehicle = self.problem.vehicle
        force, torque = mean_square.unflatten(0, (2, 3)).sum(1).sqrt().tolist()
        return {
            "force_error": force / vehicle.mass if vehicle.free_axes[:3].any() else None,
            "torque_error": torque if vehicle.free_axes[3:].any() else None,
        }


def _conditions(logs: Sequence[Log], labels: Sequence[Hashable] | None, notes: list[str]) -> list[list[Log]]:
    """The logs of each condition. A flight given twice would score itself, so it is used once."""
    labels = range(len(logs)) if labels is None else list(labels)
    if len(labels) != len(logs):
        raise HamadaptError(f"there are {len(logs)} logs and {len(labels)} conditions; give one for each log")
    copies = _split.find_copies(logs)
    notes += [f"{logs[i].name}: the same flight as {logs[j].name}; used once" for i, j in copies.items()]
    members = [[logs[i] for i in indices if i not in copies] for indices in _split.group(labels)]
    return [member for member in members if member]


def _is_level(vehicle: Vehicle) -> bool:
    """Whether the vehicle can move and turn in a horizontal plane, so that no heading is special."""
    return bool(vehicle.free_axes[[0, 1, 5]].all() and not vehicle.gravity[:2].any())


def _check_range(name: str, value: Any, kind: type, low: float, high: float) -> None:
    number: Any = value
    if not isinstance(value, kind) or not low <= number <= high:
        what = "a whole number" if kind is Integral else "a number"
        raise HamadaptError(f"{name!r} must be {what} from {low:g} to {high:g}, not {value!r}")


def _device(name: str) -> torch.device:
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError, TypeError) as error:
        cause = str(error).splitlines()[0].split(". ")[0]
        raise HamadaptError(f"cannot train on device {name!r}: {cause}") from None
    return device


@contextmanager
def _one_thread() -> Iterator[None]:
    """The tensors are too small to gain from threads, and the result then does not depend on their number."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
