"""One random mission: its vehicle, sensing and script, and the score of each part."""

from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import hamadapt
from hamadapt import Status, sim
from hamadapt._reference import FIELDS
from hamadapt._support.types import Array
from hamadapt.sim._condition import Series
from hamadapt.sim._from_vehicle import FromVehicle
from hamadapt.sim._pid import CascadedPid, PidRule
from hamadapt.sim._ringing import ringing
from hamadapt.trajectories._shapes import _Held, _Sampled, remembered, sample

from . import _parts as parts
from ._imperfect_flights import DELAY, DT, Sortie

SETTINGS = {"free": 0.5, "ground": 0.25, "slung load": 0.15, "tether": 0.1}
OUTPUTS = {"actuators": 0.6, "rates": 0.2, "attitude": 0.2}
LONG_HOVERS = 0.1  # of the free flights, and so one flight in twenty
SETTLING = 5.0  # s before the first part of a flight that starts in the air; not scored
HEIGHT = 3.0  # m, to which it takes off
ASTRAY = 5.0  # m of a part's peak, beyond which the flight is lost
WIND_PERIOD = 0.02  # s between the wind's samples


@dataclass(frozen=True)
class Score:
    """Of one part. `peak` is in m, and infinite if the flight was lost by then. Above 1, it is `ringing`."""

    peak: float
    ringing: float
    grounded_in_air: bool


def above_autopilot(vehicle: hamadapt.Vehicle, rng: np.random.Generator) -> hamadapt.Vehicle:
    rate_lag = vehicle.lag * rng.uniform(0.5, 1) + 0.03
    lags = {"rate_lag": rate_lag, "attitude_lag": rate_lag + rng.uniform(0.12, 0.2)}
    return vehicle.replace(autopilot=lags).above_autopilot()


