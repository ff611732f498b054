"""The estimate stays true in long flights, and the height loop takes poor signals."""

from dataclasses import replace

import numpy as np
import pytest

from sim import endurance
from sim.vehicles import RIGS

LAWS = pytest.mark.parametrize("model", [None, "physics"])


def rig(name, model):
    return replace(RIGS[name], model=model)


@LAWS
@pytest.mark.parametrize(("name", "minutes"), [("quad", 10), ("small quad", 10), ("octocopter", 3)])
def test_a_long_hover_in_gusts_leaves_the_rotors_healthy(name, minutes, model):
    figures = endurance.long_hover(rig(name, model), minutes)
    assert figures["efficiency_error"] < 0.1 and figures["error_ratio"] < 1.25


@LAWS
def test_a_fault_that_a_path_revealed_outlasts_a_hover(model):
    figures = endurance.fault_after_a_hover(rig("quad", model), 3)
    assert figures["forgotten"] < 0.1 and figures["error"] < (0.012 if model else 0.065)


@LAWS
def test_a_load_after_a_long_calm_hover_is_no_landing(model):
    figures = endurance.load_after_a_calm_hover(rig("quad", model), 30)
    assert figures["efficiency_error"] < 0.1 and figures["grounded"] == 0


@pytest.mark.parametrize("drag", [10, 30])
def test_drag_is_not_blamed_on_the_thrusters(drag):
    figures = endurance.drag_on_the_way(RIGS["rov"], drag)
    assert figures["efficiency_error"] < 0.2 and figures["error"] < 0.05


@pytest.mark.parametrize("name", ["quad", "hexacopter", "crazyflie"])
def test_in_gusts_a_model_is_no_worse_than_the_observer(name):
    assert endurance.hover_in_strong_gusts(RIGS[name])["ratio_to_observer"] < 1.02


@LAWS
@pytest.mark.parametrize("lag", [0.08, 0.12, 0.2])
@pytest.mark.parametrize("name", ["quad", "small quad", "hexacopter"])
def test_a_late_climb_rate_leaves_the_thrust_calm(name, lag, model):
    assert endurance.late_climb_rate(rig(name, model), lag)["swing"] < 0.25


@LAWS
@pytest.mark.parametrize(("name", "resolution"), [("quad", 0.1), ("hexacopter", 0.05)])
def test_on_a_coarse_state_it_hovers_within_the_rounding(name, resolution, model):
    """Any controller may come to rest anywhere within a step, so the ratio to the PID is one of chance."""
    flights = [endurance.coarse_state(replace(rig(name, model), seed=seed), resolution) for seed in range(4)]
    assert np.mean([each["hover_error"] for each in flights]) < 0.6 * resolution
    assert np.median([each["hover_ratio_to_pid"] for each in flights]) < 1.3
