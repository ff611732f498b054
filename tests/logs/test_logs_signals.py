"""Signals, the accelerometer, and slow signals filled in from faster ones."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hamadapt import HamadaptError
from hamadapt.logs import Log, inspect_log, read_log
from logs.log_flights import (
    MASS_ONLY,
    REPO,
    VEHICLE,
    csv_text,
    flight,
    named,
    specific_force,
    table,
    write_map,
)

RAMP = np.linspace(0, 1, 1600)


def test_signals_by_map_by_name_and_by_standard_name(tmp_path):
    columns = table() | {
        "Range [mm]": 1000 * RAMP,
        "Signal Ahead": 2 * RAMP,
        "UP": -RAMP,
        "signal_left": 3 * RAMP,
    }
    columns["slow"] = np.where(np.arange(1600) % 100 == 0, RAMP, np.nan)
    mapping = write_map(tmp_path, signals={"Floor": {"column": "Range [mm]", "scale": 1e-3}, "wind": "slow"})
    log = read_log(columns, VEHICLE, mapping, signals=["ahead", "up", "absent"])
    assert len(log.time) == 1600 and log.signals.keys() == {"Floor", "wind", "ahead", "up", "left"}
    for name, expected in (
        ("Floor", RAMP),
        ("ahead", 2 * RAMP),
        ("left", 3 * RAMP),
        ("wind", RAMP[::100].repeat(100)),
    ):
        np.testing.assert_allclose(log.signals[name], expected)
    with pytest.raises(HamadaptError, match="no column 'rang' for the signal floor"):
        read_log(columns, VEHICLE, write_map(tmp_path, signals={"floor": "rang"}))


@pytest.mark.parametrize("suffix", [".csv", ".npz"])
def test_everything_that_a_log_holds_comes_back_exactly(tmp_path, suffix):
    truth, first = flight(), np.where(RAMP < 0.3, 1.0, np.nan)[:, None]
    log = Log(
        **truth | {"command": truth["command"].sum(axis=1, keepdims=True)},
        report={"max_thrust": 0.6},
        signals={'=a, "b"\n': RAMP, "A": RAMP * first[:, 0], "a": -RAMP},
        specific_force=specific_force(),
        rate_command=truth["rate_body"] * first[::-1],
        attitude_command=truth["quaternion_xyzw"] * first,
    )
    log.save(tmp_path / f"log{suffix}")
    back = read_log(tmp_path / f"log{suffix}", MASS_ONLY)
    for key in (*truth, "specific_force", "rate_command", "attitude_command", "signals"):
        np.testing.assert_equal(getattr(back, key), getattr(log, key), err_msg=key)
    stronger = MASS_ONLY.replace(autopilot={"max_thrust": 0.66})
    for source in (tmp_path / f"log{suffix}", log):
        np.testing.assert_allclose(read_log(source, stronger).command, 1.1 * log.command)
    assert read_log(tmp_path / f"log{suffix}", VEHICLE).command.shape == (1600, 1)


@pytest.mark.parametrize("name", ["log-2.csv", "log-2.npz"])
def test_files_of_format_2_open(name):
    log = read_log(REPO / "tests" / "fixtures" / "logs" / name, MASS_ONLY.replace(mass=2.0))
    np.testing.assert_equal(
        log.signals, {"voltage": np.array([16, 15.9]), "left, m": np.array([0.5, np.nan])}
    )
    np.testing.assert_array_equal(log.command, [[19], [19.5]])
    np.testing.assert_array_equal(log.specific_force[0], [0.1, 0.2, 9.8])
    np.testing.assert_array_equal(log.rate_command, [[np.nan] * 3, [0.1, 0.2, 0.3]])
    np.testing.assert_array_equal(log.attitude_command, [[0, 0, 0.6, 0.8], [np.nan] * 4])


def test_a_map_of_format_2_opens():
    fixtures = REPO / "tests" / "fixtures" / "logs"
    columns = (
        table()
        | named("a", specific_force() / 9.80665)
        | {"lever": sum(table()[f"u{n}"] for n in "1234") / 0.006}
    )
    log = read_log(columns | {"sonar": 100 * RAMP}, MASS_ONLY, fixtures / "columns-2.toml")
    assert log.report["max_thrust"] == pytest.approx(0.6, rel=0.01)
    np.testing.assert_allclose(log.specific_force, specific_force())
    np.testing.assert_allclose(log.signals["floor"], RAMP)


def test_a_log_that_uses_nothing_new_is_saved_as_format_1(tmp_path):
    read_log(flight(), VEHICLE).save(tmp_path / "log.npz")
    assert np.load(tmp_path / "log.npz")["hamadapt_format"] == 1


@pytest.mark.parametrize(
    ("factor", "cause"),
    [(1 / 9.81, 'its unit is "g"'), ([1, -1, -1], "the signs"), ([1, 1, 0], "includes gravity")],
)
def test_a_wrong_accelerometer_is_left_out_and_named(factor, cause):
    log = read_log(flight() | {"specific_force": specific_force() * factor}, VEHICLE)
    assert log.specific_force is None and cause in log.report["warnings"][0]


def test_the_accelerometer_and_the_gyro_fill_in_between_slow_samples():
    time = np.arange(2401) / 200
    phase, slow = 2 * np.pi * 3 * time, np.where(np.arange(2401) % 20 == 0, 1.0, np.nan)[:, None]
    up, yaw, speed = np.array([0, 0, 1.0]), 3 + time + 0.1 * np.sin(phase), 2 * np.pi * 3
    truth = {
        "position": np.outer(0.005 * np.sin(phase), up),
        "velocity_world": np.outer(0.005 * speed * np.cos(phase), up),
    }
    force = np.outer(9.81 - 0.005 * speed**2 * np.sin(phase), up)
    arrays = {key: value * slow for key, value in truth.items()} | {
        "time": time,
        "specific_force": force + 0.2,
    }
    arrays |= named("", np.outer((yaw + np.pi) % (2 * np.pi) - np.pi, up) * slow, ("roll", "pitch", "yaw"))
    arrays |= {"rate_body": np.outer(1 + 0.1 * speed * np.cos(phase), up), "command": 0.03 * force[:, 2:]}
    log = read_log(arrays, MASS_ONLY)
    # Straight lines between the samples are off by 40% of each amplitude.
    assert np.abs(log.velocity_world - truth["velocity_world"]).max() < 0.02 * 0.005 * speed
    assert np.abs(log.position - truth["position"]).max() < 0.02 * 0.005
    assert (
        Rotation.from_quat(log.quaternion_xyzw).inv() * Rotation.from_rotvec(np.outer(yaw, up))
    ).magnitude().max() < 0.002
    assert "learning forces" in inspect_log(arrays, MASS_ONLY)["good_for"]


@pytest.mark.parametrize("name", ["Setpoint position", "User-defined position", "nominal pos", "pos_d"])
def test_a_draft_takes_the_measured_columns_and_the_running_clock(tmp_path, name):
    truth = flight()
    smooth = np.column_stack(
        [np.polyval(np.polyfit(RAMP, column, 12), RAMP) for column in truth["position"].T]
    )
    columns = {"start time": RAMP * 0 + 17, "clock [s]": truth["time"]} | named(f"{name} ", smooth)
    columns |= named("estimated position ", truth["position"]) | named("q", truth["quaternion_xyzw"], "xyzw")
    columns |= named("spare motor ", np.zeros((1600, 6)), "123456") | named(
        "motor ", truth["command"], "1234"
    )
    (tmp_path / "log.csv").write_text(csv_text(columns))
    result = inspect_log(tmp_path / "log.csv")
    assert result["problem"] is None
    assert [result["columns"][key][0] for key in ("time", "position", "command")] == [
        "clock [s]",
        "estimated position x",
        "motor 1",
    ]


@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!", "#NV", '"#VALUE!"', "#ЗНАЧ!", "########"])
@pytest.mark.parametrize("row", [1, 50])
def test_an_error_of_a_spreadsheet_in_the_first_cell_drops_its_row(tmp_path, error, row):
    lines = csv_text(table(), slice(100)).splitlines(keepends=True)
    lines[row] = error + lines[row][lines[row].index(",") :]
    (tmp_path / "log.csv").write_text("".join(lines), encoding="utf-8")
    log = read_log(tmp_path / "log.csv", VEHICLE)
    assert log.report["dropped"] == {"no time stamp": 1}
    np.testing.assert_array_equal(log.position, np.delete(flight()["position"][:100], row - 1, axis=0))
