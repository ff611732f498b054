"""Replays of logs, against flights in the conditions that the logs came from."""

from dataclasses import replace

import numpy as np
import pytest

from hamadapt import Controller, HamadaptError, load_vehicle
from hamadapt.learn import evaluate
from hamadapt.sim import Condition, figure_eight, fly, hover, random_condition, tune, wander
from hamadapt.sim._replay import replays

CRAZYFLIE = "crazyflie-rotorpy"
WIND = Condition(wind=(3, 2, 0), linear_drag=(7e-3, 7e-3, 5e-3, 0, 0, 0), efficiency=(0.9, 0.85))
NAMES = ("observer", "physics", "learned")


def flown(vehicle, model, path, condition, dt, seed=0, **options):
    controller = Controller(vehicle, model, dt=dt, delay=0.01, output=options.pop("output", None))
    return fly(controller, path, 10.0, condition=condition, sensing="field", seed=seed, **options)


@pytest.fixture(scope="module")
def windy():
    return flown(CRAZYFLIE, None, figure_eight(), WIND, 0.005).to_log("windy")


def test_the_replayed_force_is_the_one_that_acted():
    def push(time):
        return (0.02 * np.sin(3 * time), 0.0, -0.04 * np.exp(-(((time - 5) / 0.2) ** 2)))

    signals = {"signals": lambda time, state: {"clock": time}}
    flight = flown(CRAZYFLIE, None, hover(), Condition(force_world=push), 0.005, **signals)
    (replay,) = replays(flight.to_log(), load_vehicle(CRAZYFLIE), ["clock"])
    again = replay.fly(Controller(CRAZYFLIE, dt=0.005, delay=0.01))
    # The signal says when each step happened in the first flight; both flights delay it by 10 ms.
    expected = np.array([push(time + 0.01) for time in again.signals["clock"]])
    error = replay.condition.force_world(again.time) - expected
    assert np.abs(error - error.mean(axis=0)).max() < 0.012 and error.std(axis=0).max() < 0.004
    noise = replay.sensing
    assert (noise.position, noise.velocity, noise.attitude) == pytest.approx((0.002, 0.02, 0.003), rel=0.1)


@pytest.mark.parametrize("case", ["rotors", "above an autopilot", "under water"])
def test_the_replay_predicts_the_error_that_is_then_flown(case, tmp_path):
    task = {
        "rotors": (CRAZYFLIE, figure_eight(), WIND, 0.005),
        "above an autopilot": (CRAZYFLIE, figure_eight(), replace(WIND, efficiency=(0.9,)), 0.01),
        "under water": ("rov", wander("rov", seed=3), random_condition("rov", seed=3), 0.01),
    }
    name, *rest = task[case]
    vehicle = load_vehicle(name).above_autopilot() if case == "above an autopilot" else load_vehicle(name)
    model = "physics" if case == "above an autopilot" else name
    log = flown(vehicle, None, *rest, seed=1).to_log()
    result = evaluate(
        model, log, vehicle=vehicle, plot=tmp_path / "replay.png" if case == "rotors" else None, fly=True
    )
    for key, each in zip(NAMES, (None, "physics", model), strict=True):
        assert result["tracking_error"][key] == pytest.approx(
            flown(vehicle, each, *rest).rms_error(2.4), rel=0.3
        )
    assert "tracking error in the replays" in result["advice"]
    assert result["logs"][0]["tracking_error"] == result["tracking_error"]
    assert (tmp_path / "replay.png").exists() == (case == "rotors")


def test_a_log_in_short_pieces_leaves_the_advice_to_the_force(windy):
    result = evaluate(
        "physics", replace(windy, segment=(windy.time // 3).astype(int)), vehicle=CRAZYFLIE, fly=True
    )
    assert result["tracking_error"] is None and "no 4 s of unbroken flight" in result["notes"][-1]
    assert result["best"] == "physics" and "replays" not in result["advice"]


def test_a_wrong_inertia_is_not_replayed_as_a_torque(windy):
    vehicle = load_vehicle(CRAZYFLIE)
    light = vehicle.replace(inertia=(np.diag(vehicle.mass_matrix)[3:] / 5).tolist())
    (right,), (wrong,) = replays(windy, vehicle), replays(windy, light)
    assert not right.note and callable(right.condition.torque_body)
    assert "roll and pitch response is 0." in wrong.note and not np.any(wrong.condition.torque_body)


def test_gains_tuned_on_a_log_track_better_where_it_was_flown(windy):
    gains = tune(CRAZYFLIE, dt=0.005, logs=[windy], generations=2).gains
    errors = [
        fly(
            Controller(CRAZYFLIE, dt=0.005, delay=0.01, gains=each),
            figure_eight(),
            10,
            condition=WIND,
            sensing="field",
        ).rms_error(3)
        for each in (gains, None)
    ]
    assert errors[0] < 0.9 * errors[1]
    with pytest.raises(HamadaptError, match="two unbroken stretches"):
        tune(CRAZYFLIE, logs=[replace(windy, segment=(windy.time // 3).astype(int))])
