"""What `tune` promises, checked on flights of our own."""

import numpy as np
import pytest

import hamadapt
from hamadapt import HamadaptError, sim
from hamadapt._support.errors import HamadaptWarning
from hamadapt.sim._ringing import ringing
from sim.vehicles import FIELD, RIGS, Rig

CRAZYFLIE = RIGS["crazyflie"]
TIMES = ("response_time", "smoothing_time")  # A longer one is softer.


@pytest.fixture(scope="module")
def tunings():
    return {
        margin: sim.tune(
            CRAZYFLIE.vehicle, dt=CRAZYFLIE.dt, delay_margin=margin, max_activity=0.02, generations=4
        )
        for margin in (0.01, 0.04)
    }


def hover(gains, extra_delay=0.0, **air):
    """It starts 0.1 m off."""
    rig, start = Rig(CRAZYFLIE.vehicle, CRAZYFLIE.dt, gains=gains, seed=7), [0.1, 0, 1, 0, 0, 0, 1, *[0] * 6]
    return rig.fly(sim.hover(), 12, air=air, sensors={"delay": FIELD.delay + extra_delay}, start=start)


def test_tuning_lowers_the_error_within_its_limit_on_chatter(tunings):
    result = tunings[0.01]
    assert result.error < 0.9 * result.default_error and result.activity < 0.022
    joint = sim.tune("pendulum", generations=2)
    assert joint.error < 0.9 * joint.default_error


def test_a_wider_margin_gives_no_stiffer_gain(tunings):
    narrow, wide = (vars(result.gains) for result in tunings.values())
    assert wide != narrow
    for name in narrow:
        assert np.all(
            (-1 if name in TIMES else 1) * np.subtract(narrow[name], wide[name], dtype=float) >= 0
        ), name


@pytest.mark.parametrize("margin", [0.01, 0.04])
def test_the_margins_that_it_reports_are_real(tunings, margin):
    result = tunings[margin]
    assert result.delay_margin >= margin
    assert ringing(hover(result.gains, result.delay_margin), 8) < 1
    assert ringing(hover(result.gains, 2 * result.delay_margin + 0.02), 8) > 1
    assert ringing(hover(result.gains, inertia_factor=1 / result.gain_margin), 8) < 1


def test_its_file_says_what_it_was_tuned_for(tunings, tmp_path):
    tunings[0.01].gains.save(tmp_path / "gains.toml")
    with pytest.warns(HamadaptWarning, match="a delay of 0.01 s, not 0"):
        hamadapt.Controller(CRAZYFLIE.vehicle, dt=CRAZYFLIE.dt, gains=tmp_path / "gains.toml")


def test_limits_that_cannot_be_met_are_an_error():
    with pytest.raises(HamadaptError, match="no gains met the limits"):
        sim.tune("pendulum", max_activity=1e-9, generations=1)
