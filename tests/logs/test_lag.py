"""The lag that training and calibration assume, against the core's."""

import numpy as np

from hamadapt import Controller, Reference, Vehicle
from hamadapt._support.lag import Lagged, delivered

STEP, LAG = 0.005, 0.04


def impulses(command, lag):
    count = len(command)
    time = STEP * np.arange(count + 1)
    padded = np.vstack([command, command[-1:]])
    return Lagged(time, padded, np.ones(count, dtype=bool), lag).integral(time, 0, count)


def test_the_fast_form_is_the_same_lag():
    command = np.random.default_rng(0).normal(size=(50, 2)) * (np.arange(50) > 0)[:, None]
    expected = np.diff(impulses(command, LAG), axis=0) / STEP
    np.testing.assert_allclose(delivered(command, STEP, LAG, 0.0), expected, atol=1e-9)


def estimate_on_a_cart(lag):
    """The largest force that the core blames on a disturbance, when a cart moves by `Lagged` alone."""
    cart = {"kind": "rigid_body", "mass": 1.0, "inertia": [1, 1, 1], "gravity": 0.0, "free_axes": ["x"]}
    cart |= {"actuator": [{"force": [1, 0, 0]}], "actuators": {"min": -20, "max": 20, "lag": LAG}}
    controller = Controller(Vehicle(cart), dt=STEP, delay=0.0)
    commands, position, speed, largest = [], 0.0, 0.0, 0.0
    for k in range(150):
        reference = Reference(position=[0.05 * (k > 10), 0, 0])
        commands.append(controller.step([position, 0, 0], [0, 0, 0, 1], [speed, 0, 0], [0, 0, 0], reference))
        before, speed = speed, impulses(np.array(commands), lag)[-1, 0]
        position += (before + speed) * STEP / 2
        largest = max(largest, abs(controller.disturbance[0]))
    return largest


def test_the_core_expects_this_lag():
    assert estimate_on_a_cart(LAG) < 0.1 * estimate_on_a_cart(1.25 * LAG)  # so within 2.5%
