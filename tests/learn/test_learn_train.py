"""Training recovers known disturbances, and refuses what it cannot use."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from hamadapt import HamadaptError, load_model
from hamadapt.learn import Body, train
from learn.plants import DRAG, PENDULUM, QUADROTOR, pendulum_log, quadrotor_logs, rotor_drag, signals

HOVER = QUADROTOR.mass * 9.81 / 4


@pytest.fixture(scope="module")
def flights():
    return quadrotor_logs(8, 8)


@pytest.fixture(scope="module")
def model(flights):
    return train(flights, QUADROTOR, iterations=100)


@pytest.fixture(scope="module")
def swings():
    return [pendulum_log(0.1 * j, seed=j) for j in range(5)]


def airborne(count, speed, seed=0):
    """States at every heading, though the training flights all face one way."""
    random = np.random.default_rng(seed)
    angles = random.uniform(-1, 1, (count, 3)) * [np.pi, 0.25, 0.25]
    velocity = random.uniform(-speed, speed, (count, 3)) * [1, 1, 0.4]
    return Rotation.from_euler("ZYX", angles).as_matrix(), velocity, HOVER * random.uniform(0.95, 1.15, count)


def friction_torque(model, rate):
    """What the prior's mean predicts."""
    spin = rate[:, None] * [0, 0, 1]
    return (
        model._network(signals(Rotation.from_rotvec(spin).as_matrix(), 0, spin))[:, 5]
        @ model._network.prior_mean
    )


def test_the_features_span_drag_in_a_new_wind_at_any_heading_and_a_higher_speed(model):
    rotation, velocity, collective = airborne(500, 3.0)
    force = rotor_drag(rotation, velocity, collective, np.array([-4.0, 3.0, 0.0])).ravel()
    columns = model._network(signals(rotation, velocity, 0, collective))[:, :3].reshape(-1, model.features)
    columns = np.hstack([columns, rotation.transpose(0, 2, 1).reshape(-1, 3)])  # the built-in constant force
    error = force - columns @ np.linalg.lstsq(columns, force)[0]
    assert np.linalg.norm(error) < 0.08 * np.linalg.norm(force)


def test_the_slope_of_the_mean_disturbance_is_the_drag(model):
    rotation, velocity, _ = airborne(100, 1.0)
    for axis in (0, 1):
        step = 1e-3 * np.eye(3)[axis]
        above, below = (
            model._network(signals(rotation, velocity + s, 0, 1.05 * HOVER)) for s in (step, -step)
        )
        slope = (above - below)[:, :3] @ model._network.prior_mean / 2e-3
        assert np.abs(slope + DRAG * np.eye(3)[axis]).max() < 0.15 * DRAG[0]


def test_noise_and_rotor_faults_stay_out_of_the_torque_rows(model):
    assert not model._network.output_scale[3:].any()
    # A model keeps the physics columns, and only the inputs that it uses. Their number is not fixed.
    assert set(model._network.input_index.tolist()) <= {0, 1, 2, *range(6, 16)}


def test_the_columns_are_about_as_large_as_the_authority(flights):
    model = train(flights, QUADROTOR, iterations=40, validation=0)
    attitude = Rotation.from_quat(np.vstack([log.quaternion_xyzw for log in flights]))
    velocity = attitude.inv().apply(np.vstack([log.velocity_world for log in flights]))
    heading = Rotation.from_rotvec(
        np.random.default_rng(0).uniform(-np.pi, np.pi, (len(velocity), 1)) * [0, 0, 1]
    )
    collective = np.concatenate([log.command.mean(1) for log in flights])
    columns = model._network(signals((heading * attitude).as_matrix(), velocity, 0, collective))
    columns /= QUADROTOR.authority[:, None]
    gram = np.einsum("nri,nrj->ij", columns, columns) / len(columns)
    # Not the identity: physics columns that these flights do not excite are scaled for flights that do.
    sizes = np.linalg.eigvalsh(gram)
    assert sizes.max() < 1.3
    assert sizes[-3] > 0.6


