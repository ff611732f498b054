"""Calibration against RotorPy's known motors, and the two commands."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from hamadapt import Controller, load_vehicle, sim
from hamadapt._support.lag import delivered
from hamadapt.logs import calibrate, read_log
from hamadapt.logs._calibration._curves import contradictions
from hamadapt.logs._calibration._inertia import fit_inertia
from hamadapt.logs._calibration._response import Response
from hamadapt.logs._calibration._timing import Timing
from logs.log_flights import DELAY, LAG, VEHICLE, csv_text, flight, table, write_map


def test_the_lag_filter_matches_an_ode_solver():
    command, step, lag, delay = np.array([1.0, -2.0, 0.5, 3.0, 0.0, 0.0]), 0.01, 0.015, 0.013

    def slope(t, y):
        return [((command[int((t - delay) // step)] if t >= delay else 0.0) - y[0]) / lag, y[0]]

    impulse = solve_ivp(slope, (0, 0.06), [0, 0], t_eval=np.linspace(0, 0.06, 7), rtol=1e-9, atol=1e-12).y[1]
    np.testing.assert_allclose(delivered(command, step, lag, delay), np.diff(impulse) / step, atol=1e-5)


def test_gain_lag_and_delay_are_recovered_and_written(tmp_path, run):
    np.savez(tmp_path / "log.npz", **flight() | {"command": flight()["command"] / 1.3})
    load_vehicle(VEHICLE).replace(actuators={"lag": 0.0}).save(tmp_path / "rough.toml")
    options = "--vehicle", tmp_path / "rough.toml", "--out", tmp_path / "out.toml", "--json"
    status, out, _ = run("calibrate", tmp_path / "log.npz", *options)
    vehicle = load_vehicle(tmp_path / "out.toml")
    assert status == 0 and json.loads(out)["lag"] == vehicle.lag
    assert vehicle.to_dict()["thrust_curve"]["gain"] == pytest.approx(1.3, rel=0.03)
    assert not json.loads(out)["warnings"]
    assert vehicle.lag == pytest.approx(LAG, rel=0.15)
    assert vehicle.delay == pytest.approx(DELAY, abs=0.004)


def test_a_pwm_curve_far_from_the_square_law_is_recovered(tmp_path):
    power = 1.2
    arrays = flight() | {"command": (flight()["command"] / 0.15) ** (1 / power)}
    result = calibrate([arrays], VEHICLE, write_map(tmp_path, command={"kind": "pwm", "range": [0, 1]}))
    thrust = np.linspace(0.06, 0.09, 5)
    fitted = np.polynomial.polynomial.polyval(
        (thrust / 0.15) ** (1 / power), result.report["thrust_curve"]["pwm"]
    )
    np.testing.assert_allclose(fitted, thrust, rtol=0.03)


def test_a_response_that_contradicts_the_written_file_is_reported(tmp_path):
    """The commands are called thrusts, and are their roots."""
    result = calibrate([flight() | {"command": np.sqrt(flight()["command"] * 0.07)}], VEHICLE)
    assert result.report["response"]["z"] == pytest.approx(2, rel=0.1)
    result.save(tmp_path / "out.toml")
    assert "Warning: the z response is" in (tmp_path / "out.toml").read_text()


def test_an_inertia_that_is_clearly_wrong_is_reported_even_if_it_cannot_be_fitted():
    timing = Timing(np.array([0.05, 0.01, 0.06]), np.zeros(3), np.ones(3, dtype=bool), None, None, 0.0)
    log = read_log(flight(), VEHICLE)
    for gain, warnings in ((0.35, 2), (0.7, 0)):
        report = {"undetermined": {}, "response": {}}
        response = Response(np.array([1.0, gain, gain]), np.array([0.05, 0.14, 0.14]))
        fit_inertia([log], load_vehicle(VEHICLE), timing._replace(gains=response), 1.0, report)
        assert "inertia" in report["undetermined"] and len(contradictions(report, "pwm")) == warnings


def test_rotors_listed_with_the_wrong_sense_are_noticed():
    vehicle = load_vehicle(VEHICLE)
    rotors = [rotor | {"torque_ratio": -rotor["torque_ratio"]} for rotor in vehicle.to_dict()["rotor"]]
    (warning,) = calibrate([flight()], vehicle.replace(rotor=rotors)).report["warnings"]
    assert "signs of 'torque_ratio'" in warning


def test_a_hover_gives_the_gain_and_says_that_it_gives_no_lag(tmp_path):
    rng = np.random.default_rng(0)
    arrays = {key: rng.normal(0, 0.002, value.shape) for key, value in flight().items()}
    arrays["time"], arrays["quaternion_xyzw"][:, 3] = flight()["time"], 1.0
    arrays["command"] += 0.03 * 9.81 / 4 / 0.8
    result = calibrate([arrays], VEHICLE)
    assert result.report["thrust_gain"] == pytest.approx(0.8, rel=0.01)
    assert result.report["lag"] is None and result.vehicle.lag == load_vehicle(VEHICLE).lag
    result.save(tmp_path / "out.toml")
    assert "Not determined: lag and delay" in (tmp_path / "out.toml").read_text()


def test_inspect_without_a_vehicle(tmp_path, run):
    (tmp_path / "a [b] $x^$.csv").write_text(csv_text(table()))
    status, out, _ = run("inspect", *tmp_path.glob("*.csv"), "--json", "--plot", tmp_path / "plot.png")
    (entry,) = json.loads(out)
    assert (status, entry["records"], entry["draft"]) == (0, 1600, None)
    assert entry["duration_s"] == entry["airborne_s"] == pytest.approx(7.995)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_inspect_reports_every_log_and_fails_if_one_is_wrong(tmp_path, run):
    np.savez(tmp_path / "good.npz", **flight())
    np.savez(tmp_path / "wrong.npz", **flight() | {"rate_body": np.degrees(flight()["rate_body"])})
    status, out, error = run("inspect", tmp_path, tmp_path / "absent.csv", "--draft", tmp_path / "map.toml")
    assert status == 2 and "good.npz" in out and "wrong.npz" in out
    assert 'set [rate] unit = "deg/s"' in error and "absent.csv: log file not found" in error
    assert run("inspect", tmp_path / "wrong.npz", "--columns", tmp_path / "map.toml")[0] == 0


def test_stiff_gains_do_not_pass_for_a_long_lag_on_a_light_body():
    vehicle = load_vehicle("crazyflie").replace(actuators={"lag": 0.04})
    logs = [
        sim.fly(
            Controller(vehicle, dt=0.005, delay=0.01, gains="precise"),
            sim.wander(vehicle, seed=seed),
            15.0,
            sensing="field",
            seed=seed,
        ).to_log(f"flight {seed}")
        for seed in range(2)
    ]
    report = calibrate(logs, vehicle.replace(actuators={"lag": 0.0})).report
    assert report["lag"] == pytest.approx(0.04, rel=0.05)
