"""Signals of the state that are slow, frozen or missing, one by one."""

from dataclasses import replace

import numpy as np
import pytest

import hamadapt
from hamadapt import Reference, Status, sim
from hamadapt.sim._sensing import SENSING
from helpers import DT, controller, tilt

AIR = replace(sim.random_condition("crazyflie-rotorpy"), wind=(2, -1, 0))
ARGUMENTS = {"position": 0, "attitude": 1, "velocity": 2, "rate": 3}


class Spoilt:
    """Between two times, `spoil(sample, first)` stands in for some signals; `first` is the last true one."""

    def __init__(self, pilot, names, spoil, start=3.0, end=np.inf):
        self.pilot, self.vehicle, self.dt = pilot, pilot.vehicle, pilot.dt
        self.indices, self.spoil, self.span = [ARGUMENTS[name] for name in names], spoil, (start, end)
        self.time, self.first = 0.0, None

    @property
    def status(self):
        return self.pilot.status

    def step(self, *arguments):
        arguments = list(arguments)
        if self.span[0] <= self.time < self.span[1]:
            self.first = self.first or [np.array(each) for each in arguments[:4]]
            for index in self.indices:
                arguments[index] = self.spoil(arguments[index], self.first[index])
        self.time += self.dt
        return self.pilot.step(*arguments)


def missing(sample, _):
    return sample * np.nan


def frozen(_, first):
    return first


def fly(names, spoil, path=None, duration=6, **span):
    pilot = Spoilt(controller(delay=0.01), names, spoil, **span)
    return sim.fly(
        pilot, path or sim.figure_eight(), duration, condition=AIR, sensing="field", lost_distance=50
    )


def flagged(flight, status):
    return flight.time[flight.status & status != 0]


@pytest.mark.parametrize("spoil", [missing, frozen])
@pytest.mark.parametrize("name", ARGUMENTS)
def test_any_one_signal_can_be_done_without(name, spoil):
    flight = fly([name], spoil)
    assert flight.error[flight.time > 3].max() < 0.1
    assert 3.04 < flagged(flight, Status.STALE)[0] < 3.35
    invalid = flagged(flight, Status.INVALID_QUATERNION if name == "attitude" else Status.INVALID_STATE)
    assert len(invalid) == (0 if spoil is frozen else pytest.approx(3 / DT, abs=1))


@pytest.mark.parametrize("spoil", [missing, frozen])
def test_without_position_and_velocity_it_levels_and_comes_down(spoil):
    flight = fly(["position", "velocity"], spoil, duration=8)
    late = flight.time > 6
    assert np.degrees(tilt(flight)[late]).max() < 8
    assert (flight.state[late, 9] < -0.5).all() and (flight.state[late, 9] > -2.5).all()
    assert (flight.status[late] & Status.STALE).all()


def test_with_the_height_alone_it_holds_the_height():
    flight = fly(["position", "velocity"], lambda sample, _: sample * [np.nan, np.nan, 1], duration=8)
    assert np.abs(flight.position[flight.time > 3, 2] - 1).max() < 0.03
    assert np.linalg.norm(flight.state[-1, 7:9]) < 0.5 and flight.status[-1] & Status.STALE


def test_a_velocity_command_needs_no_position():
    pilot = Spoilt(controller(), ["position"], lambda sample, _: sample * [np.nan, np.nan, 1], start=0)
    target = Reference([np.nan, np.nan, 1], velocity=[0.5, 0, 0], velocity_only=(True, True, False))
    start = [0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0]
    flight = sim.fly(pilot, lambda _: target, 5, condition=AIR, sensing="clean", start=start)
    np.testing.assert_allclose(flight.state[-1, 7:10], [0.5, 0, 0], atol=0.03)


@pytest.mark.parametrize("rate", [1, 2, 5, 30])
def test_a_slow_fix_is_not_stale(rate):
    sensing = replace(SENSING["clean"], fix_rate=rate)
    flight = sim.fly(
        hamadapt.Controller("rov", dt=0.01),
        sim.hover(),
        30,
        condition=sim.random_condition("rov"),
        sensing=sensing,
    )
    assert not len(flagged(flight, Status.STALE)[flagged(flight, Status.STALE) > 2])
    assert flight.rms_error(20) < 0.02


def test_a_state_at_rest_may_repeat_for_ever():
    pilot = controller()
    for _ in range(1000):
        pilot.step([1, 2, 3], [0, 0, 0, 1], [0, 0, 0], [0, 0, 0], Reference([1, 2, 3]))
        assert pilot.status == Status.OK


def test_a_position_that_jumps_for_good_is_followed_gently():
    flight = fly(["position"], lambda sample, _: sample + np.array([1, 0, 0]), sim.hover(), 9)
    assert np.degrees(tilt(flight)).max() < 30
    np.testing.assert_allclose(flight.position[-1], [-1, 0, 1], atol=0.02)


def test_the_position_trims_a_biased_velocity():
    def error(**gains):
        pilot = Spoilt(
            controller(gains=gains), ["velocity"], lambda sample, _: sample + np.array([0.08, 0, 0]), start=0
        )
        return sim.fly(pilot, sim.hover(), 8, sensing="clean").rms_error(6)

    assert error(velocity_trim=2) < 0.003 < 0.02 < error(velocity_trim=0)
