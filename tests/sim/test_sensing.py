"""What reaches the controller and the log, against SciPy's filters and rotations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

import hamadapt
from hamadapt import HamadaptError, Status, sim
from hamadapt._model import model_of
from hamadapt._network import SIGNALS
from hamadapt.sim._sensing import SENSING
from helpers import at_rest, controller
from sim.open_loop import Constant, coast, free_body
from sim.vehicles import RIGS

SHAKEN = sim.Condition(
    force_world=lambda time: (3 * np.cos(2 * time), 1, 0),
    torque_body=lambda time: (9 * np.cos(5 * time) + 99 * np.cos(150 * time), 4 * np.cos(3 * time), 0),
)


def sensed(duration=2, condition=SHAKEN, **fields):
    return coast(free_body(), at_rest(), duration, condition=condition, sensing=sim.Sensing(**fields))


def test_the_gyro_passes_a_butterworth_filter():
    flight = sensed(imu_cutoff=30)
    butterworth = signal.butter(2, 2 * np.pi * 30, analog=True)
    _, expected, _ = signal.lsim(butterworth, flight.state[:, 10], flight.time)
    np.testing.assert_allclose(flight.to_log().rate_body[:, 0], expected, atol=1e-9)


@pytest.mark.parametrize(("cutoff", "passed"), [(0, 1), (30, 1 / 9)])
def test_vibration_is_what_that_filter_leaves(cutoff, passed):
    rate = sensed(4, None, vibration=0.3, vibration_frequency=90, imu_cutoff=cutoff).to_log().rate_body
    assert rate.std() == pytest.approx(0.3 * passed, rel=0.15)
    frequencies, power = signal.periodogram(rate[:, 0], 500)
    assert 80 < frequencies[power.argmax()] < 100


def test_flow_takes_a_tilt_for_travel():
    flight = sensed(flow_coupling=-0.1)
    log, tilt = flight.to_log(), Rotation.from_quat(flight.state[:, 3:7]).apply([0, 0, 1])
    _, expected, _ = signal.lsim(([-0.1, 0], [0.05, 1]), tilt[:, 1], flight.time)
    extra = log.velocity_world - flight.state[:, 7:10]
    np.testing.assert_allclose(extra[:, 1], expected, atol=1e-9)
    travel = cumulative_trapezoid(extra, flight.time, axis=0, initial=0)
    np.testing.assert_allclose(log.position - flight.position, travel, atol=1e-4)


def test_a_wrong_heading_turns_the_attitude_alone():
    flight = sensed(heading=0.3)
    log = flight.to_log()
    turn = Rotation.from_quat(log.quaternion_xyzw) * Rotation.from_quat(flight.state[:, 3:7]).inv()
    np.testing.assert_allclose(turn.as_rotvec() - [0, 0, 0.3], 0, atol=1e-9)
    np.testing.assert_array_equal(log.velocity_world, flight.state[:, 7:10])


def test_a_fix_is_held_with_its_noise():
    exact, noisy = sensed(fix_rate=10), sensed(fix_rate=10, position=0.01).to_log()
    np.testing.assert_array_equal(exact.to_log().position, exact.position[np.arange(1001) // 50 * 50])
    np.testing.assert_array_equal(exact.to_log().rate_body, exact.state[:, 10:])
    assert len(np.unique(noisy.position[:, 2])) == 21


def test_the_position_wanders_slowly_and_drifts():
    wander = sensed(12, None, wander=0.2, wander_time=0.1).to_log().position - [0, 0, 1]
    assert wander.std() == pytest.approx(0.2, rel=0.2)
    assert np.diff(wander, axis=0).std() / 0.002 == pytest.approx(0.2 / 0.1, rel=0.4)
    log = sensed(2, None, drift=(0.05, 0, 0), drift_time=1.5).to_log()
    np.testing.assert_allclose([log.position[-1, 0], log.velocity_world[-1, 0]], [0.025, 0.05])
    assert not log.velocity_world[:750].any()


def test_an_outage_takes_one_signal():
    missing = np.isnan(sensed(outages=[("velocity", 0.5, 1)], fix_rate=10)._measured)
    assert missing[250:500, 7:10].all() and missing.sum() == 250 * 3


def test_the_accelerometer_feels_all_but_gravity():
    condition = replace(SHAKEN, force_world=(0, 4, 0))
    flight = coast(
        free_body(gravity=9.81), at_rest(), 1, condition=condition, sensing=sim.Sensing(accelerometer=0)
    )
    expected = Rotation.from_quat(flight.state[:, 3:7]).inv().apply([0, 2, 0])
    np.testing.assert_allclose(flight.specific_force[1:], (expected[1:] + expected[:-1]) / 2, atol=1e-3)
    force = sensed(
        10, None, accelerometer=0.3, accelerometer_vibration=0.4, accelerometer_bias=1
    ).specific_force
    np.testing.assert_allclose(force.std(axis=0), 0.5, rtol=0.05)
    assert np.abs(force.mean(axis=0)).max() > 0.1


@pytest.mark.parametrize("derivatives", [True, False])
def test_setpoints_are_held_and_the_error_is_from_the_path(derivatives):
    class Listener(Constant):
        def step(self, *arguments):
            heard.append(np.concatenate([arguments[4].position, arguments[4].velocity, arguments[4].jerk]))
            return self.command

    heard, path = [], sim.figure_eight()
    flight = sim.fly(Listener(free_body(), [0] * 6), sim.held(path, 10, derivatives=derivatives), 0.3)
    np.testing.assert_allclose(heard[149], [*path(0.2).position, *path(0.2).velocity * derivatives, 0, 0, 0])
    np.testing.assert_allclose(flight.reference.position[149], path(0.298).position)


def with_signals(*names):
    """The Crazyflie's model, with its last inputs taken from signals."""
    model = RIGS["crazyflie"].model
    index = model._network.input_index.copy()
    index[-len(names) :] = SIGNALS + np.arange(len(names))
    return model_of(model.vehicle, replace(model._network, input_index=index), {}, names)


