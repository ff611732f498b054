"""`train`: check the options, and run the stages of a recipe."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any

import torch

from .._model import Model
from .._network import MAX_FEATURES
from .._support.errors import HamadaptError, suggest
from .._support.plots import check_plot_name
from .._support.types import PathLike, Progress
from .._vehicle import Vehicle, as_vehicle
from . import _split
from ._body import Body, dynamics_of
from ._gauge import finish, fitted_physics
from ._inputs import choose_groups, choose_signals
from ._plot import plot_fit
from ._problem import Problem
from ._recipe import Recipe
from ._sources import Sources, load, notes_on, short_name, timeline_of
from ._timeline import Timeline
from ._windows import NODES

_ITERATIONS = {"default": 400, "paper": 4000}
_VALIDATION = {"default": 0.2, "paper": 0.0}
_FINE_NODES = 6  # in a window, as a neighbour or the floor passes in a part of it
_LEAST_PART = 1.0  # s of a log that are worth holding out, or fitting
_ONLY_PHYSICS = "learning did not lower the held-out error, so the model is physics with a fitted prior"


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
    signals: str | Sequence[str] | None = None,
    accelerometer: bool | None = None,
    ode: bool | None = None,
    plot: PathLike | None = None,
) -> Model:
    """Learn disturbance features from logs, starting from the physics columns.

    Only what lowers the error on held-out logs is kept. `Model.training` records each stage's error and
    time, and under "learned" whether anything was kept beyond the physics.

    Args:
        logs: Paths of logs or of folders of logs, or `Log`s.
        vehicle: A vehicle, a preset's name or a path.
        columns: The path of a column map, for logs without standard names.
        method: "default", or "paper" for the paper's recipe as printed.
        features: The most columns, physics included; those that carry next to nothing are pruned.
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
        signals: Names of the logs' signals that the network reads too, in the order for the step.
        accelerometer: Whether the force comes from the accelerometer; by default, in slow logs.
        ode: Whether to refine through the ODE solver; by default, for slow logs.
        plot: A .png, .svg or .pdf to draw: the residual against each input, with the fit.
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
    groups, extra = choose_groups(inputs, vehicle), choose_signals(signals)
    if plot is not None:
        check_plot_name(plot)

    read, vehicle = load(logs, vehicle, columns, extra)
    if method == "paper" and not vehicle.owns_actuators:
        raise HamadaptError(
            "the paper's recipe integrates the torques, so it needs a vehicle with its rotors"
        )
    with one_thread(), torch.enable_grad():
        dynamics = dynamics_of(vehicle, body, torch.float64)
        timelines = [timeline_of(log, vehicle, dynamics, extra, accelerometer) for log in read]
        notes = notes_on(timelines, vehicle)
        members = _conditions(timelines, conditions, notes)
        parts, held, scored_on = _hold_out(members, validation, seed, notes)
        problem = Problem(
            parts,
            vehicle,
            body,
            window=window,
            nodes=_FINE_NODES if extra or "height" in groups else NODES,
            builtin=builtin_columns and method == "default",
            turning=method == "default" and features >= 3 and "rotation" in groups and _is_level(vehicle),
            seed=seed,
            device=target,
        )
        run = Recipe(problem, held, progress)
        problem.start(run.fitted, groups, extra, int(features))
        if method == "paper":
            weights = run.paper(int(iterations))
        else:
            weights = run.default(int(iterations), ode, trusted=bool(held) or not validation)
        if not run.learned:
            notes.append(_ONLY_PHYSICS + ("; the model ignores its signals" if extra else ""))
        record = {
            "method": method,
            "learned": run.learned,
            "seed": int(seed),
            "inputs": list(groups),
            "builtin_columns": problem.builtin,
            "logs": [
                {
                    "name": short_name(timeline.log),
                    "held_out": len(members) > 1 and index in held,
                    "marks": _split.fingerprint(timeline.log),
                }
                for index, member in enumerate(members)
                for timeline in member
            ],
            "logged_seconds": sum(condition.seconds for condition in problem.conditions),
            "scored_on": scored_on,
            "stages": run.stages,
            "notes": notes,
        }
        if plot is not None:
            plot_fit(problem, extra, plot)
        return (finish if run.learned else fitted_physics)(problem, weights, int(features), extra, record)


def _hold_out(
    members: list[list[Timeline]], share: float, seed: int, notes: list[str]
) -> tuple[list[list[Timeline]], list[int], str]:
    """The conditions, the indices of those held out, and what these are. A lone one is cut in time."""
    if held := _split.hold_out(len(members), share, seed):
        return members, held, "held-out logs"
    if share and min(share, 1 - share) * min(timeline.seconds for timeline in members[0]) >= _LEAST_PART:
        notes.append("there is only one condition, so only the end of each log is held out; record more logs")
        first, last = zip(*(timeline.split(share) for timeline in members[0]), strict=True)
        return [list(first), list(last)], [1], "held-out ends of the logs"
    if share:
        notes.append("there is only one short condition, so nothing is held out; record more logs")
    return members, [], "training logs"


def _conditions(
    timelines: Sequence[Timeline], labels: Sequence[Hashable] | None, notes: list[str]
) -> list[list[Timeline]]:
    """The logs of each condition. A flight given twice would score itself, so it is used once."""
    logs = [timeline.log for timeline in timelines]
    labels = range(len(logs)) if labels is None else list(labels)
    if len(labels) != len(logs):
        raise HamadaptError(f"there are {len(logs)} logs and {len(labels)} conditions; give one for each log")
    copies = _split.find_copies(logs)
    notes += [f"{logs[i].name}: the same flight as {logs[j].name}; used once" for i, j in copies.items()]
    members = [[timelines[i] for i in indices if i not in copies] for indices in _split.group(labels)]
    return [member for member in members if member]


def _is_level(vehicle: Vehicle) -> bool:
    """Whether the vehicle can move and turn in a horizontal plane, so that no heading is special."""
    return bool(
        (vehicle.free_axes & vehicle.measured_axes)[[0, 1, 5]].all() and not vehicle.gravity[:2].any()
    )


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
def one_thread() -> Iterator[None]:
    """The tensors are too small to gain from threads, and the result then does not depend on their number."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
