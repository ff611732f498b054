"""What the controller gives up when it rings or sways."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from hamadapt import sim
from hamadapt.sim._ringing import ringing
from sim import faults
from sim.vehicles import RIGS

NO_BACKOFF = {"detect_oscillation": False}


def test_a_rate_loop_that_rings_gives_up_feedback():
    def ring(gains):
        rig = replace(RIGS["crazyflie"], model=None, gains=gains)
        air = {"inertia_factor": 0.65, "lag_factor": 0.8}
        return ringing(rig.fly(sim.hover(), 12, air=air, sensors={"delay": 0.04}), 6)

    assert ring(None) < 1 < 3 < ring(NO_BACKOFF)


def test_ringing_that_stalls_the_rotors_does_not_carry_it_upward():
    """A kick starts it. Clipped at zero, the rotors' mean thrust is above what was asked for."""
    air = {"inertia_factor": 0.7, "lag_factor": 0.7, "torque_body": lambda t: (2.0 * (2 < t < 2.1), 0, 0)}
    quad = replace(RIGS["quad"], vehicle=RIGS["quad"].vehicle.replace(actuators={"lag": 0.08}))
    yielding, plain = (
        np.abs(
            replace(quad, gains=gains).fly(sim.hover(), 6, air=air, sensors={"delay": 0.035}).position[:, 2]
            - 1
        ).max()
        for gains in (None, NO_BACKOFF)
    )
    assert yielding < 0.3 < 1 < plain


@pytest.mark.parametrize("rope", [1, 2, 3])
def test_a_model_does_not_pump_up_a_slung_load(rope):
    assert faults.slung_load(RIGS["quad on physics"], 0.75, rope)["swing"] < 5


def test_a_brisk_path_in_wind_is_no_cause_to_give_anything_up():
    usual, plain = (
        replace(RIGS["crazyflie"], gains=gains).fly(sim.figure_eight(rate=1.3), 12, air={"wind": (4, -2, 0)})
        for gains in (None, NO_BACKOFF)
    )
    assert usual.rms_error(3) < 1.1 * plain.rms_error(3)


@pytest.mark.parametrize(("size", "memory"), [(15, 0), (4, 0.85)])
def test_turbulence_is_not_taken_for_ringing(size, memory):
    """A random torque of `size` rad/s², which keeps `memory` of itself from step to step."""
    rig = replace(RIGS["small quad"], model="physics")
    white = np.random.default_rng(0).normal(size=(1001, 3)) * [1, 1, 0]
    torque = (
        lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=0) * size * rig.vehicle.mass_matrix[3, 3]
    )
    air = {"torque_body": lambda time: torque[round(time * 100)]}
    usual, plain = (replace(rig, gains=gains).fly(sim.hover(), 10, air=air) for gains in (None, NO_BACKOFF))
    assert np.sqrt(np.mean(plain.state[:, 10:12] ** 2)) > 0.12  # as loud as a ringing that counts
    assert usual.rms_error(2) < 1.15 * plain.rms_error(2)