class Wrapped(hamadapt.Controller):
    def step(self, *arguments, **options):
        return super().step(*arguments, **options)


def test_a_controller_that_overrides_step_flies_as_a_native_one():
    sensing = replace(SENSING["mocap"], jitter=0.3, accelerometer=0.2, signal_noise={"ahead": 0.01})
    condition = sim.Condition(voltage_sag=0.02, feet=True, ground_height=0)
    native, wrapped = (
        sim.fly(
            kind("crazyflie-rotorpy", with_signals("voltage", "ahead"), dt=0.005, delay=0.01),
            sim.take_off(sim.hover(), (0, 0, 0.02), duration=2),
            2,
            condition=condition,
            sensing=replace(sensing, outages=[("ahead", 1.5, 9)]),
            start="ground",
            signals=lambda time, state: {"unused": 7, "ahead": time - state[0]},
            airborne="feet",
        )
        for kind in (hamadapt.Controller, Wrapped)
    )
    for name in ("command", "estimate", "status"):
        np.testing.assert_array_equal(getattr(wrapped, name), getattr(native, name))
    assert native.estimate.any() and native.status[0] & Status.GROUNDED
    np.testing.assert_array_equal(native.status & Status.INVALID_SIGNAL != 0, native.time >= 1.5)
    log = native.to_log()
    assert list(log.signals) == ["voltage", "ahead", "unused"] and log.specific_force.shape == (400, 3)
    assert np.nanmean(log.signals["ahead"] - log.time) == pytest.approx(-0.0125, abs=0.01)


def test_a_missing_signal_is_named():
    with pytest.raises(HamadaptError, match="needs the signals range"):
        sim.fly(hamadapt.Controller("crazyflie-rotorpy", with_signals("range"), dt=0.005), sim.hover(), 1)
    with pytest.raises(HamadaptError, match="no signal 'postion' to lose"):
        sensed(outages=[("postion", 0, 1)])


class Still:
    """A simulator with only the three methods that each must have."""

    def reset(self, vehicle, condition, state, dt):
        self.state = state

    def step(self, time, dt, command, wind):
        return self.state, False

    def close(self):
        pass


def test_a_simulator_gets_and_gives_only_what_it_declares():
    class Seeded(Still):
        def reset(self, vehicle, condition, state, dt, seed=0, output="actuators"):
            self.state, self.seed, self.output = state, seed, output

        def signals(self):
            return {"seed": self.seed}

    assert not sim.fly(controller(), sim.hover(), 0.1, simulator=Still(), seed=5).signals
    world = Seeded()
    flight = sim.fly(controller(output="rates"), sim.hover(), 0.1, simulator=world, seed=5)
    assert world.output == "rates" and (flight.signals["seed"] == 5).all()
    with pytest.raises(HamadaptError, match="no inner loop"):
        sim.fly(controller(output="rates"), sim.hover(), 0.1, simulator=Still())


@pytest.mark.parametrize(("name", "rig"), [("mocap", "crazyflie"), ("flow", "crazyflie"), ("gnss", "quad")])
def test_the_defaults_fly_on_each_named_sensing(name, rig):
    pilot = RIGS[rig].controller(delay=SENSING[name].delay)
    flight = sim.fly(
        pilot, sim.figure_eight(rate=0.6), 12, condition=sim.random_condition(pilot.vehicle), sensing=name
    )
    assert flight.rms_error(4) < 0.06 + 2.5 * SENSING[name].wander and flight.activity(4) < 0.02
