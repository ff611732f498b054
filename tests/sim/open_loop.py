"""Flights under a given command."""

from dataclasses import dataclass

import numpy as np

import hamadapt
from hamadapt import sim


@dataclass
class Constant:
    vehicle: hamadapt.Vehicle
    command: object
    dt: float = 0.002
    output: str = "actuators"

    def step(self, *_):
        return self.command


def free_body(**keys):
    actuators = [{"force" if i < 3 else "torque": np.eye(3)[i % 3]} for i in range(6)]
    body = {"kind": "rigid_body", "mass": 2, "inertia": [1, 2, 3], "gravity": 0, "actuator": actuators}
    return hamadapt.Vehicle(body | {"actuators": {"min": -9, "max": 9}} | keys)


def coast(vehicle, start, duration, command=(0,) * 6, output="actuators", **options):
    pilot = Constant(vehicle, command, output=output)
    return sim.fly(pilot, sim.hover(), duration + pilot.dt, start=start, lost_distance=1e6, **options)
