"""Flights, logs and tuning through the built-in simulator's inner loops."""

import json

import numpy as np
import pytest
from bench.robustness import slow_link

import hamadapt
from hamadapt import HamadaptError, sim
from helpers import run_cli
from sim.vehicles import RIGS

MASS_ALONE = hamadapt.Vehicle({"mass": 1.2, "delay": 0.02, "autopilot": {}})


@pytest.mark.parametrize("output", ["rates", "attitude"])
def test_a_slow_link_with_wrong_lags_has_a_quarter_of_a_stock_pids_error(output):
    ours, pid = (
        slow_link.measure(slow_link.pilots(output)[name], range(3))
        for name in ("physics", "PID, PX4's gains")
    )
    assert ours["ringing"] < 1 and ours["error"] < pid["error"] / 4


@pytest.mark.parametrize("output", ["rates", "attitude"])
@pytest.mark.parametrize("vehicle", [MASS_ALONE, RIGS["hexacopter"].vehicle], ids=["mass alone", "rotors"])
def test_a_wrong_thrust_scale_and_a_sagging_battery_are_absorbed(vehicle, output):
    pilot = hamadapt.Controller(vehicle, dt=0.01, delay=0.01, output=output)
    condition = sim.Condition(efficiency=[0.85], voltage_sag=0.03, voltage_drain=0.003)
    flight = sim.fly(pilot, sim.hover(), 15, condition=condition, sensing="field")
    thrust = flight.command[-200:, 0] * 0.85 * flight.signals["voltage"][-200:] ** 2
    assert flight.rms_error(8) < 0.02 and thrust.mean() == pytest.approx(vehicle.mass * 9.81, rel=0.01)


@pytest.mark.parametrize(
    ("output", "given", "absent"), [("rates", "rate", "attitude"), (None, "attitude", "rate")]
)
def test_a_log_holds_the_thrust_and_the_setpoint(output, given, absent):
    (log,) = sim.collect(MASS_ALONE, conditions=1, duration=6, output=output)
    assert log.command.shape == (600, 1) and log.delay == 0.02 and log.report["max_thrust"] == 2 * 1.2 * 9.81
    asked, flown = getattr(log, f"{given}_command"), log.quaternion_xyzw if output is None else log.rate_body
    assert getattr(log, f"{absent}_command") is None
    assert np.corrcoef(asked[100:-15, 0], flown[115:, 0])[0, 1] ** 2 > 0.8


def test_a_torque_needs_rotors():
    with pytest.raises(HamadaptError, match="cannot apply torque_body"):
        sim.fly(
            hamadapt.Controller(MASS_ALONE, dt=0.02),
            sim.hover(),
            1,
            condition=sim.Condition(torque_body=(0, 0, 1)),
        )


def test_tune_and_fly_from_the_mass_alone(tmp_path):
    MASS_ALONE.save(tmp_path / "vehicle.toml")
    shared = "--vehicle", "vehicle.toml", "--model", "physics", "--output", "rates", "--dt", 0.02, "--json"
    tuning = json.loads(run_cli("tune", *shared, "--generations", 1, cwd=tmp_path).stdout)
    assert tuning["error"] < tuning["default_error"] and tuning["delay_margin"] >= 0.01
    flown = run_cli("fly", *shared, "--gains", "gains.toml", "--sensing", "mocap", cwd=tmp_path)
    assert json.loads(flown.stdout)["composite"]["rms_error"] < 0.15 and "made for" not in flown.stderr
