"""Logs recorded by other people. They are not part of the repository."""

import numpy as np
import pytest
import tomli
from scipy.spatial.transform import Rotation

from hamadapt import HamadaptError, Vehicle, load_vehicle
from hamadapt.logs import calibrate, inspect_log, read_log, read_logs
from logs.log_flights import REPO, real, write_map

EXAMPLES = REPO / "examples"
NANOBENCH = EXAMPLES / "nanobench" / "vehicle.toml", EXAMPLES / "nanobench" / "columns.toml"


def test_negated_pitch(tmp_path):
    path, mapping = real("nanobench/check/B3_figure8_fast_rep1.csv"), tmp_path / "columns.toml"
    angles = '["att_stateEstimate_roll", "att_stateEstimate_pitch", "att_stateEstimate_yaw"]\nunit = "deg"'
    text = (
        NANOBENCH[1]
        .read_text()
        .replace('["qx", "qy", "qz", "qw"]', angles)
        .replace("quaternion_xyzw", "euler")
    )
    mapping.write_text(text)
    with pytest.raises(HamadaptError, match=r"pitch angle has the opposite sign.*scale = \[1, -1, 1\]"):
        read_log(path, NANOBENCH[0], mapping)
    mapping.write_text(text.replace('unit = "deg"', 'unit = "deg"\nscale = [1, -1, 1]'))
    log, rows = read_log(path, NANOBENCH[0], mapping), np.genfromtxt(path, delimiter=",", names=True)
    rows = rows[np.searchsorted(rows["t"] - rows["t"][0], log.time)]
    expected = Rotation.from_quat(np.column_stack([rows[f"att_stateEstimate_q{axis}"] for axis in "xyzw"]))
    assert np.quantile((Rotation.from_quat(log.quaternion_xyzw).inv() * expected).magnitude(), 0.99) < 0.005


def test_impossible_commands_are_reported_and_left_out():
    path = real("nanobench/dirty/B2_circle_medium_rep3.csv")
    log, rows = read_log(path, *NANOBENCH), np.genfromtxt(path, delimiter=",", names=True)
    pwm = np.column_stack([rows[f"motor_motor_m{i}"] for i in range(1, 5)])
    wrong = ((pwm < 0) | (pwm > 65535)).any(axis=1)
    assert log.report["dropped"]["impossible command"] == wrong.sum() > 1000
    assert not np.isin(log.time, (rows["t"] - rows["t"][0])[wrong]).any()


def test_imrc_needs_no_map_and_no_segment_spans_a_gap():
    logs = read_logs(real("imrc"), EXAMPLES / "imrc" / "vehicle.toml")
    assert len(logs) == 14
    for log in logs:
        assert len(log.time) == log.report["records"]
        assert np.diff(log.time)[np.diff(log.segment) == 0].max() < 0.05
    (log,) = (log for log in logs if log.name.endswith("log182"))
    assert np.diff(log.time).max() == pytest.approx(1.5, abs=0.02)


def test_mixed_rates_give_one_grid_with_inputs_held(tmp_path):
    pyulog, path = pytest.importorskip("pyulog"), real("px4/sample_log_small.ulg")
    from hamadapt.logs._cleaning._track import choose_columns, extract
    from hamadapt.logs._columns import load_columns
    from hamadapt.logs._formats import open_source

    command = {
        "columns": [f"actuator_outputs.output[{i}]" for i in range(4, 8)],
        "kind": "pwm",
        "range": [0, 2000],
    }
    source = open_source(path)
    signals = extract(source, choose_columns(source, load_columns(write_map(tmp_path, command=command))))
    logged = pyulog.ULog(str(path)).get_dataset("actuator_outputs").data["output[4]"]
    assert (np.diff(signals.time) > 0).all() and len(signals.time) > 1200
    held = np.round(signals.command[:, 0] * 2000, 6)
    assert list(held[np.diff(held, prepend=0) != 0]) == list(logged[np.diff(logged, prepend=0) != 0])


@pytest.mark.parametrize(("name", "seconds"), [("sample_log_small", 6.5), ("sample_px4_events", 31.1)])
def test_both_ulogs_load(name, seconds):
    pytest.importorskip("pyulog")
    result = inspect_log(real(f"px4/{name}.ulg"))
    assert result["problem"] is None and result["duration_s"] == pytest.approx(seconds, abs=0.1)


def test_crazypad_is_refused_naming_what_it_lacks():
    with pytest.raises(HamadaptError, match=r"stateEstimate\.pitch.*gyro\.x"):
        read_log(real("crazypad/E8_log00"), "crazyflie")


def test_a_pendulum():
    path = real("pendulum/ddp.csv")
    log = read_log(path, EXAMPLES / "pendulum" / "vehicle.toml", EXAMPLES / "pendulum" / "columns.toml")
    _, angle, rate, torque = np.loadtxt(path, delimiter=",", skiprows=1).T
    np.testing.assert_allclose(
        np.unwrap(Rotation.from_quat(log.quaternion_xyzw).as_rotvec()[:, 2]), angle, atol=1e-9
    )
    np.testing.assert_array_equal([log.rate_body[:, 2], log.command[:, 0]], [rate, torque])


