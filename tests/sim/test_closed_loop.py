"""Tracking in the built-in simulator and in two that we did not write.

The controller flies at "precise" and at the default gains. The defaults give up accuracy for margin,
so some of their limits are wider.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hamadapt
from hamadapt import HamadaptError, sim
from helpers import at_rest, controller

WINDY = sim.Condition(wind=(-2, 3, 0), efficiency=(1, 0.9, 0.85))


def needs_pybullet():
    pytest.importorskip("gym_pybullet_drones", reason="gym-pybullet-drones is not installed")


@pytest.mark.parametrize("gains", ["precise", "robust"])
def test_the_estimate_converges_to_the_true_disturbance(gains):
    condition = replace(sim.random_condition("crazyflie-rotorpy", seed=4), torque_body=(1e-4, 0, -5e-5))
    flight = sim.fly(controller(gains=gains), sim.figure_eight(), 10, condition=condition)
    error = np.abs(flight.estimate - flight.disturbance)[-400:].max(axis=0)
    assert (error / np.abs(flight.disturbance[-400:]).max(axis=0)).max() < 0.1


@pytest.mark.parametrize(("gains", "within"), [("precise", 0.03), ("robust", 0.05)])
def test_a_rotor_fault_is_found_in_the_right_rotor(gains, within):
    pilot = controller(law="observer", gains=gains)
    sim.fly(pilot, sim.wander(pilot.vehicle), 20, condition=sim.Condition(efficiency=(1, 1, 0.75)))
    np.testing.assert_allclose(pilot.weights[6:10], [0, 0, -0.25, 0], atol=within)


@pytest.mark.parametrize(("gains", "most"), [("precise", 0.001), ("robust", 0.003)])
def test_without_disturbance_feed_forward_tracks_closely(gains, most):
    flight = sim.fly(
        controller(law="none", delay=0.02, gains=gains),
        sim.figure_eight(rate=1.3),
        8,
        sensing=sim.Sensing(delay=0.02),
    )
    assert flight.rms_error(3) < most


@pytest.mark.parametrize(("gains", "most"), [("precise", 0.006), ("robust", 0.012)])
def test_learned_features_beat_the_observer_in_rotorpy(gains, most):
    pytest.importorskip("rotorpy")
    errors = {
        law: sim.fly(
            controller(law=law, delay=0.01, gains=gains),
            sim.figure_eight(rate=1.2),
            6,
            simulator="rotorpy",
            condition=WINDY,
            sensing="field",
        ).rms_error(2)
        for law in ("observer", "composite")
    }
    assert errors["composite"] < min(most, 0.6 * errors["observer"])


@pytest.mark.parametrize(("gains", "delay", "most"), [("precise", 0.02, 0.15), ("robust", 0.04, 0.4)])
def test_a_brisk_start_survives_an_undeclared_delay_in_rotorpy(gains, delay, most):
    pytest.importorskip("rotorpy")
    late = sim.Sensing(position=0.002, velocity=0.02, attitude=0.003, rate=0.02, delay=delay)
    condition = sim.Condition(wind=(3, 2.5, 0), efficiency=(0.88, 0.85))
    flight = sim.fly(
        controller(delay=0.01, gains=gains),
        sim.figure_eight(rate=1.45),
        3,
        simulator="rotorpy",
        condition=condition,
        sensing=late,
    )
    assert flight.error.max() < most


@pytest.mark.parametrize(
    ("path", "fault_time"), [(sim.diamond(), 0), (sim.spiral(), 8)], ids=["diamond", "spiral"]
)
@pytest.mark.parametrize(("gains", "most"), [("precise", 0.02), ("robust", 0.05)])
def test_the_papers_worst_case_in_pybullet(path, fault_time, gains, most):
    needs_pybullet()
    condition = sim.Condition(force_world=(0.075, 0.075, 0), efficiency=(0.8, 0.8), fault_time=fault_time)
    flight = sim.fly(
        controller("crazyflie", dt=1 / 240, gains=gains),
        path,
        15,
        simulator="pybullet",
        condition=condition,
        start=at_rest(),
    )
    assert not flight.lost and flight.error.mean() < most


def test_pybullets_world_rate_becomes_a_body_rate():
    needs_pybullet()
    import pybullet

    world, vehicle = sim.PyBullet(), hamadapt.load_vehicle("crazyflie")
    world.reset(
        vehicle,
        sim.Condition(),
        np.array(at_rest(quaternion=Rotation.from_euler("z", np.pi / 2).as_quat())),
        1 / 240,
    )
    pybullet.resetBaseVelocity(world._drone, [0, 0, 0], [1, 0, 0], physicsClientId=world._env.CLIENT)
    state, _ = world.step(0, 1 / 240, np.zeros(4), np.zeros(3))
    world.close()
    np.testing.assert_allclose(state[10:], [0, -1, 0], atol=1e-3)


def test_the_pybullet_drop_in_turns_the_world_rate_too():
    quaternion, drop_in = Rotation.from_euler("z", np.pi / 2).as_quat(), sim.PyBulletController()
    rpm, offset, yaw = drop_in.computeControl(
        1 / 48, [0, 0, 1], quaternion, [0, 0, 0], [1, 0, 0], [0, 0, 1.01], [0, 0, 1.6]
    )
    reference = hamadapt.Reference([0, 0, 1.01], yaw=1.6)
    expected = hamadapt.Controller("crazyflie", dt=1 / 48).step(
        [0, 0, 1], quaternion, [0, 0, 0], [0, -1, 0], reference
    )
    np.testing.assert_allclose(3.16e-10 * rpm**2, expected)
    np.testing.assert_allclose([*offset, yaw], [0, 0, 0.01, 1.6 - np.pi / 2])


@pytest.mark.parametrize("name", ["crazyflie", "crazyflie-rotorpy"])
def test_a_preset_is_its_simulators_vehicle(name):
    """The same open-loop commands turn both simulators' bodies alike."""
    needs_pybullet() if name == "crazyflie" else pytest.importorskip("rotorpy")

    class OpenLoop:
        vehicle, dt = hamadapt.load_vehicle(name), 1 / 240

        def step(self, *_):
            return np.array([0.080, 0.074, 0.079, 0.076])

    outside = "pybullet" if name == "crazyflie" else "rotorpy"
    ours, theirs = (
        sim.fly(OpenLoop(), sim.hover(), 0.1, simulator=s).state[-1] for s in ("builtin", outside)
    )
    np.testing.assert_allclose(theirs[9:], ours[9:], rtol=0.06)


@pytest.mark.parametrize(
    ("name", "simulator", "condition", "message"),
    [
        ("crazyflie", "rotorpy", sim.Condition(), "rotor layout and order"),
        ("crazyflie-rotorpy", "pybullet", sim.Condition(), "rotor layout and order"),
        ("crazyflie", "pybullet", WINDY, "cannot apply wind"),
        ("crazyflie", "gazebo", None, "unknown simulator"),
    ],
)
def test_what_a_simulator_cannot_do_is_refused(name, simulator, condition, message):
    if simulator == "rotorpy":
        pytest.importorskip("rotorpy")
    with pytest.raises(HamadaptError, match=message):
        sim.fly(controller(name), sim.hover(), 1, simulator=simulator, condition=condition)
