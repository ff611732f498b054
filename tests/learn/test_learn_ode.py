"""The torch dynamics: against SciPy, the C++ core, conservation of energy and finite differences."""

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from hamadapt import HamadaptError, _core, load_vehicle
from hamadapt._config import vehicle_config
from hamadapt._network import Network
from hamadapt.learn import Body
from hamadapt.learn._body import dynamics_of
from hamadapt.learn._features import Features
from hamadapt.learn._geometry import rotation_log, times
from hamadapt.learn._ode import Rollouts, cut_rollouts, geometric_error, join, predict
from hamadapt.learn._timeline import line_up, signals_of
from learn.plants import PENDULUM, QUADROTOR, pendulum_log, quadrotor_logs

ROV = load_vehicle("rov").replace(center_of_mass=[0.02, -0.01, 0.03])


def random_network(seed=0, features=3):
    random = np.random.default_rng(seed)
    return Network(
        input_index=np.array([0, 2, 5, 6, 7, 11, 15, 16]),
        input_low=np.full(8, -1.5),
        input_high=np.full(8, 1.5),
        input_offset=random.normal(size=8),
        input_scale=random.uniform(0.5, 2, 8),
        hidden_weight=random.normal(size=(20, 8)),
        hidden_bias=random.normal(size=20),
        output_weight=random.normal(size=(6 * features, 20)),
        linear_weight=random.normal(size=(6 * features, 8)),
        output_bias=random.normal(size=6 * features),
        output_scale=0.01 * QUADROTOR.authority,
        prior_mean=np.zeros(features),
        prior_variance=np.ones(features),
    )


def random_states(vehicle, count=20):
    random = np.random.default_rng(1)
    attitude = Rotation.from_rotvec(random.normal(size=(count, 3)) * vehicle.free_axes[3:])
    twist = random.normal(size=(count, 6)) * vehicle.free_axes
    return random.normal(size=(count, 3)), attitude, twist


def coasting(vehicle, dynamics, steps, step):
    position, attitude, twist = random_states(vehicle, 4)
    position, rotation, twist = map(torch.tensor, (position, attitude.as_matrix(), twist))
    start = torch.cat([0 * position, rotation.flatten(1), dynamics.momentum(position, rotation, twist)], 1)
    idle = torch.zeros(4, steps, vehicle.actuators, dtype=torch.float64)
    return Rollouts(
        position, start, start, torch.full((4, steps), step, dtype=torch.float64), idle, idle, position[:, :0]
    )


class Sloshing(Body):
    """Mass and potential that depend on both position and attitude."""

    def mass(self, position, rotation):
        bulge = torch.cat([rotation[:, 2], position.sin()], 1)
        return super().mass(position, rotation) + bulge[:, :, None] * bulge[:, None]

    def potential(self, position, rotation):
        return super().potential(position, rotation) + position.square().sum(1) * rotation[:, 0, 1]


@pytest.mark.parametrize("angle", [0, 1e-9, 1e-4, 1.0, np.pi - 1e-6, np.pi])
def test_rotation_log_matches_scipy(angle):
    axes = np.random.default_rng(0).normal(size=(50, 3))
    rotation = Rotation.from_rotvec(angle * axes / np.linalg.norm(axes, axis=1, keepdims=True))
    matrix = torch.tensor(rotation.as_matrix(), requires_grad=True)
    found, expected = rotation_log(matrix), rotation.as_rotvec()
    found.square().sum().backward()
    found = found.detach().numpy()
    if angle == np.pi:
        found = found * np.sign((found * expected).sum(1, keepdims=True))
    np.testing.assert_allclose(found, expected, atol=1e-12 * angle)
    assert matrix.grad.isfinite().all()


def test_loss_and_gradients_are_finite_at_rest_in_float32():
    state = torch.cat([torch.zeros(5, 3), torch.eye(3).flatten().repeat(5, 1), torch.zeros(5, 6)], 1)
    idle = torch.zeros(5, 1, 1)
    rollouts = Rollouts(torch.zeros(5, 3), state, state, torch.full((5, 1), 0.01), idle, idle, state[:, :0])
    wrench = torch.zeros(6, requires_grad=True)
    predicted = predict(dynamics_of(PENDULUM, None, torch.float32), rollouts, lambda *state: wrench)
    loss = geometric_error(predicted, state).square().sum()
    loss.backward()
    assert loss == 0
    assert (wrench.grad == 0).all()


def test_network_matches_the_core():
    network = random_network()
    signals = np.random.default_rng(2).normal(size=(200, 17))  # Some are clipped.
    expected = Features(network.tensors(), torch.float64)(torch.tensor(signals)).detach().numpy()
    scale = network.output_scale[:, None]
    np.testing.assert_allclose(network(signals) / scale, expected / scale, rtol=0, atol=1e-9)


