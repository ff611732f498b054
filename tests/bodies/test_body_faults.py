"""Faults that boats, ROVs and wheeled robots once had. Each test stands for a kind of fault."""

import numpy as np
import pytest
from bench.bodies._cases import Sensed, supply
from scipy.spatial.transform import Rotation

from hamadapt import Controller, HamadaptError, Reference, Status, load_vehicle, sim
from hamadapt.logs import read_log
from helpers import LEVEL, ZERO, at_rest

DT = 0.05
MODELS = pytest.mark.parametrize("model", [None, "physics"], ids=["observer", "physics"])
ROV_DRAG = {"linear_drag": [13.7, 0, 33, 0, 0.8, 0], "quadratic_drag": [141, 217, 190, 1.2, 0.5, 1.5]}
LIGHT_DRAG = {"linear_drag": [4, 6, 5, 0.07, 0.07, 0.07], "quadratic_drag": [18, 22, 37, 1.5, 1.5, 1.5]}
NOISY = sim.Sensing(position=0.005, velocity=0.01, attitude=0.003, rate=0.005, delay=DT)
DEPTH_AND_ATTITUDE = ["z", "roll", "pitch", "yaw"]


def sensed(vehicle, model, waves=False, dt=DT):
    return Sensed(Controller(vehicle, model, dt=dt, delay=dt), waves, np.random.default_rng(0))


@MODELS
@pytest.mark.parametrize("name", ["rov", "bluerov2"])
def test_without_x_and_y_it_holds_depth_and_heading(name, model):
    flight = sim.fly(
        sensed(load_vehicle(name).replace(measured_axes=DEPTH_AND_ATTITUDE), model),
        lambda _: Reference(position=[0, 0, -2], yaw=1.0),
        30,
        start=at_rest([5, 5, -1]),
        condition=sim.Condition(wind=[0.15, -0.1, 0], force_world=[0, 0, 4], **ROV_DRAG),
        sensing=NOISY,
    )
    settled = flight.time > 12
    assert np.abs(flight.state[:-1, 2][settled[:-1]] + 2).max() < 0.03
    assert np.degrees(flight.attitude_error[settled]).max() < 2
    assert not np.any(flight.status[settled])
    assert flight.state[-1, 7:9] == pytest.approx([0.15, -0.1], abs=0.05)  # It drifts with the water.


def test_nan_on_an_axis_that_is_said_to_be_measured_is_flagged():
    controller, unknown = Controller("rov", dt=DT), np.array([np.nan, np.nan, 0])
    controller.step(unknown, LEVEL, unknown, ZERO, Reference())
    assert Status.INVALID_STATE in controller.status


def test_an_axis_without_a_sensor_follows_the_references_velocity_through_the_model():
    vehicle = load_vehicle("bluerov2-heavy").replace(measured_axes=DEPTH_AND_ATTITUDE)
    flight = sim.fly(
        sensed(vehicle, "physics"),
        lambda _: Reference(velocity=[0, 0.4, 0], yaw=np.pi / 2),
        15,
        start=at_rest([0, 0, 0], Rotation.from_euler("z", np.pi / 2).as_quat()),
        condition=sim.Condition(**ROV_DRAG),
        sensing=NOISY,
    )
    assert flight.state[-1, 7:9] == pytest.approx([0, 0.3], abs=0.12)  # Its guess of the drag is low.


@pytest.mark.parametrize(
    ("source", "driven"),
    [("otter", "x yaw"), ("bluerov2", "x y z roll yaw"), ("examples/blimp/vehicle.toml", "x yaw")],
)
def test_a_free_axis_needs_no_drive(source, driven, pytestconfig):
    vehicle = load_vehicle(pytestconfig.rootpath / source if "/" in source else source)
    assert np.array(["x", "y", "z", "roll", "pitch", "yaw"])[vehicle.driven_axes].tolist() == driven.split()
    assert (vehicle.estimated_axes & ~vehicle.driven_axes).any()
    flight = sim.fly(
        Controller(vehicle, "physics", dt=DT, delay=DT),
        sim.spiral(radius=4, period=100, climb=0),
        40,
        condition=sim.random_condition(vehicle, seed=1),
        sensing=NOISY,
    )
    assert flight.rms_error(10) < 0.1


