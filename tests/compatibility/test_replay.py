"""On smooth and complete inputs, gains="precise" gives the commands of version 0.1 (78c4937), and a gains
file that version 0.2 (66c0114) saved gives that version's feedback.

Each version wrote its own fixture: with it installed, run this file as a script.
"""

from itertools import product
from pathlib import Path

import numpy as np
import pytest

import hamadapt
from hamadapt import sim

FIXTURE = Path(__file__).parents[1] / "fixtures" / "v1" / "replay.npz"
MODEL = {"crazyflie": FIXTURE.with_name("model.safetensors")}  # Shipped models may be trained again.
FEEDBACK = FIXTURE.parents[1] / "v2" / "feedback.npy"
GAINS = FEEDBACK.with_name("robust_gains.toml")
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


def test_a_saved_gains_file_gives_the_feedback_of_the_second_release():
    expected = np.load(FEEDBACK)
    assert np.ptp(expected, axis=0).max() > 1e-4
    np.testing.assert_allclose(
        commands("crazyflie-rotorpy", "none", gains=GAINS), expected, rtol=0, atol=1e-6
    )


if __name__ == "__main__":
    if hamadapt.__version__ == "0.1.0":
        np.savez(FIXTURE, **{f"{preset} {law}": commands(preset, law) for preset, law in FLIGHTS})
    elif hamadapt.__version__ == "0.2.0":
        np.save(FEEDBACK, commands("crazyflie-rotorpy", "none", gains=GAINS))
