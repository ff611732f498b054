"""`calibrate` from a vehicle file that is 40% wrong, in the simulators of water_and_ground. Prints JSON.

Every mass and every actuator's gain is 40% too large or too small, at random. In water, the controller runs
with that file while random steps are added to its commands. The Husky is driven open loop, as by a joystick.
The logs keep only poses and commands. Motion shows force per mass alone, so that is what is scored: for each
actuator and each axis that it mainly drives, the acceleration that one unit of command gives.

The Husky's true response comes from a step in its simulator. Its wheels skid, so no one figure holds for its
turns, and only the straight response is scored.
"""

import json
from typing import Any

import numpy as np

from hamadapt import Vehicle
from hamadapt.logs import Log, calibrate
from hamadapt.sim import Condition, hover, wander

from ._cases import Case
from ._rotations import Array, matrix_of
from .water_and_ground import FIRST_TRAINING_SEED, chosen_cases, controller, own_output

CASES = (
    "otter, 10 m",
    "supply",
    "bluerov2-heavy, dead band",
    "bluerov2",
    "husky, wheel speeds",
    "husky, torques",
)
WRONG = 0.4
FLIGHTS = 4
NUDGE, HOLD = 0.25, 0.7  # of a command's range; s, on average, or ten lags
STEP, JOYSTICK_HOLD = 0.3, 1.0  # of the full command, within the wheels' grip; s, on average
MAIN_SHARE = 0.3  # of the strongest actuator's effect on an axis


def spoilt(vehicle: Vehicle, rng: np.random.Generator) -> Vehicle:
    """It also knows nothing of a dead band or a delay. The weight in water stays as it is."""
    data = vehicle.to_dict()
    mass, *turning = 1 + WRONG * rng.choice([-1, 1], 4)
    root = np.sqrt(np.r_[1 + WRONG * rng.choice([-1, 1], 3), turning])
    data |= {"mass": vehicle.mass * mass, "inertia": np.multiply(data["inertia"], turning)}
    if "added_mass" in data:
        added = np.array(data["added_mass"])
        data["added_mass"] = (np.diag(added) if added.ndim == 1 else added) * np.outer(root, root)
    if "buoyancy" in data:
        data["buoyancy"] += (mass - 1) * vehicle.mass * np.linalg.norm(vehicle.gravity)
    for actuator in data["actuator"]:
        actuator["force"] = np.multiply(actuator["force"], 1 + WRONG * rng.choice([-1, 1]))
    data["actuators"].pop("dead_band", None)
    return Vehicle(data)


def response(vehicle: Vehicle) -> Array:
    """(driven axes, actuators): the acceleration or, with wheel speeds, the speed."""
    if vehicle.speed_lag:
        return (vehicle.twist(np.diag(vehicle.command_max)).T / vehicle.command_max)[vehicle.driven_axes]
    free = vehicle.free_axes
    acceleration = np.linalg.solve(vehicle.mass_matrix[np.ix_(free, free)], vehicle.input_matrix[free])
    return acceleration[vehicle.driven_axes[free]]


def summary(ratios: Array) -> dict[str, float]:
    shares = np.abs(ratios - 1)
    return {"median": round(float(np.median(shares)), 3), "worst": round(float(shares.max()), 3)}


def errors(found: Vehicle, true: Vehicle) -> dict[str, float]:
    truth = response(true)
    main = np.abs(truth) > MAIN_SHARE * np.abs(truth).max(axis=1, keepdims=True)
    return summary(response(found)[main] / truth[main])


def straight_errors(found: Vehicle, case: Case) -> dict[str, float]:
    """Against the speed that the simulator reaches, or its first acceleration, under a step on both sides."""
    world, command = case.simulator(), STEP * case.vehicle.command_max
    world.reset(case.vehicle, Condition(), np.eye(13)[6], case.dt)
    duration = 1.0 if found.speed_lag else 0.25  # s: long enough to settle, or too short for drag
    world.step(0.0, 1.0, 0 * command, np.zeros(3))  # It sinks onto its wheels.
    speed = world.step(0.0, duration, command, np.zeros(3))[0][7]
    world.close()
    return summary(response(found)[0] * command.sum() * duration / speed)


