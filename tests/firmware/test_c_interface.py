"""An export built for this machine, against the Python controller and SciPy."""

import ctypes
import shutil
from importlib.util import find_spec

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hamadapt
from firmware.c_library import CController, build, floats, hover_for_an_hour, load, windy_flight
from hamadapt import Reference, Status, sim
from hamadapt._network import Network
from hamadapt._reference import FIELDS
from hamadapt.export import export

pytestmark = pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")

DT = 1 / 240
VEHICLE = hamadapt.load_vehicle("crazyflie")
MODEL = hamadapt.load_model("crazyflie")
LEVEL = ([0, 0, 1], [0, 0, 0, 1], [0, 0, 0], [0, 0, 0])


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    out = tmp_path_factory.mktemp("c") / "export"
    export(MODEL, out=out, dt=DT)
    return build(out)


@pytest.fixture
def controller(library):
    return CController(library, VEHICLE, DT)


def replay(controller, flight):
    """Commands, statuses and estimates on a flight's inputs, with adaptation off for a while."""
    results = []
    for k, (x, dt) in enumerate(zip(flight._measured, np.diff(flight.time, prepend=-DT), strict=True)):
        controller.adapting = not 100 <= k < 200
        command = controller.step(*np.split(x, [3, 7, 10]), Reference._from_rows(flight._reference[k]), dt=dt)
        results.append((command, int(controller.status), controller.disturbance))
    return map(np.array, zip(*results, strict=True))


def test_it_equals_python_with_uneven_periods_dropouts_and_paused_adaptation(controller):
    flight = sim.fly(
        hamadapt.Controller(VEHICLE, MODEL, dt=DT),
        sim.wander(VEHICLE),
        2.0,
        condition=sim.random_condition(VEHICLE),
        sensing=sim.Sensing(rate=0.01, jitter=0.4, dropouts=3, spikes=3),
    )
    command, status, disturbance = replay(controller, flight)
    expected = list(replay(hamadapt.Controller(VEHICLE, MODEL, dt=DT), flight))
    assert np.abs(command - expected[0]).max() < 1e-5
    assert (status == expected[1]).all()
    assert (status & Status.OUTLIER).any() and (status & Status.INVALID_STATE).any()
    assert (np.abs(disturbance - expected[2]) < 1e-4 * VEHICLE.authority).all()


def test_quaternion_order(controller):
    assert controller.step(*LEVEL, Reference([0, 0, 1])) == pytest.approx([0.027 * 9.8 / 4] * 4, rel=0.1)
    controller.c.hamadapt_reset()
    rolled = Rotation.from_euler("x", 0.1).as_quat()
    torque = VEHICLE.input_matrix[3:] @ controller.step(LEVEL[0], rolled, *LEVEL[2:], Reference([0, 0, 1]))
    assert torque[0] < -5 * np.abs(torque[1:]).max()


def test_a_reference_of_zeros_is_valid(controller):
    controller.step(*LEVEL, Reference([0, 0, 1], quaternion_xyzw=[0, 0, 0, 0]))
    assert not controller.status & Status.INVALID_REFERENCE


@pytest.mark.parametrize(
    ("state", "reference", "dt", "bit"),
    [
        ((*LEVEL[:3], [0, np.inf, 0]), Reference(), DT, Status.INVALID_STATE),
        ((LEVEL[0], [0, 0, 0, 0], *LEVEL[2:]), Reference(), DT, Status.INVALID_QUATERNION),
        (LEVEL, Reference(yaw=np.nan), DT, Status.INVALID_REFERENCE),
        (LEVEL, Reference(), np.nan, Status.INVALID_PERIOD),
    ],
)
def test_bad_input_gives_a_status_and_a_safe_command(controller, state, reference, dt, bit):
    controller.step(*LEVEL, Reference([0, 0, 1]))
    command = controller.step(*state, reference, dt=dt)
    assert controller.status & bit
    assert ((command >= 0) & (command <= VEHICLE.command_max.astype(np.float32))).all()


def test_calls_before_init_are_safe(library):
    c, command = load(library), floats(np.ones(4))
    c.hamadapt_reset()
    assert b"hamadapt_init" in c.hamadapt_self_test()
    status = c.hamadapt_step(floats(*LEVEL), floats(np.zeros(30)), ctypes.c_float(DT), True, command)
    assert status == 1 << 11 and not any(command)


