"""The flights that judge a set of gains: their error, and their margins of delay and gain."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._config import Settings
from .._controller import Controller
from .._gains import Gains
from .._reference import FIELDS
from .._support.errors import HamadaptError
from .._support.types import Array
from ..logs import Log
from ..trajectories._ground_paths import stopped
from ..trajectories._shapes import Trajectory, remembered, wander
from ._condition import Condition, Gusts, random_condition
from ._flight import Flight
from ._fly import fly
from ._replay import SHORTEST, replays, why_no_replay
from ._ringing import ringing
from ._sensing import Sensing
from ._signals import Signals, typical_signals

_CONDITIONS = 6
_STEPS, _LEAST_DURATION = 1200, 6.0  # of a trial; s
_LONGEST_DURATION = 12.0  # s, unless that is under a third of those steps
_SETTLING = 0.3  # the share of a trial that is not scored
# In s. A probe follows its path, stops and hovers; what still moves it at the end is noise or an oscillation.
_PROBE_PATH, _PROBE_STILL, _PROBE_DURATION = 2.0, 6.0, 9.0
# A probe is calm while its chatter, speed (m/s) and rate of turn (rad/s) stay under factor × usual + floor.
_CALM_FACTOR, _CALM_FLOOR = np.array([1.5, 2.0, 2.0]), np.array([0.002, 0.01, 0.02])
# Plants that differ from the vehicle file, as factors on (lag, mass, inertia).
_MISMATCHES = ((1.3, 1.25, 1.25), (0.7, 1.0, 0.75), (1.0, 0.75, 1.0))
_LEAST_LIFT = 1.5  # times the weight, which the heavier plant keeps
# The steps in which the margins are measured: s of undeclared delay, and factors on the loop's gain.
DELAYS = (
    *(0.005, 0.01, 0.015, 0.02, 0.025, 0.03, 0.035, 0.04, 0.05, 0.06, 0.08),
    *(0.1, 0.12, 0.15, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0),
)
_FACTORS = (1.1, 1.2, 1.35, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0)
_MOST_EFFICIENCY = 2.0  # that a Condition takes


@dataclass(frozen=True)
class Trial:
    settings: Settings
    trajectory: Trajectory
    duration: float
    condition: Condition
    sensing: Sensing
    signals: Signals | None
    seed: int
    start: Array | None = None

    def fly(self, gains: Gains) -> Flight:
        given = self.settings
        controller = Controller(
            given.vehicle,
            given.model,
            dt=given.dt,
            law=given.law,
            gains=gains,
            delay=given.delay,
            output=given.output,
        )
        return fly(
            controller,
            self.trajectory,
            self.duration,
            condition=self.condition,
            sensing=self.sensing,
            signals=self.signals,
            seed=self.seed,
            start=self.start,
        )

    def later(self, delay: float) -> "Trial":
        return replace(self, sensing=replace(self.sensing, delay=self.sensing.delay + delay))

    def on(self, **changes: object) -> "Trial":
        return replace(self, condition=replace(self.condition, **changes))  # type: ignore[arg-type]


def draw_trials(settings: Settings, sensing: Sensing, rng: np.random.Generator) -> list[Trial]:
    """Paths from gentle to brisk. Every third has gusts, and one a sudden small payload.

    Nobody knows the sign of an error of heading or flow, so it alternates.
    """
    vehicle, trials = settings.vehicle, []
    duration = max(_LEAST_DURATION, min(_STEPS * settings.dt, _LONGEST_DURATION), _STEPS / 3 * settings.dt)
    for index, seed in enumerate(rng.integers(2**32, size=_CONDITIONS).tolist()):
        condition, sign = random_condition(vehicle, seed=seed), (-1) ** index
        if index % 3 == 0:
            mean = np.asarray(condition.wind)
            condition = replace(
                condition, wind=Gusts(mean, 0.5 * rng.permutation(mean), rng.uniform(0.7, 2.5, 3))
            )
        if index == 1 and vehicle.tilts:
            condition = replace(condition, mass_factor=1.05, payload_time=4.0)
        path = remembered(wander(vehicle, seed=seed + 1, effort=0.8 + 0.15 * index))
        sensors = replace(sensing, heading=sign * sensing.heading, flow_coupling=sign * sensing.flow_coupling)
        trials.append(
            Trial(settings, path, duration, condition, sensors, typical_signals(settings.model), seed + 2)
        )
    return trials


def replayed_trials(
    logs: Sequence[Log], settings: Settings, sensing: Sensing, seed: int
) -> tuple[list[Trial], list[Trial]]:
    """Pieces from all over the logs, in turn for the search and for judging its result."""
    names = settings.model.signals if settings.model else ()
    reasons = [why_no_replay(log, settings.vehicle, names) for log in logs]
    usable = [log for log, why in zip(logs, reasons, strict=True) if not why]
    longest = min(_LONGEST_DURATION, sum(np.ptp(log.time) for log in usable) / 2)
    pieces = [piece for log in usable for piece in replays(log, settings.vehicle, names, longest)]
    if len(pieces) < 2:
        why = next((f"; {log.name}: {why}" for log, why in zip(logs, reasons, strict=True) if why), "")
        raise HamadaptError(f"tuning on logs needs two unbroken stretches of {SHORTEST:g} s or more{why}")
    chosen = np.unique(np.linspace(0, len(pieces) - 1, 2 * _CONDITIONS).round().astype(int))
    trials = [
        Trial(
            settings,
            each.trajectory,
            each.duration,
            each.condition,
            sensing,
            each.signals,
            seed + i,
            each.start,
        )
        for i, each in enumerate(pieces[k] for k in chosen)
    ]
    return trials[::2], trials[1::2]


def score(gains: Gains, trials: Iterable[Trial]) -> tuple[float, float]:
    """The mean RMS error and chatter. A lost flight counts as an error of 10 at full chatter.

    The error leaves out the slow wander of the measured position, which no gains can see.
    """
    scores = []
    for trial in trials:
        flight = trial.fly(gains)
        if flight._offset is not None:
            seen = flight._reference.copy()
            seen[:, FIELDS["position"]] -= flight._offset
            flight = replace(flight, _reference=seen)
        after = _SETTLING * flight.time[-1]
        scores.append((10.0, 1.0) if flight.lost else (flight.rms_error(after), flight.activity(after)))
    error, activity = np.mean(scores, axis=0)
    return float(error), float(activity)


def probe_of(trial: Trial) -> Trial:
    """The trial's vehicle and sensing in a steady wind, on a path that ends in a hover."""
    vehicle, slow = trial.settings.vehicle, max(1.0, _STEPS / 3 * trial.settings.dt / _PROBE_DURATION)
    return replace(
        trial,
        trajectory=remembered(stopped(wander(vehicle, seed=trial.seed), _PROBE_PATH)),
        duration=_PROBE_DURATION * slow,
        condition=random_condition(vehicle, seed=trial.seed),
    )


