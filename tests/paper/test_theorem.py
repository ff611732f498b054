"""Theorem 1 against the real controller, flown at a small period on random bodies."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hamadapt import (
    Controller,
    HamadaptError,
    Model,
    Reference,
    ReferenceBatch,
    Status,
    Vehicle,
    load_vehicle,
    sim,
)
from hamadapt._network import Network
from hamadapt.theorem import stability
from hamadapt.trajectories._shapes import _Sampled

DT = 1e-4
AXES = ["x", "y", "z", "roll", "pitch", "yaw"]
FREE = {"all": AXES, "planar": ["x", "y", "yaw"], "pivot": AXES[3:], "hinge": ["yaw"], "slide": AXES[:3]}
UNIT_GAINS = dict.fromkeys(("position", "velocity", "attitude", "rate", "c_velocity", "c_rate"), 1.0) | {
    "c_position": 0.01,
    "c_attitude": 0.01,
}


def random_body(rng, free):
    root = rng.normal(0, 0.3, (6, 6))
    thrusters = np.eye(6) + rng.normal(0, 0.1, (6, 6))
    return Vehicle(
        {
            "format": 1,
            "kind": "rigid_body",
            "free_axes": free,
            "mass": rng.uniform(0.5, 2),
            "inertia": rng.uniform(0.3, 1, 3).tolist(),
            "added_mass": (root @ root.T).tolist(),
            "center_of_mass": rng.uniform(-0.1, 0.1, 3).tolist(),
            "buoyancy": rng.uniform(0, 20),
            "center_of_buoyancy": rng.uniform(-0.1, 0.1, 3).tolist(),
            "actuators": {"min": -1e3, "max": 1e3},
            "actuator": [{"force": row[:3].tolist(), "torque": row[3:].tolist()} for row in thrusters],
        }
    )


def exact_model(vehicle):
    """Twelve columns: linear drag on each axis, a world force and a body torque."""
    linear, bias = np.zeros((6, 12, 15)), np.zeros((6, 12))
    for axis in range(6):
        linear[axis, axis, axis] = -1
    for axis in range(3):
        bias[3 + axis, 9 + axis] = 1
        for world in range(3):
            linear[axis, 6 + world, 6 + 3 * world + axis] = 1
    network = Network(
        input_index=np.arange(15),
        input_low=np.full(15, -1e3),
        input_high=np.full(15, 1e3),
        input_offset=np.zeros(15),
        input_scale=np.ones(15),
        hidden_weight=np.zeros((1, 15)),
        hidden_bias=np.zeros(1),
        output_weight=np.zeros((72, 1)),
        linear_weight=linear.reshape(72, 15),
        output_bias=bias.ravel(),
        output_scale=np.ones(6),
        prior_mean=np.zeros(12),
        prior_variance=np.ones(12),
    )
    return Model(vehicle, network, np.zeros((1, 17)), bias[None])


def random_path(rng, free):
    """Sinusoids in position and about a tilted axis, while the heading turns steadily. |ω*| < 3."""
    size, pace = rng.uniform(0.3, 1, 3) * free[:3], rng.uniform(0.5, 2, 3)
    axis, yaw_rate = rng.uniform(-1, 1, 3) * free[3:], rng.uniform(-1, 1) * free[5]

    def rows(time):
        phase, swing = np.outer(time, pace) + 1, time[:, None] + 1
        return ReferenceBatch(
            len(time),
            position=size * np.sin(phase),
            velocity=size * pace * np.cos(phase),
            acceleration=-size * pace**2 * np.sin(phase),
            yaw=yaw_rate * time,
            yaw_rate=np.full(len(time), yaw_rate),
            quaternion_xyzw=Rotation.from_rotvec(axis * np.sin(swing)).as_quat(),
            rate_body=axis * np.cos(swing),
            angular_acceleration_body=-axis * np.sin(swing),
        )._rows()

    return _Sampled(rows)


class Recorder:
    def __init__(self, controller):
        self.controller, self.vehicle, self.dt, self.weights = controller, controller.vehicle, DT, []

    def step(self, *arguments):
        self.weights.append(self.controller.weights[-12:])
        command = self.controller.step(*arguments)
        assert self.controller.status in (Status.OK, Status.WEIGHTS_LIMITED)  # The box holds the truth.
        return command


def with_ratio(gains, ratio):
    return gains | dict.fromkeys(("c_position", "c_attitude"), ratio * gains["c_rate"])


def random_gains(rng, vehicle, **domain):
    gains = dict(zip(("position", "velocity", "attitude", "rate"), rng.uniform(2, 12, 4), strict=True))
    gains["max_speed"] = 5.0
    gains = with_ratio(gains | dict.fromkeys(("c_velocity", "c_rate"), rng.uniform(5, 50)), 1)
    return with_ratio(gains, rng.uniform(0.3, 0.99) * stability(vehicle, gains, **domain).largest_ratio)


def as_defined(vehicle, gains, state, reference, weight_error):
    """V, z, Ψ and |e_ω| for rows of states, from the paper's definitions."""
    free = vehicle.free_axes
    body = Rotation.from_quat(state[:, 3:7])
    target = Rotation.from_rotvec(np.outer(reference.yaw, [0, 0, 1])) * Rotation.from_quat(
        reference.quaternion_xyzw
    )
    turn = (target.inv() * body).as_rotvec()
    angle = np.linalg.norm(turn, axis=1, keepdims=True)
    psi = 1 - np.cos(angle[:, 0])
    offset = body.inv().apply(state[:, :3] - reference.position)
    e = np.hstack([gains["position"] * offset, gains["attitude"] * np.sinc(angle / np.pi) * turn])[:, free]
    target_rate = target.apply(reference.rate_body) + np.outer(reference.yaw_rate, [0, 0, 1])
    e_omega = state[:, 10:] - body.inv().apply(target_rate)
    twist = np.hstack([body.inv().apply(state[:, 7:10] - reference.velocity), e_omega])[:, free]
    momentum = twist @ vehicle.mass_matrix[np.ix_(free, free)]
    energy = (
        gains["position"] * (offset**2).sum(1) / 2 + gains["attitude"] * psi + (twist * momentum).sum(1) / 2
    )
    weights = (weight_error**2).sum(-1) / (2 * gains["c_rate"])
    value = energy + gains["c_attitude"] / gains["c_rate"] * (e * momentum).sum(1) + weights
    z = np.column_stack([np.linalg.norm(e, axis=1), np.linalg.norm(momentum, axis=1)])
    return value, weights, z, psi, np.linalg.norm(e_omega, axis=1)


