"""Bodies that cannot push sideways, real actuators, and the default gains over sizes and rates."""

import numpy as np
import pytest

from hamadapt import Controller, HamadaptError, Reference, Status, load_vehicle, sim
from helpers import LEVEL, ZERO, at_rest

DT = 0.05
OTTER = load_vehicle("otter")
HULL = sim.Condition(linear_drag=[78, 160, 0, 0, 0, 43], quadratic_drag=[0, 100, 0, 0, 0, 200])
STEERING = {
    "boat": (OTTER, HULL),
    "boat with no reverse": (OTTER.replace(actuators={"min": 0.0}), HULL),
    "wheel speeds": (load_vehicle("husky"), sim.Condition()),
    "wheel forces": (
        load_vehicle("husky").replace(actuators={"min": -150.0, "max": 150.0, "speed_lag": 0.0, "lag": 0.03}),
        sim.Condition(friction=[10, 0, 0, 0, 0, 5]),
    ),
}


def go_to(name, goal, duration=40):
    vehicle, condition = STEERING[name]
    controller = Controller(vehicle, "physics", dt=DT)
    start = at_rest([-vehicle.look_ahead, 0, 0])
    return sim.fly(controller, sim.hover(goal), duration, condition=condition, start=start, lost_distance=20)


@pytest.mark.parametrize("name", STEERING)
@pytest.mark.parametrize("goal", [(4, 0, 0), (0, 4, 0), (-4, 0, 0), (-3, -3, 0)], ids=str)
def test_from_rest_it_reaches_a_point_in_any_direction_and_stays(name, goal):
    flight = go_to(name, goal)
    assert flight.position_error[-100:].max() < (OTTER.look_ahead if "no reverse" in name else 0.02)
    assert "no reverse" in name or flight.position_error.max() < 4.5
    assert np.abs(flight.state[-100:, 7:]).max() < 0.01


@pytest.mark.parametrize("name", STEERING)
def test_at_rest_on_its_target_it_does_nothing(name):
    assert np.abs(go_to(name, ZERO, 5).command).max() < 1e-9


def test_a_short_way_back_is_made_in_reverse():
    flight = go_to("boat", (-1, 0.05, 0))
    assert flight.position_error[-1] < 0.01
    assert np.abs(flight.state[:, 5]).max() < 0.1


def test_sent_backwards_for_long_it_turns_round_with_its_point_on_the_path():
    flight = sim.fly(
        Controller(OTTER, "physics", dt=DT),
        lambda time: Reference(position=[1 - 0.3 * time, 0, 0], velocity=[-0.3, 0, 0]),
        80,
        condition=HULL,
        start=at_rest(ZERO, [0, 0, 0.02, 1]),
    )
    assert abs(flight.state[-1, 5]) > 0.99
    assert flight.position_error[flight.time > 5].max() < 0.15


def first_steps(vehicle, reference, **gains):
    controller = Controller(vehicle.replace(actuators={"lag": 0.0}), dt=DT, law="none", gains=gains)
    for _ in range(3):
        command = controller.step([-vehicle.look_ahead, 0, 0], LEVEL, ZERO, ZERO, reference)
    return controller, command


def test_when_the_thrust_runs_out_the_turn_is_kept():
    plain = {"max_acceleration": 0.0}
    gentle, _ = first_steps(OTTER, Reference(acceleration=[0, 0.5, 0]), **plain)
    hard, command = first_steps(OTTER, Reference(acceleration=[8, 0.5, 0]), **plain)
    assert Status.SATURATED in hard.status
    assert command.max() == pytest.approx(OTTER.command_max[0])
    assert hard.wrench[5] == pytest.approx(gentle.wrench[5], rel=0.25)


def test_a_turn_beyond_the_thrust_adds_no_push():
    controller, command = first_steps(OTTER, Reference(acceleration=[0, 8, 0]), max_acceleration=0.0)
    assert Status.SATURATED in controller.status
    assert command == pytest.approx([-66.7, 66.7], rel=0.02)


