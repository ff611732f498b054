"""Flights that go well, judged by the stand-in's own truth in its own frames."""

import math

import numpy as np
import pytest

from autopilot.stand_ins import KINDS, QUAD, Scene
from hamadapt import Controller, HamadaptError, Reference, Status, Vehicle, sim
from hamadapt._support.rotations import rotate, swap_attitude, to_matrix
from hamadapt.autopilot._state import swap_wxyz
from hamadapt.autopilot._tracking import Hover
from hamadapt.logs import read_log

OUTPUTS = pytest.mark.parametrize(("kind", "output"), [("px4", "rates"), ("ardupilot", "attitude")])


def test_the_fast_swap_is_the_packages():
    for w, x, y, z in np.random.default_rng(0).normal(size=(5, 4)):
        swapped = np.roll(swap_wxyz(w, x, y, z), -1)
        assert np.allclose(to_matrix(swapped), to_matrix(swap_attitude([x, y, z, w])))


@pytest.mark.parametrize("output", ["attitude", "rates"])
@KINDS
def test_it_flies_east_north_and_up_from_where_it_is(kind, output):
    scene = Scene(kind)
    path = sim.waypoints([[7, 7, 7], [8, 9, 7.5]], [0, 4])
    outcome = scene.fly(path, 4.0, output)
    assert outcome.finished and outcome.max_error < 0.2
    assert outcome.mode == {"px4": "Hold", "ardupilot": "Brake"}[kind]
    assert (outcome.rate, outcome.age, outcome.hover_throttle) == pytest.approx((50, 0.01, 0.4), rel=0.03)
    flown = scene.since(scene.taken_over)
    end = flown[flown[:, 0] <= scene.taken_over + 6][-1]
    assert end[1:4] - flown[0, 1:4] == pytest.approx([2, 1, -0.5], abs=0.1)
    assert abs(flown[:, 6] - flown[0, 6]).max() < 0.1
    scene.assert_holds()
    assert not scene.asked("COMPONENT_ARM_DISARM")


@pytest.mark.parametrize(
    ("kind", "output", "max_thrust"),
    [("px4", "rates", None), ("px4", "attitude", 22.0), ("ardupilot", "rates", 55.0)],
)
def test_it_takes_over_without_a_jolt_in_wind_whatever_the_file_says(kind, output, max_thrust):
    scene = Scene(kind)  # Its true thrust is 36.8 N, and it leans 9° into the wind.
    with scene.pilot(
        QUAD.replace(autopilot={"max_thrust": max_thrust}) if max_thrust else QUAD, output=output
    ) as pilot:
        pilot.fly(sim.hover(), 0.5)
    flown = scene.since(scene.taken_over - 0.1)
    change = abs(flown - flown[0])[flown[:, 0] < scene.taken_over + 2.4].max(axis=0)
    assert change[1:4].max() < 0.03 and change[4] < math.radians(1) and change[5] < 0.01


def test_an_estimate_that_creeps_does_not_wind_the_thrust_up_before_the_take_over():
    def creep():  # Its height moves at 0.4 m/s, which its velocity does not show.
        scene.tick()
        scene.autopilot.shift = (0.0, 0.0, 0.4 * min(scene.autopilot.time, scene.taken_over or math.inf))

    scene = Scene("px4")
    scene.link.on_tick = creep
    assert scene.fly(sim.hover(), 0.5).finished
    flown = scene.since(scene.taken_over)[:480]
    assert np.ptp(flown[:, 3]) < 0.2 and abs(flown[:, 5] - 0.405).max() < 0.08


@pytest.mark.parametrize(("version", "degrees"), [("4.7", 1100), ("4.7", 400), ("4.6", 400)])
def test_a_gust_starts_no_swing_under_ardupilots_limit_of_acceleration(version, degrees):
    scene = Scene(f"ardupilot-{version}")
    stem, scale = ("ATC_ACC", 1.0) if version == "4.7" else ("ATC_ACCEL", 100.0)
    names = f"{stem}_R_MAX", f"{stem}_P_MAX"
    scene.autopilot.parameters |= dict.fromkeys(names, scale * degrees)
    scene.at(0.2, scene.autopilot.body, wind=(-6.0, 0.0, 0.0))
    with scene.pilot(QUAD.replace(autopilot={"rate_lag": 0.04}), "physics", output="rates") as pilot:
        assert pilot.fly(sim.hover(), 4.0, max_error=2.0).finished
    flown = scene.since(scene.taken_over + 5)
    assert np.ptp(flown[flown[:, 0] < scene.taken_over + 6, 4]) < math.radians(2)


@OUTPUTS
def test_a_users_function_turns_it_left(kind, output):
    scene = Scene(kind)
    scene.fly(lambda time: Reference([0, 0, 0], yaw=2 + 0.4 * time, yaw_rate=0.4), 2.5, output)
    heading = scene.since(scene.taken_over)[:, 6]
    assert heading[-1] - heading[0] == pytest.approx(-1.0, abs=0.08)


@KINDS
def test_it_arms_takes_off_and_lands_when_told(kind):
    scene = Scene(kind, flying=False)
    outcome = scene.fly(sim.hover(), 0.5, take_off=2.0, land=True)
    assert outcome.finished and scene.modes == ["pilot", "ours", "hold", "land"]
    assert scene.since(scene.taken_over)[0, 3] == pytest.approx(-2.0, abs=0.15)
    assert scene.autopilot.body.grounded and not scene.autopilot.armed


