"""Search gains with CMA-ES, over random conditions in the built-in simulator."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._config import Settings, default_gains, resolve
from .._controller import Controller
from .._errors import HamadaptError
from .._gains import Gains
from .._model import Model
from .._types import Array, PathLike, Progress
from .._vehicle import Vehicle, as_vehicle
from ._collect import usual_period
from ._condition import Condition, Gusts, random_condition
from ._flight import Flight
from ._fly import fly
from ._sensing import Sensing, as_sensing
from ._trajectories import Trajectory, remembered, wander

_STEPS = 1200  # of each flight
_SETTLING = 0.3  # the share of a flight that is not scored
_POPULATION = 12
_RANGE = np.log(5.0)  # each gain stays within this factor of its start
_DEFAULT_MARGIN = 0.01  # s of undeclared delay that the default gains withstand
_CONDITIONS = 6
# Plants that differ from the vehicle file, as (share of the delay margin, lag, mass, inertia).
_MISMATCHES = ((1, 1.0, 1.0, 1.0), (0, 1.3, 1.25, 1.25), (0, 0.7, 1.0, 0.75), (0, 1.0, 0.75, 1.0))


@dataclass(frozen=True)
class Tuning:
    """The result of `tune`.

    Attributes:
        gains: The best gains found.
        error, default_error: The RMS error with them and with the default gains, in flights that the
            search did not use; in m, or in rad for a body that only turns.
        activity, default_activity: The chatter in those flights; see Flight.activity.
    """

    gains: Gains
    error: float
    activity: float
    default_error: float
    default_activity: float


@dataclass(frozen=True)
class _Trial:
    trajectory: Trajectory
    condition: Condition
    sensing: Sensing
    seed: int

    def fly(self, settings: Settings, gains: Gains) -> Flight:
        controller = Controller(
            settings.vehicle,
            settings.model,
            dt=settings.dt,
            law=settings.law,
            gains=gains,
            delay=settings.delay,
        )
        duration = max(6.0, _STEPS * settings.dt)
        return fly(
            controller,
            self.trajectory,
            duration,
            condition=self.condition,
            sensing=self.sensing,
            seed=self.seed,
        )


def _trials(vehicle: Vehicle, sensing: Sensing, rng: np.random.Generator) -> list[_Trial]:
    """Paths from gentle to brisk. Every third has gusts, and one a sudden small payload."""
    trials = []
    for index, seed in enumerate(rng.integers(2**32, size=_CONDITIONS).tolist()):
        condition = random_condition(vehicle, seed=seed)
        if index % 3 == 0:
            mean = np.asarray(condition.wind)
            condition = replace(
                condition, wind=Gusts(mean, 0.5 * rng.permutation(mean), rng.uniform(0.7, 2.5, 3))
            )
        if index == 1 and vehicle.tilts:
            condition = replace(condition, mass_factor=1.05, payload_time=4.0)
        trials.append(
            _Trial(
                remembered(wander(vehicle, seed=seed + 1, effort=0.8 + 0.15 * index)),
                condition,
                sensing,
                seed + 2,
            )
        )
    return trials


def _mismatched(vehicle: Vehicle, trials: list[_Trial], delay_margin: float) -> list[_Trial]:
    """Gentle flights of plants that the gains must also keep calm."""
    heaviest = 1.25 if not vehicle.tilts else vehicle.command_max.sum() / vehicle.potential_position[2] / 1.5
    return [
        replace(
            trial,
            trajectory=remembered(wander(vehicle, seed=trial.seed, effort=0.5)),
            condition=replace(
                trial.condition,
                lag_factor=lag,
                mass_factor=min(mass, max(1.0, heaviest)) if vehicle.tilts else 1.0,
                payload_time=0.0,
                inertia_factor=inertia,
            ),
            sensing=replace(trial.sensing, delay=trial.sensing.delay + share * delay_margin),
        )
        for trial, (share, lag, mass, inertia) in zip(trials, _MISMATCHES, strict=False)
    ]


def _knobs(settings: Settings) -> list[tuple[str, tuple[int, ...]]]:
    """The gains that matter for this vehicle and law, each with the axes that move together."""
    vehicle, law = settings.vehicle, settings.law
    sideways, upward, turning = (0, 1), (2,), (0, 1) if vehicle.tilts else (0, 1, 2)
    knobs: list[tuple[str, tuple[int, ...]]] = []
    for names, axes, offset in (
        (("position", "velocity"), sideways, 0),
        (("position", "velocity"), upward, 0),
        (("attitude", "rate"), turning, 3),
    ):
        if vehicle.free_axes[offset + np.array(axes)].any():
            knobs += [(name, axes) for name in names]
    scalars = ["response_time"] * (vehicle.lag > 0)
    if law in ("observer", "composite"):
        scalars += [
            "smoothing_time",
            "filter_bandwidth",
            "force_adaptation",
            "torque_adaptation",
            "actuator_adaptation",
        ]
        scalars += ["tracking_share", "rate_feedforward"] + ["feature_adaptation"] * (law == "composite")
    if law == "paper":
        scalars += ["c_position", "c_velocity", "c_attitude", "c_rate"]
    return knobs + [(name, ()) for name in scalars]


def _scaled(settings: Settings, logarithms: Array) -> Gains:
    changes: dict[str, Any] = {}
    for (name, axes), factor in zip(_knobs(settings), np.exp(logarithms), strict=True):
        value = changes.get(name, getattr(settings.gains, name))
        changes[name] = value * np.where(np.isin(range(3), axes), factor, 1.0) if axes else value * factor
    return settings.gains.replace(**changes)


def _score(settings: Settings, gains: Gains, trials: list[_Trial]) -> tuple[Array, Array]:
    """Each trial's RMS error and chatter. A lost flight counts as an error of 10 at full chatter."""
    scores = np.tile([10.0, 1.0], (len(trials), 1))
    for score, trial in zip(scores, trials, strict=True):
        flight = trial.fly(settings, gains)
        if not flight.lost:
            # An undeclared delay puts any controller that far ahead of its reference, which is no ringing.
            ahead = round((trial.sensing.delay - settings.delay) / settings.dt)
            shifted = (
                replace(flight, _reference=np.roll(flight._reference, -ahead, axis=0)) if ahead else flight
            )
            after = _SETTLING * flight.time[-1]
            errors = shifted.error[: len(flight.time) - ahead][int(_SETTLING * len(flight.time)) :]
            score[:] = np.sqrt(np.mean(errors**2)), flight.activity(after)
    return scores[:, 0], scores[:, 1]


