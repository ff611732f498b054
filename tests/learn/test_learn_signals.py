"""The user's signals and the accelerometer, in training, scoring and the model file."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from hamadapt import HamadaptError, Model, load_model
from hamadapt.learn import evaluate, train
from hamadapt.learn._body import dynamics_of
from hamadapt.learn._timeline import line_up
from hamadapt.learn._windows import cut_windows
from learn.plants import QUADROTOR, ROOT, quadrotor_logs, signals

PHASES = np.arange(6.0)


def offset(time):
    """Of a neighbour that passes overhead, for each flight."""
    return np.sin((0.9 + 0.05 * PHASES) * time + PHASES)


def downwash(offset):
    return -0.06 * np.exp(-((offset / 0.15) ** 2) / 2)


@pytest.fixture(scope="module")
def flights():
    logs = quadrotor_logs(6, 8, delay_steps=0, push=lambda time: downwash(offset(time))[:, None] * [0, 0, 1])
    noise = np.random.default_rng(0).normal(size=(6, len(logs[0].time)))
    return [
        replace(log, signals={"noise": noise[j], "ahead": offset(log.time[:, None])[:, j]})
        for j, log in enumerate(logs)
    ]


@pytest.fixture(scope="module")
def model(flights):
    return train(flights[:5], QUADROTOR, signals="ahead", iterations=100)


def lift(model, ahead):
    inputs = np.c_[signals(np.tile(np.eye(3), (len(ahead), 1, 1)), collective=0.08), ahead]
    return model._network.columns(inputs)[:, 2] @ model._network.prior_mean


def test_a_narrow_downwash_is_learned_from_the_neighbours_offset(model, flights):
    ahead = np.linspace(-0.9, 0.9, 61)
    force = lift(model, ahead)
    np.testing.assert_allclose(force - force[np.abs(ahead) > 0.5].mean(), downwash(ahead), atol=0.008)
    result = evaluate(model, flights[5])
    assert result["force_error"]["learned"] < 0.4 * result["force_error"]["physics"]
    assert result["best"] == "learned"


def test_a_lost_signal_rests_where_it_has_no_effect(model):
    assert abs(downwash(model._network.input_offset[-1])) < 0.002


def test_only_a_model_with_signals_needs_format_2(model, tmp_path):
    for each, version in ((model, 2), (load_model("physics", QUADROTOR), 1)):
        each.save(tmp_path / "model.safetensors")
        data = (tmp_path / "model.safetensors").read_bytes()
        header = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])["__metadata__"]["hamadapt"]
        assert json.loads(header)["format"] == version
        assert load_model(tmp_path / "model.safetensors").signals == each.signals
    assert model.signals == ("ahead",)
    with pytest.raises(HamadaptError, match="reads 1 extra signals"):
        Model(model.vehicle, model._network, model._check_input, model._check_output)


def test_a_saved_model_of_format_2_opens_whole():
    model = load_model(ROOT / "tests/fixtures/v2/model.safetensors")
    assert model.signals == ("distance", "above")
    hover = np.c_[signals(np.eye(3)[None].repeat(2, 0), collective=0.07), [0.0, 0.45], [1.2, 1.2]]
    under, beside = model._network(hover)[:, 2] @ model._network.prior_mean
    assert under - beside == pytest.approx(-0.053, rel=0.2)  # by the formula of gym-pybullet-drones


def test_a_signal_of_noise_is_not_kept_but_is_still_taken(flights, tmp_path):
    model = train(flights[:3], QUADROTOR, signals=["noise"], iterations=30, plot=tmp_path / "fit.png")
    assert not next(stage for stage in model.training["stages"] if stage["name"] == "signal fit")["kept"]
    assert model.signals == ("noise",)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_rows_with_an_unknown_signal_are_left_out(flights):
    log = flights[0]
    gappy = replace(log, signals={"ahead": np.where((log.time > 2.995) & (log.time < 3.995), np.nan, 1.0)})
    assert line_up(gappy, QUADROTOR, ["ahead"]).runs.tolist() == [[22, 299], [400, 799]]
    for values, message in ((np.nan, "never all known"), (1.0, "runs from 1 to 1")):
        with pytest.raises(HamadaptError, match=message):
            train(replace(log, signals={"ahead": values + 0 * log.time}), QUADROTOR, signals="ahead")
    with pytest.raises(HamadaptError, match="did you mean 'ahead'"):
        train(log, QUADROTOR, signals="ahaed")


def test_a_biased_shaking_accelerometer_shows_the_force_better_than_a_noisy_velocity():
    (exact,) = quadrotor_logs(1, 8, noise=0, period=0.005)
    random, count = np.random.default_rng(0), len(exact.time)
    acceleration = np.gradient(exact.velocity_world, exact.time, axis=0) + np.array([0, 0, 9.81])
    reading = Rotation.from_quat(exact.quaternion_xyzw).inv().apply(acceleration) + np.array([0.5, -0.3, 0.4])
    reading += 3 * np.sin(2 * np.pi * 67 * exact.time)[:, None] + random.normal(0, 0.05, (count, 3))
    reading[700:703] = np.nan
    noisy = replace(
        exact,
        velocity_world=exact.velocity_world + random.normal(0, 0.05, (count, 3)),
        specific_force=reading,
    )

    def force(log, accelerometer):
        timeline = line_up(log, QUADROTOR, accelerometer=accelerometer)
        windows = cut_windows(
            timeline, dynamics_of(QUADROTOR, None, torch.float64), timeline.starts(20, 5), 20
        )
        return windows.residual[:, :3].numpy() / QUADROTOR.mass

    without, using = (np.median(np.abs(force(noisy, used) - force(exact, False))) for used in (False, True))
    assert using < min(0.2 * without, 0.06)
    assert line_up(noisy, QUADROTOR, accelerometer=None).correction is None
    slow = replace(noisy, report={"rates_hz": {"position": 10}})
    assert line_up(slow, QUADROTOR, accelerometer=None).correction is not None