def test_the_disturbance_on_an_axis_without_a_drive_is_estimated():
    controller = Controller("bluerov2", dt=DT)
    pushed = sim.Condition(torque_body=[0, 1.0, 0], **LIGHT_DRAG)
    sim.fly(controller, sim.hover(), 30, condition=pushed)
    assert controller.disturbance[4] == pytest.approx(1.0, rel=0.05)


def scaled_ship(factor):
    """`factor` times as heavy and as strong."""
    data = supply().to_dict()
    larger = {key: np.multiply(data[key], factor) for key in ("mass", "inertia", "added_mass")}
    limits = {key: np.multiply(data["actuators"][key], factor) for key in ("min", "max")}
    return supply().replace(**larger, actuators=limits)


@MODELS
@pytest.mark.parametrize(("factor", "wave_period"), [(1, 7.9), (1, 9.0), (6.7, 7.0)])
def test_a_ship_holds_station_and_does_not_fight_the_waves(factor, wave_period, model):
    ship = scaled_ship(factor).replace(wave_period=wave_period)
    drag = factor * np.array([7.7e4, 2.5e5, 0, 0, 0, 3.9e8])
    flight = sim.fly(
        sensed(ship, model, waves=True, dt=0.2),
        sim.hover((0, 0, 0)),
        450,
        condition=sim.Condition(wind=[0.3, 0.4, 0], linear_drag=drag),
        sensing=sim.Sensing(position=0.05, velocity=0.01, attitude=0.003, rate=0.0005, delay=0.2),
        lost_distance=30,
    )
    assert flight.rms_error(300) < 0.3
    assert (flight.command[flight.time > 300].std(0) < 0.25 * ship.command_max).all()


def test_a_ship_of_40000_tonnes_goes_to_a_waypoint():
    ship = scaled_ship(1).replace(mass=4e7, inertia=[7e9, 7e10, 7e10])
    controller = Controller(ship, dt=1.0)
    flight = sim.fly(controller, sim.hover((60, 20, 0)), 900, start=at_rest(ZERO), lost_distance=100)
    assert controller.gains.max_speed > 0.3
    assert flight.position_error[-100:].max() < 0.1
    assert flight.position[:, 0].max() < 61


@MODELS
@pytest.mark.parametrize("dead_band", [0.06, 0.12])
def test_a_dead_band_causes_no_chatter(dead_band, model):
    vehicle = load_vehicle("bluerov2-heavy").replace(actuators={"dead_band": dead_band})
    flight = sim.fly(
        Controller(vehicle, model, dt=DT, delay=DT),
        sim.figure_eight(rate=0.25, size=0.8),
        40,
        condition=sim.Condition(wind=[0.15, 0.1, 0], **ROV_DRAG),
        sensing=NOISY,
    )
    assert np.sqrt(np.mean(np.diff(flight.command[flight.time > 6], axis=0) ** 2)) < 25 * dead_band
    assert flight.rms_error(6) < 0.035


@pytest.mark.parametrize(
    "added", [[-6.4, -7.1, -8, -0.1, -0.1, -0.2], np.diag([6.4, 7.1, 8, 0.1, 0.1, -0.2])]
)
def test_a_negative_added_mass_is_refused(added):
    with pytest.raises(HamadaptError, match=r"Fossen.*negate"):
        load_vehicle("rov").replace(added_mass=added)


@pytest.mark.parametrize("name", ["omnibase", "husky"])
def test_a_height_that_is_not_free_does_not_pull_the_body_along_a_slope(name):
    vehicle = load_vehicle(name)
    tilted = Rotation.from_euler("y", 3, degrees=True)
    goal = tilted.apply([1 + vehicle.look_ahead, 0, 0]) * [1, 1, 0]
    flight = sim.fly(
        Controller(vehicle, dt=0.02),
        sim.hover(goal),
        20,
        start=at_rest([0, 0, 30], tilted.as_quat()),
        lost_distance=100,
    )
    assert flight.position_error[-1] < 0.005


@MODELS
@pytest.mark.parametrize("drag", [{}, LIGHT_DRAG, ROV_DRAG], ids=["no drag", "light", "heavy"])
@pytest.mark.parametrize(("name", "speed"), [("rov", 1.0), ("rov", 0.4), ("bluerov2", 0.6)])
def test_after_a_released_stick_it_does_not_come_back(name, speed, drag, model):
    flight = sim.fly(
        Controller(name, model, dt=0.02),
        lambda time: Reference(velocity=[speed * (time < 10), 0, 0], velocity_only=[1, 1, 0]),
        25,
        start=at_rest(ZERO),
        condition=sim.Condition(**drag),
    )
    along = flight.position[500:, 0]
    assert along.max() - along[0] < speed
    assert along.max() - along[-1] < 0.05


