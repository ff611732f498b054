"""Search gains with CMA-ES, over random conditions or replayed logs in the built-in simulator.

The search climbs a fixed ladder of delay margins. The gains of each rung bound those of the next, and do
not depend on how far the climb goes on. So a wider margin never gives stiffer gains.
"""

import math
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._config import Settings, commanded, resolve
from .._gains import Gains
from .._model import Model, for_vehicle
from .._support.errors import HamadaptError
from .._support.types import Array, PathLike, Progress
from .._vehicle import Vehicle
from ..logs import Log, read_logs
from ..logs._read import vehicle_of
from ._collect import usual_period
from ._sensing import Sensing, as_sensing
from ._trials import Margins, Trial, draw_trials, probe_of, replayed_trials, score

_POPULATION = 12
_RANGE = np.log(5.0)  # each gain stays within this factor of where its rung starts
_RUNGS = (0.01, 0.02, 0.03, 0.04, 0.06, 0.08, 0.12, 0.2, 0.4, 1.0)  # s, each among the measured delays
_LATER_SHARE = 1 / 3  # of the generations, for a first try at each later rung: it starts near its answer
_SLOWING = np.log(0.87)  # one step of the whole loop's speed, while looking for a calm start
_MOST_SLOWINGS = 8
_PENALTY = 3.0  # on the log of a broken limit, beside the log of the error
_PULL = 0.01  # towards the start, for the gains that the flights hardly feel
# How each gain goes with the speed of the whole loop, as a power. Its sign says which way is stiffer.
_POWERS = {"position": 2, "attitude": 2, "response_time": -1, "smoothing_time": -1}
_FEEDBACK = ("position", "velocity", "attitude", "rate")
_ESTIMATOR = (
    *("smoothing_time", "filter_bandwidth", "torque_bandwidth", "force_adaptation"),
    *("torque_adaptation", "actuator_adaptation", "tracking_share", "rate_feedforward"),
)
_OF_LAW = {
    "observer": _ESTIMATOR,
    "composite": (*_ESTIMATOR, "feature_adaptation"),
    "paper": ("c_position", "c_velocity", "c_attitude", "c_rate"),
    "none": (),
}
_OF_ROTATION = ("torque_bandwidth", "torque_adaptation", "c_attitude", "c_rate")


@dataclass(frozen=True)
class Tuning:
    """The result of `tune`.

    Attributes:
        gains: The best gains found.
        error, default_error: The RMS error with them and with the default gains, in flights that the
            search did not use; in m, or in rad for a body that only turns.
        activity, default_activity: The chatter in those flights; see Flight.activity.
        delay_margin, default_delay_margin: The undeclared delay up to which a hover stays calm, in s.
        gain_margin, default_gain_margin: The same for a factor on the commands' effect; see docs/tuning.md.
    """

    gains: Gains
    error: float
    activity: float
    default_error: float
    default_activity: float
    delay_margin: float = math.nan
    gain_margin: float = math.nan
    default_delay_margin: float = math.nan
    default_gain_margin: float = math.nan


def _knobs(settings: Settings) -> list[tuple[str, tuple[int, ...]]]:
    """The gains that matter for this vehicle and law, each with the axes that move together."""
    vehicle = settings.vehicle
    sideways, upward, turning = (0, 1), (2,), (0, 1) if vehicle.tilts else (0, 1, 2)
    inner = ("attitude", "rate") if vehicle.owns_actuators else ("attitude",)
    knobs: list[tuple[str, tuple[int, ...]]] = []
    for names, axes, offset in (
        (("position", "velocity"), sideways, 0),
        (("position", "velocity"), upward, 0),
        (inner, turning, 3),
    ):
        if vehicle.free_axes[offset + np.array(axes)].any():
            knobs += [(name, axes) for name in names]
    for name in ("response_time", *_OF_LAW[settings.law]):
        if getattr(settings.gains, name) > 0 and (vehicle.owns_actuators or name not in _OF_ROTATION):
            knobs.append((name, ()))
    return knobs