class Nudged:
    """A controller whose commands get random steps, as from someone who plays with the sticks."""

    def __init__(self, controller: Any, hold: float, seed: int) -> None:
        self.vehicle, self.dt, self._controller = controller.vehicle, controller.dt, controller
        self._chance, self._rng = controller.dt / hold, np.random.default_rng(seed)
        self._nudge = np.zeros(self.vehicle.actuators)

    def step(self, *arguments: Any) -> Array:
        low, high, count = self.vehicle.command_min, self.vehicle.command_max, self.vehicle.actuators
        fresh = self._rng.uniform(-NUDGE, NUDGE, count) * (high - low)
        self._nudge = np.where(self._rng.random(count) < self._chance, fresh, self._nudge)
        return np.clip(self._controller.step(*arguments) + self._nudge, low, high)


class Joystick:
    """Random steps of speed and of turn for a differential drive, which looks only at its own speed."""

    def __init__(self, vehicle: Vehicle, dt: float, seed: int) -> None:
        self.vehicle, self.dt, self._rng = vehicle, dt, np.random.default_rng(seed)
        self._command = np.zeros(2)
        self._turn = 0.3 if vehicle.speed_lag else 2.0  # times STEP. A force must first overcome the grip.

    def step(self, position: Array, quaternion: Array, velocity: Array, *_: Any) -> Array:
        if self._rng.random() < self.dt / JOYSTICK_HOLD:
            ahead, turn = self._rng.uniform(-1, 1, 2) * [1, self._turn * (self._rng.random() < 0.5)]
            if not self.vehicle.speed_lag and np.linalg.norm(velocity) > 1:  # m/s
                ahead = -abs(ahead) * np.sign(velocity @ matrix_of(quaternion)[:, 0])
            self._command = STEP * self.vehicle.command_max * (ahead + np.array([-turn, turn]))
        return self._command


def recorded(case: Case, vehicle: Vehicle, seed: int) -> Log:
    if vehicle.medium == "ground":
        return case.fly(Joystick(vehicle, case.dt, seed), seed, hover(), case.duration).to_log()
    nudged = Nudged(controller(case, "physics", vehicle), max(HOLD, 10 * vehicle.lag), seed)
    # The ship's simulator has no Coriolis force, and so holds only near its station.
    path = case.path if vehicle.name == "supply" else wander(case.vehicle, seed=seed)
    return case.fly(nudged, seed, path, 0.6 * case.duration).to_log()


def poses_of(log: Log) -> dict[str, Array]:
    return {name: getattr(log, name) for name in ("time", "position", "quaternion_xyzw", "command")}


def run(case: Case, seed: int) -> dict[str, Any]:
    wrong = spoilt(case.vehicle, np.random.default_rng(seed))
    first = FIRST_TRAINING_SEED + FLIGHTS * seed
    result = calibrate([poses_of(recorded(case, wrong, first + k)) for k in range(FLIGHTS)], wrong)
    kept = ("lag", "speed_lag", "delay", "dead_band", "response")

    def scored(vehicle: Vehicle) -> dict[str, float]:
        return straight_errors(vehicle, case) if vehicle.medium == "ground" else errors(vehicle, case.vehicle)

    return {
        "before": scored(wrong),
        "after": scored(result.vehicle),
        **{key: result.report[key] for key in kept if key in result.report},
        "undetermined": list(result.report["undetermined"]),
    }


def main() -> None:
    (cases, options), output = chosen_cases(__doc__), own_output()
    names = (name for name in CASES if name in cases and options.only in name)
    result = {name: [run(cases[name], seed) for seed in range(options.seeds)] for name in names}
    print(json.dumps(result, indent=2), file=output, flush=True)


if __name__ == "__main__":
    main()
