"""Fly a trajectory of your own in the built-in simulator, with each law."""

import numpy as np

import hamadapt
from hamadapt import sim


def circle(time: float) -> hamadapt.Reference:
    """A circle of 1 m at 2 rad/s, facing forward. The more derivatives, the closer the tracking."""
    derivatives = [2**n * np.array([np.cos(a := 2 * time + n * np.pi / 2), np.sin(a), 0]) for n in range(5)]
    position, velocity, acceleration, jerk, snap = derivatives
    return hamadapt.Reference(
        position,
        velocity=velocity,
        acceleration=acceleration,
        jerk=jerk,
        snap=snap,
        yaw=2 * time + np.pi / 2,
        yaw_rate=2,
    )


name = "crazyflie-rotorpy"
for law in ("none", "observer", "composite"):
    controller = hamadapt.Controller(name, name, dt=1 / 200, law=law, delay=0.01)
    flight = sim.fly(controller, circle, 10, condition=sim.random_condition(name, seed=1), sensing="field")
    print(f"{law:9} RMS error: {1000 * flight.rms_error(after=3):.1f} mm")