def form(matrix, z):
    return np.einsum("ni,ij,nj->n", z, matrix, z)


def displaced(reference, error):
    """The state at twelve errors from the reference: position, attitude, velocity and rate."""
    target = Rotation.from_rotvec([0, 0, reference.yaw]) * Rotation.from_quat(reference.quaternion_xyzw)
    body = target * Rotation.from_rotvec(error[3:6])
    rate = body.inv().apply(target.apply(reference.rate_body) + np.array([0, 0, reference.yaw_rate]))
    return reference.position + error[:3], body.as_quat(), reference.velocity + error[6:9], rate + error[9:]


def fly_from_the_edge(rng, vehicle, gains, result, flown_gains=None):
    """A flight that starts just inside the region of attraction, and its Lyapunov function."""
    free, path = vehicle.free_axes, random_path(rng, vehicle.free_axes)
    error = rng.normal(0, 2, 12) * np.tile(free, 2)
    truth = rng.uniform(0, 1, 12)
    while result.lyapunov(*displaced(path(0.0), error), path(0.0), truth) >= result.level:
        error, truth = 0.95 * error, 0.95 * truth
    pilot = Recorder(
        Controller(vehicle, exact_model(vehicle), dt=DT, law="paper", gains=flown_gains or gains)
    )
    flight = sim.fly(
        pilot,
        path,
        0.8,
        condition=sim.Condition(linear_drag=truth[:6], force_world=truth[6:9], torque_body=truth[9:]),
        start=np.concatenate(displaced(path(0.0), error)),
        lost_distance=100,
    )
    weight_error = np.array(pilot.weights) - truth
    measures = as_defined(vehicle, gains, flight.state, flight.reference, weight_error)
    last = np.split(flight.state[-1], [3, 7, 10])
    assert result.lyapunov(*last, path(flight.time[-1]), weight_error[-1]) == pytest.approx(measures[0][-1])
    return flight, measures