def test_the_record_scores_each_stage_on_held_out_logs(model, tmp_path):
    model.save(tmp_path / "model.safetensors")
    record = load_model(tmp_path / "model.safetensors").training
    nominal, builtin, physics, fit, *_ = record["stages"]
    assert sum(log["held_out"] for log in record["logs"]) == 2
    assert nominal["force_error"] > builtin["force_error"] > 2 * physics["force_error"]
    assert fit["kept"] == record["learned"] == (fit["force_error"] < 0.98 * physics["force_error"])
    assert "force_error" not in record["stages"][-1]
    assert not any("ODE" in stage["name"] for stage in record["stages"])  # These logs are fast.


def test_single_transitions_of_a_pendulum_give_a_friction_that_extrapolates(swings):
    model = train(swings, PENDULUM, iterations=150)
    rate = np.array([-6.0, -1.0, 0.0, 2.0, 6.0])  # Training saw up to 3 rad/s.
    np.testing.assert_allclose(friction_torque(model, rate), -0.2 * rate, rtol=0.05, atol=0.005)
    assert not model._network.output_scale[:5].any()
    # The physics columns stay beside what is learned, so the model has more than the one column of friction.
    assert set(model._network.input_index.tolist()) <= {5, 6, 7, 9, 10}


def test_without_builtin_columns_the_features_take_rotor_faults(flights):
    model = train(flights, QUADROTOR, builtin_columns=False, features=8, iterations=100, validation=0)
    nominal, _, fit = model.training["stages"]
    assert fit["torque_error"] < 0.2 * nominal["torque_error"]


def test_the_papers_recipe_finds_the_friction_in_logs_of_a_simulator_that_takes_euler_steps(
    swings, monkeypatch
):
    def semi_implicit(log):
        attitude = Rotation.from_quat(log.quaternion_xyzw[::2]) * Rotation.from_rotvec(
            0.01 * log.rate_body[1::2]
        )
        return replace(
            log, quaternion_xyzw=np.hstack([log.quaternion_xyzw[::2], attitude.as_quat()]).reshape(-1, 4)
        )

    monkeypatch.setattr("hamadapt.learn._descent._PAPER_RATE", 5e-3)  # to take few iterations
    model = train(map(semi_implicit, swings), PENDULUM, method="paper", iterations=60)
    nominal, _, descended = model.training["stages"]
    assert descended["torque_error"] < 0.1 * nominal["torque_error"]
    rate = np.array([-2.0, 2.0])
    np.testing.assert_allclose(friction_torque(model, rate), -0.2 * rate, rtol=0.2)


def test_a_body_with_its_own_mass_leaves_only_the_friction():
    class Telescopic(Body):
        def mass(self, position, rotation):
            return super().mass(position, rotation) * (1 + 0.5 * rotation[:, 0, 0, None, None])

    def inertia(angle):
        return (1 + 0.5 * np.cos(angle)) / 3, -0.5 * np.sin(angle) / 3

    logs = [pendulum_log(0.1 * j, seed=j, inertia=inertia) for j in (1, 2, 3)]
    model = train(logs, PENDULUM, body=Telescopic(PENDULUM), iterations=100)
    rate = np.array([-2.0, 0.0, 1.0])
    np.testing.assert_allclose(friction_torque(model, rate), -0.2 * rate, atol=0.02)
    assert train(logs, PENDULUM, iterations=1).training["stages"][0]["torque_error"] > 1


def test_the_seed_alone_decides_the_network(swings):
    state = torch.get_rng_state()
    first, again, other = (
        train(swings, PENDULUM, iterations=3, seed=seed, builtin_columns=False)._network for seed in (1, 1, 2)
    )
    assert all(np.array_equal(first.tensors()[name], value) for name, value in again.tensors().items())
    assert not np.array_equal(first.hidden_weight, other.hidden_weight)
    assert torch.equal(state, torch.get_rng_state())