def test_wheel_speeds_give_the_twist_of_a_differential_drive():
    husky = load_vehicle("husky")
    assert husky.twist([0.4, 1.0]) == pytest.approx([0.7, 0, 0, 0, 0, 0.6 / (2 * 0.2854)])
    assert husky.twist(np.ones((5, 2))).shape == (5, 6)
    with pytest.raises(HamadaptError, match="speed_lag"):
        OTTER.twist([1, 1])


def test_on_a_circle_the_twist_is_the_bodys_own_motion():
    husky = load_vehicle("husky")
    flight = sim.fly(Controller(husky, dt=DT), sim.spiral(period=4 * np.pi, climb=0.0), 20)
    speed, rate = np.linalg.norm(flight.state[-1, 7:10]), flight.state[-1, 12]
    assert husky.twist(flight.command[-1])[[0, 5]] == pytest.approx([speed, rate], rel=0.01)
    assert speed == pytest.approx(0.5 * np.sqrt(1 - 0.5**2), rel=0.01)  # It runs inside its point's circle.


@pytest.mark.parametrize("force", [-25.0, -5.0, 3.0, 60.0])
def test_the_command_inverts_the_actuators_curve(force):
    curve = {"dead_band": 0.1, "reverse_gain": 0.7, "expo": 0.8, "reverse_expo": 0.3}
    reference = Reference(acceleration=[2 * force / OTTER.mass_matrix[0, 0], 0, 0])
    controller, command = first_steps(OTTER.replace(actuators=curve), reference, max_acceleration=0.0)
    full, gain, expo = (119.7, 1.0, 0.8) if force > 0 else (-66.7, 0.7, 0.3)
    share = (command / full - 0.1) / 0.9
    straight = first_steps(OTTER, reference, max_acceleration=0.0)[1]
    assert full * gain * ((1 - expo) * share + expo * share**2) == pytest.approx(straight)
    assert controller.wrench[0] == pytest.approx(straight.sum())


def resized(vehicle, length):
    """Froude's scaling: `length` times as long, with the same accelerations."""
    data = vehicle.to_dict()
    mass, limits = length**3, data["actuators"]
    changes = {
        key: np.multiply(data[key], factor) for key, factor in (("mass", mass), ("inertia", length**5))
    }
    return vehicle.replace(
        **changes,
        added_mass=np.multiply(data["added_mass"], np.repeat([mass, length**5], 3)),
        center_of_mass=np.multiply(data["center_of_mass"], length),
        look_ahead=length,
        actuators={"min": limits["min"] * mass, "max": limits["max"] * mass, "lag": 0.1 * length**0.5},
        actuator=[each | {"position": np.multiply(each["position"], length)} for each in data["actuator"]],
    )


@pytest.mark.parametrize("model", [None, "physics"])
@pytest.mark.parametrize(
    ("length", "rate"), [(0.2, 100), (0.2, 10), (1, 100), (1, 5), (1, 1), (30, 10), (30, 1)]
)
def test_default_gains_suit_every_size_and_rate(length, rate, model):
    vehicle, dt = resized(OTTER, length), 1 / rate
    duration = max(60 * length**0.5, 200 * dt)
    flight = sim.fly(
        Controller(vehicle, model, dt=dt, delay=dt),
        sim.hover((6 * length, 3 * length, 0)),
        duration,
        condition=sim.random_condition(vehicle, seed=2, severity=0.5),
        sensing=sim.Sensing(position=0.005 * length, velocity=0.005 * length**0.5, delay=dt),
        start=at_rest(ZERO),
        lost_distance=10 * length,
    )
    settled = flight.time > 0.7 * duration
    assert flight.position_error[settled].max() < 0.1 * length
    assert np.diff(flight.command[settled], axis=0).std() < 0.05 * vehicle.command_max[0]
