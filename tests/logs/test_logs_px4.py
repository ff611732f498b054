"""What PX4's topics and parameters mean, on ULogs that hold a known flight."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hamadapt import HamadaptError
from hamadapt.logs import calibrate, inspect_log, read_log, read_logs
from logs.log_flights import FULL, MASS_ONLY, assert_is_flight, flight, specific_force, with_curve, write_map
from logs.log_writers import COUNT, ROWS, each, ned, padded, px4_topics, ulog

pytest.importorskip("pyulog")
LINEAR = {"pwm": [0, FULL]}
DEFAULT_RATES = {"vehicle_local_position": 20, "actuator_motors": 20, "vehicle_attitude": 10}
DEFAULT_RATES |= {"vehicle_angular_velocity": 4, "vehicle_thrust_setpoint": 4, "battery_status": 40}


@pytest.fixture
def write(tmp_path):
    def call(topics, parameters=(), every=()):
        (tmp_path / "flight.ulg").write_bytes(ulog(topics, parameters, every))
        return tmp_path / "flight.ulg"

    return call


def test_the_accelerometer_and_the_battery_come_in_our_frames(write):
    topics = px4_topics()
    topics["battery_status"]["voltage_v"][100] = 0  # unknown
    topics["sensor_combined"]["accelerometer_clipping"] = 1.0 * (np.arange(COUNT) == 200)
    log = read_log(write(topics), with_curve(**LINEAR))
    assert_is_flight(log, 1e-6, ROWS)
    known = np.isfinite(log.specific_force[:, 0])
    assert np.flatnonzero(~known).tolist() == [200]
    np.testing.assert_allclose(log.specific_force[known], specific_force()[ROWS][known], atol=1e-5)
    np.testing.assert_allclose(log.signals["voltage"][[0, 100, -1]], [4.1, np.nan, 3.9], rtol=1e-6)


@pytest.mark.parametrize(
    ("parameters", "limits"),
    [
        ({"PWM_MIN": 1050, "PWM_MAX": 1950, "PWM_MAIN_MIN1": -1}, [(1050, 1950)] * 4),
        (
            {"SYS_CTRL_ALLOC": 0, "PWM_MAIN_MIN": 1230, "PWM_MAIN_MAX": 1950, "PWM_MAIN_MIN1": 1100}
            | {"PWM_MAIN_MAX1": 1900, "PWM_MAIN_MIN2": 1150, "PWM_MAIN_MIN3": 1000, "PWM_MAIN_MAX3": 2000},
            [(1100, 1900), (1150, 1950), (1230, 1950), (1230, 1950)],
        ),
        ({"DSHOT_CONFIG": 600, "DSHOT_MIN": 0.055, "PWM_MIN": 1000, "PWM_MAX": 2000}, [(109, 1999)] * 4),
    ],
)
def test_each_output_has_its_own_limits(write, parameters, limits):
    topics, (low, high) = px4_topics(), np.transpose(limits)
    pulses = low + (high - low) * topics.pop("actuator_motors")["control"][:, :4]
    topics["actuator_outputs"] = {"output": np.pad(pulses, ((0, 0), (0, 12)))}
    assert_is_flight(read_log(write(topics, {"MAV_TYPE": 2} | parameters), with_curve(**LINEAR)), 1e-6, ROWS)


@pytest.mark.parametrize("factor", [0.3, 1.0])
def test_a_control_is_thrust_by_the_model_of_the_autopilot(write, factor):
    duty = ned()["share"]
    topics = px4_topics() | {"actuator_motors": {"control": padded(factor * duty**2 + (1 - factor) * duty)}}
    assert_is_flight(read_log(write(topics, {"THR_MDL_FAC": factor}), with_curve(**LINEAR)), 1e-6, ROWS)


def test_fast_signals_keep_their_rate(write):
    path = write(px4_topics(), every={"vehicle_attitude": 10, "vehicle_local_position": 20})
    log = read_log(path, with_curve(**LINEAR))
    np.testing.assert_allclose(log.command, flight()["command"][ROWS], atol=1e-7)
    np.testing.assert_allclose(log.rate_body, flight()["rate_body"][ROWS], atol=1e-6)
    turn = Rotation.from_quat(log.quaternion_xyzw).inv() * Rotation.from_quat(
        flight()["quaternion_xyzw"][ROWS]
    )
    assert turn.magnitude().max() < 0.02 and turn.magnitude()[::10].max() < 1e-6
    assert [log.report["rates_hz"][name] for name in ("position", "attitude", "command")] == [10, 20, 200]


def test_a_log_at_the_default_rates_keeps_the_thrust_and_loses_the_vibration(write):
    topics = px4_topics()
    topics["sensor_combined"]["accelerometer_m_s2"] += (
        5 * np.cos(2 * np.pi * 51 * np.arange(COUNT) / 200)[:, None]
    )
    path, rows = write(topics, every=DEFAULT_RATES), slice(0, COUNT, 4)
    log, thrust = read_log(path, with_curve(**LINEAR)), flight()["command"][rows].sum(axis=1)
    np.testing.assert_allclose(log.command.sum(axis=1), thrust, atol=1e-5)
    np.testing.assert_allclose(log.command[::5], flight()["command"][:COUNT:20], atol=1e-6)
    # Single samples at 50 Hz would show the vibration whole, at 1 Hz.
    assert np.abs(log.specific_force - specific_force()[rows])[2:-1].max() < 0.1
    above = read_log(path, MASS_ONLY)
    assert above.report["max_thrust"] == pytest.approx(4 * FULL, rel=0.02) and above.delay == 0
    np.testing.assert_allclose(
        above.command[:, 0] / above.report["max_thrust"], thrust / (4 * FULL), atol=1e-6
    )
    result = inspect_log(path)
    assert result["good_for"] == [] and result["advice"] == ["record at least 10 s of flight"]


ARDUPILOT_RATES = dict.fromkeys(DEFAULT_RATES, 20) | {"vehicle_angular_velocity": 8, "sensor_combined": 8}


@pytest.mark.parametrize(
    ("power", "idle", "rates"),
    [(2, 0, DEFAULT_RATES), (1.3, 0, DEFAULT_RATES), (1, 0.15, DEFAULT_RATES), (1.3, 0, ARDUPILOT_RATES)],
)
def test_the_curve_has_the_true_slope_at_the_default_rates(write, power, idle, rates):
    """The share of full thrust is idle + duty ** power."""
    topics = px4_topics() | {"actuator_motors": {"control": padded((ned()["share"] - idle) ** (1 / power))}}
    report = calibrate(write(topics, every=rates), with_curve(**LINEAR)).report
    hover = (0.03 * 9.81 / 4 / FULL - idle) ** (1 / power)
    curve = np.polynomial.Polynomial(report["thrust_curve"]["pwm"])
    assert curve(hover) == pytest.approx(FULL * (idle + hover**power), rel=0.02)
    assert curve.deriv()(hover) == pytest.approx(FULL * power * hover ** (power - 1), rel=0.12)
    assert report["inertia"] is None and report["response"]["z"] == pytest.approx(1, abs=0.1)


def test_a_throttle_that_is_not_proportional_to_thrust_is_reported(write):
    topics = px4_topics()
    assert not calibrate(write(topics), MASS_ONLY).report["warnings"]
    topics["vehicle_thrust_setpoint"]["xyz"] = np.outer(np.sqrt(ned()["throttle"]), [0, 0, -1])
    result = calibrate(write(topics), MASS_ONLY)
    assert result.report["response"]["z"] == pytest.approx(2, rel=0.1)
    assert "raise THR_MDL_FAC" in result.report["warnings"][0]


def test_nothing_is_interpolated_across_a_reset(write):
    topics = px4_topics()
    after = np.arange(COUNT) >= 400
    topics["vehicle_local_position"] |= {
        "x": ned()["position"][:, 0] + 0.5 * after,
        "xy_reset_counter": 1.0 * after,
    }
    log = read_log(write(topics, every=DEFAULT_RATES), with_curve(**LINEAR))
    assert np.abs(np.diff(log.position[:, 1])[np.diff(log.segment) == 0]).max() < 0.06
    assert log.report["dropped"] == {"no position at that time": 4}


def test_setpoints_are_converted_and_are_unknown_once_they_stop(write):
    data = ned()
    first_half = np.where(np.arange(COUNT) < 400, 1.0, np.nan)[:, None]
    topics = px4_topics() | {
        "vehicle_attitude_setpoint": {"q_d": data["q"] * first_half},
        "vehicle_rates_setpoint": each("roll pitch yaw", data["rate_body"]),
    }
    log = read_log(write(topics), MASS_ONLY)
    np.testing.assert_allclose(log.rate_command, log.rate_body)
    np.testing.assert_allclose(log.attitude_command[:399], log.quaternion_xyzw[:399], atol=1e-6)
    assert np.isnan(log.attitude_command[400:]).all()


def test_the_files_of_ulog2csv_are_one_log(tmp_path, write):
    from pyulog.ulog2csv import convert_ulog2csv

    path, folder, vehicle = write(px4_topics()), tmp_path / "csv", with_curve(**LINEAR)
    folder.mkdir()
    convert_ulog2csv(str(path), None, str(folder), ",", None, None)
    for sources in (folder, sorted(folder.iterdir())):
        (log,) = read_logs(sources, vehicle)
        assert_is_flight(log, 1e-6, ROWS)
    assert "THR_MDL_FAC" in log.report["warnings"][0]
    for file in list(folder.iterdir()):
        file.with_name(file.name.replace("flight", "flight_2")).write_bytes(file.read_bytes()[:-30])
    first, second = sorted(read_logs(folder, vehicle), key=lambda log: log.name)
    assert len(second.time) < len(first.time) == COUNT and "cut short" in second.report["warnings"][0]


def test_topics_are_not_named_for_a_ulog(tmp_path, write):
    with pytest.raises(HamadaptError, match="'topics' is for ROS bags"):
        read_log(write(px4_topics()), MASS_ONLY, write_map(tmp_path, topics=["vehicle_odometry"]))