def tune(
    vehicle: Vehicle | PathLike,
    model: Model | PathLike | None = None,
    *,
    dt: float | None = None,
    law: str | None = None,
    delay: float | None = None,
    sensing: Sensing | str = "field",
    delay_margin: float = _DEFAULT_MARGIN,
    max_activity: float = 0.05,
    generations: int = 40,
    seed: int = 0,
    progress: Progress | None = None,
) -> Tuning:
    """Find the gains with the least tracking error that meet two limits.

    Args:
        delay: The state's age, in s. By default the vehicle file's or, if that is zero, the sensing's.
        sensing: The noise to tune for.
        delay_margin: With this much more delay than declared, and with lag, mass and inertia off by a
            quarter or more, the loop must stay calm.
        max_activity: The limit on chatter, as a share of the actuators' range; see Flight.activity.
    """
    from cmaes import CMA

    if not (0 <= delay_margin <= 1 and max_activity > 0 and generations >= 1):
        raise HamadaptError(
            "delay_margin must be from 0 to 1 s, and max_activity and generations must be positive"
        )
    sensing, vehicle = as_sensing(sensing), as_vehicle(vehicle)
    delay = (vehicle.delay or sensing.delay) if delay is None else delay
    settings = resolve(
        vehicle, model, usual_period(vehicle, "builtin") if dt is None else dt, law, None, delay
    )
    sensing, rng = replace(sensing, delay=delay), np.random.default_rng(seed)
    trials, unseen = _trials(vehicle, sensing, rng), _trials(vehicle, sensing, rng)
    stressed = _mismatched(vehicle, trials, delay_margin)
    # From gains that lose the delayed flight the search has no slope to follow, so it starts softer. An
    # undeclared delay counts twice as much as a declared one, which the controller predicts across.
    slower = delay + 2 * max(delay_margin - _DEFAULT_MARGIN, 0.0)
    start = replace(settings, gains=default_gains(vehicle, dt=settings.dt, law=settings.law, delay=slower))

    def cost(logarithms: Array) -> tuple[float, float]:
        """The log of the error, and by how much the limits are broken."""
        gains = _scaled(start, logarithms)
        (error, activity), (stressed_error, stressed_activity) = (
            _score(settings, gains, t) for t in (trials, stressed)
        )
        # A loop near instability rings, which shows in its chatter or in its error.
        ringing = max(
            stressed_activity.max() / (1.5 * activity.mean() + 0.002),
            stressed_error.max() / (2 * error.mean() + 0.001),
        )
        excess = np.log(np.maximum([activity.mean() / max_activity, ringing], 1.0)).sum()
        return float(np.log(error.mean()) + 0.01 * np.mean(logarithms**2)), float(excess)

    size = len(_knobs(settings))
    bounds = np.tile([-_RANGE, _RANGE], (size, 1))
    search = CMA(np.zeros(size), 0.3, bounds=bounds, seed=seed, population_size=_POPULATION)
    tried = [(cost(np.zeros(size)), np.zeros(size))]
    with ThreadPoolExecutor(min(_POPULATION, os.cpu_count() or 1)) as pool:  # Flights release the GIL.
        for generation in range(generations):
            if progress:
                progress("tuning", generation, generations)
            points = [search.ask() for _ in range(_POPULATION)]
            scored = list(zip(pool.map(cost, points), points, strict=True))
            search.tell([(point, error + 3 * excess) for (error, excess), point in scored])
            tried += scored
    (_, excess), best = min(tried, key=lambda entry: entry[0][::-1])
    if excess > 0:
        raise HamadaptError(
            "no gains met the limits; allow more activity or generations, or less delay margin"
        )
    gains = _scaled(start, best)
    error, activity, default_error, default_activity = (
        float(values.mean()) for each in (gains, settings.gains) for values in _score(settings, each, unseen)
    )
    return Tuning(gains, error, activity, default_error, default_activity)
