"""The built-in simulator and the trajectories, against SciPy, conservation laws and finite differences."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import hamadapt
from hamadapt import HamadaptError, _core, sim
from hamadapt.sim._flight import reference_quaternion
from hamadapt.trajectories._shapes import sample
from helpers import at_rest
from sim.open_loop import Constant, coast, free_body


def test_the_undisturbed_body_conserves_energy():
    weight_at, lift_at = np.array([0.1, -0.2, 0.05]), np.array([0, 0.1, 0.3])
    body = free_body(
        gravity=9.81,
        center_of_mass=weight_at,
        buoyancy=1.9 * 9.81,
        center_of_buoyancy=lift_at,
        added_mass=[1, 2, 3, 0.1, 0.2, 0.3],
    )
    state = coast(body, [0, 0, 0, 0.1, 0.2, 0.3, 1, 1, -1, 2, 2, -1, 3], 5).state
    rotation = Rotation.from_quat(state[:, 3:7])
    twist = np.hstack([rotation.inv().apply(state[:, 7:10]), state[:, 10:]])
    kinetic = np.einsum("ni,ij,nj->n", twist, body.mass_matrix, twist) / 2
    potential = (
        9.81
        * (2 * (state[:, :3] + rotation.apply(weight_at)) - 1.9 * (state[:, :3] + rotation.apply(lift_at)))[
            :, 2
        ]
    )
    assert np.ptp(kinetic) > 1 and np.ptp(kinetic + potential) < 1e-7


def test_a_tumbling_body_conserves_angular_momentum():
    state = coast(free_body(), [*at_rest()[:10], 0.1, 3, 0.1], 10).state
    assert np.ptp(state[:, 11]) > 5  # It flips about its middle axis.
    assert np.ptp(Rotation.from_quat(state[:, 3:7]).apply(state[:, 10:] * [1, 2, 3]), axis=0).max() < 1e-8


def test_body_rates_are_not_euler_rates():
    start = [0, 0, 0, *Rotation.from_euler("x", 90, degrees=True).as_quat(), 0, 0, 0, 0, 0, np.pi / 2]
    end = Rotation.from_quat(coast(free_body(), start, 1).state[-1, 3:7])
    np.testing.assert_allclose(end.as_matrix(), [[0, -1, 0], [0, 0, -1], [1, 0, 0]], atol=1e-9)


def test_lag_faults_drag_and_wind_against_scipy():
    condition = sim.Condition(
        force_world=(0.5, 0, 0), wind=(-1, 0, 0), linear_drag=[0.3] * 6, quadratic_drag=[0.2] * 6,
        friction=[0.1] * 6, efficiency=[0.8], mass_factor=1.5, lag_factor=2,
    )  # fmt: skip
    body = free_body(actuators={"min": -9, "max": 9, "lag": 0.1})
    flight = coast(body, at_rest(), 2, command=[20, 0, 0, 0, 0, 0], condition=condition)

    def slope(t, x):
        air = x[1] + 1
        force = (
            0.8 * 9 * (1 - np.exp(-t / 0.2))
            + 0.5
            - 0.3 * air
            - 0.2 * air * abs(air)
            - 0.1 * np.tanh(x[1] / 0.05)
        )
        return x[1], force / 3

    expected = solve_ivp(slope, (0, 2), [0, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(flight.state[-1, [0, 7]], expected, rtol=1e-7)


def test_a_rotor_lags_in_its_speed():
    vehicle = hamadapt.load_vehicle("crazyflie-rotorpy")
    hovering, asked = np.sqrt([0.03 * 9.81 / 4, 0.01])

    def slope(t, x):
        return 4 * (asked + (hovering - asked) * np.exp(-t / 0.072)) ** 2 / 0.03 - 9.81

    expected = solve_ivp(slope, (0, 0.3), [0], rtol=1e-10, atol=1e-12).y[0, -1]
    assert coast(vehicle, at_rest(), 0.3, command=[0.01] * 4).state[-1, 9] == pytest.approx(
        expected, rel=1e-7
    )


def test_the_pendulum_is_the_papers():
    vehicle = hamadapt.load_vehicle("pendulum")
    state = coast(vehicle, at_rest((0, 0, 0)), 2, command=[2.0]).state[-1]
    angle, rate = solve_ivp(
        lambda t, x: (x[1], 3 * (2 - 5 * np.sin(x[0]))), (0, 2), [0, 0], rtol=1e-10, atol=1e-12
    ).y[:, -1]
    np.testing.assert_allclose([2 * np.arctan2(state[5], state[6]), state[12]], [angle, rate], atol=1e-7)


def test_sensing_adds_its_noise_and_delay():
    sensing = sim.Sensing(position=0.002, velocity=0.02, delay=0.007)
    flight = coast(free_body(), [*at_rest()[:7], 10, 0, 0, 0, 0, 0], 10, sensing=sensing)
    log = flight.to_log()
    offset = log.position - flight.position
    np.testing.assert_allclose(offset.mean(axis=0), [-0.07, 0, 0], atol=1e-4)
    np.testing.assert_allclose([offset[:, 1].std(), log.velocity_world[:, 1].std()], [0.002, 0.02], rtol=0.05)
    assert log.delay == 0.007


def test_a_lost_flight_keeps_its_error():
    flight = sim.fly(Constant(hamadapt.load_vehicle("crazyflie"), [0] * 4), sim.hover(), 5)
    assert flight.lost and len(flight.error) == 2500 and flight.error[-1] > 3


@pytest.mark.parametrize("angle", [0, 1e-9, 1, np.pi - 1e-6, np.pi])
def test_so3_log_against_scipy(angle):
    for axis in Rotation.random(20, rng=0).apply([1, 0, 0]):
        rotation = Rotation.from_rotvec(angle * axis)
        found = _core.so3_log(rotation.as_matrix())
        sign = np.sign(found @ rotation.as_rotvec()) if angle == np.pi else 1
        np.testing.assert_allclose(sign * found, rotation.as_rotvec(), rtol=1e-9, atol=1e-14)


PATHS = {
    "spiral": sim.spiral(),
    "eight": sim.figure_eight(rate=1.4),
    "diamond": sim.diamond(),
    "waypoints": sim.waypoints([(0, 0, 0), (1, 2, 3), (0, 1, 0)], [0, 2, 5]),
    "wander": sim.wander("rov", seed=3),
    "take-off": sim.take_off(sim.wander("rov", seed=3), (1, 0, -1), wait=0.1, duration=3),
    "landing": sim.land(sim.wander("rov", seed=3), 1.0, wait=0.5, height=-1.5),
}


@pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)
def test_each_field_is_the_derivative_of_the_one_before(path):
    times, h = np.array([0.3, 1.7, 4.1, 9.0]), 1e-5
    before, now, after = (sample(path, times + shift) for shift in (-h, 0, h))
    np.testing.assert_allclose((after - before)[:, :12] / (2 * h), now[:, 3:15], atol=1e-5)
    attitude = [Rotation.from_quat(reference_quaternion(rows)) for rows in (before, now, after)]
    rates = [
        rows[:, 21:24] + r.inv().apply([0, 0, 1]) * rows[:, 16:17]
        for rows, r in zip((before, now, after), attitude, strict=True)
    ]
    np.testing.assert_allclose((attitude[0].inv() * attitude[2]).as_rotvec() / (2 * h), rates[1], atol=1e-7)
    np.testing.assert_array_equal(path(1.7)._rows(), now[1])


def test_paths_go_where_they_say():
    np.testing.assert_allclose(sim.spiral()(1.25).position, [-1, 1, 1.125], atol=1e-12)
    np.testing.assert_allclose(sim.diamond()(7.5).position, [0, 0, 1 + 2 * np.sqrt(2)])
    np.testing.assert_allclose(PATHS["waypoints"](2).position, [1, 2, 3])
    with pytest.raises(HamadaptError, match="times must increase"):
        sim.waypoints([(0, 0, 0), (1, 1, 1)], [1, 1])


def test_take_off_and_landing_join_the_path():
    path = sim.figure_eight()
    whole = sim.land(sim.take_off(path, (2, 0, 0), wait=1, duration=3), 12, speed=0.5, depth=0.1)
    np.testing.assert_array_equal(whole(0.5).position, [2, 0, 0])
    np.testing.assert_allclose(whole(4).position, path(0).position, atol=1e-12)
    np.testing.assert_allclose(whole(9)._rows(), path(4)._rows(), atol=1e-12)
    np.testing.assert_allclose(whole(15.5).velocity, [0, 0, -0.5], atol=1e-12)
    np.testing.assert_allclose(whole(30).position, [*path(8).position[:2], -0.1], atol=1e-12)
    with pytest.raises(HamadaptError, match="under the landing's height"):
        sim.land(path, 5, height=2)
