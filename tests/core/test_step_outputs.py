"""Rates and attitudes for an autopilot; spare, one-way and tilted actuators; and the step's extra inputs."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from scipy.spatial.transform import Rotation

import hamadapt
from hamadapt import HamadaptError, Reference, Status, sim
from hamadapt._model import model_of
from hamadapt.sim._sensing import SENSING
from helpers import DT, LEVEL, ORIGIN, ZERO, controller
from sim.vehicles import air_bearing, example

MASS_ONLY = hamadapt.Vehicle({"mass": 2.0, "autopilot": {}})


@pytest.mark.parametrize("yaw", [0, 2.0, -3.1])
def test_the_attitude_points_the_thrust_along_the_force(yaw):
    force = 2.0 * np.array([1.5, -2.0, 9.81 + 0.5])
    z = force / np.linalg.norm(force)
    x = np.cross([-np.sin(yaw), np.cos(yaw), 0], z)
    wanted = Rotation.from_matrix(
        np.column_stack([x, np.cross(z, x), z]) / [np.linalg.norm(x), np.linalg.norm(x), 1]
    )
    reference = Reference(acceleration=[1.5, -2.0, 0.5], yaw=yaw)
    gains = {"response_time": 1}
    thrust, *quaternion = hamadapt.Controller(MASS_ONLY, dt=0.02, gains=gains).step(
        ZERO, wanted.as_quat(), ZERO, ZERO, reference
    )
    assert thrust == pytest.approx(np.linalg.norm(force))
    assert (Rotation.from_quat(quaternion) * wanted.inv()).magnitude() < 1e-9


def test_rates_are_in_the_body_frame():
    """Facing +y, a target in +x is to the right: roll right, which is positive about the body's x."""
    pilot = hamadapt.Controller(MASS_ONLY, dt=0.02, output="rates")
    facing = Rotation.from_euler("z", np.pi / 2).as_quat()
    _, roll, pitch, yaw = pilot.step(ZERO, facing, ZERO, ZERO, Reference([0.05, 0, 0], yaw=np.pi / 2))
    assert roll > 0.01 and abs(pitch) < 1e-6 and abs(yaw) < 1e-6


@pytest.mark.parametrize("output", ["rates", "attitude"])
def test_any_values_give_a_sane_setpoint(output):
    pilot, rng = (
        hamadapt.Controller(MASS_ONLY, "physics", dt=0.02, delay=0.03, output=output),
        np.random.default_rng(0),
    )
    for _ in range(3000):
        values = rng.standard_normal(43) * 10 ** rng.uniform(-3, 2)
        values[3:7] = rng.standard_normal(4) / 2
        values[rng.integers(43, size=rng.integers(3))] = rng.choice([np.nan, np.inf, 1e300, 0, 9e3])
        thrust, *rest = pilot.step(*np.split(values[:13], [3, 7, 10]), Reference._from_rows(values[13:]))
        assert 0 <= thrust <= MASS_ONLY.autopilot.max_thrust
        if output == "rates":
            assert np.linalg.norm(rest) < 3.81
        else:
            assert np.linalg.norm(rest) == pytest.approx(1)
            assert Rotation.from_quat(rest).as_matrix()[2, 2] > np.cos(pilot.gains.max_tilt) - 1e-9


@pytest.mark.parametrize("output", ["rates", "attitude"])
def test_the_thrusts_scale_is_estimated_and_no_torque_is(output):
    pilot = hamadapt.Controller(MASS_ONLY, dt=1 / 30, output=output)
    flight = sim.fly(pilot, sim.hover(), 15, condition=sim.Condition(efficiency=[0.8]), sensing="clean")
    assert flight.rms_error(10) < 0.01 and not pilot.weights[3:6].any()
    assert pilot.disturbance[2] == pytest.approx(-0.25 * 2 * 9.81, rel=0.03)


def test_an_output_must_suit_the_vehicle():
    for vehicle, output, message in [
        (MASS_ONLY, "actuators", "has no rotors"),
        ("rov", "rates", "no multirotor"),
        ("crazyflie", "rate", "unknown output"),
    ]:
        with pytest.raises(HamadaptError, match=message):
            hamadapt.Controller(vehicle, dt=0.02, output=output)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("output", ["actuators", "rates", "attitude"])