def test_the_self_test_leaves_no_trace_and_refuses_in_flight(library, controller):
    untested = CController(library, VEHICLE, DT)
    assert controller.c.hamadapt_self_test() is None
    for _ in range(50):
        assert (controller.step(*LEVEL, Reference()) == untested.step(*LEVEL, Reference())).all()
        assert b"before any step" in controller.c.hamadapt_self_test()
    controller.c.hamadapt_reset()
    assert controller.c.hamadapt_self_test() is None


@pytest.mark.parametrize(
    "constants",
    [MODEL._network.hidden_bias, MODEL._network.input_scale, VEHICLE.input_matrix[3]],
    ids=["hidden_bias", "input_scale", "input_matrix"],
)
def test_the_self_test_notices_wrong_constants(library, tmp_path, constants):
    right, wrong = (np.float32(constants * factor).tobytes() for factor in (1, 0.9))
    assert right in library.read_bytes()
    (tmp_path / "wrong.so").write_bytes(library.read_bytes().replace(right, wrong))
    assert b"differ from Python's" in CController(tmp_path / "wrong.so", VEHICLE, DT).c.hamadapt_self_test()


def test_a_rigid_body_with_a_narrow_network_lag_and_delay_passes_its_self_test(tmp_path):
    vehicle, rng = hamadapt.load_vehicle("rov"), np.random.default_rng(0)
    inputs, hidden, features = 5, 7, 5
    network = Network(
        np.array([2, 0, 5, 14, 16]),
        *np.outer([-9, 9, 0.1, 2], np.ones(inputs)),
        *(rng.normal(size=shape) for shape in [(hidden, inputs), hidden, (30, hidden), (30, inputs), 30]),
        0.01 * vehicle.authority,
        rng.normal(size=features),
        np.ones(features),
    )
    signals = np.zeros((1, 17))
    export(
        hamadapt.Model(vehicle, network, signals, network(signals)),
        out=tmp_path / "rov",
        dt=0.01,
        delay=0.035,
    )
    assert (
        CController(
            build(tmp_path / "rov", shutil.which("clang++") or "g++", "-O0"), vehicle, 0.01
        ).c.hamadapt_self_test()
        is None
    )


def test_ned_conversions_agree_with_scipy(controller):
    rng = np.random.default_rng(0)
    flip = Rotation.from_matrix([[1, 0, 0], [0, -1, 0], [0, 0, -1]])
    for attitude in Rotation.random(20, 0):
        vectors = rng.normal(size=(3, 3))
        state = floats(vectors[0], attitude.as_quat(), *vectors[1:])
        controller.c.hamadapt_state_from_ned(state)
        assert np.delete(state, range(3, 7)) == pytest.approx(flip.apply(vectors).ravel(), abs=1e-6)
        assert (Rotation.from_quat(state[3:7]).inv() * flip * attitude * flip).magnitude() < 1e-6

        ned = Reference._from_rows(rng.normal(size=30))
        ned.quaternion_xyzw = attitude.as_quat()
        converted = floats(ned._rows())
        controller.c.hamadapt_reference_from_ned(converted)
        ours = Reference._from_rows(np.array(converted))
        for name in FIELDS.keys() - {"yaw", "yaw_rate", "quaternion_xyzw", "velocity_only"}:
            assert getattr(ours, name) == pytest.approx(flip.apply(getattr(ned, name)), abs=1e-6)
        for time in (0, 0.5):
            target, theirs = (
                Rotation.from_euler("z", r.yaw + time * r.yaw_rate) * Rotation.from_quat(r.quaternion_xyzw)
                for r in (ours, ned)
            )
            assert (target.inv() * flip * theirs * flip).magnitude() < 1e-6


@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_the_covariance_survives_an_hour_of_hover(controller, noise):
    result = hover_for_an_hour(controller, MODEL.features, noise)
    assert result["symmetric"] and not result["was_reset"] and result["final_distance"] < 0.01
    assert result["least_eigenvalue"] > 1e-4
    assert result["greatest_variance"] < 5.1  # where fading balances the process noise


@pytest.mark.skipif(not find_spec("gym_pybullet_drones"), reason="needs gym-pybullet-drones")
def test_float_tracks_as_well_as_double(controller):
    single = windy_flight(controller, sim.spiral(), 8.0, seed=0)
    double = windy_flight(hamadapt.Controller(VEHICLE, MODEL, dt=DT), sim.spiral(), 8.0, seed=0)
    assert not single.lost
    assert single.error.mean() == pytest.approx(double.error.mean(), rel=0.05)
