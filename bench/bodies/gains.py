"""The search for the constants of vehicles/rigid_body/gains.hpp, in the built-in simulator. Prints JSON.

It gives a factor on each constant, so factors near 1 confirm the present ones. The cost is the mean logarithm
of the RMS error, over several bodies, with the observer and with "physics". Each body flies as its file says,
and again with stronger, slower actuators and a delay that it was not told of. Chatter beyond a limit costs.
"""

import argparse
import json
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from hamadapt import Controller, Vehicle, load_vehicle, sim
from hamadapt.trajectories._shapes import remembered

# The laws share the factors on these gains. For the estimator's, each law has its own.
SHARED = ("position", "velocity", "attitude", "rate", "smoothing_time")
OF_ESTIMATOR = {
    "filter": ("filter_bandwidth",),
    "force": ("force_adaptation", "torque_adaptation"),
    "actuator": ("actuator_adaptation",),
    "feature": ("feature_adaptation",),
}
MODELS = {"observer": None, "physics": "physics"}
NAMES = [*SHARED, *(f"{law} {name}" for law in MODELS for name in OF_ESTIMATOR)]
DURATION, SETTLING = 24.0, 6.0  # s
STRONGER, SLOWER, LATER = 1.5, 1.5, 0.04  # of the second plant: factors, and s
MOST_CHATTER = (0.025, 0.035)  # of each plant: the RMS change of a command in a step, over its range


def bodies() -> Iterator[tuple[Vehicle, float, float]]:
    """Each with its period in s, and its position's noise in m."""
    husky = load_vehicle("husky")
    yield load_vehicle("rov"), 0.02, 0.005
    yield load_vehicle("bluerov2").replace(actuators={"dead_band": 0.04}), 0.05, 0.005
    yield load_vehicle("otter"), 0.1, 0.02
    yield load_vehicle("omnibase"), 0.02, 0.005
    yield husky, 0.05, 0.005
    yield husky.replace(actuators={"min": -200.0, "max": 200.0, "speed_lag": 0.0, "lag": 0.02}), 0.05, 0.005


class Body:
    def __init__(self, vehicle: Vehicle, dt: float, noise: float, seed: int) -> None:
        self.vehicle, self.dt, self.seed = vehicle, dt, seed
        self.path = remembered(sim.wander(vehicle, seed=seed, effort=1.0))
        sensing = sim.Sensing(position=noise, velocity=0.01, attitude=0.003, rate=0.005, delay=dt)
        condition = sim.random_condition(vehicle, seed=seed, severity=1.5)
        off = replace(condition, efficiency=[STRONGER] * vehicle.actuators, lag_factor=SLOWER)
        self.plants = ((condition, sensing), (off, replace(sensing, delay=dt + LATER)))
        self.gains = {law: Controller(vehicle, model, dt=dt, delay=dt).gains for law, model in MODELS.items()}

    def results(self, law: str, factors: Mapping[str, float]) -> Iterator[tuple[float, float]]:
        """The error and the chatter on each plant."""
        scaled = {name: factors[name] for name in SHARED}
        scaled |= {name: factors[f"{law} {key}"] for key, names in OF_ESTIMATOR.items() for name in names}
        if self.vehicle.speed_lag:  # Its damping is the drive's.
            scaled |= {"velocity": 1.0, "rate": 1.0}
        given = self.gains[law]
        gains = given.replace(**{name: np.multiply(getattr(given, name), by) for name, by in scaled.items()})
        span = self.vehicle.command_max - self.vehicle.command_min
        for condition, sensing in self.plants:
            controller = Controller(self.vehicle, MODELS[law], dt=self.dt, delay=self.dt, gains=gains)
            flight = sim.fly(
                controller, self.path, DURATION, condition=condition, sensing=sensing, seed=self.seed
            )
            steps = np.diff(flight.command[flight.time > SETTLING], axis=0) / span
            yield flight.rms_error(SETTLING), float(np.sqrt(np.mean(steps**2)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--evaluations", type=int, default=300)
    evaluations = parser.parse_args().evaluations
    fleet = [Body(*each, seed) for seed, each in enumerate(bodies(), 500)]

    def results(logarithms: np.ndarray) -> np.ndarray:
        factors = dict(zip(NAMES, np.exp(logarithms), strict=True))
        return np.array([[list(body.results(law, factors)) for law in MODELS] for body in fleet])

    def cost(logarithms: np.ndarray) -> float:
        error, chatter = np.moveaxis(results(logarithms), -1, 0)
        # The last term keeps a factor that makes no difference at 1.
        excess = np.log(np.maximum(chatter / MOST_CHATTER, 1))
        return float(np.mean(np.log(error) + 4 * excess) + 0.003 * logarithms @ logarithms)

    start = np.zeros(len(NAMES))
    best = minimize(cost, start, method="COBYLA", options={"rhobeg": 0.3, "maxiter": evaluations}).x
    report = {"factors": dict(zip(NAMES, np.exp(best).round(2).tolist(), strict=True))}
    print(json.dumps(report | {"cost": {"present": cost(start), "best": cost(best)}}, indent=2))


if __name__ == "__main__":
    main()