@pytest.mark.parametrize("own_body", [False, True])
@pytest.mark.parametrize("vehicle", [QUADROTOR, PENDULUM, ROV, load_vehicle("omnibase")], ids=repr)
def test_dynamics_match_the_core(vehicle, own_body):
    random = np.random.default_rng(3)
    position, attitude, twist = random_states(vehicle)
    output = random.uniform(vehicle.command_min, vehicle.command_max, (len(twist), vehicle.actuators))
    wrench = 0.1 * random.normal(size=twist.shape) * vehicle.authority
    rows = zip(position, attitude.as_quat(), twist, output, wrench, strict=True)
    expected = [_core.acceleration(vehicle_config(vehicle), *row) for row in rows]

    dynamics = dynamics_of(vehicle, Body(vehicle) if own_body else None, torch.float64)
    pose = torch.tensor(position), torch.tensor(attitude.as_matrix())
    rate = dynamics.drift(*pose, torch.tensor(twist)) + dynamics.actuator_wrench(*pose, torch.tensor(output))
    found = dynamics.twist(*pose, rate + torch.tensor(wrench)).detach()
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("body", [Body(ROV), Sloshing(ROV)], ids=["built-in", "own"])
@torch.no_grad()
def test_an_undisturbed_body_conserves_energy(body):
    dynamics = dynamics_of(ROV, body if isinstance(body, Sloshing) else None, torch.float64)
    rollouts = coasting(ROV, dynamics, 40, 0.0025)

    def energies(state):
        pose, momentum = (rollouts.origin + state[:, :3], state[:, 3:12].view(-1, 3, 3)), state[:, 12:]
        return (momentum * torch.linalg.solve(body.mass(*pose), momentum)).sum(1) / 2, body.potential(*pose)

    before, after = energies(rollouts.start), energies(predict(dynamics, rollouts, None))
    assert (after[0] - before[0]).abs().max() > 0.01
    np.testing.assert_allclose(sum(after), sum(before), rtol=0, atol=1e-6)


@pytest.mark.parametrize(("adjoint", "body"), [(False, None), (True, None), (False, Sloshing(ROV))])
def test_gradients_match_finite_differences(adjoint, body):
    dynamics = dynamics_of(ROV, body, torch.float64)
    rollouts = coasting(ROV, dynamics, 2, 0.005)
    tensors = random_network().tensors() | {"output_scale": np.full(6, 0.1), "input_high": np.full(8, 9.0)}
    features = Features(tensors | {"input_low": np.full(8, -9.0)}, torch.float64)
    weights = torch.tensor([[1.0, -0.5, 2.0]], dtype=torch.float64, requires_grad=True)
    parameters = [*features.parameters(), weights]

    def loss():
        def disturbance(*state):
            return times(features(signals_of(*state)), weights)

        predicted = predict(dynamics, rollouts, disturbance, parameters if adjoint else None)
        return geometric_error(predicted, rollouts.end).square().sum()

    random = np.random.default_rng(4)
    for parameter, gradient in zip(parameters, torch.autograd.grad(loss(), parameters), strict=True):
        step = 1e-5 * torch.tensor(random.normal(size=parameter.shape))
        with torch.no_grad():
            parameter += step
            above = loss()
            parameter -= 2 * step
            difference = (above - loss()) / 2
            parameter += step
        assert float((gradient * step).sum()) == pytest.approx(float(difference), rel=1e-5)


def test_transitions_of_unequal_length_share_a_batch():
    dynamics = dynamics_of(PENDULUM, None, torch.float64)
    flights = [line_up(pendulum_log(0.0, 8, period=period), PENDULUM) for period in (0.004, 0.01)]
    parts = [cut_rollouts(flight, dynamics, flight.starts(1, 1), 1, 1) for flight in flights]
    together = predict(dynamics, join(parts), None)
    np.testing.assert_allclose(together, torch.cat([predict(dynamics, p, None) for p in parts]), atol=1e-14)
    np.testing.assert_allclose(together, join(parts).end, atol=1e-7)


def test_a_step_over_several_commands_follows_the_plant(monkeypatch):
    monkeypatch.setattr("learn.plants.DRAG", np.zeros(3))
    flight = line_up(quadrotor_logs(1, 2, noise=0, wear=0)[0], QUADROTOR)
    dynamics = dynamics_of(QUADROTOR, None, torch.float64)
    rollouts = cut_rollouts(flight, dynamics, flight.starts(12, 10)[3:], 3, 4)
    error = geometric_error(predict(dynamics, rollouts, None), rollouts.end).abs().amax(0)
    motion = geometric_error(rollouts.start, rollouts.end).abs().amax(0)
    assert (error[[0, 1, 2, 3, 4, 6, 7, 8, 9, 10]] < 0.005 * motion[[0, 1, 2, 3, 4, 6, 7, 8, 9, 10]]).all()


def test_a_body_of_the_wrong_shape_is_named():
    class Flat(Body):
        def mass(self, position, rotation):
            return torch.eye(3)

    dynamics = dynamics_of(ROV, Flat(ROV), torch.float64)
    with pytest.raises(HamadaptError, match=r"mass\(\) must return a tensor of shape \(n, 6, 6\)"):
        coasting(ROV, dynamics, 1, 0.01)
