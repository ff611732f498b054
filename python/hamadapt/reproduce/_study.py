"""What both experiments share: their options, the learned features, the controllers and the trials."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .._config import default_gains
from .._controller import Controller
from .._gains import merge_gains
from .._model import Model, as_model, check_vehicle, load_model
from .._support.errors import HamadaptError, suggest
from .._support.files import atomic_path
from .._support.types import Array, PathLike, Progress
from .._vehicle import load_vehicle
from ..logs import Log
from ._tuning import BUDGET, search

T = TypeVar("T")
_QUICK_ITERATIONS = {"paper": 20, "default": 200}
_QUICK_BUDGET = 12


@dataclass(frozen=True)
class Column:
    """One controller of a table.

    Attributes:
        gains: Those that the column sets; the others are those of `style`.
        tuned: The adaptation gains that are searched, and where their search starts.
        shipped: Whether it flies the shipped model in place of the features learned here.
        style: The paper's sensors are exact, so all but our own defaults start from the "precise" gains.
    """

    law: str
    gains: Mapping[str, Any]
    tuned: Mapping[str, float] | None = None
    shipped: bool = False
    style: str = "precise"


@dataclass(frozen=True)
class Entry:
    """A column with all that a worker needs to build its controller."""

    vehicle: str
    dt: float
    law: str
    model: Model | None
    gains: dict[str, Any]
    style: str

    def controller(self, **changes: float) -> Controller:
        base = default_gains(self.vehicle, dt=self.dt, law=self.law, style=self.style)
        gains = merge_gains(base, self.gains | changes)
        return Controller(self.vehicle, self.model, dt=self.dt, law=self.law, gains=gains)


@dataclass(frozen=True, kw_only=True)
class Study:
    """One run of an experiment. The fields are the arguments of `pendulum` and `quadrotor`."""

    vehicle: str
    dt: float
    model: Model | PathLike | None
    method: str
    trials: int
    quick: bool
    jobs: int
    seed: int
    out: PathLike | None
    progress: Progress | None

    def __post_init__(self) -> None:
        if self.method not in _QUICK_ITERATIONS:
            raise HamadaptError(f"unknown method {self.method!r}; {suggest(self.method, _QUICK_ITERATIONS)}")
        for name, value, least in (
            ("trials", self.trials, 1),
            ("seed", self.seed, 0),
            ("jobs", self.jobs, -1),
        ):
            if not isinstance(value, int | np.integer) or value < least:
                raise HamadaptError(f"{name} must be a whole number from {least}, not {value!r}")
        if self.jobs == 0:
            raise HamadaptError("jobs must be a number of workers, or -1 for one on each core")
        if self.out is not None:  # Better to fail now than after the trials.
            with atomic_path(probe := Path(self.out) / ".writable") as temporary:
                temporary.touch()
            probe.unlink(missing_ok=True)

    def entries(
        self,
        table: Mapping[str, Column],
        names: Sequence[str] | None,
        collect: Callable[[], list[Log]],
        cost: Callable[[Callable[[], Controller]], float],
    ) -> dict[str, Entry]:
        """The chosen columns, with features learned from `collect()` and gains that minimise `cost`."""
        for name in names or ():
            if name not in table:
                raise HamadaptError(f"unknown controller {name!r}; {suggest(name, table)}")
        columns = {name: column for name, column in table.items() if not names or name in names}
        learns = [name for name, c in columns.items() if c.law in ("paper", "composite") and not c.shipped]
        features = self._features(collect) if learns else None
        entries = {}
        for index, (name, column) in enumerate(columns.items()):
            self._report("tuning", index, len(columns))
            model = load_model(self.vehicle) if column.shipped else features if name in learns else None
            entry = Entry(self.vehicle, self.dt, column.law, model, dict(column.gains), column.style)
            entries[name] = entry
            if column.tuned:
                entry.gains.update(self._tune(entry, column.tuned, cost))
        return entries

    def run(self, stage: str, trial: Callable[..., T], cases: Sequence[tuple[Any, ...]]) -> list[T]:
        """`trial(*case)` for each case, in order, on the active joblib backend."""
        from joblib import Parallel, delayed

        results: list[T] = []
        self._report(stage, 0, len(cases))
        for result in Parallel(self.jobs, return_as="generator")(delayed(trial)(*case) for case in cases):
            results.append(result)
            self._report(stage, len(results), len(cases))
        return results

    def draws(self, low: Array | float, high: Array | float) -> list[Any]:
        """A uniform draw for each trial. It depends on the seed and the trial's number alone."""
        return [
            np.random.default_rng([self.seed, 1, trial]).uniform(low, high) for trial in range(self.trials)
        ]

    def describe(self, entries: Mapping[str, Entry]) -> dict[str, Any]:
        return {
            "trials": self.trials,
            "seed": self.seed,
            "quick": self.quick,
            "controllers": {
                name: {
                    "law": entry.law,
                    "style": entry.style,
                    "gains": entry.gains,
                    "recipe": entry.model and entry.model.training.get("method"),
                }
                for name, entry in entries.items()
            },
        }

    def _features(self, collect: Callable[[], list[Log]]) -> Model:
        if self.model is not None:
            model = as_model(self.model)
            check_vehicle(model, load_vehicle(self.vehicle))
            return model
        from ..learn import train

        model = train(
            collect(),
            self.vehicle,
            method=self.method,
            builtin_columns=False,
            iterations=_QUICK_ITERATIONS[self.method] if self.quick else None,
            seed=self.seed,
            progress=self.progress,
        )
        if self.out is not None:
            model.save(Path(self.out) / f"{self.vehicle}-{self.method}{'-quick' * self.quick}.safetensors")
        return model

    def _tune(
        self, entry: Entry, start: Mapping[str, float], cost: Callable[[Callable[[], Controller]], float]
    ) -> dict[str, float]:
        budget = _QUICK_BUDGET if self.quick else BUDGET
        return search(lambda gains: cost(lambda: entry.controller(**gains)), start, budget)

    def _report(self, stage: str, done: int, total: int) -> None:
        if self.progress:
            self.progress(stage, done, total)


def spread(values: Sequence[float], printed: tuple[float, float] | None) -> dict[str, Any]:
    """The mean and standard deviation over trials, beside those that the paper prints."""
    return {
        "mean": float(np.mean(values)),
        "std": float(np.std(values)),
        "printed": printed and {"mean": printed[0], "std": printed[1]},
    }
