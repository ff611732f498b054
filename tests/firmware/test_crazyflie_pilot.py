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
from firmware.c_library import load, structure
from hamadapt import Reference, Status, sim
from hamadapt.export import export

pytestmark = pytest.mark.skipif(
    not (shutil.which("cmake") and shutil.which("cc")), reason="needs cmake and cc"
)

VEHICLE = hamadapt.load_vehicle("crazyflie-2.1").replace(delay=0.0, actuators={"min": 0.013})
MOST_THRUST = 0.18
UP = np.array([0, 0, 9.81])
OFF, ABSOLUTE, VELOCITY = range(3)
DETECT, IN_AIR, ON_GROUND = range(3)
HOLD, ANGLE, RATE, QUATERNION = range(4)
Vector, Quaternion = c_float * 3, c_float * 4

Setpoint = structure(
    mode=c_int * 3,
    yaw_mode=c_int,
    velocity_body=c_bool,
    **dict.fromkeys(("position", "velocity", "acceleration", "jerk"), Vector),
    yaw_deg=c_float,
    rate_deg=Vector,
    quaternion=Quaternion,
)
Input = structure(
    tick=c_uint32,
    motors_off=c_bool,
    position=Vector,
    velocity=Vector,
    position_variance=Vector,
    variance=Vector,
    quaternion=Quaternion,
    gyro_deg=Vector,
    accelerometer_g=Vector,
    signals=c_float * 1,
    setpoint=Setpoint,
    adapt=c_bool,
    allow_tight=c_bool,
    use_accelerometer=c_bool,
    factors=c_float * 5,
)
Memory = structure(
    error=c_char_p,
    least_thrust=c_float,
    most_thrust=c_float,
    **dict.fromkeys(("tested", "active", "waiting", "on_ground"), c_bool),
    lost=c_bool * 3,
    tight=c_bool,
    factors_refused=c_bool,
    ground_height=c_float,
    airborne=c_int,
    status=c_uint32,
    motor_share=c_float * 4,
    disturbance=c_float * 6,
    factors=c_float * 5,
    state=c_float * 13,
    reference=c_float * 30,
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
        self.input = Input(motors_off=motors_off, quaternion=(0, 0, 0, 1), adapt=True)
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
        return np.array(self.memory.disturbance)

    def fly(self, path, duration, send, **options):
        """In the air from the start. `send(setpoint, reference)` fills in each setpoint."""

        def step(position, quaternion, velocity, rate, reference):
            given = self.input
            given.position[:], given.quaternion[:], given.velocity[:] = position, quaternion, velocity
            given.gyro_deg[:] = np.degrees(rate)
            send(self.setpoint, reference)
            assert self.run()
            return MOST_THRUST * np.array(self.memory.motor_share)

        return sim.fly(SimpleNamespace(vehicle=VEHICLE, dt=0.002, step=step), path, duration, **options)


def body_rates(reference):
    """Of the attitude whose z is along the thrust and whose y is across the heading, by differences."""

    def attitude(time):
        z = reference.acceleration + time * reference.jerk + UP
        y = np.cross(z, [np.cos(reference.yaw), np.sin(reference.yaw), 0])
        return Rotation.from_matrix(np.transpose([a / np.linalg.norm(a) for a in (np.cross(y, z), y, z)]))

    roll, pitch, _ = (attitude(-1e-5).inv() * attitude(1e-5)).as_rotvec() / 2e-5
    return roll, pitch, reference.yaw_rate * attitude(0).as_matrix()[2, 2]  # as the firmware's planner has it


def send_planned(setpoint, reference):
    for name in ("position", "velocity", "acceleration", "jerk"):
        getattr(setpoint, name)[:] = getattr(reference, name)
    thrust = reference.acceleration + UP
    setpoint.yaw_mode, setpoint.yaw_deg = ANGLE, np.degrees(reference.yaw)
    setpoint.rate_deg[2] = np.degrees(reference.yaw_rate * thrust[2] / np.linalg.norm(thrust))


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
    def path(time):
        reference = wander(time)
        reference.snap = [0, 0, 0]  # A setpoint has none.
        return reference

    wander, condition = sim.wander(VEHICLE, effort=0.5), sim.random_condition(VEHICLE)
    flight = crazyflie.fly(path, 3.0, send_planned, condition=condition)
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


def test_it_is_on_the_ground_only_until_it_has_left(crazyflie):
    crazyflie.setpoint.position[:] = 0.1, 0, 0.03
    crazyflie.run(3000)
    assert crazyflie.memory.status & Status.GROUNDED and not crazyflie.disturbance.any()
    crazyflie.input.position[2], crazyflie.input.velocity[2] = 0.06, 0.3
    crazyflie.run(200)
    assert not crazyflie.memory.on_ground and crazyflie.disturbance.any()
    crazyflie.input.position[2] = crazyflie.input.velocity[2] = 0  # in the air beside a table, say
    assert crazyflie.run() and not crazyflie.memory.on_ground


def test_only_a_commanded_descent_leaves_the_ground_to_the_cores_detector(crazyflie):
    def told(height, wanted, climb):
        crazyflie.input.position[2] = height
        crazyflie.setpoint.position[2], crazyflie.setpoint.velocity[2] = wanted, climb
        assert crazyflie.run()
        return crazyflie.memory.airborne

    assert told(0, 0.5, 0) == ON_GROUND
    assert [told(0.04, 0.5, 0), told(0.04, 0.04, 0)] == [IN_AIR, IN_AIR]
    assert [told(0.04, 0.04, -0.2), told(0.04, 0, 0), told(0.04, 0.5, 0)] == [DETECT, DETECT, IN_AIR]


def test_setpoints_at_10_hz_are_carried_forward(crazyflie):
    flight = crazyflie.fly(sim.held(sim.figure_eight(), 10), 5.0, send_planned)
    assert flight.rms_error(after=2.0) < 0.02 and flight.activity() < 0.02


def test_a_velocity_is_flown_wherever_the_vehicle_is(crazyflie):
    def send(setpoint, reference):
        setpoint.mode[:], setpoint.velocity[0], setpoint.position[2] = (VELOCITY, VELOCITY, ABSOLUTE), 0.5, 1

    flight = crazyflie.fly(lambda time: Reference([5, 5, 1]), 4.0, send)
    assert flight.state[-1, 7:10] == pytest.approx([0.5, 0, 0], abs=0.02)
    assert flight.state[-1, 2] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_full_state_setpoints_rates_give_the_jerk_across_the_thrust(crazyflie, seed):
    acceleration, jerk, (yaw, yaw_rate, _) = 3 * np.random.default_rng(seed).uniform(-1, 1, (3, 3))
    setpoint = crazyflie.setpoint
    setpoint.yaw_mode, setpoint.quaternion[:] = QUATERNION, Rotation.from_euler("z", yaw).as_quat()
    setpoint.acceleration[:] = acceleration
    sent = Reference(acceleration=acceleration, jerk=jerk, yaw=yaw, yaw_rate=yaw_rate)
    setpoint.rate_deg[:] = np.degrees(body_rates(sent))
    crazyflie.run()
    thrust = acceleration + UP
    assert crazyflie.reference.jerk == pytest.approx(
        jerk - thrust * (thrust @ jerk) / (thrust @ thrust), abs=1e-4
    )
    assert crazyflie.reference.yaw_rate == pytest.approx(yaw_rate, rel=1e-5)


def test_an_uncertain_estimate_is_a_lost_position(crazyflie):
    crazyflie.input.position[2] = crazyflie.setpoint.position[2] = 1
    for variance, lost in ((0.01, False), (0.02, False), (0.04, True), (0.02, True), (0.01, False)):
        crazyflie.input.variance[1] = variance
        assert crazyflie.run(10) and list(crazyflie.memory.lost) == [lost, lost, False]
        assert bool(crazyflie.memory.status & Status.INVALID_STATE) == lost
        assert np.isfinite(crazyflie.memory.state[2])


@pytest.mark.parametrize("fault", ["position", "setpoint"])
def test_it_takes_over_only_with_a_whole_state_and_setpoint(crazyflie, fault):
    spoilt = crazyflie.input.variance if fault == "position" else crazyflie.setpoint.position
    spoilt[0] = np.inf
    assert not any(crazyflie.run(1) for _ in range(6))
    spoilt[0] = 0
    assert crazyflie.run()


def test_tight_gains_need_an_accurate_position(crazyflie):
    crazyflie.input.allow_tight = True
    for variance, tight in (
        (100, False),
        (2e-4, False),
        (1e-5, True),
        (2e-4, True),
        (np.nan, False),
        (0, True),
    ):
        crazyflie.input.position_variance[0] = variance
        assert crazyflie.run() and crazyflie.memory.tight == tight
    crazyflie.input.allow_tight = False
    assert crazyflie.run() and not crazyflie.memory.tight


def test_tight_gains_correct_a_biased_velocity_and_leave_no_bias_behind(library):
    def fly(tight_until):
        crazyflie = Crazyflie(library)

        def send(setpoint, reference):
            send_planned(setpoint, reference)
            crazyflie.input.allow_tight = crazyflie.input.tick < 1000 * tight_until
            crazyflie.input.velocity[0] += 0.1 * (crazyflie.input.tick < 3000)

        return crazyflie.fly(lambda time: Reference([0, 0, 1]), 7.0, send).error

    gentle, tight = fly(0), fly(3)
    assert tight[1499] < 0.1 * gentle[1499] and tight[-1] < 0.005


def test_parameters_act_in_flight(library):
    def command(**changes):
        crazyflie = Crazyflie(library)
        crazyflie.input.position[2], crazyflie.setpoint.position[2], crazyflie.input.gyro_deg[0] = 1, 1, 5
        crazyflie.input.accelerometer_g[:] = 0.1, 0, 1
        crazyflie.run(10)
        for name, value in changes.items():
            setattr(crazyflie.input, name, value)
        for jitter in np.random.default_rng(0).normal(0, 1e-4, 150):  # A signal that repeats would go stale.
            crazyflie.input.quaternion[0] = crazyflie.input.velocity[0] = crazyflie.input.position[0] = jitter
            crazyflie.input.gyro_deg[1] = jitter
            assert crazyflie.run()
        return (*crazyflie.memory.motor_share, crazyflie.memory.factors_refused)

    usual = command()
    changed = command(adapt=False), command(use_accelerometer=True), command(factors=(1, 1, 1, 2, 1))
    assert len({usual, *changed}) == 4 and not any(each[-1] for each in changed)
    assert command(factors=(1, 1, 1, 20, 1)) == (*usual[:4], True)


def test_a_body_velocity_turns_with_the_heading(crazyflie):
    crazyflie.input.quaternion[:] = Rotation.from_euler("ZYX", [90, 20, -10], degrees=True).as_quat()
    crazyflie.input.position[:] = 5, 6, 0.4
    setpoint = crazyflie.setpoint
    setpoint.mode[:], setpoint.velocity_body = (VELOCITY, VELOCITY, ABSOLUTE), True
    setpoint.velocity[:], setpoint.position[2] = (1, 0.5, 0), 0.5
    crazyflie.run()
    assert crazyflie.reference.position[2] == 0.5 and list(crazyflie.reference.velocity_only) == [1, 1, 0]
    assert crazyflie.reference.velocity == pytest.approx([-0.5, 1, 0], abs=1e-6)
    assert crazyflie.reference.yaw == pytest.approx(np.pi / 2)


def test_yaw_from_a_quaternion(crazyflie):
    crazyflie.setpoint.yaw_mode = QUATERNION
    crazyflie.setpoint.quaternion[:] = Rotation.from_euler("ZYX", [-2.5, 0.3, 0.2]).as_quat()
    crazyflie.run()
    assert crazyflie.reference.yaw == pytest.approx(-2.5)


def test_a_yaw_rate_is_integrated_across_half_a_turn_and_never_runs_away(crazyflie):
    crazyflie.setpoint.yaw_mode, crazyflie.setpoint.rate_deg[2] = RATE, 90
    crazyflie.input.quaternion[:] = Rotation.from_euler("z", 3.1).as_quat()
    crazyflie.run(100)
    crazyflie.input.quaternion[:] = Rotation.from_euler("z", 3.2).as_quat()
    crazyflie.run(100)
    assert crazyflie.reference.yaw == pytest.approx(3.1 + 0.1 * np.pi - 2 * np.pi, abs=1e-4)
    crazyflie.run(2000)
    assert crazyflie.reference.yaw == pytest.approx(3.7 - 2 * np.pi, abs=1e-4)


def test_a_nan_in_a_setpoint_passes(crazyflie):
    crazyflie.run()
    crazyflie.setpoint.yaw_mode, crazyflie.setpoint.rate_deg[2] = RATE, np.nan
    crazyflie.run()
    assert crazyflie.memory.status & Status.INVALID_REFERENCE
    assert all(0 < share < 1 for share in crazyflie.memory.motor_share)
    crazyflie.setpoint.rate_deg[2] = 0
    crazyflie.run()
    assert not crazyflie.memory.status & ~(Status.GROUNDED | Status.SATURATED)  # It idles on the ground.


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