class Surface:
    """A nearly level ROV. Within 0.1 m above z = 0 it loses its buoyancy and its vertical thrust."""

    def reset(self, vehicle, condition, state, dt):
        self.vehicle, self.pose, self.twist = vehicle, np.r_[state[:3], ZERO], np.zeros(6)

    def step(self, time, dt, command, wind):
        vehicle, twist, dry = self.vehicle, self.twist, np.clip(self.pose[2] / 0.1, 0, 1)
        wrench = vehicle.input_matrix @ (command * (1 - dry * vehicle.input_matrix[2]))
        wrench -= (ROV_DRAG["linear_drag"] + ROV_DRAG["quadratic_drag"] * np.abs(twist)) * twist
        wrench[2] -= vehicle.potential_position[2] + dry * 9.81 * vehicle.mass
        wrench[3:5] += vehicle.potential_rotation[2, 2] * self.pose[3:5]
        twist += dt * wrench / np.diag(vehicle.mass_matrix)
        self.pose += dt * twist
        return np.r_[self.pose[:3], Rotation.from_rotvec(self.pose[3:]).as_quat(), twist], False

    def close(self):
        pass


def surfacing(name, model, above, **gains):
    return sim.fly(
        Controller(name, model, dt=0.02, gains=gains),
        lambda time: Reference(position=[0, 0, above if time < 30 else -1]),
        45,
        simulator=Surface(),
        start=at_rest([0, 0, -1]),
        sensing="clean",
    )


@MODELS
@pytest.mark.parametrize(("name", "above"), [("bluerov2-heavy", 0.3), ("rov", 0.3), ("bluerov2", 1.0)])
def test_a_surfaced_rov_says_so_and_does_not_wind_up(name, above, model):
    flight = surfacing(name, model, above)
    time, surfaced = flight.time, flight.status & Status.SURFACED > 0
    waiting = (time > 15) & (time < 30)
    assert surfaced[waiting].all()
    assert not surfaced[(time < 2) | (time > 33)].any()
    assert np.abs(flight.command[waiting]).max() < 0.3 * flight.vehicle.command_max.max()
    assert flight.position[1500:, 2].min() > -1.2
    assert flight.position_error[time > 38].max() < 0.03


def test_the_surface_detector_has_a_switch():
    assert not (surfacing("rov", None, 0.3, detect_surface=False).status & Status.SURFACED).any()


@MODELS
@pytest.mark.parametrize("load", [0.3, 0.6, 0.8])
def test_a_heavy_load_is_not_taken_for_the_surface(load, model):
    pulled = sim.Condition(force_world=lambda time: [0, 0, -120 * load * (time > 5)], **ROV_DRAG)
    flight = sim.fly(Controller("bluerov2-heavy", model, dt=DT), sim.hover(), 30, condition=pulled)
    assert not (flight.status & Status.SURFACED).any()
    assert flight.position_error[-1] < 0.02


@pytest.mark.parametrize(("speed", "rate", "noise"), [(0.3, 10, 0.05), (0.15, 5, 0.1)])
def test_a_slow_rough_log_is_read_but_a_wrong_velocity_is_still_found(speed, rate, noise):
    time = np.arange(200 * rate) / rate
    yaw, zero = 0.05 * time, 0 * time
    velocity = speed * np.column_stack([np.cos(yaw), np.sin(yaw), zero])
    position = np.cumsum(velocity, axis=0) / rate + np.random.default_rng(0).normal(0, noise, velocity.shape)
    log = {
        "time": time,
        "position": position,
        "quaternion_xyzw": np.column_stack([zero, zero, np.sin(yaw / 2), np.cos(yaw / 2)]),
        "velocity_world": velocity,
        "rate_body": np.column_stack([zero, zero, zero + 0.05]),
        "command": np.column_stack([20 + np.sin(time), 22 + zero]),
    }
    assert read_log(log, "otter").velocity_world == pytest.approx(velocity, abs=1e-6)
    with pytest.raises(HamadaptError, match="velocity does not match"):
        read_log(log | {"velocity_world": velocity * [1, -1, 1]}, "otter")
