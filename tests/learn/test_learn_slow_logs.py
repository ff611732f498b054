"""Logs at 10 Hz, and logs of poses alone."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hamadapt import Vehicle
from hamadapt.learn import evaluate, train
from learn.plants import DRAG, PENDULUM, QUADROTOR, REAL, needs_real_logs, quadrotor_logs, signals, swing_log


def poses_only(log):
    angle = np.unwrap(Rotation.from_quat(log.quaternion_xyzw).as_rotvec()[:, 2])
    return replace(
        log, rate_body=np.gradient(angle, log.time)[:, None] * [0, 0, 1], report={"derived": ["rate"]}
    )


@pytest.mark.parametrize("reduce", [lambda log: log, poses_only])
def test_the_ode_finds_the_friction_that_differences_at_10_hz_miss(reduce):
    logs = [reduce(swing_log(0.3, 15, 0.1, seed)) for seed in range(3)]
    truth = swing_log(0.3, 15, 0.1, 9)
    states = signals(Rotation.from_quat(truth.quaternion_xyzw).as_matrix(), 0, truth.rate_body)
    errors = []
    for ode in (False, None):
        network = train(logs, PENDULUM, iterations=60, ode=ode)._network
        errors.append(np.std(network(states)[:, 5] @ network.prior_mean + 0.3 * truth.rate_body[:, 2]))
    assert errors[1] < 0.2 * errors[0]


@pytest.mark.parametrize("derived", [[], ["velocity", "rate"]])
def test_a_multirotor_thinned_to_10_hz_gives_its_drag_and_no_torque(derived):
    logs = []
    for log in quadrotor_logs(3, 10, noise=0.2):
        log = replace(log, **{k: v[::10] for k, v in vars(log).items() if isinstance(v, np.ndarray)})
        velocity = np.gradient(log.position, log.time, axis=0) if derived else log.velocity_world
        logs.append(replace(log, velocity_world=velocity, report={"derived": derived}))
    model = train(logs, QUADROTOR, iterations=30, ode=True)
    moving, still = (model._network(signals(np.eye(3)[None], [v, 0, 0], 0, 0.077)) for v in (1, 0))
    assert ((still - moving) @ model._network.prior_mean)[0, 0] == pytest.approx(DRAG[0], rel=0.15)
    assert not model._network.output_scale[3:].any()
    assert "too slowly to show torques" in model.training["notes"][0]


@needs_real_logs
def test_an_autopilots_default_log_and_a_mass_are_enough():
    log = REAL / "px4/quad_default_profile.ulg"
    result = evaluate(train(log, Vehicle({"mass": 1.0, "autopilot": {}}), iterations=20), log)
    assert "measured by the accelerometer" in result["notes"][0]
    assert result["force_error"]["learned"] < 0.7 * result["force_error"]["nominal"]
