"""The vehicles that the faults are flown on, each with its usual controller and air."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import hamadapt
from hamadapt import sim
from hamadapt.sim._sensing import SENSING

ROOT = Path(__file__).parents[2]
FIELD = SENSING["field"]


def example(name):
    return hamadapt.load_vehicle(ROOT / "examples" / name / "vehicle.toml")


def multirotor(rotors, mass, inertia, arm, torque_ratio, most, lag):
    angles = (np.arange(rotors) + 0.5) * 2 * np.pi / rotors
    tables = [
        {"position": [arm * np.cos(angle), arm * np.sin(angle), 0], "torque_ratio": torque_ratio * (-1) ** j}
        for j, angle in enumerate(angles)
    ]
    return hamadapt.Vehicle(
        {"mass": mass, "inertia": inertia, "rotor": tables, "actuators": {"max": most, "lag": lag}}
    )


def air_bearing(mass, side):
    """A square that floats on a table, with two one-way thrusters of 1 N at each corner."""
    corners = [(x, y) for x in (-1, 1) for y in (-1, 1)]
    thrusters = [
        {"position": [x * side / 2, y * side / 2, 0], "force": force}
        for x, y in corners
        for force in ([-x, 0, 0], [0, -y, 0])
    ]
    return hamadapt.Vehicle(
        {
            "kind": "rigid_body",
            "free_axes": ["x", "y", "yaw"],
            "mass": mass,
            "inertia": [mass * side**2 / 6] * 3,
            "actuator": thrusters,
            "actuators": {"min": 0, "max": 1},
        }
    )


@dataclass(frozen=True)
class Rig:
    """`gains` is what a Controller takes, or a function of the default controller that gives it."""

    vehicle: hamadapt.Vehicle
    dt: float
    model: object = None
    gains: object = None
    seed: int = 0
    output: str | None = None

    def controller(self, **options):
        options = {"dt": self.dt, "delay": FIELD.delay, "output": self.output} | options
        gains = self.gains
        if callable(gains):
            gains = gains(hamadapt.Controller(self.vehicle, self.model, **options))
        return hamadapt.Controller(self.vehicle, self.model, gains=gains, **options)

    def fly(self, path, duration, *, air=None, sensors=None, controller=None, **options):
        """With field sensing and the vehicle's usual drag, and the changes to each that are given."""
        pilot = controller or self.controller()
        usual = sim.random_condition(pilot.vehicle)
        condition = sim.Condition(
            **{"linear_drag": usual.linear_drag, "quadratic_drag": usual.quadratic_drag} | (air or {})
        )
        sensing = replace(FIELD, **sensors or {})
        return sim.fly(pilot, path, duration, condition=condition, sensing=sensing, seed=self.seed, **options)


RIGS = {
    "crazyflie": Rig(
        hamadapt.load_vehicle("crazyflie-rotorpy"), 1 / 200, hamadapt.load_model("crazyflie-rotorpy")
    ),
    "quad": Rig(example("px4").replace(actuators={"lag": 0.04}), 1 / 250),
    "quad on physics": Rig(example("px4").replace(actuators={"lag": 0.04}), 1 / 250, "physics"),
    "hexacopter": Rig(example("hexacopter"), 1 / 250),
    "small quad": Rig(multirotor(4, 0.83, [0.0047, 0.005, 0.0074], 0.166, 0.014, 7.6, 0.02), 1 / 100),
    "octocopter": Rig(multirotor(8, 9.0, [0.45, 0.45, 0.8], 0.5, 0.03, 26.0, 0.08), 1 / 200),
    "rov": Rig(hamadapt.load_vehicle("rov"), 1 / 100, hamadapt.load_model("rov")),
    "omnibase": Rig(hamadapt.load_vehicle("omnibase"), 1 / 100),
    "air bearing": Rig(air_bearing(10.0, 0.4), 1 / 100),
    "imrc": Rig(example("imrc"), 1 / 250),
    "imrc with its lag": Rig(example("imrc").replace(actuators={"lag": 0.068}), 1 / 250),
}
