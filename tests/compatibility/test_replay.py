"""With gains="precise", smooth and complete inputs give the commands of the first release (78c4937).

That release wrote the fixture: with it installed, run this file as a script.
"""

from itertools import product
from pathlib import Path

import numpy as np
import pytest

import hamadapt
from hamadapt import sim

FIXTURE = Path(__file__).parents[1] / "fixtures" / "v1" / "replay.npz"
MODEL = {"crazyflie": FIXTURE.with_name("model.safetensors")}  # Shipped models may be trained again.
PRESETS = ("crazyflie", "crazyflie-rotorpy", "rov", "omnibase", "pendulum")
FLIGHTS = [*product(PRESETS, ("observer", "none")), ("crazyflie", "composite"), ("crazyflie", "paper")]
DT, STEPS, KEPT = 0.005, 160, 8


def commands(preset, law, **options):
    """Beside a path, with a slight sway and uneven periods."""
    model = hamadapt.load_model(MODEL[preset]) if law in ("composite", "paper") else None
    vehicle = model.vehicle if model else hamadapt.load_vehicle(preset)
    controller = hamadapt.Controller(vehicle, model, dt=DT, law=law, delay=0.01, **options)
    path = sim.figure_eight(rate=0.2)
    periods = DT * (1 + 0.2 * np.sin(np.arange(STEPS)))
    rows = []
    for time, dt in zip(np.cumsum(periods), periods, strict=True):
        reference = path(float(time))
        pace = np.array([3.0, 4.0, 5.0])
        sway, speed = 1e-3 * np.sin(pace * time), 1e-3 * pace * np.cos(pace * time)
        position, velocity = reference.position + sway, reference.velocity + speed
        rows.append(controller.step(position, [*sway, 1], velocity, 2 * speed, reference, dt=dt).copy())
    return np.array(rows[KEPT - 1 :: KEPT]) / (vehicle.command_max - vehicle.command_min)


@pytest.mark.parametrize(("preset", "law"), FLIGHTS)
def test_precise_gains_replay_the_first_release(preset, law):
    with np.load(FIXTURE) as recorded:
        expected = recorded[f"{preset} {law}"]
    assert np.ptp(expected, axis=0).max() > 1e-4
    np.testing.assert_allclose(commands(preset, law, gains="precise"), expected, rtol=0, atol=1e-6)


if __name__ == "__main__":
    np.savez(FIXTURE, **{f"{preset} {law}": commands(preset, law) for preset, law in FLIGHTS})