class Mission:
    def __init__(self, seed: int) -> None:
        self.seed, self._sortie = seed, Sortie(seed)
        self._rng = rng = np.random.default_rng([seed, 1])
        self.setting, self.output = (
            str(rng.choice(list(each), p=list(each.values()))) for each in (SETTINGS, OUTPUTS)
        )
        self.hover = float(rng.uniform(600, 1800) * (self.setting == "free" and rng.random() < LONG_HOVERS))
        self.vehicle = self._sortie.vehicle
        if self.output != "actuators":
            self.vehicle = above_autopilot(self.vehicle, rng)
        self._air: dict[str, Any] = {"feet": False, "ground_height": -np.inf}
        self.start: Any = [0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0]
        self.kinds: list[str] = []
        self.parts: list[parts.Part] = []
        self._draw_script()
        durations = [0 if self.setting == "ground" else SETTLING, *(part.duration for part in self.parts)]
        self.times = np.cumsum(np.ceil(np.array(durations) / DT)) * DT - DT / 2
        self._ends = self.times[1:-1].tolist()
        self.fault, self.sensing = self._draw_sensing()
        self.condition = self._condition()
        self.trajectory = self._trajectory()

    def _add(self, draw: Callable[..., parts.Part], scene: parts.Scene, *arguments: float) -> None:
        self.kinds.append(draw.__name__.replace("_", " "))
        self.parts.append(draw(scene, *arguments))

    def _draw_script(self) -> None:
        rng, drawn, count = self._rng, self._sortie.drawn, self._rng.integers(3, 7)
        lift = drawn["lift"] / max(drawn["mass_factor"], 1)
        scene = parts.Scene(rng, self.vehicle, lift, np.inf if self.setting == "free" else 1.0)
        choices: list[Callable[..., parts.Part]] = [*parts.IN_PLACE, *parts.TRAVELLING, *parts.EVENTS]
        if self.setting == "ground":
            self._air, self.start = {}, "ground"
            self._add(parts.take_off, scene, HEIGHT)
            choices += [lambda scene: parts.touch_and_go(scene, HEIGHT)] * 3
            choices[-1].__name__, count = "touch_and_go", count - 1
        elif self.setting != "free":
            rope, share = rng.uniform(1, 3), rng.uniform(0.05, np.clip(lift / parts.RESERVE - 1, 0.05, 0.6))
            tied = self.setting == "tether"
            load = self.vehicle.mass * (1e4 if tied else share)
            self._air |= {
                "load_mass": load,
                "rope_length": rope,
                "ground_height": -rope + (0.5 if tied else -0.5),
            }
            self._add(parts.tether if tied else parts.load_set_down, scene, 0.5)
            scene = replace(scene, lift=lift / (1 if tied else 1 + share))
            choices = [*parts.IN_PLACE] if tied else [*parts.IN_PLACE, *parts.TRAVELLING]
        while len(self.parts) < count:
            self._add(choices[rng.integers(len(choices))], scene)
            if self.parts[-1].event:  # The simulator applies one in a flight.
                choices = [each for each in choices if each not in parts.EVENTS]
                left = np.min(self.parts[-1].event.get("efficiency", 1)) / self.parts[-1].event.get(
                    "mass_factor", 1
                )
                scene = replace(scene, lift=scene.lift * min(left, 1))
        if self.setting == "ground":
            self._add(parts.landing, scene, HEIGHT)

    def _draw_sensing(self) -> tuple[dict[str, Any], sim.Sensing]:
        rng = self._rng
        jump = rng.uniform(-0.5, 0.5, 3) * [1, 1, 0.4]
        faults: list[dict[str, Any]] = [
            {"velocity_lag": (0, 0, rng.uniform(0.04, 0.2))},
            {"velocity_lag": (rng.uniform(0.02, 0.08),) * 3},
            {"drift": (0, 0, rng.uniform(-0.005, 0.005))},
            {"resolution": np.exp(rng.uniform(np.log(0.01), np.log(0.1)))},
            {"resets": [(rng.choice(self.times[1:-1]) + 0.5, *jump)]},
        ]
        fault = faults[rng.integers(len(faults))] if rng.random() < 0.5 else {}
        return fault, replace(self._sortie.sensing, **fault)

    def _condition(self) -> sim.Condition:
        usual, times = self._sortie.condition, np.arange(0, self.times[-1] + 1, WIND_PERIOD)
        wind, air = usual._sample("wind", times), dict(self._air)
        for part, begin, end in zip(self.parts, self.times, self.times[1:], strict=False):
            during = (times >= begin) & (times < end)
            if part.wind is not None:
                wind[during] += part.wind(times[during] - begin)
            if part.event:
                air |= part.event | {
                    "payload_time" if "mass_factor" in part.event else "fault_time": begin + 1
                }
        return replace(usual, wind=Series(times, wind), **air)

    def _rows(self, times: Array, scored: bool) -> Array:
        rows, yaw = sample(sim.hover(parts.ORIGIN), times), 0.0
        for part, begin, end in zip(self.parts, self.times, self.times[1:], strict=False):
            during, path, yaw = (times >= begin) & (times < end), part.setpoints, yaw + part.turn
            rows[during] = sample(
                path.path if scored and isinstance(path, _Held) else path, times[during] - begin
            )
            rows[during, FIELDS["yaw"]] = yaw
        return rows

    def _trajectory(self) -> FromVehicle:
        setpoints = _Held(
            lambda times: self._rows(times, False), _Sampled(lambda times: self._rows(times, True))
        )
        moments = [
            begin + np.append(part.moments, 0) for part, begin in zip(self.parts, self.times, strict=False)
        ]
        return FromVehicle(remembered(setpoints), np.concatenate(moments))

    def _airborne(self, time: float) -> Any:
        return "feet" if self.parts[bisect(self._ends, time)].on_ground else None

    def script(self) -> list[str]:
        drawn = ", ".join(f"{key} {value:.3g}" for key, value in self._sortie.drawn.items())
        rope = {key: round(self._air[key], 2) for key in ("load_mass", "rope_length") if key in self._air}
        lines = [
            f"{self.setting} {rope or ''}, output {self.output}, sensing {self.fault or 'as in G'}; {drawn}"
        ]
        lines += [f"hovers {self.hover / 60:.0f} min in gusts"] * (self.hover > 0)
        return lines + [
            f"{begin:.1f} s: {part.text}" for part, begin in zip(self.parts, self.times, strict=False)
        ]

    def controller(self, model: str | None, gains: Any = None) -> hamadapt.Controller:
        """`gains` is what a Controller takes, or a function of the default controller that gives it."""
        options: dict[str, Any] = {"dt": DT, "delay": DELAY, "output": self.output}
        if callable(gains):
            gains = gains(hamadapt.Controller(self.vehicle, model, **options))
        return hamadapt.Controller(self.vehicle, model, gains=gains, **options)

    def pid(self, rule: PidRule) -> CascadedPid:
        return CascadedPid(self.vehicle, DT, DELAY, rule, self.output)

    def fly(self, pilot: hamadapt.Controller | CascadedPid) -> sim.Flight:
        """The PID has no memory that a long hover could spoil, and skips it."""
        if self.hover and isinstance(pilot, hamadapt.Controller):
            usual = self._sortie.condition
            calm = replace(usual, feet=False, ground_height=-np.inf, mass_factor=1.0)
            if self.condition.payload_time == 0:
                calm = replace(calm, mass_factor=usual.mass_factor)
            hover_in_gusts(pilot, self.hover, calm, self._sortie.sensing, self.seed)
        return sim.fly(
            pilot,
            self.trajectory,
            self.times[-1],
            condition=self.condition,
            sensing=self.sensing,
            start=self.start,
            lost_distance=30,
            seed=self.seed,
            airborne=self._airborne if self.setting == "ground" else None,
        )

    def scores(self, flight: sim.Flight) -> list[Score]:
        """Errors are those of the true position in the estimate's own frame, which drifts and jumps."""
        position = flight.position + (0 if flight._offset is None else flight._offset)
        touching = np.zeros(len(position), bool) if flight.feet_down is None else flight.feet_down > 0
        lost_at, scores = flight.time[flight._flown - 1] if flight.lost else np.inf, []
        for kind, part, begin, end in zip(self.kinds, self.parts, self.times, self.times[1:], strict=False):
            rows = (flight.time >= begin) & (flight.time < end)
            peak = _peak(part, position[rows], flight._reference[rows, :3])
            stands = touching[rows][-1]
            if (
                peak > ASTRAY
                or (touching[rows].any() and not part.on_ground)
                or stands != (kind == "landing")
            ):
                lost_at = min(lost_at, begin)
            false = (
                (flight.status[rows] & Status.GROUNDED != 0) & ~touching[rows] & (flight.time[rows] < lost_at)
            )
            rings = 0.0 if lost_at < end else ringing(replace(flight, lost=False), end - parts.HOLD / 2, end)
            scores.append(Score(np.inf if lost_at < end else peak, rings, bool(false.any())))
        return scores


