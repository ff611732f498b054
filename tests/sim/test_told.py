"""The step does what it is told: setpoints mean what they say, and the ground is not guessed in the air."""

from dataclasses import replace

import numpy as np
import pytest

from hamadapt import HamadaptError, Status, sim
from hamadapt.sim._from_vehicle import FromVehicle
from sim.faults import changed, circle, floor, peak, share, slung_load, tilt
from sim.vehicles import RIGS

QUAD = RIGS["quad"]
MULTIROTORS = pytest.mark.parametrize("name", ["quad", "quad on physics", "crazyflie", "octocopter"])
ORIGIN = sim.hover((0, 0, 0))


def from_itself(setpoints, rate, duration):
    return FromVehicle(setpoints, np.arange(0, duration, 1 / rate))


def run_on(flight, after):
    return peak(
        flight, np.linalg.norm(flight.position - flight.position[flight.time >= after][0], axis=1), after
    )


@MULTIROTORS
def test_a_zero_velocity_stops_it(name):
    setpoints = changed(changed(ORIGIN, 0.1, velocity=(1, 0, 0)), 4, velocity=(0, 0, 0))
    flight = RIGS[name].fly(from_itself(setpoints, 48, 10), 10)
    assert flight.state[flight.time < 4, 7].max() == pytest.approx(1, abs=0.25)
    assert run_on(flight, 4) < 0.6


def test_the_drop_in_holds_in_the_velocity_aviary():
    aviary = pytest.importorskip("gym_pybullet_drones.envs.VelocityAviary")
    ends = []
    for pilot in (None, sim.PyBulletController(dt=1 / 48)):
        env = aviary.VelocityAviary(initial_xyzs=np.array([[0, 0, 0.1]]), pyb_freq=240, ctrl_freq=48)
        env.ctrl = env.ctrl if pilot is None else [pilot]
        env.reset()
        for action in [[0, 0, 1, 1]] * 144 + [[1, 0, 0, 1]] * 96 + [[0, 0, 0, 0]] * 240:
            state = env.step(np.array([action], dtype=float))[0][0]
        env.close()
        ends.append(state[:3])
    assert ends[0][2] > 0.6 and np.linalg.norm(ends[1] - ends[0]) < 0.2


def test_a_point_just_ahead_is_not_chased_ever_faster():
    flight = QUAD.fly(from_itself(sim.hover((0.2, 0, 0)), 30, 12), 12)
    assert 0.2 < peak(flight, flight.state[:, 7]) < 1.2


def test_a_velocity_is_derived_only_on_request():
    plain, derived = (
        replace(QUAD, gains=gains).fly(sim.held(circle(), 20, derivatives=False), 12).rms_error(4)
        for gains in (None, {"derive_velocity": True})
    )
    assert derived < plain / 2
    with pytest.raises(HamadaptError, match="'derive_velocity' must be true or false"):
        replace(QUAD, gains={"derive_velocity": "yes"}).controller()


def test_it_brakes_with_what_it_has():
    sinking = changed(ORIGIN, 0, position=lambda time: time * [0, 0, -4], velocity=(0, 0, -4))
    setpoints = changed(sinking, 4, position=(0, 0, 0), velocity=(0, 0, 0))
    assert run_on(QUAD.fly(FromVehicle(setpoints, np.array([4.0])), 9), 4) < 1.6


@pytest.mark.parametrize("left", [0.55, 0.4])
@MULTIROTORS
def test_a_dropped_payload_is_not_the_ground(name, left):
    rig = replace(RIGS[name], model="physics") if name == "crazyflie" else RIGS[name]
    flight = rig.fly(sim.hover(), 12, air={"wind": (3, 0, 0), "mass_factor": left, "payload_time": 4})
    assert share(flight, Status.GROUNDED) == 0
    assert peak(flight, np.linalg.norm(flight.position[:, :2], axis=1), 4) < 0.5


def test_a_load_that_is_set_down_is_not_the_ground():
    air = {"wind": (3, 0, 0), "load_mass": 0.9, "rope_length": 1.5, "ground_height": 0.0}
    path = sim.waypoints([(0, 0, 2), (0, 0, 2), (0, 0, 1.1)], [0, 5, 11], smooth=False)
    flight = QUAD.fly(path, 18, air=air)
    assert flight.load_position[-1, 2] < 1e-3 and share(flight, Status.GROUNDED) == 0
    assert peak(flight, np.linalg.norm(flight.position[:, :2], axis=1), 5) < 0.3


def test_it_steers_on_a_taut_tether():
    air = {"load_mass": 1e4, "rope_length": 1.5, "ground_height": 0.0, "wind": lambda t: (4 * (t > 10), 0, 0)}
    flight = QUAD.fly(sim.waypoints([(0, 0, 1.3), (0, 0, 1.8)], [0, 3]), 20, air=air)
    assert flight.position[-1, 2] < 1.55 and share(flight, Status.GROUNDED) == 0
    assert tilt(flight) < 14


def test_no_other_gain_decides_whether_a_load_swings():
    usual, other = (
        slung_load(replace(QUAD, model="physics", gains=gains), 0.75, 2.0)["swing"]
        for gains in (None, {"max_backoff": 0})
    )
    assert usual < 5 and other == pytest.approx(usual, abs=0.2)


@pytest.mark.parametrize("output", [None, "attitude"])
@MULTIROTORS
def test_a_plain_take_off_and_landing_need_no_telling(name, output):
    rig = replace(RIGS[name], output=output, model=None if output else RIGS[name].model)
    air, place = floor(replace(rig, vehicle=rig.controller().vehicle), wind=(2, 1, 0))
    path = sim.land(sim.take_off(sim.hover((0, 0, 1)), place, wait=1), 6, height=place[2])
    flight = rig.fly(path, 20, air=air, start="ground", airborne=lambda time: None)
    grounded = flight.status & Status.GROUNDED != 0
    assert tilt(flight) < 15 and flight.error[(flight.time > 3) & (flight.time < 10)].max() < 0.15
    assert grounded[flight.time > 18].all() and not grounded[flight.feet_down == 0].any()


def test_the_land_detector_has_a_switch():
    air, place = floor(QUAD)
    path = sim.land(sim.hover(), 0, height=place[2])
    on, off = (replace(QUAD, gains={"detect_landing": each}).fly(path, 9, air=air) for each in (True, False))
    assert share(on, Status.GROUNDED) > 0.2 and share(off, Status.GROUNDED) == 0


def test_the_simulator_tells_of_the_ground_until_lift_off():
    (air, place), controller = floor(QUAD), QUAD.controller()
    flight = QUAD.fly(
        sim.take_off(sim.hover(), place, wait=1), 4, air=air, start="ground", controller=controller
    )
    grounded = flight.status & Status.GROUNDED != 0
    assert grounded[flight.time < 1].all() and not grounded[flight.position[:, 2] > place[2] + 0.011].any()
    assert controller.airborne is None
