"""Feet, a slung load, the battery and the inner loops, against textbook mechanics and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import hamadapt
from hamadapt import HamadaptError, sim
from helpers import at_rest
from sim.open_loop import coast, free_body
from sim.vehicles import RIGS

G = 9.81
QUAD = RIGS["quad"].vehicle
ABOVE = hamadapt.Vehicle(
    {"mass": 2, "autopilot": {"max_thrust": 44, "thrust_lag": 0.05, "rate_lag": 0.07, "attitude_lag": 0.18}}
)


def stand(vehicle, duration, **condition):
    floor = sim.Condition(**{"feet": True, "ground_height": -0.3} | condition)
    return coast(vehicle, "ground", duration, command=np.zeros(vehicle.actuators), condition=floor)


@pytest.mark.parametrize("name", ["crazyflie", "octocopter"])
def test_feet_hold_on_a_slope_without_creeping(name):
    vehicle = RIGS[name].vehicle
    flight = stand(vehicle, 3, ground_slope=(0.35, 0))
    assert not flight.lost and (flight.feet_down[100:] == 4).all()
    assert np.ptp(flight.position[500:], axis=0).max() < 1e-9
    assert flight.tilt[-1] == pytest.approx(0.35, abs=0.02)
    support = Rotation.from_quat(flight.state[-1, 3:7]).apply(flight.disturbance[-1, :3])
    np.testing.assert_allclose(support, [0, 0, vehicle.mass * G], atol=1e-6)


def test_feet_slide_by_coulombs_law():
    speed = np.linalg.norm(stand(QUAD, 2, ground_slope=(0, 0.35), ground_friction=0.2).state[:, 7:10], axis=1)
    assert speed[1000] - speed[500] == pytest.approx(G * (np.sin(0.35) - 0.2 * np.cos(0.35)), rel=1e-3)


@pytest.mark.parametrize(("share", "tips"), [(0.95, False), (1.05, True)])
def test_a_push_tips_it_once_it_leads_outside_the_feet(share, tips):
    feet = [(x, y, -0.2) for x in (-0.1, 0.1) for y in (-0.1, 0.1)]
    push = share * 0.1 / 0.2 * QUAD.mass * G
    assert stand(QUAD, 5, feet=feet, force_world=lambda time: (push * min(time / 2, 1), 0, 0)).lost == tips


@pytest.mark.parametrize(("drop", "lost"), [(0.04, False), (0.06, True)])
def test_a_touchdown_over_a_metre_a_second_is_a_crash(drop, lost):
    floor = sim.Condition(feet=[(0.1, 0, -0.1), (-0.1, 0.1, -0.1), (-0.1, -0.1, -0.1)], ground_height=0)
    body = free_body(gravity=G, inertia=[0.02] * 3)
    assert coast(body, at_rest((0, 0, 0.1 + drop)), 1, condition=floor).lost == lost


def test_a_slung_load_swings_as_a_pendulum_on_a_free_pivot():
    load, rope = 1.0, 1.5
    condition = sim.Condition(load_mass=load, rope_length=rope, rope_angle=0.05, force_world=(0, 0, 3 * G))
    flight = coast(free_body(gravity=G), at_rest(), 20, condition=condition)
    swing = flight.load_position[:, 0] - flight.position[:, 0]
    half_period = np.diff(flight.time[1:][np.diff(np.sign(swing)) != 0]).mean()
    assert half_period == pytest.approx(np.pi * np.sqrt(rope / G * 2 / (2 + load)), rel=2e-3)
    assert swing[-2000:].max() == pytest.approx(swing[0], rel=2e-3)
    assert np.ptp(2 * flight.position[:, 0] + load * flight.load_position[:, 0]) < 1e-9


def test_a_rope_cannot_push_and_its_load_rests_on_the_floor():
    flight = stand(QUAD, 1, load_mass=0.5)
    assert flight.load_position[-1, 2] == pytest.approx(-0.3)
    assert flight.disturbance[-1, 2] == pytest.approx(QUAD.mass * G)


def test_the_battery_sags_with_power_and_time():
    condition = sim.Condition(voltage_sag=0.05, voltage_drain=0.01, full_voltage=16.8)
    flight = coast(QUAD.replace(actuators={"lag": 0}), at_rest(), 3, command=[6.0] * 4, condition=condition)

    def slope(t, x):
        lift = 24 * (1 - x[0] - 0.05 * x[1]) ** 2 / (QUAD.mass * G)
        return 0.01 * lift**1.5, (lift**1.5 - x[1]) / 0.1, G * (lift - 1)

    drained, power, speed = solve_ivp(slope, (0, 3), [0, 0, 0], rtol=1e-9).y[:, -1]
    assert flight.signals["voltage"][-1] == pytest.approx(16.8 * (1 - drained - 0.05 * power), rel=1e-4)
    assert flight.state[-1, 9] == pytest.approx(speed, rel=2e-3)


def test_loads_and_faults_change_with_time():
    condition = sim.Condition(
        force_world=lambda time: (0, 0, 4 * time),
        torque_body=lambda time: (0, 0, 3 * (time >= 1)),
        efficiency=lambda time: (1, 1, 0.5 if time < 1 else 0),
    )
    state = coast(free_body(), at_rest(), 2, command=[0, 0, 4, 0, 0, 0], condition=condition).state[-1]
    np.testing.assert_allclose(state[[9, 12]], [(8 + 2) / 2, 1], rtol=2e-3)


@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_each_inner_loop_takes_its_lag_to_63_percent(factor):
    def rise(output, command, response):
        flight = coast(ABOVE, at_rest(), 1.5, command, output, condition=sim.Condition(lag_factor=factor))
        share = response(flight)
        assert share[-1] == pytest.approx(1, abs=0.01) and share.max() < 1.15
        return flight.time[np.argmax(share > 1 - np.exp(-1))]

    rolled = Rotation.from_euler("x", 0.2).as_quat()
    times = [
        rise("rates", [20.62, 0, 0, 0], lambda flight: np.diff(flight.state[:, 9]) * 1000),
        rise("rates", [2 * G, 0, 0.5, 0], lambda flight: flight.state[:, 11] / 0.5),
        rise("attitude", [2 * G, *-rolled], lambda flight: flight.tilt / 0.2),
    ]
    np.testing.assert_allclose(times, factor * np.array([0.05, 0.07, 0.18]), atol=0.003)


@pytest.mark.parametrize("name", ["crazyflie", "rov"])
def test_the_plant_and_the_controller_agree_on_the_lag(name):
    """Large, sudden commands leave no residual, so nothing is estimated. A wrong lag does leave one."""
    vehicle = RIGS[name].vehicle
    jumps = sim.held(sim.waypoints([(0, 0, 0), (0, 0, 0.3), (0, 0, -0.3)], [0, 1, 2]), 2, derivatives=False)

    def estimate(factor):
        controller = hamadapt.Controller(vehicle, dt=0.002, gains="precise")
        flight = sim.fly(controller, jumps, 3, condition=sim.Condition(lag_factor=factor))
        assert np.ptp(flight.command) > 0.3 * vehicle.command_max[0]
        return np.abs(flight.estimate[:, 2]).max()

    assert estimate(1.0) < 0.05 * estimate(1.2)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"feet": True}, "need a ground_height"),
        ({"feet": [1, 2, 3], "ground_height": 0}, "1 to 8 positions"),
        ({"ground_slope": (0.1, 0), "ground_height": 0}, "needs feet"),
        ({"load_mass": -1}, "load_mass"),
        ({"rope_angle": 10}, "angle in rad"),
        ({"voltage_sag": 3}, "share"),
        ({"force_world": lambda time: 1.0}, "must return 3 finite numbers"),
        ({"efficiency": lambda time: [time * 10]}, "shares from 0 to 2"),
    ],
)
def test_a_wrong_condition_is_named(fields, message):
    with pytest.raises(HamadaptError, match=message):
        coast(free_body(), at_rest(), 1, condition=sim.Condition(**fields))
