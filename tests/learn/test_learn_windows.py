"""Lining up commands with states, and the windowed momentum balance."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.signal import lsim

from hamadapt import load_vehicle
from hamadapt.learn._body import dynamics_of
from hamadapt.learn._timeline import line_up
from hamadapt.learn._windows import cut_windows
from hamadapt.logs import read_log
from learn.plants import PENDULUM, QUADROTOR, REAL, ROOT, needs_real_logs, pendulum_log, quadrotor_logs


def residual(log, vehicle, span=10):
    flight = line_up(log, vehicle)
    dynamics = dynamics_of(vehicle, None, torch.float64)
    return cut_windows(flight, dynamics, flight.starts(span, 1), span).residual.numpy()


@pytest.mark.parametrize(("lag", "delay"), [(0.05, 0.0), (0.02, 0.013), (0.0, 0.013)])
def test_outputs_follow_the_lag_and_the_delay_on_an_uneven_clock(lag, delay):
    random, tick = np.random.default_rng(0), 1e-4
    ticks = np.cumsum(random.integers(50, 150, 40))
    ticks -= ticks[0]
    command = random.normal(size=(40, 1))
    log = replace(pendulum_log(0, 1, length=40), time=1000 + ticks * tick, command=command, delay=delay)
    flight = line_up(log, PENDULUM.replace(actuators={"lag": lag}))

    shift = round(delay / tick)
    held = np.r_[np.full(shift, command[0, 0]), np.repeat(command[:-1, 0], np.diff(ticks)), 0]
    if lag:
        output = lsim((-1 / lag, 1 / lag, 1, 0), held, np.arange(len(held)) * tick, held[:1], interp=False)[1]
        held = (output[:-1] + output[1:]) / 2
    expected = np.add.reduceat(held[: ticks[-1]], ticks[:-1]) / np.diff(ticks)
    np.testing.assert_allclose(flight.output[:, 0], expected, atol=1e-5)


def test_the_residual_of_an_undisturbed_flight_is_zero_only_with_lag_and_delay(monkeypatch):
    monkeypatch.setattr("learn.plants.DRAG", np.zeros(3))
    log = quadrotor_logs(1, 2, noise=0, wear=0, delay_steps=2)[0]

    def worst(log, vehicle):
        return np.abs(residual(log, vehicle)[30:] / vehicle.authority).max()  # The first outputs are a guess.

    assert worst(log, QUADROTOR) < 3e-4
    assert worst(replace(log, delay=None), QUADROTOR.replace(delay=log.delay)) < 3e-4
    assert worst(replace(log, delay=0.0), QUADROTOR) > 1e-3
    assert worst(log, QUADROTOR.replace(actuators={"lag": 0.04})) > 1e-3


def test_the_residual_is_the_friction():
    log = pendulum_log(0.4, 50)
    expected = -0.4 * log.rate_body[:, 2].reshape(-1, 2).mean(1)
    found = residual(log, PENDULUM, 1)
    np.testing.assert_allclose(found[:, 5], expected, atol=2e-3)
    assert not found[:, :5].any()


def test_a_biased_gyro_does_not_pass_for_a_force():
    log = quadrotor_logs(1, 2, noise=0)[0]
    biased = replace(log, rate_body=log.rate_body + 0.2)
    assert np.abs(residual(biased, QUADROTOR) - residual(log, QUADROTOR))[:, :3].max() < 1e-3 * QUADROTOR.mass


def test_no_window_spans_a_change_of_segment():
    log = pendulum_log(0.0, 10, length=12)  # Each segment starts from a new random state.
    flight = line_up(log, PENDULUM)
    assert flight.span(0.3) == 11
    assert len(residual(log, PENDULUM, 5)) == 10 * 7
    assert np.abs(residual(log, PENDULUM, 5)).max() < 2e-3


@needs_real_logs
def test_no_window_spans_the_gap_of_a_real_log():
    vehicle = load_vehicle(ROOT / "examples/imrc/vehicle.toml")
    flight = line_up(read_log(REAL / "imrc/log182", vehicle), vehicle)
    span = flight.span(0.3)
    starts = flight.starts(span, 1)
    assert np.diff(flight.time).max() > 1
    assert len(starts) > 100
    assert (flight.time[starts + span] - flight.time[starts]).max() < 0.5