def _peak(part: parts.Part, position: Array, reference: Array) -> float:
    error = position - reference
    if part.measure == "stop":
        error = position[-round(parts.HOLD / DT) :] - position[-round(parts.HOLD / DT)]
    elif part.measure == "ground track":
        error = error[:, :2]
    elif part.measure == "leg":
        leg = error[0]
        error = np.vstack([error - np.outer((error @ leg / (leg @ leg)).clip(0, 1), leg), error[-1]])
    return float(np.linalg.norm(error, axis=1).max())


def hover_in_gusts(
    controller: hamadapt.Controller,
    duration: float,
    condition: sim.Condition,
    sensing: sim.Sensing,
    seed: int,
    gusts: float = 1.5,
) -> None:
    """At the origin, with `gusts` m/s RMS added to the condition's wind. In pieces, to spare memory."""
    pieces, start = int(np.ceil(duration / 120)), None
    times, rng = np.arange(0, duration / pieces + 1, WIND_PERIOD), np.random.default_rng(seed)
    for piece in range(pieces):
        wind = Series(times, condition._sample("wind", times) + gusts * parts.turbulence(rng, times))
        options: dict[str, Any] = {
            "condition": replace(condition, wind=wind),
            "sensing": sensing,
            "start": start,
        }
        start = sim.fly(
            controller, sim.hover(parts.ORIGIN), duration / pieces, seed=seed + piece, **options
        ).state[-1]
