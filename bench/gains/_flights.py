"""The flights that judge the constants of a multirotor's default gains. Each seed draws another vehicle."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import hamadapt
from hamadapt import Status, _core, sim
from hamadapt._config import Settings, resolve
from hamadapt.sim._condition import Gusts
from hamadapt.sim._ringing import ringing
from hamadapt.sim._sensing import SENSING
from hamadapt.trajectories._shapes import remembered

from ..robustness._imperfect_flights import DELAY, DRAG, DT, Sortie, score
from ..robustness._mission import Mission, Score, above_autopilot
from ..robustness.imperfect import PID_RULES
from ..robustness.missions import MARGIN, RATIO

Constants = Mapping[str, float]
FIELD = SENSING["field"]
NEAR = 0.75  # of a limit. A flight costs from here on, so that the limit itself is seldom met.
WORST = 4.0  # times a limit. A flight costs no more than this, so that a hopeless one does not decide alone.
ALARM = 0.1  # the cost of a mission in which the oscillation detector has to act


@dataclass(frozen=True)
class Flight:
    """`measure` flies a controller with these settings, and gives a number that should be small."""

    settings: Settings
    measure: Callable[[hamadapt.Controller], float]

    def __call__(self, constants: Constants) -> float:
        given = self.settings
        gains = _core.cascade_gains(given.config(), dict(constants))
        options: dict[str, Any] = {"dt": given.dt, "delay": given.delay, "output": given.output}
        return self.measure(hamadapt.Controller(given.vehicle, given.model, gains=gains, **options))


def excess(share_of_limit: float) -> float:
    return float(np.log(np.clip(share_of_limit, NEAR, WORST) / NEAR))


def share_of_limit(ours: Score, pid: Score) -> float:
    """Above 1, the part of a mission is worse."""
    return max(ours.peak / (RATIO * pid.peak + MARGIN), ours.ringing / max(1, RATIO * pid.ringing))


def mission(drawn: Mission, model: str | None) -> Flight:
    baseline = drawn.scores(drawn.fly(drawn.pid(PID_RULES["searched PID"])))
    drawn.hover = 0

    def measure(controller: hamadapt.Controller) -> float:
        flight = drawn.fly(controller)
        pairs = zip(drawn.scores(flight), baseline, strict=True)
        worst = max((share_of_limit(ours, pid) for ours, pid in pairs if np.isfinite(pid.peak)), default=0)
        return excess(worst) + ALARM * float((flight.status & Status.OSCILLATING).any())

    return Flight(resolve(drawn.vehicle, model, DT, None, None, DELAY, drawn.output), measure)


def _settings(seed: int, model: str | None, output: str, dt: float = DT, delay: float = DELAY) -> Settings:
    vehicle = Sortie(seed).vehicle
    if output != "actuators":
        vehicle = above_autopilot(vehicle, np.random.default_rng(seed))
    return resolve(vehicle, model, dt, None, None, delay, output)


def _air(settings: Settings, **fields: Any) -> sim.Condition:
    return sim.Condition(linear_drag=np.diag(settings.vehicle.mass_matrix) * DRAG, **fields)


def _log_error(settings: Settings, path: sim.Trajectory, after: float, **options: Any) -> Flight:
    path = remembered(path)

    def measure(controller: hamadapt.Controller) -> float:
        flight = sim.fly(controller, path, after + 6, **options)
        return 0.0 if flight.lost else float(np.log(flight.rms_error(after)))

    return Flight(settings, measure)


def path_in_gusts(seed: int, model: str | None, output: str) -> Flight:
    """With a true vehicle file, and noise alone."""
    settings, rng = _settings(seed, model, output), np.random.default_rng([seed, 2])
    wind = rng.uniform(-3, 3, 3) * [1, 1, 0]
    air = _air(settings, wind=Gusts(wind, rng.uniform(0, 0.3) * wind, rng.uniform(0.5, 1.5, 3)))
    return _log_error(
        settings, sim.wander(settings.vehicle, seed=seed), 2, condition=air, sensing=FIELD, seed=seed
    )


def sudden_fault(seed: int, model: str | None, output: str) -> Flight:
    """From the exact state at 100 Hz, with a payload off the centre or with weak rotors."""
    settings, rng = _settings(seed, model, output, 0.01, 0.0), np.random.default_rng([seed, 3])
    vehicle = settings.vehicle
    torque = np.diag(vehicle.mass_matrix)[3:] * rng.uniform(-10, 10, 3) * [1, 1, 0] * vehicle.owns_actuators
    payload = {"mass_factor": rng.uniform(1.05, 1.25), "torque_body": torque}
    air = _air(settings, **(payload if seed % 2 else {"efficiency": rng.uniform(0.8, 1, vehicle.actuators)}))
    return _log_error(settings, sim.wander(vehicle, seed=seed, effort=0.5), 0, condition=air, seed=seed)


def imperfect(seed: int, model: str | None, output: str) -> Flight:
    """With every fault at once."""
    sortie, settings = Sortie(seed), _settings(seed, model, output)
    if output != "actuators":
        air = replace(sortie.condition, feet=False, ground_height=-np.inf)
        path = sim.wander(sortie.vehicle, seed=seed)
        return _log_error(settings, path, 4, condition=air, sensing=sortie.sensing, seed=seed)
    return Flight(settings, lambda each: float(np.log(min(score(sortie.fly(each, True))["error"], 1))))


def chatter(seed: int, model: str | None, output: str) -> Flight:
    """In a hover with every fault of sensing."""
    settings = _settings(seed, model, output)
    options: dict[str, Any] = {"condition": _air(settings), "sensing": Sortie(seed).sensing, "seed": seed}
    return Flight(settings, lambda each: float(np.log(sim.fly(each, sim.hover(), 4, **options).activity(1))))


def margins(seed: int, model: str | None, output: str) -> list[Flight]:
    """One large fault at a time, after which a hover must become calm."""
    settings = _settings(seed, model, output)
    mass, path = settings.vehicle.mass, remembered(sim.waypoints([(0, 0, 0), (0.3, 0, 0.3)], [0, 1.5]))

    def calm(limit: float, **sensors: Any) -> Flight:
        options: dict[str, Any] = {"condition": _air(settings), "sensing": replace(FIELD, **sensors)}
        return Flight(settings, lambda each: excess(ringing(sim.fly(each, path, 10, **options), 6) / limit))

    def swings(controller: hamadapt.Controller) -> float:
        load = _air(settings, load_mass=0.4 * mass, rope_length=3, rope_angle=np.radians(10))
        flight = sim.fly(controller, sim.hover(), 30, condition=load, sensing=FIELD)
        span = (flight.position - flight.load_position)[flight.time > 25]
        return excess(WORST if flight.lost else np.hypot(span[:, 0], span[:, 1]).max() / 3 / np.radians(4))

    return [
        calm(0.4, delay=DELAY + 0.045),
        calm(0.6, velocity_lag=(0, 0, 0.2)),
        calm(0.6, flow_coupling=-0.15),
        Flight(settings, swings),
    ]