ACSL = "acsl/vehicle.toml"
MASS_ONLY = Vehicle({"mass": 1.0, "autopilot": {}})


def px4_vehicle():
    return load_vehicle(EXAMPLES / "px4" / "vehicle.toml").replace(mass=1.0)


@pytest.mark.parametrize("name", ["quad_v1.13", "quad_thrust_factor"])
def test_duty_cycles_are_those_of_the_pulses_that_pyulog_reads(name):
    pyulog, path = pytest.importorskip("pyulog"), real(f"px4/{name}.ulg")
    from hamadapt.logs._cleaning._track import extract
    from hamadapt.logs._columns import ColumnMap
    from hamadapt.logs._read import opened_with

    low, high = (1100, 1900) if name == "quad_v1.13" else (109, 1999)  # the second has DShot, from 5.5%
    outputs = pyulog.ULog(str(path)).get_dataset("actuator_outputs").data
    duty = extract(*opened_with(path, None, ColumnMap({}))).command[:, 0]
    time = outputs["timestamp"].astype(float)
    pulses = outputs["output[0]"][
        np.searchsorted(time, np.linspace(time[0], time[-1], len(duty)), "right") - 1
    ]
    shares = [0.3, 0.5, 0.7]
    np.testing.assert_allclose(
        np.quantile(duty, shares), (np.quantile(pulses, shares) - low) / (high - low), atol=0.003
    )
    assert "impossible command" not in read_log(path, px4_vehicle()).report["dropped"]


@pytest.mark.parametrize(
    "name",
    [
        "px4_humble",
        "humble_range",
        "px4_disarmed_first",
        "px4_reversible",
        "px4_two_odom",
        "mavros",
        "sysid_profile.ulg",
    ],
)
def test_one_flight_as_each_recorder_writes_it(name):
    pytest.importorskip("rosbags")
    log = read_log(real(f"recorders/{name}"), real(ACSL))
    assert len(log.time) >= 1690 and log.command.shape[1] == 8
    assert np.median(log.command.sum(axis=1)) == pytest.approx(1.92 * 9.81, rel=0.05)


def test_what_did_not_carry_the_vehicle_is_refused_or_warned_of():
    with pytest.raises(HamadaptError, match="lacks command"):
        read_log(real("recorders/wind_wrench"), real(ACSL))
    log = read_log(real("acsl/log_20240729_163817.log"), real(ACSL), real("acsl/columns.toml"))
    assert "thrust gain is 0.35" in log.report["warnings"][0]
    assert log.time[-1] < 19.5 and log.report["cuts"][-1]["reason"] == "tumble"


def test_a_workspace_with_two_clocks_is_drafted_from_one(tmp_path):
    path = real("acsl/workspace_log_20240613_121802.mat")
    (tmp_path / "map.toml").write_text(inspect_log(path)["draft"])
    assert len(read_log(path, real(ACSL), tmp_path / "map.toml").time) > 1500


@pytest.mark.parametrize(
    ("name", "power"),
    [
        ("px4/quad_v1.13.ulg", 0.95),
        ("px4/quad_default_profile.ulg", 0.9),
        ("autopilots/ardupilot_eight_wind5.bin", 2),
    ],
)
def test_the_curve_has_the_slope_that_was_measured(name, power):
    """The simulator's own motors have the power 2.0 at its hover. The others are as first measured."""
    from hamadapt.logs._draft_vehicle import draft_vehicle

    vehicle = {
        key: value for key, value in tomli.loads(draft_vehicle(real(name))).items() if key != "autopilot"
    }
    report = calibrate(real(name), Vehicle(vehicle)).report
    curve = np.polynomial.Polynomial(report["thrust_curve"]["pwm"])
    (hover,) = (root.real for root in (curve - 9.81 / 4).roots() if not root.imag and 0 < root.real < 1)
    assert curve.deriv()(hover) * hover / curve(hover) == pytest.approx(power, abs=0.25)
    assert report["response"]["z"] == pytest.approx(1, abs=0.2)


def test_the_draft_takes_the_measured_columns():
    draft = tomli.loads(inspect_log(real("acsl/log_20240613_115633.log"))["draft"])
    for key, value in tomli.loads(real("acsl/columns.toml").read_text()).items():
        assert value.items() <= draft[key].items() if isinstance(value, dict) else value == draft[key]


@pytest.mark.parametrize(
    ("name", "hover", "rate", "attitude"),
    [("ardupilot_eight_wind5.bin", 0.364, 0.056, 0.194), ("px4_sih_eight_wind5.ulg", 0.49, 0.1, 0.258)],
)
def test_a_flight_gives_what_steps_in_the_same_simulator_gave(name, hover, rate, attitude):
    pytest.importorskip("pymavlink")
    result = calibrate(real(f"autopilots/{name}"), MASS_ONLY)
    assert result.report["hover_throttle"] == pytest.approx(hover, rel=0.05)
    lags = result.report["autopilot"]
    assert (lags["rate_lag"], lags["attitude_lag"]) == pytest.approx((rate, attitude), rel=0.3)
    for key, stepped in (("rate_lag", rate), ("attitude_lag", attitude)):
        assert abs(lags[key] - stepped) < result.report["errors"][key]
