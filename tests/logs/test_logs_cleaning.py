"""Frames, units, kinds of command, and what is dropped."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hamadapt import HamadaptError, Vehicle, load_vehicle
from hamadapt.logs import Log, read_log, read_logs
from logs.log_flights import (
    PER_RPM2,
    REPO,
    STEP,
    VEHICLE,
    assert_is_flight,
    flight,
    named,
    ned_flight,
    table,
    write_map,
)

FIXTURES = REPO / "tests" / "fixtures" / "logs"
MOTORS = ["u1", "u2", "u3", "u4"]


def without_curve():
    return Vehicle(
        {key: value for key, value in load_vehicle(VEHICLE).to_dict().items() if key != "thrust_curve"}
    )


def test_ned_frd_euler_degrees_millimetres_body_velocity_world_rate(tmp_path):
    ned = ned_flight()
    attitude = Rotation.from_quat(ned["quaternion_xyzw"])
    columns = {"ms": ned["time"] * 1e3 + 1.7e6, "command": ned["command"]} | named("p", ned["position"] * 1e3)
    columns |= named("", attitude.as_euler("ZYX", degrees=True), ("yaw", "pitch", "roll"))
    columns |= named("v", attitude.inv().apply(ned["velocity_world"]))
    columns |= named("w", np.degrees(attitude.apply(ned["rate_body"])))
    mapping = write_map(
        tmp_path,
        world="ned",
        body="frd",
        time={"column": "ms", "unit": "ms"},
        position={"unit": "mm"},
        attitude={"unit": "deg"},
        velocity={"frame": "body"},
        rate={"frame": "world", "unit": "deg/s"},
    )
    assert_is_flight(read_log(columns, VEHICLE, mapping))


def test_scalar_first_quaternions_and_rpm():
    arrays = flight()
    arrays["quaternion_wxyz"] = Rotation.from_quat(arrays.pop("quaternion_xyzw")).as_quat()[:, [3, 0, 1, 2]]
    arrays["rpm"] = np.sqrt(arrays.pop("command") / PER_RPM2)
    assert_is_flight(read_log(arrays, VEHICLE), 1e-8)


@pytest.mark.parametrize("frd", [False, True])
def test_wrench(tmp_path, frd):
    arrays = ned_flight() if frd else flight()
    a, b, c, d = arrays.pop("command").T
    arm, ratio, sign = 0.0304056, 0.033913, -1 if frd else 1
    arrays |= {"thrust": a + b + c + d, "torque_x": arm * (a - b - c + d)}
    arrays |= {"torque_y": sign * arm * (c + d - a - b), "torque_z": sign * ratio * (a - b + c - d)}
    assert_is_flight(read_log(arrays, VEHICLE, write_map(tmp_path, world="ned", body="frd") if frd else None))


def test_pwm_with_a_sagging_battery(tmp_path):
    columns = table()
    columns["volts"] = np.linspace(4.1, 3.6, len(columns["t"]))
    columns |= {name: 1000 + 1000 * np.sqrt(columns[name] / 0.2) * 3.7 / columns["volts"] for name in MOTORS}
    command = {"kind": "pwm", "range": [1000, 2000]}
    mapping = write_map(tmp_path, command=command, voltage={"column": "volts", "nominal": 3.7})
    assert_is_flight(read_log(columns, without_curve().replace(thrust_curve={"pwm": [0, 0, 0.2]}), mapping))
    assert read_log(columns, without_curve(), mapping).report["thrust_gain"] == pytest.approx(0.2, rel=0.01)


def test_one_gain_is_fitted_to_all_logs_and_can_be_kept():
    sources = [flight() | {"command": flight()["command"] / gain} for gain in (1.9, 2.0, 2.1)]
    logs = read_logs(sources, without_curve())
    assert {log.report["thrust_gain"] for log in logs} == {logs[0].report["thrust_gain"]}
    assert logs[0].report["thrust_gain"] == pytest.approx(2.0, rel=0.01)
    again = read_log(sources[2], without_curve().replace(thrust_curve=logs[0].report["thrust_curve"]))
    np.testing.assert_array_equal(again.command, logs[2].command)


def test_velocities_are_derived_from_the_pose():
    truth = flight()
    truth["quaternion_xyzw"][::3] *= -1
    log = read_log({key: truth[key] for key in ("time", "position", "quaternion_xyzw", "command")}, VEHICLE)
    assert log.report["derived"] == ["velocity", "rate"]
    for key in ("velocity_world", "rate_body"):
        found, logged = (array.reshape(-1, 20, 3).mean(axis=1) for array in (getattr(log, key), truth[key]))
        assert np.std(found - logged) < 0.15 * np.std(logged)


def test_disorder_repeats_holes_gaps_and_impossible_commands_are_counted():
    columns = table()
    columns["vx"][100] = columns["t"][200] = np.nan
    columns["u2"][300:303] = 40.0
    rows = np.random.default_rng(0).permutation([*range(800), 50, 51, *range(900, 1600)])
    log = read_log({name: column[rows] for name, column in columns.items()}, VEHICLE)
    kept = np.setdiff1d(np.unique(rows), [100, 200, 300, 301, 302])
    assert_is_flight(log, rows=kept)
    counts = {"no time stamp": 1, "not a number": 1, "repeated time stamp": 2, "impossible command": 3}
    assert log.report["dropped"] == counts
    assert log.report["records"] == len(log.time) + sum(counts.values())
    np.testing.assert_array_equal(log.segment, np.searchsorted([300, 850], kept))


def test_slower_columns_are_held_or_interpolated():
    columns, index = table(), np.arange(1600)
    for name in [*MOTORS, "x", "y", "z"]:
        columns[name][index % 4 != 0] = np.nan
    log = read_log(columns, VEHICLE)
    np.testing.assert_array_equal(log.command, flight()["command"][index[:1597] // 4 * 4])
    np.testing.assert_allclose(log.position[2], flight()["position"][[0, 4]].mean(axis=0))


def test_two_flights_on_one_clock_are_refused():
    columns = table()
    columns["t"] = np.concatenate([columns["t"][:800], columns["t"][:800] + STEP / 2])
    with pytest.raises(HamadaptError, match="time starts again at sample 801"):
        read_log(columns, VEHICLE)


def hop(floor):
    """One second at rest, then up by 1 m and down again in 4 s, then at rest with the motors idling."""
    time = np.arange(600) / 100
    flying, phase = (time > 1) & (time < 5), np.pi * (time - 1) / 2
    up = np.outer(flying, [0, 0, 1])
    thrust = np.where(flying, 0.03 * (9.81 + np.pi**2 / 8 * np.cos(phase)) / 4, 0.01)
    return {
        "time": time,
        "position": [0, 0, floor] + up * (1 - np.cos(phase))[:, None] / 2,
        "quaternion_xyzw": np.tile([0.0, 0, 0, 1], (600, 1)),
        "velocity_world": up * np.sin(phase)[:, None] * np.pi / 4,
        "rate_body": np.zeros((600, 3)),
        "command": np.outer(thrust, np.ones(4)),
    }


@pytest.mark.parametrize("floor", [0.0, -3.0, 40.0])
def test_time_on_the_ground_is_dropped_at_any_height(floor):
    arrays = hop(floor)
    log = read_log(arrays, VEHICLE)
    np.testing.assert_array_equal(log.time, arrays["time"][arrays["position"][:, 2] > floor + 0.05])
    assert log.report["dropped"] == {"on the ground": 600 - len(log.time)}


def test_a_hover_at_height_zero_is_flight():
    arrays = {key: np.repeat(value[:1], 600, axis=0) for key, value in hop(0.0).items()}
    arrays |= {"time": np.arange(600) / 100, "command": np.full((600, 4), 0.03 * 9.81 / 4)}
    assert len(read_log(arrays, VEHICLE).time) == 600
    with pytest.raises(HamadaptError, match=r"no flight is left.*600 on the ground"):
        read_log(arrays | {"command": np.zeros((600, 4))}, VEHICLE)


@pytest.mark.parametrize("suffix", [".csv", ".npz"])
def test_saved_logs_come_back_exactly(tmp_path, suffix):
    log = Log(**flight() | {"time": flight()["time"] + 7}, segment=np.repeat([2, 5], 800), delay=0.01)
    log.save(tmp_path / f"log{suffix}")
    back = read_log(tmp_path / f"log{suffix}", without_curve())
    for key in (*flight(), "segment", "delay"):
        np.testing.assert_array_equal(getattr(back, key), getattr(log, key), err_msg=key)


def test_a_gain_is_never_applied_twice(tmp_path):
    vehicle = load_vehicle(VEHICLE).replace(thrust_curve={"gain": 1.25})
    read_log(flight() | {"command": flight()["command"] / 1.25}, vehicle).save(tmp_path / "log.npz")
    assert_is_flight(read_log(tmp_path / "log.npz", vehicle))


@pytest.mark.parametrize(
    ("name", "columns"), [("log-1.csv", None), ("log-1.npz", None), ("ned.csv", "columns-1.toml")]
)
def test_files_of_format_1_still_open(name, columns):
    log = read_log(FIXTURES / name, VEHICLE, columns and FIXTURES / columns)
    np.testing.assert_allclose(log.time, [0, 0.01, 0.02, 0.03])
    np.testing.assert_allclose(log.position[3], [1.03, 2, 3])
    np.testing.assert_allclose(np.abs(log.quaternion_xyzw[0]), [0, 0, 0.6, 0.8], atol=1e-6)
    np.testing.assert_allclose(log.velocity_world[0], [1, 0, 0], atol=1e-9)
    np.testing.assert_allclose(log.command[0], [0.07, 0.071, 0.072, 0.073])
    assert (log.delay, list(log.segment)) == ((None, [0] * 4) if columns else (0.01, [0, 0, 1, 1]))


def test_a_newer_format_and_wrong_shapes_are_refused():
    with pytest.raises(HamadaptError, match="upgrade hamadapt"):
        read_log(flight() | {"hamadapt_format": 3}, VEHICLE)
    with pytest.raises(HamadaptError, match=r"'position' must have shape \(n, 3\)"):
        read_log(flight() | {"position": flight()["position"].T}, VEHICLE)
    with pytest.raises(HamadaptError, match="1599 samples for 1600 time stamps"):
        read_log(flight() | {"position": flight()["position"][1:]}, VEHICLE)
