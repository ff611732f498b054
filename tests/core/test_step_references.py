"""References that are smooth, held, bare, jumping or spoilt."""

import numpy as np
import pytest

import hamadapt
from hamadapt import Reference, Status, sim
from helpers import DT, at_rest, controller


def fly(path, duration, pilot=None, **options):
    return sim.fly(pilot or controller(law="observer"), path, duration, **{"lost_distance": 100} | options)


def test_a_smooth_path_passes_as_it_is():
    shaped, plain = (
        fly(sim.figure_eight(rate=1.3), 5, controller(gains=gains)).command
        for gains in (None, {"max_acceleration": 0})
    )
    np.testing.assert_allclose(shaped, plain, rtol=0, atol=1e-9)


@pytest.mark.parametrize("step", [(0.3, 0, 0), (-4, 3, 0), (0, 0, 2), (1, 1, -5)])
def test_a_jump_is_flown_within_the_limits(step):
    pilot = controller(law="observer", gains={"max_acceleration": 2, "max_jerk": 6, "max_speed": 1.5})
    flight = fly(lambda time: Reference(np.multiply(step, time >= 1)), 9, pilot)
    velocity = flight.state[::10, 7:10]
    for order, limit in enumerate((1.5, 2, 6)):
        assert (
            np.linalg.norm(np.diff(velocity, order, axis=0), axis=1).max() / (10 * DT) ** order < 1.12 * limit
        )
    progress = flight.position @ step / np.dot(step, step)
    assert progress.max() < 1.03 and flight.error[-1] < 0.002


@pytest.mark.parametrize("rate", [200, 30, 10])
def test_a_bare_ramp_is_followed_without_lag_on_request(rate):
    pilot = controller(law="observer", gains={"derive_velocity": True})
    flight = fly(lambda time: Reference([0.8 * np.floor(time * rate + 1e-9) / rate, 0, 0]), 6, pilot)
    assert abs(flight.position[-1, 0] - 0.8 * flight.time[-1]) < 0.01


def test_a_bare_stream_that_stops_is_held_where_it_stopped():
    flight = fly(lambda time: Reference([0.5 * np.floor(min(time, 3) * 20) / 20, 0, 0]), 7)
    assert flight.position[:, 0].max() < 1.5 + 0.2 and flight.error[-1] < 0.002


def test_without_a_valid_reference_it_stops_and_holds():
    path = sim.figure_eight()
    flight = fly(lambda time: path(time) if time < 2 else Reference([np.nan] * 3), 7, lost_distance=np.inf)
    assert (flight.status[flight.time > 2.01] & Status.INVALID_REFERENCE).all()
    np.testing.assert_allclose(flight.position[-1], path(2.3).position, atol=0.01)


def test_one_wild_reference_leaves_next_to_nothing():
    def path(time):
        wild = abs(time - 1) < DT / 2
        return Reference([900 * wild, 0, 1], velocity=[0, 500 * wild, 0], acceleration=[0, 0, 1e4 * wild])

    assert np.abs(fly(path, 4).position - [0, 0, 1]).max() < 0.05


def test_going_back_from_a_velocity_to_a_position_is_smooth():
    def path(time):
        return Reference([0, 0, 1], velocity=[time < 3, 0, 0], velocity_only=[time < 3, False, False])

    flight = fly(path, 9, start=at_rest())
    assert flight.position[:, 0].max() > 2.5 and flight.error[-1] < 0.002
    assert np.degrees(flight.tilt).max() < 25


def test_a_held_attitude_is_carried_forward_by_its_rate():
    def error(rate):
        def path(time):
            angle = 0.5 * np.floor(time * rate + 1e-9) / rate
            return Reference(
                quaternion_xyzw=[0, np.sin(angle / 2), 0, np.cos(angle / 2)], rate_body=[0, 0.5, 0]
            )

        flight = fly(path, 5, hamadapt.Controller("pendulum", dt=0.01))
        return np.abs(2 * np.arctan2(flight.state[:, 4], flight.state[:, 6]) - 0.5 * flight.time)[200:].max()

    assert error(5) < error(100) + 1e-3