class Margins:
    """How far a set of gains is from ringing, as the probe's plant departs from the vehicle file."""

    def __init__(self, probe: Trial, gains: Gains) -> None:
        self._probe, self._gains = probe, gains
        motion, self._usual_ringing = self._motion(probe)
        self._calm = _CALM_FACTOR * motion + _CALM_FLOOR

    def _motion(self, probe: Trial) -> tuple[Array, float]:
        flight, after = probe.fly(self._gains), probe.duration * _PROBE_STILL / _PROBE_DURATION
        if flight.lost:
            return np.ones(3), 100.0
        twist = flight.state[flight.time >= after, 7:].reshape(-1, 2, 3)
        speeds = np.sqrt(np.mean(np.sum(twist**2, axis=2), axis=0))
        return np.append(flight.activity(after), speeds), ringing(
            flight, after
        ) if flight.vehicle.tilts else 0.0

    def _unrest(self, probe: Trial) -> float:
        """At most 1 if the probe is calm."""
        motion, rings = self._motion(probe)
        return float(max((motion / self._calm).max(), rings, self._usual_ringing))

    def unrest(self, delay: float) -> float:
        """The worst with that much undeclared delay, and with a wrong lag, mass and inertia."""
        probe, vehicle = self._probe, self._probe.settings.vehicle
        heaviest = (
            vehicle.command_max.sum() / vehicle.potential_position[2] / _LEAST_LIFT if vehicle.tilts else 0
        )
        plants = [
            probe.on(
                lag_factor=lag,
                mass_factor=min(mass, max(1.0, heaviest)) if vehicle.tilts else 1.0,
                inertia_factor=inertia,
            )
            for lag, mass, inertia in _MISMATCHES
        ]
        late = probe.later(delay)
        if probe.sensing.flow_coupling or probe.sensing.heading:
            sensing = late.sensing
            mirror = replace(sensing, flow_coupling=-sensing.flow_coupling, heading=-sensing.heading)
            plants.append(replace(late, sensing=mirror))
        return max(map(self._unrest, [late, *plants]))

    def _last_calm(self, steps: Iterable[float], plant: Callable[[float], Trial], none: float) -> float:
        for step in steps:
            if self._unrest(plant(step)) > 1:
                break
            none = step
        return none

    def delay(self, most: float = np.inf) -> float:
        """The undeclared delay up to which the probe stays calm, in s."""
        return self._last_calm((step for step in DELAYS if step <= most), self._probe.later, 0.0)

    def gain(self) -> float:
        """The factor by which the commands may act more strongly than the vehicle file says.

        It divides a multirotor's inertia. On other vehicles it multiplies every actuator's output, up to 2.
        """
        probe, vehicle = self._probe, self._probe.settings.vehicle
        if vehicle.tilts and vehicle.owns_actuators:
            return self._last_calm(_FACTORS, lambda factor: probe.on(inertia_factor=1 / factor), 1.0)
        factors = (factor for factor in _FACTORS if factor <= _MOST_EFFICIENCY)
        return self._last_calm(factors, lambda factor: probe.on(efficiency=[factor] * vehicle.actuators), 1.0)
