"""The model "physics", and training that falls back on it."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hamadapt import Controller, HamadaptError, load_model, load_vehicle, sim
from hamadapt._model import for_vehicle
from hamadapt.learn import evaluate, train
from learn.plants import DRAG, QUADROTOR, quadrotor_logs, signals

ABOVE = QUADROTOR.above_autopilot()


def states(count=300):
    random = np.random.default_rng(0)
    return (
        Rotation.random(count, 0).as_matrix(),
        random.uniform(-15, 15, (count, 3)),
        random.uniform(0.03, 0.12, count),
    )


def test_a_multirotors_columns_span_rotor_drag_in_wind_body_drag_and_a_thrust_slope():
    rotation, velocity, collective = states()
    air = velocity - np.array([4.0, -2.0, 0.0]) @ rotation
    force = -0.01 * air * [1, 1, 0] - 0.002 * velocity * np.abs(velocity)
    force[:, 2] += 0.8 * (collective - QUADROTOR.mass * 9.81 / 4) - 0.004 * velocity[:, 2]
    columns = load_model("physics", QUADROTOR)._network(signals(rotation, velocity, 0, collective))
    assert not columns[:, 3:].any()
    columns = columns[:, :3].reshape(force.size, -1)
    error = force.ravel() - columns @ np.linalg.lstsq(columns, force.ravel())[0]
    assert np.linalg.norm(error) < 0.015 * np.linalg.norm(force)


@pytest.mark.parametrize("name", ["crazyflie", "rov", "omnibase", "pendulum"])
def test_it_flies_every_kind_better_than_the_observer_and_survives_a_file(name, tmp_path):
    load_model("physics", name).save(tmp_path / "physics.safetensors")
    observer, physics, saved = (
        sim.fly(
            Controller(name, model, dt=0.005),
            sim.wander(name, seed=1),
            8,
            condition=sim.random_condition(name, seed=1),
            sensing="clean",
        ).rms_error(3)
        for model in (None, "physics", tmp_path / "physics.safetensors")
    )
    assert saved == physics < 0.9 * observer


def test_it_needs_no_torch():
    code = "import sys, hamadapt as h; h.Controller('rov', 'physics', dt=0.01); exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_model_gives_the_same_force_above_an_autopilot_and_back():
    rotation, velocity, collective = states()
    model = load_model("crazyflie-rotorpy")
    force = model._network(signals(rotation, velocity, 0, collective))[:, :3]
    above = for_vehicle(model, ABOVE)
    np.testing.assert_allclose(
        above._network(signals(rotation, velocity, 0, 4 * collective))[:, :3], force, atol=1e-5
    )
    back = for_vehicle(above, QUADROTOR)._network(signals(rotation, velocity, 0, collective))
    np.testing.assert_allclose(back[:, :3], force, atol=1e-5)
    with pytest.raises(HamadaptError, match="more than a factor of two"):
        for_vehicle(model, ABOVE.replace(mass=2.0, autopilot={"max_thrust": 40.0}))
    with pytest.raises(HamadaptError, match="different kinds"):
        for_vehicle(above, load_vehicle("rov"))


def drag_of(model, collective):
    """The force of the prior's mean at 1 m/s along x."""
    moving, still = (model._network(signals(np.eye(3)[None], [v, 0, 0], 0, collective)) for v in (1, 0))
    return -((moving - still) @ model._network.prior_mean)[0, 0]


def test_little_data_gives_physics_with_a_fitted_prior_and_says_so():
    model = train(quadrotor_logs(1, 4), QUADROTOR)
    assert not model.training["learned"]
    assert "physics with a fitted prior" in model.training["notes"][-1]
    np.testing.assert_array_equal(
        model._network.output_weight, load_model("physics", QUADROTOR)._network.output_weight
    )
    assert drag_of(model, 0.074) == pytest.approx(DRAG[0], rel=0.12)  # The prior alone is 23% high.


@pytest.mark.parametrize("most", [1, 2, 4])
def test_no_model_has_more_columns_than_asked(most):
    for validation in (0, 0.2):
        assert (
            train(
                quadrotor_logs(1, 2), QUADROTOR, features=most, iterations=5, validation=validation
            ).features
            <= most
        )


def test_the_collective_thrust_alone_trains_and_scores_a_vehicle_above_an_autopilot():
    logs = [replace(log, command=log.command.sum(1, keepdims=True)) for log in quadrotor_logs(4, 5)]
    model = train(logs[:3], ABOVE, iterations=30)
    assert not model._network.output_scale[3:].any()
    assert drag_of(model, 0.3) == pytest.approx(DRAG[0], rel=0.12)
    result = evaluate(model, logs[3])
    assert result["torque_error"] is None
    assert result["force_error"]["learned"] < 0.7 * result["force_error"]["observer"]
    with pytest.raises(HamadaptError, match="needs a vehicle with its rotors"):
        train(logs, ABOVE, method="paper")