def test_logs_of_one_condition_are_held_out_together(swings):
    record = train(swings, PENDULUM, conditions="aabbb", iterations=1).training
    assert [log["held_out"] for log in record["logs"]] in ([True] * 2 + [False] * 3, [False] * 2 + [True] * 3)


def test_the_same_flight_twice_is_reported_and_used_once(swings):
    copy = replace(swings[1], name="copy", time=swings[1].time + 100)
    part = pendulum_log(0.2, seed=2)
    part = replace(
        part, name="part", **{k: v[:100] for k, v in vars(part).items() if isinstance(v, np.ndarray)}
    )
    record = train([part, *swings, copy], PENDULUM, iterations=1).training
    assert record["notes"][:2] == [
        "part: the same flight as friction 0.20; used once",
        "copy: the same flight as friction 0.10; used once",
    ]
    assert len(record["logs"]) == len(swings)


def test_a_hover_without_any_disturbance_gives_a_finite_model(flights):
    log = flights[0]
    still = {name: 0 * getattr(log, name) for name in ("position", "velocity_world", "rate_body")}
    level = 0 * log.quaternion_xyzw + [0, 0, 0, 1]
    model = train(
        replace(log, **still, quaternion_xyzw=level, command=0 * log.command + HOVER), QUADROTOR, iterations=5
    )
    hover = signals(np.eye(3)[None], collective=HOVER)  # Elsewhere, the physics' prior has some drag.
    assert np.abs(model._network(hover) @ model._network.prior_mean).max() < 1e-5
    assert "only one condition" in model.training["notes"][0]


def test_training_that_goes_non_finite_stops_with_a_message(swings, monkeypatch):
    monkeypatch.setattr("hamadapt.learn._recipe._RATE", 1e30)
    with pytest.raises(HamadaptError, match="went non-finite while fitting the windows"):
        train(swings, PENDULUM, iterations=20)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "papr"}, "did you mean 'paper'"),
        ({"features": 15}, "'features' must be a whole number from 1 to 14"),
        ({"iterations": 0}, "'iterations' must be"),
        ({"window": float("nan")}, "'window' must be"),
        ({"validation": 1}, "'validation' must be"),
        ({"inputs": "rate,hight"}, "did you mean 'height'"),
        ({"inputs": ["velocity"]}, "none of the network's inputs"),
        ({"conditions": [1, 2]}, "5 logs and 2 conditions"),
        ({"device": "abacus"}, "cannot train on device 'abacus'"),
        ({"device": "meta"}, "cannot train on device 'meta'"),
        ({"signals": "range"}, "no signal 'range'"),
        ({"signals": "a,b,a"}, "'a' is named twice"),
        ({"signals": list("abcdefghi")}, "at most 8 signals"),
        ({"plot": "fit.txt"}, "must end in .png"),
        ({"accelerometer": True}, "has no accelerometer"),
        ({"body": Body}, "must be an instance"),
    ],
)
def test_a_wrong_option_is_named(swings, options, message):
    with pytest.raises(HamadaptError, match=message):
        train(swings, PENDULUM, **options)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("rate_body", lambda rate: rate * np.nan, "'rate_body' holds values that are not finite"),
        ("rate_body", lambda rate: rate * 1e25, "finite"),
        ("time", lambda time: time[::-1], "'time' must increase"),
        ("quaternion_xyzw", np.zeros_like, "zero quaternion"),
        ("segment", lambda segment: np.arange(len(segment)), "no two samples follow each other"),
    ],
)
def test_a_broken_log_is_named(swings, name, change, message):
    with pytest.raises(HamadaptError, match=message):
        train(replace(swings[0], **{name: change(getattr(swings[0], name))}), PENDULUM, iterations=2)
