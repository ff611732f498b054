"""The random vehicles and faults that imperfect.py flies, and the score of one flight."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hamadapt import Vehicle, sim
from hamadapt.sim._condition import Gusts
from hamadapt.sim._flight import chatter
from hamadapt.sim._fly import ControllerLike
from hamadapt.sim._pid import CascadedPid
from hamadapt.sim._plant import standing
from hamadapt.sim._ringing import ringing, wobble
from hamadapt.trajectories._shapes import remembered

DT = 1 / 250
DELAY = 0.01  # s, declared
GRAVITY = 9.81
SMALL = 0.3  # kg: the heaviest vehicle that flies on optical flow
# In s. It waits 1 s, climbs for 3 s and eases into its path; at LANDING it stops, hovers and descends.
WAIT, CLIMB, SCORED, LANDING, HOVER, DURATION = 1.0, 3.0, 6.0, 17.0, 6.0, 34.0
STILL = (21.0, 25.0)  # the end of that hover, where only an oscillation moves it
# A 30 g Crazyflie's arm, and the power of the mass that takes it to 0.22 m at 1.5 kg and 0.68 m at 25 kg.
ARM, ARM_MASS, ARM_POWER = 0.046, 0.03, 0.4
ROTOR_HERTZ = 300.0  # of that Crazyflie in a hover. Like a pendulum's, it falls with the root of the size.
DRAG = np.array([0.25, 0.25, 0.18, 0.3, 0.3, 0.2])  # 1/s, as in sim.random_condition


def draw(seed: int) -> dict[str, float]:
    """All that differs between flights. From `extra_delay` on, the controller is told nothing."""
    rng = np.random.default_rng(seed)

    def logarithmic(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    mass = logarithmic(0.03, 25)
    return {
        "mass": mass,
        "rotors": int(rng.choice([4, 6, 8])),
        "arm": ARM * (mass / ARM_MASS) ** ARM_POWER * rng.uniform(0.85, 1.2),
        "gyration": rng.uniform(0.42, 0.55),  # of the arm
        "torque_ratio": rng.uniform(0.05, 0.13),  # of the arm
        "lift": rng.uniform(1.6, 5),
        "lag": rng.uniform(0.02, 0.12),
        "extra_delay": rng.uniform(0, 0.025),
        "mass_factor": rng.uniform(0.8, 1.2),
        "inertia_factor": logarithmic(0.7, 1.4),
        "lag_factor": logarithmic(0.7, 1.4),
        "heading": np.radians(rng.uniform(-15, 15)),
        "fix_rate": logarithmic(10, 100),
        "wander": logarithmic(0.002, 0.03),
        "flow_coupling": rng.uniform(-0.1, 0.1) * (mass < SMALL),
        "vibration": logarithmic(0.03, 0.3),
        "filter": rng.uniform(0.3, 0.6),  # its cut-off over the rotors' frequency, but from 30 to 80 Hz
        "setpoint_rate": logarithmic(10, 100),
        "wind": rng.uniform(1, 6),
        "wind_direction": rng.uniform(0, 2 * np.pi),
        "gust_frequency": rng.uniform(0.5, 1.5),
    }


def vehicle_of(drawn: dict[str, float]) -> Vehicle:
    mass, arm, count = drawn["mass"], drawn["arm"], int(drawn["rotors"])
    rotors = [
        {
            "position": [arm * np.cos(angle), arm * np.sin(angle), 0],
            "torque_ratio": arm * drawn["torque_ratio"] * (-1) ** j,
        }
        for j, angle in enumerate((np.arange(count) + 0.5) * 2 * np.pi / count)
    ]
    return Vehicle(
        {
            "mass": mass,
            "inertia": mass * (arm * drawn["gyration"]) ** 2 * np.array([1, 1, 1.8]),
            "rotor": rotors,
            "actuators": {"max": drawn["lift"] * mass * GRAVITY / count, "lag": drawn["lag"]},
        }
    )


@dataclass(frozen=True)
class Sortie:
    """One take-off, path and landing. Once flown it keeps 4 MB of setpoints, and flies faster again."""

    seed: int

    @cached_property
    def drawn(self) -> dict[str, float]:
        return draw(self.seed)

    @cached_property
    def vehicle(self) -> Vehicle:
        return vehicle_of(self.drawn)

    @cached_property
    def condition(self) -> sim.Condition:
        drawn = self.drawn
        wind = drawn["wind"] * np.array([np.cos(drawn["wind_direction"]), np.sin(drawn["wind_direction"]), 0])
        return sim.Condition(
            wind=Gusts(wind, 0.3 * wind, np.full(3, drawn["gust_frequency"])),
            linear_drag=np.diag(self.vehicle.mass_matrix) * DRAG,
            mass_factor=drawn["mass_factor"],
            inertia_factor=drawn["inertia_factor"],
            lag_factor=drawn["lag_factor"],
            ground_height=0.0,
            feet=True,
        )

    @cached_property
    def sensing(self) -> sim.Sensing:
        """The white noise is that of "field"."""
        drawn = self.drawn
        hertz = ROTOR_HERTZ * np.sqrt(ARM / drawn["arm"])
        return sim.Sensing(
            position=0.002,
            attitude=0.003,
            velocity=0.02,
            rate=0.02,
            delay=DELAY + drawn["extra_delay"],
            fix_rate=drawn["fix_rate"],
            wander=drawn["wander"],
            flow_coupling=drawn["flow_coupling"],
            heading=drawn["heading"],
            imu_cutoff=np.clip(drawn["filter"] * hertz, 30, 80),
            vibration=drawn["vibration"],
            vibration_frequency=hertz,
        )

    @cached_property
    def trajectory(self) -> sim.Trajectory:
        path = sim.wander(self.vehicle, seed=self.seed)
        ground = standing(self.vehicle, self.condition, path(0.0).position, 0.0)[:3]
        whole = sim.land(
            sim.take_off(path, ground, wait=WAIT, duration=CLIMB), LANDING, wait=HOVER, height=ground[2]
        )
        return remembered(sim.held(whole, self.drawn["setpoint_rate"]))

    def fly(self, pilot: ControllerLike | CascadedPid, told: bool = False) -> sim.Flight:
        """If `told`, `airborne` is cleared while it waits to take off, as any caller can."""
        return sim.fly(
            pilot,
            self.trajectory,
            DURATION,
            condition=self.condition,
            sensing=self.sensing,
            start="ground",
            airborne=(lambda time: False if time < WAIT else None) if told else None,
            seed=self.seed,
        )


def score(flight: sim.Flight) -> dict[str, float]:
    """A flight is also lost if it touches the ground on its path, or does not end standing on it.

    `lost_at` is when, or NaN. A lost flight has an infinite error, chatter and ringing.
    """
    assert flight.feet_down is not None
    rows = (flight.time >= SCORED) & (flight.time <= LANDING)
    wrong = (rows & (flight.feet_down > 0)) | ((flight.time > DURATION - 1) & (flight.feet_down < 3))
    wrong[flight._flown - 1] |= flight.lost
    if wrong.any():
        return dict.fromkeys(("error", "chatter", "ringing"), np.inf) | {"lost_at": flight.time[wrong][0]}
    return {
        "error": float(np.sqrt(np.mean(flight.error[rows] ** 2))),
        "chatter": chatter(flight.command[rows] / flight.vehicle.command_max, DT),
        "ringing": max(wobble(flight, rows), ringing(flight, *STILL)),
        "lost_at": np.nan,
    }
