"""The conversions and decisions of the Crazyflie's out-of-tree controller, without the firmware."""

import ctypes
import shutil
import subprocess
from ctypes import c_bool, c_char_p, c_float, c_int, c_uint32
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hamadapt
from firmware.c_library import floats, load
from hamadapt import Reference, Status, sim
from hamadapt.export import export

pytestmark = pytest.mark.skipif(
    not (shutil.which("cmake") and shutil.which("cc")), reason="needs cmake and cc"
)

VEHICLE = hamadapt.load_vehicle("crazyflie").replace(actuators={"lag": 0.05, "min": 0.013, "max": 0.12})
MOST_THRUST = 0.18
OFF, ABSOLUTE, VELOCITY = range(3)
HOLD, ANGLE, RATE, QUATERNION = range(4)
Vector, Quaternion = c_float * 3, c_float * 4


def structure(**fields):
    return type("Structure", (ctypes.Structure,), {"_fields_": list(fields.items())})


Setpoint = structure(
    mode=c_int * 3,
    yaw_mode=c_int,
    velocity_body=c_bool,
    **dict.fromkeys(("position", "velocity", "acceleration", "jerk"), Vector),
    yaw_deg=c_float,
    yaw_rate_deg=c_float,
    quaternion=Quaternion,
)
Input = structure(
    tick=c_uint32,
    motors_off=c_bool,
    position=Vector,
    velocity=Vector,
    quaternion=Quaternion,
    gyro_deg=Vector,
    setpoint=Setpoint,
)
Memory = structure(
    error=c_char_p,
    least_thrust=c_float,
    most_thrust=c_float,
    **dict.fromkeys(("tested", "active", "on_ground"), c_bool),
    ground_height=c_float,
    status=c_uint32,
    motor_share=c_float * 4,
    state=c_float * 13,
    reference=c_float * 27,
)


class Crazyflie:
    """Plays the stabilizer loop. It starts on the floor with the motors off."""

    def __init__(self, library, least_thrust=0.0128, most_thrust=MOST_THRUST, motors_off=True):
        self.c, self.memory = load(library), Memory()
        self.c.probe_update.restype = c_bool
        assert list((ctypes.c_size_t * 2).in_dll(self.c, "probe_sizes")) == [
            *map(ctypes.sizeof, (Memory, Input))
        ]
        self.c.probe_init(ctypes.byref(self.memory), c_float(least_thrust), c_float(most_thrust))
        self.input = Input(motors_off=motors_off, quaternion=(0, 0, 0, 1))
        self.setpoint = self.input.setpoint
        self.run(1)
        self.input.motors_off, self.setpoint.mode[:] = False, [ABSOLUTE] * 3

    def run(self, milliseconds=2):
        for _ in range(milliseconds):
            self.input.tick += 1
            active = self.c.probe_update(ctypes.byref(self.memory), ctypes.byref(self.input))
        return active

    @property
    def reference(self):
        return Reference._from_rows(np.array(self.memory.reference))

    @property
    def disturbance(self):
        wrench = floats(np.ones(6))
        self.c.hamadapt_disturbance(wrench)
        return np.array(wrench)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pilot")
    assert export(vehicle=VEHICLE, out=folder / "out", target="crazyflie")["warnings"] == []
    source = Path(__file__).parent / "pilot"
    subprocess.run(["cmake", "-S", source, "-B", folder / "build", f"-DEXPORT={folder / 'out'}"], check=True)
    subprocess.run(["cmake", "--build", folder / "build"], check=True)
    return next((folder / "build").glob("libpilot.*"))


@pytest.fixture
def crazyflie(library):
    return Crazyflie(library)


def test_a_flight_in_the_firmwares_units_equals_pythons(crazyflie):
    def step(position, quaternion, velocity, rate, reference):
        given, setpoint = crazyflie.input, crazyflie.setpoint
        given.position[:], given.quaternion[:], given.velocity[:] = position, quaternion, velocity
        given.gyro_deg[:] = np.degrees(rate)
        for name in ("position", "velocity", "acceleration", "jerk"):
            getattr(setpoint, name)[:] = getattr(reference, name)
        setpoint.yaw_mode = ANGLE
        setpoint.yaw_deg, setpoint.yaw_rate_deg = np.degrees([reference.yaw, reference.yaw_rate])
        assert crazyflie.run()
        return MOST_THRUST * np.array(crazyflie.memory.motor_share)

    def path(time):
        reference = wander(time)
        reference.snap = [0, 0, 0]  # A setpoint has none.
        return reference

    wander, condition = sim.wander(VEHICLE, effort=0.5), sim.random_condition(VEHICLE)
    flight = sim.fly(SimpleNamespace(vehicle=VEHICLE, dt=0.002, step=step), path, 3.0, condition=condition)
    expected = sim.fly(hamadapt.Controller(VEHICLE, dt=0.002), path, 3.0, condition=condition)
    assert not flight.lost
    assert np.abs(flight.state - expected.state).max() < 1e-3


def test_it_steps_on_every_second_call(crazyflie):
    commands = []
    for _ in range(6):
        crazyflie.input.gyro_deg[0] += 1
        assert crazyflie.run(1)
        commands.append(tuple(crazyflie.memory.motor_share))
    assert commands[::2] == commands[1::2] and len(set(commands)) == 3