@pytest.mark.parametrize(
    ("kind", "seed"), [*(("all", seed) for seed in range(8)), *((kind, 8) for kind in FREE if kind != "all")]
)
def test_lyapunov_function_stays_within_its_bounds_and_never_rises(kind, seed):
    rng = np.random.default_rng(seed)
    vehicle = random_body(rng, FREE[kind])
    domain = {"alpha": rng.uniform(0.5, 1.9), "beta": rng.uniform(2, 5), "gamma": 3.0}
    gains = random_gains(rng, vehicle, **domain)
    result = stability(vehicle, gains, **domain)
    assert result.holds
    flight, (value, weights, z, psi, rate_error) = fly_from_the_edge(rng, vehicle, gains, result)

    target = flight.reference
    assert (np.linalg.norm(target.rate_body, axis=1) + np.abs(target.yaw_rate)).max() < domain["gamma"]
    assert psi.max() < domain["alpha"]
    assert rate_error.max() < domain["beta"] or kind in ("pivot", "hinge")
    assert flight.position_error.max() <= result.position_radius
    assert flight.attitude_error.max() <= result.attitude_radius
    assert (form(result.q1, z) / 2 + weights <= value + 1e-12).all()
    assert (value <= form(result.q2, z) / 2 + weights + 1e-12).all()
    assert np.diff(value).max() < 0
    decay = form(result.q3, z)
    assert (np.diff(value) / DT <= -np.minimum(decay[:-1], decay[1:])).all()


def test_the_same_function_rises_when_adaptation_has_another_gain():
    rng = np.random.default_rng(0)
    vehicle = random_body(rng, AXES)
    gains = random_gains(rng, vehicle, beta=3)
    other = gains | {"c_position": 30 * gains["c_position"], "c_attitude": 30 * gains["c_attitude"]}
    _, (value, *_) = fly_from_the_edge(rng, vehicle, gains, stability(vehicle, gains, beta=3), other)
    assert np.diff(value).max() > 0


@pytest.mark.parametrize("stiffness", [2.0, 20.0])
def test_the_region_ends_where_the_controller_starts_to_limit_its_speed(stiffness):
    gains = UNIT_GAINS | {"position": stiffness, "max_speed": 0.05, "c_position": 1e-5, "c_attitude": 1e-5}
    radius = stability("omnibase", gains).position_radius
    for share in (0.99, 1.01):
        controller = Controller("omnibase", dt=0.01, law="none", gains=gains)
        controller.step([share * radius, 0, 0], [0, 0, 0, 1], [0, 0, 0], [0, 0, 0], Reference())
        assert (Status.LIMITED in controller.status) == (share > 1)


def test_the_printed_lower_bound_fails_where_ours_holds():
    gains = UNIT_GAINS | {"attitude": 4.0}
    result = stability("pendulum", gains)
    angle = 0.3
    value = result.lyapunov(
        [0, 0, 0], [0, 0, np.sin(angle / 2), np.cos(angle / 2)], [0] * 3, [0] * 3, Reference()
    )
    e = 4 * np.sin(angle)
    assert value == pytest.approx(4 * (1 - np.cos(angle)))
    assert result.q1[0, 0] * e**2 / 2 <= value < gains["attitude"] * e**2 / 2


@pytest.mark.parametrize("seed", range(5))
def test_conditions_hold_exactly_while_the_matrices_are_positive_definite(seed):
    rng = np.random.default_rng(seed)
    vehicle = random_body(rng, list(FREE.values())[seed])
    gains = random_gains(rng, vehicle)
    edge = stability(vehicle, gains).largest_ratio
    for factor in (0.01, 0.999, 1.001, 100):
        result = stability(vehicle, with_ratio(gains, factor * edge))
        definite = all(np.linalg.eigvalsh(q)[0] > 0 for q in (result.q1, result.q2, result.q3))
        assert result.holds == definite == (factor < 1) == (result.level > 0)
        assert ("holds" in repr(result)) == definite


def test_the_papers_pendulum_gains_do_not_meet_its_conditions():
    result = stability("pendulum", {"attitude": 1, "rate": 2, "c_attitude": 75, "c_rate": 10})
    assert not result.holds
    assert result.largest_ratio == pytest.approx(18 / (3 + 9))  # k_d / m² over k_R / m + (k_d / 2m)²


@pytest.mark.parametrize(
    ("vehicle", "changes", "options", "message"),
    [
        ("crazyflie", {}, {}, "does not cover 'crazyflie'.*multirotor"),
        (load_vehicle("omnibase").replace(free_axes=["x", "yaw"]), {}, {}, "does not cover"),
        ("rov", {"attitude": [1, 2, 1]}, {}, "one positive value for 'attitude'"),
        ("rov", {"c_rate": 2}, {}, "'c_velocity' and 'c_rate'"),
        ("rov", {"velocity": 0}, {}, "positive"),
        ("rov", {}, {"alpha": 2}, "alpha"),
        ("rov", {}, {"beta": 0}, "beta"),
        ("rov", {}, {"gamma": float("nan")}, "gamma"),
    ],
)
def test_what_the_theorem_does_not_cover_is_refused(vehicle, changes, options, message):
    with pytest.raises(HamadaptError, match=message):
        stability(vehicle, UNIT_GAINS | changes, **options)
