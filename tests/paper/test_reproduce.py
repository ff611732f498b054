"""`hamadapt reproduce`: its data, its baselines and its trials."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from hamadapt import Controller, HamadaptError, load_model
from hamadapt.reproduce import pendulum, quadrotor
from hamadapt.reproduce._pendulum import ramp, swing
from hamadapt.reproduce._pendulum_data import collect_training_set
from hamadapt.reproduce._pendulum_observer import PrintedObserver
from hamadapt.reproduce._tuning import search


def reproduce(*arguments):
    command = [sys.executable, "-m", "hamadapt", "reproduce", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def printed_closed_loop(friction, observing):
    """The errors of angle and disturbance of the paper's scalar equations, in continuous time."""

    def field(t, x):
        angle, rate, z = x
        error, rate_error = angle - np.pi * (t / 5 + t**2 / 50), rate - np.pi * (1 / 5 + t / 25)
        u = 5 * np.sin(angle) + np.pi / 25 / 3 - np.sin(error) - 2 * rate_error - observing * (z + rate)
        return rate, 3 * (u - 5 * np.sin(angle) - friction * rate), -3 * (z + rate - 5 * np.sin(angle) + u)

    t = np.arange(1000) / 100
    angle, rate, z = solve_ivp(field, (0, 10), [0, 0, 0], t_eval=t, rtol=1e-8, atol=1e-10).y
    return angle - np.pi * (t / 5 + t**2 / 50), observing * (z + rate) + friction * rate


@pytest.mark.parametrize("observing", [False, True])
def test_pendulum_baselines_follow_the_printed_equations(observing):
    controller = Controller("pendulum", dt=0.01, law="none", gains={"attitude": 1, "rate": 2})
    angle, _, disturbance = swing(PrintedObserver(controller) if observing else controller, 2.5, ramp())
    for ours, printed in zip((angle, disturbance), printed_closed_loop(2.5, observing), strict=True):
        assert np.abs(ours - printed).max() < 0.08 * np.abs(printed).max()


def test_pendulum_data_are_the_papers():
    logs = collect_training_set()
    assert len(logs) == 11
    for index, log in enumerate(logs):
        within = np.diff(log.segment) == 0
        assert within.sum() == 1024
        assert np.diff(log.time)[within] == pytest.approx(0.01)
        rate, sine = log.rate_body[:, 2], 2 * log.quaternion_xyzw[:, 2] * log.quaternion_xyzw[:, 3]
        torque = np.diff(rate) / 0.03 + 5 * (sine[1:] + sine[:-1]) / 2 - log.command[:-1, 0]
        slope = np.polyfit(((rate[1:] + rate[:-1]) / 2)[within], torque[within], 1)[0]
        assert -slope == pytest.approx(0.05 * index, abs=1e-3)


def test_quick_pendulum_writes_its_table_figure_and_model(tmp_path):
    run = reproduce("pendulum", "--quick", "--json", "--out", tmp_path)
    assert run.returncode == 0, run.stderr
    result = json.loads(run.stdout)
    angle = {name: row["angle_error"]["mean"] for name, row in result["table"]["printed"].items()}
    assert angle["precise"] < 0.0015
    assert angle["default"] < 0.04 / 3  # The defaults are gentle, so they get a third of the printed error.
    assert [result["controllers"][name]["style"] for name in ("precise", "default")] == ["precise", "robust"]
    assert angle["paper"] < 0.06 < angle["paper-observer"] < angle["none"]
    assert result["table"]["printed"]["paper"]["angle_error"]["printed"] == {"mean": 0.04, "std": 0.02}
    assert (tmp_path / "pendulum.png").read_bytes().startswith(b"\x89PNG")
    assert load_model(tmp_path / "pendulum-default-quick.safetensors").vehicle.name == "pendulum"


def test_text_table_sets_the_printed_figure_beside_ours(tmp_path):
    run = reproduce("pendulum", "--controller", "none", "--trials", 1, "--out", tmp_path)
    assert "0.35 ± 0.14" in run.stdout
    assert "default" not in run.stdout


def test_trials_do_not_depend_on_the_workers_but_on_the_seed():
    options = {"controllers": ["paper-observer", "default"], "trials": 4}
    alone = pendulum(**options)
    assert pendulum(**options, jobs=2) == alone
    assert pendulum(**options, seed=1)["table"] != alone["table"]


def test_search_finds_a_minimum_within_its_budget_and_reach():
    calls = []

    def cost(gains):
        calls.append(gains)
        return np.log(gains["a"] / 7) ** 2 + np.log(gains["b"] / 0.2) ** 2 + 1 / gains["c"]

    best = search(cost, {"a": 1, "b": 1, "c": 1})
    assert (best["a"], best["b"]) == pytest.approx((7, 0.2), rel=0.15)
    assert 10 < best["c"] <= 16
    calls.clear()
    search(cost, {"a": 1, "b": 1, "c": 1}, 5)
    assert len(calls) == 5


@pytest.mark.parametrize(
    ("experiment", "options", "message"),
    [
        (pendulum, {"controllers": ["papr"]}, "unknown controller 'papr'"),
        (quadrotor, {"controllers": ["paper-observer"]}, "unknown controller"),
        (pendulum, {"method": "fast"}, "unknown method"),
        (pendulum, {"trials": 0}, "trials"),
        (pendulum, {"jobs": 0}, "jobs"),
        (pendulum, {"seed": -1}, "seed"),
        (pendulum, {"model": "crazyflie"}, "crazyflie"),
        (pendulum, {"out": __file__}, "cannot write"),
    ],
)
def test_bad_options_are_refused_before_any_long_work(experiment, options, message):
    with pytest.raises(HamadaptError, match=message):
        experiment(**options)


def test_unknown_experiment_is_one_message():
    run = reproduce("pendulm")
    assert (run.returncode, run.stdout) == (2, "")
    assert run.stderr.startswith("error: unknown experiment")