@pytest.mark.parametrize(
    "mode", [(OFF, OFF, OFF), (OFF, OFF, ABSOLUTE), (ABSOLUTE, OFF, ABSOLUTE), (1, 1, OFF)]
)
def test_other_setpoints_are_handed_over_at_once(crazyflie, mode):
    assert crazyflie.run(1)
    crazyflie.setpoint.mode[:] = mode
    assert not crazyflie.run(1)


def test_it_lets_go_and_forgets_when_the_motors_are_off(crazyflie):
    crazyflie.input.position[2] = crazyflie.setpoint.position[2] = 1
    crazyflie.input.gyro_deg[0] = 5
    assert crazyflie.run(400) and crazyflie.disturbance.any()
    crazyflie.input.motors_off = True
    assert not crazyflie.run()
    crazyflie.input.motors_off = False
    assert crazyflie.run(400) and not crazyflie.disturbance.any()


def test_it_adapts_only_between_lift_off_and_touch_down(crazyflie):
    crazyflie.setpoint.position[:] = 0.1, 0, 0.03
    crazyflie.run(3000)
    assert not crazyflie.disturbance.any()
    crazyflie.input.position[2] = 0.06
    crazyflie.run(200)
    assert crazyflie.disturbance.any()
    crazyflie.input.position[2], crazyflie.input.velocity[2] = 0.01, -0.5
    assert crazyflie.run() and not crazyflie.memory.on_ground
    crazyflie.input.velocity[2] = 0
    assert crazyflie.run() and crazyflie.memory.on_ground


def test_a_body_velocity_turns_with_the_heading(crazyflie):
    crazyflie.input.quaternion[:] = Rotation.from_euler("ZYX", [90, 20, -10], degrees=True).as_quat()
    crazyflie.input.position[:] = 5, 6, 0.4
    setpoint = crazyflie.setpoint
    setpoint.mode[:], setpoint.velocity_body = (VELOCITY, VELOCITY, ABSOLUTE), True
    setpoint.velocity[:], setpoint.position[2] = (1, 0.5, 0), 0.5
    crazyflie.run()
    assert crazyflie.reference.position == pytest.approx([5, 6, 0.5])
    assert crazyflie.reference.velocity == pytest.approx([-0.5, 1, 0], abs=1e-6)
    assert crazyflie.reference.yaw == pytest.approx(np.pi / 2)


def test_yaw_from_a_quaternion(crazyflie):
    crazyflie.setpoint.yaw_mode = QUATERNION
    crazyflie.setpoint.quaternion[:] = Rotation.from_euler("ZYX", [-2.5, 0.3, 0.2]).as_quat()
    crazyflie.run()
    assert crazyflie.reference.yaw == pytest.approx(-2.5)


def test_a_yaw_rate_is_integrated_across_half_a_turn_and_never_runs_away(crazyflie):
    crazyflie.setpoint.yaw_mode, crazyflie.setpoint.yaw_rate_deg = RATE, 90
    crazyflie.input.quaternion[:] = Rotation.from_euler("z", 3.1).as_quat()
    crazyflie.run(100)
    crazyflie.input.quaternion[:] = Rotation.from_euler("z", 3.2).as_quat()
    crazyflie.run(100)
    assert crazyflie.reference.yaw == pytest.approx(3.1 + 0.1 * np.pi - 2 * np.pi, abs=1e-4)
    crazyflie.run(2000)
    assert crazyflie.reference.yaw == pytest.approx(3.7 - 2 * np.pi, abs=1e-4)


def test_a_nan_in_a_setpoint_passes(crazyflie):
    crazyflie.run()
    crazyflie.setpoint.yaw_mode, crazyflie.setpoint.yaw_rate_deg = RATE, np.nan
    crazyflie.run()
    assert crazyflie.memory.status & Status.INVALID_REFERENCE
    assert all(0 < share < 1 for share in crazyflie.memory.motor_share)
    crazyflie.setpoint.yaw_rate_deg = 0
    crazyflie.run()
    assert crazyflie.memory.status == Status.OK


@pytest.mark.parametrize(
    ("limit", "name"), [({"most_thrust": 0.11}, b"THRUST_MAX"), ({"least_thrust": 0.019}, b"THRUST_MIN")]
)
def test_it_never_takes_over_with_narrower_limits_than_exported(library, limit, name):
    crazyflie = Crazyflie(library, **limit)
    assert not crazyflie.run(10) and name in crazyflie.memory.error


def test_the_firmwares_rounding_never_stops_a_motor(library):
    crazyflie = Crazyflie(library, least_thrust=0.013)
    crazyflie.input.position[2] = crazyflie.setpoint.position[2] = 1
    crazyflie.input.gyro_deg[0] = 2000
    assert crazyflie.run(10)
    least = int(min(crazyflie.memory.motor_share) * 65535) / 65535 * MOST_THRUST
    assert 0.013 <= least < 0.01301


def test_it_never_takes_over_after_a_failed_self_test(library, tmp_path):
    right, wrong = (np.float32(VEHICLE.input_matrix[3] * sign).tobytes() for sign in (1, -1))
    (tmp_path / "wrong.so").write_bytes(library.read_bytes().replace(right, wrong))
    crazyflie = Crazyflie(tmp_path / "wrong.so")
    assert not crazyflie.run(10) and b"differ from Python's" in crazyflie.memory.error


def test_chosen_in_flight_it_waits_for_its_self_test(library):
    crazyflie = Crazyflie(library, motors_off=False)
    assert not crazyflie.run(10)
    crazyflie.input.motors_off = True
    crazyflie.run()
    crazyflie.input.motors_off = False
    assert crazyflie.run()
