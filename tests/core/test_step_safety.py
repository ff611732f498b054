"""The promises of docs/safety.md."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import hamadapt
from hamadapt import Reference, Status, sim
from helpers import DT, LEVEL, ORIGIN, ZERO, at_rest, controller, steps_of, tilt

WINDY = replace(sim.random_condition("crazyflie-rotorpy"), wind=(3, 2, 0), efficiency=(0.9, 0.85))
WEIGHT = 0.03 * 9.81


def settled(**options):
    """A controller that has adapted in a hover, and the state that it hovers in."""
    pilot = controller(**options)
    flight = sim.fly(pilot, sim.hover(), 4, condition=WINDY)
    return pilot, list(steps_of(flight)[-1])


numbers = st.one_of(st.floats(-3, 3), st.floats())
PILOTS = [controller(name, delay=0.01) for name in ("crazyflie", "crazyflie-rotorpy")]
PILOTS += [hamadapt.Controller(name, dt=0.01) for name in ("rov", "pendulum")] + [controller(law="paper")]


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.lists(st.tuples(st.integers(0, 43), numbers), max_size=12), st.sampled_from(PILOTS))
def test_any_values_give_a_command_within_the_limits(changes, pilot):
    values = np.concatenate([at_rest(), ORIGIN._rows(), [DT]])
    pilot.reset()
    for index, value in [(0, 0.0), *changes]:
        values[index] = value
        command = pilot.step(
            *np.split(values[:13], [3, 7, 10]), Reference._from_rows(values[13:43]), dt=values[43]
        )
        assert (command >= pilot.vehicle.command_min).all() and (command <= pilot.vehicle.command_max).all()
        assert np.isfinite(pilot.weights).all() and np.isfinite(pilot.disturbance).all()


@pytest.mark.parametrize(
    ("index", "value", "status"),
    [
        (0, [np.nan, 0, 0], Status.INVALID_STATE),
        (2, [0, np.inf, 0], Status.INVALID_STATE),
        (3, [0, 0, -1e300], Status.INVALID_STATE),
        (1, [0, 0, 0, 0], Status.INVALID_QUATERNION),
        (1, [0, np.nan, 0, 1], Status.INVALID_QUATERNION),
        (4, Reference(snap=[0, np.nan, 0]), Status.INVALID_REFERENCE),
        (4, Reference(yaw=np.inf), Status.INVALID_REFERENCE),
    ],
)
def test_bad_input_is_bridged_and_the_next_sample_carries_on(index, value, status):
    pilot, good = settled()
    before, weights = pilot.step(*good), pilot.weights
    bridged = pilot.step(*good[:index], value, *good[index + 1 :])
    assert pilot.status == status
    np.testing.assert_array_equal(pilot.weights, weights)
    np.testing.assert_allclose(bridged, before, rtol=0.03)
    np.testing.assert_allclose(pilot.step(*good), before, rtol=0.05)
    assert pilot.status == Status.OK


def test_fallback_idles_before_any_sample_and_sinks_in_a_long_outage():
    # All four are lost, because the step bridges the loss of one. test_step_state.py covers that.
    lost = (*(np.full(size, np.nan) for size in (3, 4, 3, 3)), ORIGIN)
    pilot = controller(law="none")
    assert not pilot.step(*lost).any()
    pilot.step(ZERO, LEVEL, ZERO, ZERO, ORIGIN)
    thrust = [pilot.step(*lost).sum() for _ in range(200)]
    np.testing.assert_allclose([thrust[90], thrust[110]], [WEIGHT, 0.9 * WEIGHT])


@pytest.mark.parametrize("dt", [0.0, -1.0, np.nan, np.inf])
def test_a_bad_period_is_replaced(dt):
    pilot, good = settled()
    before = pilot.step(*good)
    np.testing.assert_allclose(pilot.step(*good, dt=dt), before, rtol=1e-3)
    assert pilot.status == Status.INVALID_PERIOD


def test_uneven_periods_cost_little():
    even, uneven = (
        sim.fly(controller(), sim.figure_eight(), 8, condition=WINDY, sensing=sim.Sensing(jitter=jitter))
        for jitter in (0, 0.5)
    )
    assert uneven.rms_error(3) < even.rms_error(3) + 3e-4


@pytest.mark.parametrize("law", ["composite", "observer", "paper"])
@pytest.mark.parametrize(
    ("index", "spike"), [(0, [5, 0, 0]), (1, [0.5, 0, 0, 0]), (2, [0, 8, 0]), (3, [20, 0, 0])]
)
def test_one_wild_sample_does_not_kick_the_estimate(law, index, spike):
    class Spiked:
        vehicle, dt, count = hamadapt.load_vehicle("crazyflie-rotorpy"), DT, 0

        def step(self, *arguments):
            self.count += 1
            if self.count == 1000:
                arguments = (*arguments[:index], arguments[index] + spike, *arguments[index + 1 :])
            command = pilot.step(*arguments)
            seen.append([*pilot.disturbance[:3], Status.OUTLIER in pilot.status])
            return command

    # With robust gains, the paper's law is still settling at the spike.
    pilot, seen = controller(law=law, gains="precise" if law == "paper" else None), []
    sim.fly(Spiked(), sim.hover(), 6, condition=WINDY)
    force, flagged = np.array(seen)[:, :3], np.array(seen)[:, 3]
    assert np.flatnonzero(flagged).tolist() == [999]
    assert np.abs(force[1000:] - force[998]).max() < 0.03 * WEIGHT


def test_a_jump_of_the_position_estimate_does_not_kick_the_estimate():
    pilot, good = settled(law="observer")
    before = pilot.weights
    start = np.concatenate([good[0] + [1, 0, 0], *good[1:4]])
    flight = sim.fly(pilot, sim.hover(), 0.03, condition=WINDY, start=start)
    assert flight.status[0] & Status.OUTLIER
    np.testing.assert_allclose(pilot.weights[:3], before[:3], atol=0.003 * WEIGHT)
    np.testing.assert_allclose(pilot.weights[6:], before[6:], atol=0.003)


@pytest.mark.parametrize("offset", [(0, 0, 0.1), (0.1, 0, 0), (0, 0, -0.1), (0, 0, 2)])
@pytest.mark.parametrize(
    ("law", "forgetful"), [("composite", True), ("observer", True), ("composite", False)]
)
def test_waiting_on_the_ground_does_not_change_the_take_off(offset, law, forgetful):
    def take_off(wait):
        pilot, rng = controller("crazyflie", law=law), np.random.default_rng(0)
        # It is told of the ground, because the land detector needs a commanded descent.
        pilot.adapting, pilot.airborne = forgetful, False if forgetful else None
        reference = Reference(offset)
        for noise in rng.standard_normal((round(wait / DT), 3, 3)) * [[0.002], [0.02], [0.02]]:
            pilot.step(noise[0], LEVEL, noise[1], noise[2], reference)
        assert Status.GROUNDED in pilot.status or not (wait and forgetful)
        pilot.adapting, pilot.airborne = True, None
        worn = sim.Condition(ground_height=0.0, efficiency=(0.9, 0.95), force_world=(0.02, 0, 0))
        return sim.fly(pilot, sim.hover((0.1, 0, 1)), 3, condition=worn, start=at_rest(ZERO)).position

    assert np.abs(take_off(30) - take_off(0)).max() < 0.005


@pytest.mark.parametrize("adapting", [True, False])
def test_lagging_motors_do_not_take_off_leaning(adapting):
    """The motors were off during the wait, though the controller took them to follow its commands."""
    fresh, waited = controller(), controller()
    # A vehicle that is told of the ground waits at reduced thrust, so the fresh one waits briefly too.
    for pilot, steps, aside in ((fresh, 100 * adapting, 0), (waited, 6000, 0.1)):
        pilot.adapting, pilot.airborne = adapting, False if adapting else None
        for _ in range(steps):
            pilot.step(ZERO, LEVEL, ZERO, ZERO, Reference([aside, 0, 0]))
        pilot.adapting, pilot.airborne = True, None
    first, second = (
        sim.fly(pilot, sim.hover(), 3, start=at_rest(ZERO)).position for pilot in (fresh, waited)
    )
    assert np.abs(first - second).max() < 0.015


@pytest.mark.parametrize("name", ["crazyflie", "crazyflie-rotorpy"])
def test_a_payload_or_a_gust_in_hover_is_not_taken_for_the_ground(name):
    gusty = replace(WINDY, wind=lambda t: (4 * np.sin(t), 0, 2 * np.sin(2 * t)))
    for factor in (0.8, 1.05, 1.15, 1.3):
        condition = replace(gusty, mass_factor=factor, payload_time=3)
        flight = sim.fly(controller(name), sim.hover(), 12, condition=condition, sensing="clean")
        assert not (flight.status & Status.GROUNDED).any()


def test_saturation_does_not_wind_up():
    pilot = controller(law="observer")
    overload = sim.Condition(force_world=(0, 0, -1.1 * WEIGHT))
    flight = sim.fly(pilot, sim.hover(), 3, condition=overload, lost_distance=100)
    assert flight.status[-1] & (Status.SATURATED | Status.LIMITED)
    assert pilot.disturbance[2] == pytest.approx(-1.1 * WEIGHT, rel=0.03)


def test_weights_and_covariance_stay_bounded():
    pilot = controller()
    first = pilot._covariance().reshape(len(pilot.weights), -1)
    sim.fly(pilot, sim.hover(), 300, sensing="clean")
    unit = np.sqrt(np.outer(np.diag(first), np.diag(first)))
    spectrum = np.linalg.eigvalsh(pilot._covariance().reshape(first.shape) / unit)
    assert spectrum[0] > 1e-4 and spectrum[-1] < 6  # In a hover, the learned weights get next to no noise.
    failing = sim.Condition(efficiency=[0.05] * 4)
    flight = sim.fly(controller(law="observer"), sim.hover(), 3, condition=failing, lost_distance=100)
    pilot, least = controller(law="observer"), 0.0
    for step in steps_of(flight):
        pilot.step(*step)
        least = min(least, *pilot.weights[6:])
    assert (flight.status & Status.WEIGHTS_LIMITED).any() and least == pytest.approx(-0.6)


def test_network_inputs_are_limited_and_flagged():
    estimates = []
    for speed in (100, 1000):
        pilot = controller()
        pilot.step(ZERO, LEVEL, [speed, 0, 0], ZERO, ORIGIN)
        assert Status.OUT_OF_RANGE in pilot.status
        estimates.append(pilot.disturbance)
    np.testing.assert_array_equal(*estimates)


@pytest.mark.parametrize("target", [(20, 0, 1), (0, 0, 15), (8, -8, -8)])
def test_a_far_setpoint_is_approached_within_the_limits(target):
    pilot = controller(gains={"max_tilt": 0.5, "max_speed": 1.8})
    flight = sim.fly(pilot, sim.hover(target), 15, start=at_rest(), lost_distance=100)
    assert flight.status[0] & Status.LIMITED and flight.error[-1] < 0.005
    assert tilt(flight).max() < 0.55 and np.linalg.norm(flight.state[:, 7:10], axis=1).max() < 1.95


@pytest.mark.parametrize("axis", [(1, 0, 0), (0, 1, 0), (0, 0, 1), (0.6, 0, 0.8)])
@pytest.mark.parametrize("name", ["crazyflie-rotorpy", "rov"])
def test_half_a_turn_is_no_resting_place(name, axis):
    flight = sim.fly(hamadapt.Controller(name, dt=DT), sim.hover(), 8, start=at_rest(quaternion=(*axis, 0)))
    assert not flight.lost and flight.error[-1] < 0.01 and flight.attitude_error[-1] < 0.01


@pytest.mark.parametrize("acceleration", [(0, 0, -9.81), (20, 0, -9.81), (0, 20, -9.81), (0, 0, -30)])
def test_a_force_without_lift_asks_for_no_thrust_and_no_flip(acceleration):
    pilot = controller(law="none")
    pilot.step(ZERO, LEVEL, ZERO, ZERO, Reference(acceleration=acceleration))
    assert Status.LIMITED in pilot.status and Status.NUMERICAL not in pilot.status
    tilts = np.sign(np.round(pilot.wrench[3:5], 9))
    np.testing.assert_array_equal(tilts, np.sign([-acceleration[1], acceleration[0]]))
    assert tilts.any() or pilot.wrench[2] == pytest.approx(0, abs=1e-12)


def test_yaw_takes_the_short_way_across_half_a_turn():
    start = at_rest(quaternion=Rotation.from_euler("z", 3.0).as_quat())
    flight = sim.fly(controller(), lambda t: Reference([0, 0, 1], yaw=-3.0), 2, start=start)
    assert flight.attitude_error.max() < 0.3 and flight.attitude_error[-1] < 0.005


def test_sign_and_length_of_the_quaternion_do_not_matter():
    steps = steps_of(sim.fly(controller(), sim.spiral(), 2, condition=WINDY))
    plain, scaled, rng = controller(delay=0.01), controller(delay=0.01), np.random.default_rng(0)
    for position, quaternion, *rest in steps:
        other = quaternion * rng.choice([-1.02, -1, 0.98])
        np.testing.assert_allclose(
            scaled.step(position, other, *rest), plain.step(position, quaternion, *rest), atol=1e-6
        )
        assert scaled.status == plain.status
