"""Scoring a model, and the two commands."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch

from hamadapt import HamadaptError, load_vehicle
from hamadapt.learn import evaluate, train
from hamadapt.learn._body import dynamics_of
from hamadapt.learn._evaluate import _advice
from hamadapt.learn._kalman import Prior, Track, prediction_error
from hamadapt.learn._score import track_of
from hamadapt.learn._timeline import line_up
from hamadapt.logs import Log
from learn.plants import PENDULUM, REAL, ROOT, needs_real_logs, pendulum_log


@pytest.fixture(scope="module")
def swings():
    return [pendulum_log(0.1 * j, 1, length=400, seed=j) for j in (1, 2, 3, 4)]


@pytest.fixture(scope="module")
def model(swings):
    return train(swings, PENDULUM, iterations=100, validation=0)


@pytest.fixture
def folder(tmp_path, swings):
    for index, log in enumerate(swings):
        log.save(tmp_path / "logs" / f"{index}.npz")
    return tmp_path / "logs"


def test_without_drift_the_estimator_is_least_squares():
    random = np.random.default_rng(0)
    columns, measured = random.normal(size=(30, 2, 4)), random.normal(size=(30, 2))
    track = Track(np.ones(30), columns, measured, columns[:5], measured[:5], np.r_[np.zeros(30, int), 5])
    prior = Prior(np.zeros(4), np.full(4, 1e6), np.zeros((3, 4)))
    weights = np.linalg.lstsq(columns.reshape(-1, 4), measured.ravel())[0]
    expected = np.sqrt(np.square(columns[:5] @ weights - measured[:5]).sum(1).mean())
    assert prediction_error(track, prior, np.ones((1, 3)))[0] == pytest.approx(expected, rel=1e-5)


def test_no_sample_reaches_an_estimate_sooner_than_the_horizon(model, swings):
    log = swings[0]
    kicked = replace(log, rate_body=log.rate_body + (log.time > 2.005)[:, None] * [0, 0, 1])
    dynamics = dynamics_of(PENDULUM, None, torch.float64)
    before, after = (track_of(line_up(item, PENDULUM), dynamics, [model._network]) for item in (log, kicked))
    # The first target to hold the kick is centred 0.1 s before it; targets are 0.02 s apart.
    first_target = np.flatnonzero((before.target != after.target).any(1))[0]
    first_measured = np.flatnonzero((before.measured != after.measured).any(1))[0]
    assert 0.38 <= (after.served[first_measured] - first_target) * 0.02 <= 0.44


def test_learned_friction_beats_the_observer_in_a_new_condition(model):
    log = pendulum_log(0.7, 1, length=400, seed=9)
    result = evaluate(model, log)
    error = result["torque_error"]
    assert error["nominal"] == pytest.approx(0.7 * np.sqrt(np.mean(log.rate_body[100:-10, 2] ** 2)), rel=0.03)
    assert error["learned"] < 0.3 * error["observer"] < 0.3 * error["nominal"]
    assert error["physics"] < 0.3 * error["observer"]
    assert result["force_error"] is None
    # With the rate 0.3 s old, the friction is off by its change in that time.
    change = log.rate_body[100:-10, 2] - log.rate_body[68:-42, 2]
    assert result["aged"]["torque_error"]["learned"] == pytest.approx(
        0.7 * np.sqrt(np.mean(change**2)), rel=0.1
    )
    assert result["notes"] == []


@pytest.mark.parametrize(
    ("force", "torque", "best"),
    [
        ((1, 0.99, 0.98), (1, 1, 1), "observer"),
        ((1, 0.6, 0.59), (1, 1, 1), "physics"),
        ((1, 0.6, 0.5), (1, 1, 1), "learned"),
        ((1, 0.6, 0.5), (1, 1, 1.3), "physics"),
        ((1, 1.2, 0.9), (1, 1, 1), "learned"),
        ((0, 0, 0), (0, 0, 0), "observer"),
    ],
)
def test_the_advice_is_the_simplest_that_nothing_clearly_beats(force, torque, best):
    parts = [dict(zip(("observer", "physics", "learned"), part, strict=True)) for part in (force, torque)]
    assert _advice(parts)["best"] == best


def test_scoring_a_training_flight_is_reported(model, swings):
    (note,) = evaluate(model, replace(swings[1], name="renamed"))["notes"]
    assert note.startswith("renamed: the same flight as the training log friction 0.20")


def test_a_log_that_is_too_short_is_named(model):
    with pytest.raises(HamadaptError, match="too short to score"):
        evaluate(model, pendulum_log(0.1, 1, length=50))


def test_the_commands_take_a_folder_and_print_tables(run, folder, tmp_path):
    out = tmp_path / "model.safetensors"
    code, table, _ = run("train", folder, "--vehicle", "pendulum", "--out", out, "--iterations", 5)
    assert code == 0
    assert "windowed fit" in table
    code, table, notes = run("evaluate", out, folder / "0.npz")
    assert code == 0
    assert "Torque error" in table
    assert "the same flight" in notes
    code, table, _ = run("evaluate", "physics", folder / "0.npz", "--vehicle", "pendulum")
    assert table.splitlines()[-1].startswith('Fly the model "physics"')
    code, _, error = run("evaluate", "physics", folder / "0.npz")
    assert code == 2
    assert "name the vehicle" in error


def test_interrupted_training_leaves_the_earlier_model(run, folder, model, tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    out = tmp_path / "model.safetensors"
    model.save(out)
    earlier = out.read_bytes()
    for stage in ("hamadapt.learn._recipe.fit_windows", "os.fsync"):  # while training, and while writing
        with monkeypatch.context() as patch:
            patch.setattr(stage, interrupt)
            assert run("train", folder, "--vehicle", "pendulum", "--out", out, "--iterations", 2)[0] != 0
        assert out.read_bytes() == earlier
        assert sorted(path.name for path in tmp_path.iterdir()) == ["logs", out.name]


def test_a_mistake_gives_one_message(run, folder):
    for arguments, message in (
        ((folder / "9.npz", "--out", folder / "m"), "not found"),
        ((folder, "--out", folder), "is a folder"),
        ((folder / "0.npz", "--out", folder / "0.npz"), "would overwrite"),
        ((folder, "--out", folder / "0.npz"), "would overwrite"),
    ):
        code, out, error = run("train", *arguments, "--vehicle", "pendulum")
        assert (code, out, error.count("\n")) == (2, "", 1)
        assert message in error


@needs_real_logs
def test_real_flights_are_predicted_better_than_by_the_best_observer(run, tmp_path):
    example, out = ROOT / "examples/nanobench", tmp_path / "model.safetensors"
    shared = "--columns", example / "columns.toml", "--json"
    code, record, _ = run(
        "train", REAL / "nanobench/train", "--vehicle", example / "vehicle.toml", "--out", out, *shared
    )
    assert code == 0
    assert len(json.loads(record)["logs"]) == 6
    error = json.loads(run("evaluate", out, REAL / "nanobench/check", *shared)[1])["force_error"]
    assert error["physics"] <= 0.64 * error["observer"]
    assert error["learned"] <= 1.02 * error["physics"]


def test_a_baseline_is_scored_with_the_aged_state_where_that_is_better():
    """A body turns fast under a force that turns with it. The observer's constants are fixed in the world."""
    time, vehicle = np.arange(600) / 100, load_vehicle("omnibase")
    yaw, push = 2.0 * time, 0.5
    zeros = np.zeros_like(time)
    velocity = push / 2.0 * np.c_[np.sin(yaw), -np.cos(yaw), zeros]
    position = -push / 4.0 * np.c_[np.cos(yaw), np.sin(yaw), zeros]
    attitude = np.c_[zeros, zeros, np.sin(yaw / 2), np.cos(yaw / 2)]
    commands = np.zeros((600, vehicle.actuators))
    log = Log(time, position, attitude, velocity, np.c_[zeros, zeros, zeros + 2.0], commands)
    result = evaluate("physics", log, vehicle=vehicle)
    # A force held in the world for 0.3 s is off by 0.6 rad, or more than half of itself.
    assert result["force_error"]["observer"] < 0.15 * push
    assert result["force_error"]["physics"] <= result["aged"]["force_error"]["physics"]