def test_a_batch_equals_single_controllers(output, threads):
    model, count, rng = signal_model(), 1000, np.random.default_rng(0)
    options = {"dt": 0.01, "output": output}
    batch = hamadapt.ControllerBatch(model.vehicle, model, count=count, threads=threads, **options)
    singles = {row: hamadapt.Controller(model.vehicle, model, **options) for row in (0, 1, 517, count - 1)}
    batch.airborne = [None, False] * (count // 2)
    for row, single in singles.items():
        single.airborne = batch.airborne[row]
    for _ in range(30):
        state = [
            0.01 * rng.standard_normal((count, size)) + usual
            for size, usual in ((3, 0), (4, LEVEL), (3, 0), (3, 0))
        ]
        extras = {
            "signals": rng.random((count, 1)),
            "specific_force": rng.normal([0, 0, 9.8], 0.1, (count, 3)),
        }
        commands = batch.step(*state, ORIGIN, **extras)
        for row, single in singles.items():
            own = single.step(
                *(each[row] for each in state), ORIGIN, **{name: each[row] for name, each in extras.items()}
            )
            np.testing.assert_array_equal(commands[row], own)
    assert pickle.loads(pickle.dumps(batch)).airborne == batch.airborne


def test_allocation_gives_every_wrench_that_scipy_can():
    vehicle, rng, met = air_bearing(10.0, 0.4), np.random.default_rng(0), 0
    for wrench in rng.uniform(-2.4, 2.4, (60, 3)) * [1, 1, 0.2]:
        pilot = hamadapt.Controller(vehicle, dt=0.01, law="none")
        turning = [0, 0, wrench[2] / vehicle.mass_matrix[5, 5]]
        pilot.step(
            ZERO,
            LEVEL,
            ZERO,
            ZERO,
            Reference(acceleration=[*wrench[:2] / 10, 0], angular_acceleration_body=turning),
        )
        best = lsq_linear(vehicle.input_matrix[[0, 1, 5]], wrench, (0, 1), method="bvls")
        if best.cost < 1e-12:
            met += 1
            np.testing.assert_allclose(pilot.wrench[[0, 1, 5]], wrench, atol=0.01)
        assert (Status.SATURATED in pilot.status) == (best.cost > 1e-12) or 1e-12 < best.cost < 1e-3
    assert 20 < met < 55


@pytest.mark.parametrize("canted", [True, False], ids=["canted for yaw", "all leaning forward"])
def test_tilted_rotors_fly_as_well_as_upright_ones(canted):
    upright = example("hexacopter")
    rotors = upright.to_dict()["rotor"]
    for rotor in rotors:
        around = np.cross([0, 0, 1], rotor["position"]) / np.linalg.norm(rotor["position"])
        rotor["axis"] = (
            [0, 0, 1] + 0.2 * (np.sign(rotor["torque_ratio"]) * around if canted else np.eye(3)[0])
        ).tolist()
    tilted = upright.replace(rotor=rotors)
    assert tilted.to_dict()["format"] == 2 and upright.to_dict()["format"] == 1
    assert sim.fly(hamadapt.Controller(tilted, dt=DT), sim.hover(), 8).error[-1] < 0.002
    assert sim.fly(hamadapt.Controller(tilted, dt=DT), sim.figure_eight(), 10).rms_error(4) < 0.03


def signal_model():
    """One feature: a downward force of the signal times 0.1 N. The signal is usually 0.2."""
    shipped = hamadapt.load_model("crazyflie-rotorpy")
    network = replace(
        shipped._network,
        input_index=[17],
        input_low=[-1],
        input_high=[2],
        input_offset=[0.2],
        input_scale=[1],
        hidden_weight=[[0]],
        hidden_bias=[0],
        output_weight=np.zeros((6, 1)),
        linear_weight=-0.1 * np.eye(6)[:, 2:3],
        output_bias=-0.02 * np.eye(6)[2],
        output_scale=np.ones(6),
        prior_mean=[1],
        prior_variance=[1e-3],
    )
    return model_of(shipped.vehicle, network, {}, ("push",))


@pytest.mark.parametrize("spoilt", [None, [np.nan], [np.inf]])
def test_a_missing_signal_is_flagged_and_fades_to_its_usual_value(spoilt):
    model = signal_model()
    pilot = hamadapt.Controller(model.vehicle, model, dt=DT)
    pilot.adapting = False
    pilot.step(ZERO, LEVEL, ZERO, ZERO, ORIGIN, signals=[0.7])
    assert Status.INVALID_SIGNAL not in pilot.status and pilot.disturbance[2] == pytest.approx(-0.07)
    forces = []
    for _ in range(800):
        pilot.step(ZERO, LEVEL, ZERO, ZERO, ORIGIN, signals=spoilt)
        forces.append(pilot.disturbance[2])
        assert Status.INVALID_SIGNAL in pilot.status
    np.testing.assert_allclose([forces[0], forces[-1]], [-0.07, -0.02], atol=1e-3)
    with pytest.raises(ValueError, match="signals must have shape"):
        pilot.step(ZERO, LEVEL, ZERO, ZERO, ORIGIN, signals=[0.7, 0.1])


@pytest.mark.parametrize("bias", [0.0, 0.5])
def test_an_accelerometer_answers_a_payload_sooner_whatever_its_bias(bias):
    def flight(**sensors):
        sensing = replace(SENSING["field"], **sensors)
        load = sim.Condition(mass_factor=1.2, payload_time=5)
        return sim.fly(controller(delay=0.01), sim.hover(), 9, condition=load, sensing=sensing)

    without, felt = flight(), flight(accelerometer=0.2, accelerometer_bias=bias)
    assert felt.rms_error(4) < 0.6 * without.rms_error(4) and felt.rms_error(8) < 0.006


def test_a_shaken_or_broken_accelerometer_does_no_harm():
    def flight(**sensors):
        return sim.fly(controller(delay=0.01), sim.hover(), 8, sensing=replace(SENSING["field"], **sensors))

    calm, shaken = flight(), flight(accelerometer=5.0)
    assert shaken.activity(2) < 1.5 * calm.activity(2) and shaken.rms_error(2) < 0.015
    pilot = controller()
    assert np.isfinite(pilot.step(ZERO, LEVEL, ZERO, ZERO, ORIGIN, specific_force=[0, np.nan, 9.8])).all()
    assert pilot.status == Status.INVALID_SIGNAL


def test_airborne_overrides_the_detector():
    def grounded(airborne):
        pilot = controller()
        pilot.airborne = airborne
        flags = []
        for _ in range(600):
            pilot.step(ZERO, LEVEL, ZERO, ZERO, Reference([0, 0, -0.1]))
            flags.append(Status.GROUNDED in pilot.status)
        pilot.reset()
        assert pilot.airborne is airborne
        return flags

    assert all(grounded(False)) and not any(grounded(True))
    assert not grounded(None)[0] and grounded(None)[-1]
    with pytest.raises(HamadaptError, match="True, False or None"):
        controller().airborne = "yes"