class _Search:
    """A point holds each knob's stiffness: the log of its gain over the default, or of a time under it."""

    def __init__(self, settings: Settings, trials: list[Trial], probe: Trial, max_activity: float) -> None:
        self._settings, self._trials, self._max_activity = settings, trials, max_activity
        self._knobs, self.probe = _knobs(settings), probe
        self._powers = np.array([_POWERS.get(name, 1) for name, _ in self._knobs])

    def gains(self, point: Array) -> Gains:
        changes: dict[str, Any] = {}
        for (name, axes), factor in zip(self._knobs, np.exp(point * np.sign(self._powers)), strict=True):
            value = changes.get(name, getattr(self._settings.gains, name))
            changes[name] = value * np.where(np.isin(range(3), axes), factor, 1.0) if axes else value * factor
        return self._settings.gains.replace(**changes)

    def _judge(self, point: Array, margin: float) -> tuple[float, float]:
        """By how much the limits are broken, and the log of the error."""
        gains = self.gains(point)
        error, activity = score(gains, self._trials)
        shares = [activity / self._max_activity, Margins(self.probe, gains).unrest(margin)]
        return float(np.log(np.maximum(shares, 1.0)).sum()), math.log(max(error, 1e-9))

    def holds(self, point: Array, margin: float) -> bool:
        """Whether it meets the limits, at that delay and at every shorter one."""
        return (
            self._judge(point, margin)[0] == 0
            and Margins(self.probe, self.gains(point)).delay(margin) >= margin
        )

    def _calm_start(self, point: Array, margin: float) -> Array:
        """From gains that lose a flight the search has no slope to follow, so it starts slow enough.

        It slows the feedback alone, or the estimator too. A short response time only adds margin.
        """
        names = np.array([name for name, _ in self._knobs])
        ways = [
            np.abs(self._powers) * chosen for chosen in (np.isin(names, _FEEDBACK), names != "response_time")
        ]
        tried: list[tuple[tuple[float, float], int, Array]] = []
        for slowing in [0.0, *(count * way for count in range(1, _MOST_SLOWINGS + 1) for way in ways)]:
            slower = point + _SLOWING * slowing
            tried.append((self._judge(slower, margin), len(tried), slower))
            if tried[-1][0][0] == 0:
                break
        return min(tried)[2]

    def climb(
        self,
        below: Array | None,
        margin: float,
        generations: int,
        seed: int,
        tell: Callable[[int, int], None],
    ) -> Array | None:
        """The best point that holds `margin`, and is nowhere stiffer than the rung `below`."""
        from cmaes import CMA

        start = self._calm_start(np.zeros(len(self._knobs)) if below is None else below, margin)
        ceiling = start + _RANGE if below is None else below
        search = CMA(start, 0.3 if below is None else 0.2, seed=seed, population_size=_POPULATION)
        tried = [(self._judge(start, margin), start)]
        with ThreadPoolExecutor(min(_POPULATION, os.cpu_count() or 1)) as pool:  # Flights release the GIL.
            for generation in range(generations):
                tell(generation, generations)
                asked = [search.ask() for _ in range(_POPULATION)]
                points = [np.clip(point, start - _RANGE, ceiling) for point in asked]
                verdicts = list(pool.map(lambda point: self._judge(point, margin), points))
                search.tell(
                    [
                        (point, error + _PENALTY * excess + _PULL * float(np.mean((point - start) ** 2)))
                        for point, (excess, error) in zip(asked, verdicts, strict=True)
                    ]
                )
                tried += zip(verdicts, points, strict=True)
        best = (point for (excess, _), point in sorted(tried, key=lambda entry: entry[0]) if excess == 0)
        return next((point for point in best if self.holds(point, margin)), None)


def tune(
    vehicle: Vehicle | PathLike,
    model: Model | PathLike | None = None,
    *,
    dt: float | None = None,
    law: str | None = None,
    delay: float | None = None,
    sensing: Sensing | str = "field",
    delay_margin: float = 0.01,
    max_activity: float = 0.05,
    generations: int = 40,
    seed: int = 0,
    progress: Progress | None = None,
    output: str | None = None,
    logs: Iterable[PathLike | Log] | PathLike | None = None,
    columns: PathLike | None = None,
) -> Tuning:
    """Find the gains with the least tracking error that meet two limits.

    Args:
        delay: The state's age, in s. By default the vehicle file's or, if that is zero, the sensing's.
        sensing: The noise and faults to tune for.
        delay_margin: With this much more delay than declared, and with lag, mass and inertia off by a
            quarter or more, the loop must stay calm. A wider margin never gives a stiffer gain.
        max_activity: The limit on chatter, as a share of the actuators' range; see Flight.activity.
        output: As for Controller.
        logs: Flights whose paths, disturbances and signals are replayed, in place of random ones.
        columns: The path of a column map for them.
    """
    if not (0 <= delay_margin <= 1 and max_activity > 0 and generations >= 1):
        raise HamadaptError(
            "delay_margin must be from 0 to 1 s, and max_activity and generations must be positive"
        )
    if logs is not None:
        vehicle = commanded(vehicle, output)[0]
        names = () if model is None else for_vehicle(model, vehicle).signals
        read = read_logs(logs, vehicle, columns, signals=names)  # type: ignore[arg-type]
        vehicle = vehicle_of(vehicle, read)
    sensing, (vehicle, output) = as_sensing(sensing), commanded(vehicle, output)
    delay = (vehicle.delay or sensing.delay) if delay is None else delay
    dt = usual_period(vehicle, "builtin") if dt is None else dt
    settings = resolve(vehicle, model, dt, law, None, delay, output)
    sensing, rng = replace(sensing, delay=delay), np.random.default_rng(seed)
    trials, unseen = draw_trials(settings, sensing, rng), draw_trials(settings, sensing, rng)
    probe = probe_of(trials[0])
    if logs is not None:
        trials, unseen = replayed_trials(read, settings, sensing, seed)
    search, reached = _Search(settings, trials, probe, max_activity), 0.0
    point: Array | None = None
    for margin in _RUNGS:
        if point is None or not search.holds(point, margin):
            stage = "tuning" if point is None else f"softening for {1000 * margin:g} ms"
            brief = [] if point is None else [math.ceil(generations * _LATER_SHARE)]
            below, tell = point, partial(progress or _silent, stage)
            for effort in (*brief, generations):
                if (point := search.climb(below, margin, effort, seed, tell)) is not None:
                    break
        if point is None:
            less = f", or a delay margin of at most {reached:g} s" if reached else ""
            raise HamadaptError(f"no gains met the limits; allow more activity or generations{less}")
        if (reached := margin) >= delay_margin:
            break
    assert point is not None
    gains = search.gains(point)
    ours, usual = (Margins(search.probe, each) for each in (gains, settings.gains))
    scores = *score(gains, unseen), *score(settings.gains, unseen)
    return Tuning(gains, *scores, ours.delay(), ours.gain(), usual.delay(), usual.gain())


def _silent(stage: str, done: int, total: int) -> None:
    pass
