"""The conversions and decisions of the PX4 module, without PX4."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hamadapt
from firmware.px4_stand_in import DT, FLIP, FLYING, LANDED, LEARNING, OFF, TAKE_OFF, TOUCHDOWN, Px4, build
from hamadapt import Reference, Status, Vehicle

pytestmark = pytest.mark.skipif(
    not (shutil.which("cmake") and shutil.which("c++")), reason="needs cmake, c++"
)

QUAD = hamadapt.load_vehicle(Path(__file__).parents[2] / "examples/px4/vehicle.toml").replace(
    actuators={"lag": 0.04}, thrust_curve={"pwm": [0, 1, 7]}
)
MASS_ALONE = Vehicle({"mass": 1.5, "autopilot": {}})
TRUE = {"actuators": QUAD, "rates": MASS_ALONE.replace(autopilot={"max_thrust": 32.0})}
WIND = {"wind": [5, -3, 0], "linear_drag": [0.5, 0.5, 0.5, 0, 0, 0]}  # 2.5 and -1.5 N
STILL = SimpleNamespace(step=lambda dt, state, *rest: state)  # a plant that nothing moves
HOVER = np.array([0, 0, -5.0])


@pytest.fixture(scope="module")
def libraries(tmp_path_factory):
    return {
        "actuators": build(tmp_path_factory.mktemp("motors"), None, QUAD, "actuators"),
        "rates": build(tmp_path_factory.mktemp("rates"), "physics", MASS_ALONE, None),
    }


@pytest.fixture(params=TRUE)
def make(request, libraries):
    return lambda **options: Px4(libraries[request.param], TRUE[request.param], request.param, **options)


def flying(px4):
    px4.run(0.5)
    px4.select()
    px4.run(0.1)
    assert px4.commanded and px4.report.phase == FLYING
    return px4


@pytest.fixture
def px4(make):
    return flying(make())


@pytest.fixture
def motors(libraries):
    return Px4(libraries["actuators"], QUAD, "actuators")


def test_it_takes_over_in_a_wind_with_a_payload_and_stays_put(make):
    def excursion(seconds_beside_px4):
        px4 = make(**WIND, mass_factor=1.15)
        px4.stopped = True
        px4.run(6 - seconds_beside_px4)
        px4.stopped = False
        start = px4.run(seconds_beside_px4)[-1]
        assert px4.report.phase == LEARNING and not px4.commanded
        px4.select()
        return np.linalg.norm(px4.run(3) - start, axis=1).max(), px4

    (ready, px4), (cold, _) = excursion(4), excursion(0.004)
    assert ready < 0.03 and cold > 5 * ready
    force = Rotation.from_quat(px4.state[3:7]).apply(px4.report.disturbance[:3] * FLIP)
    assert force[:2] == pytest.approx([2.5, -1.5], abs=0.3)


def test_entered_at_speed_it_stops_and_does_not_fly_back(make):
    px4 = make()
    px4.own_reference = Reference(velocity=[3, 0, 0], velocity_only=[1, 1, 1])
    start = px4.run(3)[-1]
    px4.send(position=start, velocity=[3, 0, 0])  # the last setpoint of PX4's own mode
    px4.select()
    path = px4.run(5) - start
    assert 0.5 < path[-1, 0] < 4 and path[:, 0].max() < path[-1, 0] + 0.25 and abs(path[:, 2]).max() < 0.2
    assert np.diff(path[:, 0], 2).min() / DT**2 > -4  # m/s^2: about as gently as PX4 itself
    assert px4.report.position == pytest.approx(px4.position, abs=0.03) and not px4.report.following


def test_it_tracks_a_path_in_px4s_frames(px4):
    def circle():
        turn = np.array([np.sin(px4.time), 1 - np.cos(px4.time), 0.3 * np.sin(px4.time)])
        along = np.array([np.cos(px4.time), np.sin(px4.time), 0.3 * np.cos(px4.time)])
        px4.send(HOVER + turn, along, np.array([0, 1, 0]) - turn, yaw=1.0)

    px4.stream = circle
    px4.run(7)
    assert np.linalg.norm(px4.position - px4.input.setpoint.position) < 0.06
    assert px4.heading == pytest.approx(1.0, abs=0.03)


def test_nan_leaves_a_position_free_and_a_yaw_rate_turns(px4):
    px4.keep_sending(position=[np.nan, np.nan, -6], velocity=[0.5, -1, np.nan], yaw_rate=0.8)
    px4.run(5)
    assert px4.velocity == pytest.approx([0.5, -1, 0], abs=0.05)
    assert px4.position[2] == pytest.approx(-6, abs=0.05)
    assert px4.heading == pytest.approx(4 - 2 * np.pi, abs=0.15)


def test_an_acceleration_alone_has_no_feedback_of_the_velocity(px4):
    px4.keep_sending(position=[np.nan, np.nan, -5], acceleration=[0, 1, np.nan])
    px4.run(2)
    before = px4.velocity
    px4.run(1)
    assert px4.velocity - before == pytest.approx([0, 1, 0], abs=0.2)


@pytest.mark.parametrize(
    "setpoint", [{"position": [3, np.nan, -5], "velocity": [0, 0, 0]}, {"velocity": [1, 1, np.nan]}, {}]
)
def test_a_setpoint_that_px4_refuses_is_ignored(motors, setpoint):
    px4 = flying(motors)
    px4.keep_sending(**setpoint)
    assert np.ptp(px4.run(1), axis=0).max() < 0.02 and not px4.report.following


def test_it_stops_when_the_setpoints_do(px4):
    px4.keep_sending(velocity=[2, 0, 0])
    px4.run(2)
    px4.stream = None
    px4.run(0.9)
    assert px4.report.following
    px4.run(4)
    assert px4.commanded and not px4.report.following and np.linalg.norm(px4.velocity) < 0.05


@pytest.mark.parametrize(("shift", "turn"), [([20, -7, 3], 0), ([0.04, 0, 0.03], 0), ([0, 0, 0], 0.3)])
def test_a_reset_of_the_estimate_does_not_move_the_vehicle(px4, shift, turn):
    px4.run(1)
    start = px4.position
    px4.shift, px4.turn = np.array(shift), Rotation.from_euler("z", turn)
    px4.estimate.resets[:] = 1, 2, 1
    assert np.linalg.norm(px4.run(3) - start, axis=1).max() < 0.01
    assert px4.commanded and abs(px4.heading) < 0.03


def test_it_takes_off_and_lands(make):
    px4 = make(on_ground=True)
    px4.input.spooled_up = False
    px4.select()
    px4.keep_sending(position=[0, 0, -1.5])
    px4.run(0.5)
    assert px4.commanded and px4.report.phase == LANDED and px4.throttle < 1e-3
    px4.input.spooled_up = True
    px4.run(0.1)
    assert px4.report.phase == TAKE_OFF and 0 < px4.throttle < 0.2
    path = px4.run(5)
    assert px4.position == pytest.approx([0, 0, -1.5], abs=0.05) and path[:, 2].min() > -1.8
    px4.keep_sending(position=[0, 0, np.nan], velocity=[np.nan, np.nan, 0.6])
    phases = []
    while px4.report.phase != LANDED and px4.time < 15:
        px4.run()
        phases.append(px4.report.phase)
    assert list(dict.fromkeys(phases)) == [FLYING, TOUCHDOWN, LANDED] and px4.throttle < 1e-3
    px4.low_for, px4.stream = 0, None  # The land detector flickers, as when the vehicle is picked up.
    px4.run(2)
    assert px4.report.phase == LANDED and np.linalg.norm(px4.position[:2]) < 0.05


def test_ground_contact_without_a_commanded_descent_cuts_nothing(motors):
    px4 = flying(motors)
    px4._sense = lambda sense=px4._sense: (sense(), setattr(px4.input, "ground_contact", True))
    assert np.ptp(px4.run(1)[:, 2]) < 0.02


@pytest.mark.parametrize("flag", ["armed", "selected", "granted"])
def test_it_lets_go_at_once(px4, flag):
    setattr(px4.input, flag, False)
    px4.run()
    assert not px4.commanded and px4.fault == "available"


def spoil_the_attitude(px4):
    px4._sense = lambda sense=px4._sense: (sense(), px4.estimate.quaternion_wxyz.__setitem__(0, 9))


@pytest.mark.parametrize(
    ("strike", "within", "said"),
    [
        (lambda px4: setattr(px4, "stopped", True), 0.004, "stopped"),
        (lambda px4: setattr(px4.estimate, "valid", False), 0.004, "position"),
        (lambda px4: setattr(px4, "frozen", ["position_time"]), 0.14, "stale"),
        (lambda px4: setattr(px4, "frozen", ["attitude_time"]), 0.09, "stale"),
        (lambda px4: setattr(px4, "frozen", ["rate_time"]), 0.09, "stale"),
        (lambda px4: setattr(px4, "turn", Rotation.from_euler("x", 1.3)), 0.004, "tilt"),
        (lambda px4: setattr(px4.parameters, "reversible", 1), 0.004, "CA_R_REV"),
        (spoil_the_attitude, 0.52, "refusing"),
        (lambda px4: px4.keep_sending(position=[1e30, 0, 0]), 0.52, "refusing"),
    ],
)
def test_a_fault_hands_back_until_the_pilot_chooses_again(px4, strike, within, said):
    strike(px4)
    px4.run(within)
    assert not px4.commanded and said in px4.fault and px4.report.phase in (OFF, LEARNING)
    px4.stopped, px4.estimate.valid, px4.frozen, px4.turn = False, True, (), Rotation.identity()
    px4.parameters.reversible, px4.stream = 0, None
    vars(px4).pop("_sense", None)
    px4.run(0.5)
    assert not px4.commanded and said in px4.fault
    px4.select(False)
    flying(px4)


def test_a_pause_of_the_whole_system_is_no_stale_state(motors):
    px4 = flying(motors)
    px4.input.now += 150_000
    px4.frozen = ["attitude_time", "position_time"]
    px4.run(0.012)
    px4.frozen = ()
    px4.run(0.1)
    assert px4.commanded


def test_lasting_saturation_hands_back(motors):
    px4 = flying(motors)
    px4.plant = STILL
    px4.state[10] = 8  # rad/s of roll, which no command changes
    px4.run(1.9)
    assert px4.commanded and px4.report.status & Status.SATURATED
    px4.run(0.5)
    assert not px4.commanded and "saturated" in px4.fault


def turned(rotors, degrees):
    for rotor in rotors:
        rotor.position[:] = Rotation.from_euler("z", degrees, degrees=True).apply(rotor.position)


def stretched(rotors):
    for rotor in rotors:
        rotor.position[:] = np.array(rotor.position) * [0.15, 0.25, 1]


@pytest.mark.parametrize(
    ("change", "rotor"),
    [
        (lambda rotors: setattr(rotors[2], "moment_ratio", 0.05), 2),
        (lambda rotors: setattr(rotors[1], "position", (1, 1, 0)), 1),
        (lambda rotors: setattr(rotors[3], "position", (0, 0, 0)), 3),
        (lambda rotors: setattr(rotors[3], "axis", (np.nan, 0, -1)), 3),
        (lambda rotors: turned(rotors, 45), 0),
        (stretched, -1),
    ],
)
def test_the_rotors_must_be_where_px4_has_them(motors, change, rotor):
    change(motors.parameters.rotors)
    motors.select()
    motors.run()
    assert motors.report.misplaced_rotor == rotor
    assert motors.commanded == (rotor < 0) == ("CA_ROTORn" not in motors.fault)


def test_another_count_of_rotors_or_a_far_hover_throttle_makes_it_unavailable(motors):
    for count, hover, said in ((6, 0.45, "CA_ROTOR_COUNT"), (4, 0.2, "hover"), (4, 0.45, "available")):
        motors.parameters.rotor_count, motors.input.hover_throttle = count, hover
        motors.run()
        assert said in motors.fault


def test_a_failed_self_test_makes_it_unavailable(libraries, tmp_path):
    right, wrong = (np.float32(QUAD.input_matrix[3] * sign).tobytes() for sign in (1, -1))
    (tmp_path / "wrong.so").write_bytes(libraries["actuators"].read_bytes().replace(right, wrong))
    px4 = Px4(tmp_path / "wrong.so", QUAD, "actuators")
    px4.select()
    px4.run(0.1)
    assert b"differ from Python's" in px4.error and "self-test" in px4.fault and not px4.commanded


@pytest.mark.parametrize(("period", "steps", "said"), [(1000, 100, "available"), (12000, 300, "IMU_GYRO")])
def test_it_steps_at_about_the_exports_period_or_not_at_all(motors, period, steps, said):
    px4, stepped = flying(motors), []
    px4.plant = STILL
    for _ in range(300):
        px4.input.now += period - 4000
        px4.run()
        stepped.append(px4.commanded)
    assert said in px4.fault and (sum(stepped) == steps if said == "available" else not stepped[-1])


@pytest.mark.parametrize("factor", [0.0, 0.6, 1.0])
def test_the_motors_get_their_thrust_through_px4s_curve_and_the_files(motors, factor):
    motors.parameters.thrust_factor, motors.parameters.adapt = factor, False
    assert np.ptp(flying(motors).run(2)[:, 2]) < 0.01


def test_px4s_limits_hold(libraries, motors):
    for rotor in motors.parameters.rotors:
        rotor.slew_time = 2.0
    rates = Px4(libraries["rates"], TRUE["rates"], "rates")
    rates.parameters.most_rate[:], rates.parameters.most_throttle = (0.2, 0.3, 0.1), 0.52
    commands = []
    for px4 in (flying(motors), flying(rates)):
        px4.keep_sending(position=[5, 5, -9], yaw=2.0)
    for _ in range(100):
        motors.run(), rates.run()
        commands.append([*motors.report.motors, *rates.report.rate, rates.report.throttle])
    assert np.abs(np.diff(commands, axis=0)[:, :4]).max() == pytest.approx(0.002, rel=0.01)
    assert np.abs(commands)[:, 4:].max(axis=0) == pytest.approx([0.2, 0.3, 0.1, 0.52])


def test_rates_need_only_the_mass_however_strong_the_vehicle_is(libraries):
    px4 = Px4(libraries["rates"], MASS_ALONE.replace(autopilot={"max_thrust": 55.0}), "rates")
    px4.input.hover_throttle = 1.5 * 9.81 / 55
    assert np.ptp(flying(px4).run(3)[:, 2]) < 0.02


def test_parameters_act_in_flight(libraries):
    def command(**changes):
        px4 = flying(Px4(libraries["actuators"], QUAD, "actuators", **WIND))
        px4.estimate.specific_force[:] = 0.6, 0, -9.81
        for name, value in changes.items():
            setattr(px4.parameters, name, value)
        px4.run(0.3)
        assert not px4.report.status & Status.INVALID_SIGNAL
        return (*px4.report.motors, px4.report.factors_refused)

    usual = command()
    changed = command(adapt=False), command(use_accelerometer=True), command(factors=(1, 1, 1, 2, 1))
    assert len({usual, *changed}) == 4 and not any(each[-1] for each in changed)
    assert command(factors=(1, 1, 1, 20, 1)) == (*usual[:4], True)