@OUTPUTS
def test_a_reset_of_the_estimate_does_not_move_the_vehicle(kind, output, tmp_path):
    scene = Scene(kind)
    scene.autopilot.turn = 0.2  # The reset corrects this.
    scene.at(1.0, scene.autopilot, shift=(3.0, -2.0, 1.5), turn=0.0, resets=1)
    outcome = scene.fly(sim.hover(), 2.0, output, log=tmp_path / "log.csv")
    assert outcome.finished and outcome.resets == 1
    flown = scene.since(scene.taken_over)
    change = abs(flown - flown[0])[flown[:, 0] < scene.taken_over + 4].max(axis=0)
    assert change[1:4].max() < 0.1 and change[6] < 0.1
    assert set(np.genfromtxt(tmp_path / "log.csv", delimiter=",", names=True)["segment"]) == {0, 1}


def test_a_small_reset_that_px4_announces_is_followed():
    scene = Scene("px4")
    scene.at(0.5, scene.autopilot, shift=(0.08, 0.0, 0.0), resets=1)
    outcome = scene.fly(sim.hover(), 1.0)
    assert outcome.resets == 1 and outcome.max_error < 0.03


def test_the_age_follows_the_link():
    scene, steps = Scene("ardupilot"), []
    scene.at(1.0, scene.link, latency=0.06)
    scene.fly(sim.hover(), 0.5, on_step=steps.append)
    ages = np.array([step.age for step in steps])
    late = np.flatnonzero(ages > 0.03)[0]
    assert ages[:late] == pytest.approx(0.01, abs=0.002) and ages[late:] == pytest.approx(0.06, abs=0.002)
    assert steps[late].time == pytest.approx(1.03, abs=0.03)


def test_the_log_has_the_thrust_under_the_files_scale_and_the_signals(tmp_path):
    scene, vehicle = Scene("ardupilot"), Vehicle({"mass": 1.5, "autopilot": {"max_thrust": 36.8}})
    with scene.pilot(vehicle, accelerometer=True) as pilot:
        pilot.fly(sim.figure_eight(), 5.0, log=tmp_path / "log.csv", signals=lambda: {"rope, left": 0.25})
        with pytest.raises(HamadaptError, match="never overwritten"):
            pilot.fly(sim.hover(), 1.0, log=tmp_path / "log.csv")
    log, truth = read_log(tmp_path / "log.csv", vehicle), np.array(scene.rows)
    assert (
        len(log.time) > 330 and log.rate_command is None and log.attitude_command.shape == (len(log.time), 4)
    )
    north, east, down, throttle = (np.interp(log.time, truth[:, 0], truth[:, k]) for k in (1, 2, 3, 5))
    assert np.allclose(log.position, np.column_stack([east, north, -down]), atol=1e-4)
    assert log.command.mean() == pytest.approx(36.8 * throttle.mean(), rel=0.005)
    acceleration = np.gradient(log.velocity_world, log.time, axis=0)
    felt = rotate(log.quaternion_xyzw, log.specific_force)
    assert abs(felt - [0, 0, 9.81] - acceleration).mean() < 0.03
    assert set(log.signals["voltage"]) == {12.0} and set(log.signals["rope, left"]) == {0.25}


@KINDS
def test_flights_follow_each_other_after_a_pause(kind):
    scene = Scene(kind)
    with scene.pilot() as pilot:
        assert pilot.fly(sim.hover(), 0.1).finished
        scene.leave(3.0)  # ArduPilot raises its failsafe.
        assert pilot.fly(sim.hover(), 0.1).finished
    assert scene.modes == ["pilot", "ours", "hold", "ours", "hold"]


@pytest.mark.parametrize(("speed", "oscillating"), [(0.13, False), (0.5, True)])
def test_the_wander_of_an_autopilots_climb_rate_is_no_oscillation(speed, oscillating):
    controller = Controller(QUAD, "physics", dt=0.01, output="attitude")
    controller.airborne, tone = True, controller.gains.velocity[2] / QUAD.mass
    for angle in tone * np.arange(0, 8, 0.01):
        height, climb = 3 - speed / tone * math.cos(angle), speed * math.sin(angle)
        controller.step([0, 0, height], [0, 0, 0, 1], [0, 0, climb], [0, 0, 0], Reference([0, 0, 3]))
    assert bool(controller.status & Status.OSCILLATING) == oscillating


@pytest.mark.parametrize("output", ["attitude", "rates"])
def test_knowing_a_slow_vehicles_lags_does_not_make_it_track_worse(output):
    def error(vehicle, lag_factor, delay):
        with Scene("px4", flying=False).pilot(vehicle, "physics", output=output, rate=100) as pilot:
            controller = pilot._controller(Hover(0.01, 0.01, 0.5), math.inf)
        condition = sim.Condition(wind=[4, 3, 0], linear_drag=[0.4] * 3 + [0] * 3, lag_factor=lag_factor)
        sensing = sim.Sensing(position=0.002, attitude=0.003, velocity=0.02, rate=0.02, delay=delay)
        flight = sim.fly(controller, sim.figure_eight(), 25.0, condition=condition, sensing=sensing)
        return math.sqrt(np.mean(flight.error[1200:] ** 2))

    known = QUAD.replace(autopilot={"attitude_lag": 0.3, "rate_lag": 0.105, "thrust_lag": 0.06})
    for delay in (0.01, 0.04):  # The second is 30 ms more than it is told.
        assert error(known, 1.0, delay) < error(QUAD, 1.5, delay) + 0.002
