"""Crashes and faults of the estimate are cut and reported, and the flight around them is kept."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hamadapt import Controller, HamadaptError
from hamadapt.logs import calibrate, inspect_log, read_log
from hamadapt.sim import Condition, figure_eight, fly, hover
from logs.log_flights import FULL, LAG, STEP, VEHICLE, assert_is_flight, flight, specific_force, with_curve
from logs.log_writers import COUNT, px4_topics, ulog

HOVER = 0.03 * 9.81 / 4


def crashed(roll, thrust=1.0, seconds=15.0):
    """The flight, then 0.3 s of falling and rolling over, and then it lies there with its motors running."""
    arrays, rng = flight(), np.random.default_rng(0)
    time = STEP * np.arange(1, round(seconds / STEP))
    fall, falling = np.minimum(time, 0.3)[:, None], (time < 0.3)[:, None]
    start, gravity = arrays["velocity_world"][-1], np.array([0, 0, -9.81])
    turn = Rotation.from_rotvec(fall / 0.3 * [roll, 0, 0])
    after = {
        "time": arrays["time"][-1] + time,
        "position": arrays["position"][-1] + start * fall + gravity * fall**2 / 2,
        "quaternion_xyzw": (Rotation.from_quat(arrays["quaternion_xyzw"][-1]) * turn).as_quat(),
        "velocity_world": (start + gravity * fall) * falling,
        "rate_body": falling * [roll / 0.3, 0, 0],
        "command": HOVER * thrust * (1 + 0.3 * np.sin(np.outer(time, [3, 4, 5, 6]))),
    }
    for key, size in (("position", 0.002), ("velocity_world", 0.02), ("rate_body", 0.02)):
        after[key] = after[key] + rng.normal(0, size, after[key].shape)
    return {key: np.concatenate([arrays[key], after[key]]) for key in arrays}


def reasons(log):
    return {cut["reason"] for cut in log.report["cuts"]}


@pytest.mark.parametrize(
    ("roll", "thrust", "reason"),
    [(np.pi, 1.0, "tumble"), (np.pi, 1.5, "tumble"), (1.0, 1.0, "impact"), (0.0, 1.8, "crash")],
)
def test_a_crash_that_is_longer_than_the_flight_is_cut(roll, thrust, reason):
    log = read_log(crashed(roll, thrust), VEHICLE)
    assert 7.3 < log.time[-1] < 8.0 and reason in reasons(log)
    assert_is_flight(log, rows=slice(len(log.time)))
    assert sum(log.report["dropped"].values()) == log.report["records"] - len(log.time)


def test_a_crash_does_not_bend_the_lag():
    assert calibrate([crashed(np.pi)], VEHICLE).report["lag"] == pytest.approx(LAG, rel=0.15)


def bumped(arrays, rows):
    """It stops for a moment, as against a wall."""
    jolt = np.zeros_like(arrays["position"])
    jolt[rows.start : rows.start + 10, 0], jolt[rows.start + 10 : rows.start + 30, 0] = 1.2, -0.6
    arrays["velocity_world"] += jolt
    arrays["position"] += STEP * jolt.cumsum(axis=0)


def drifting(arrays, rows):
    arrays["velocity_world"][rows, 1] += 3 * np.hanning(rows.stop - rows.start)


def spinning(arrays, rows):
    yaw = np.zeros((len(arrays["time"]), 3))
    yaw[rows, 2] = 1.2 * np.hanning(rows.stop - rows.start)
    turned = Rotation.from_quat(arrays["quaternion_xyzw"]) * Rotation.from_rotvec(yaw)
    arrays["quaternion_xyzw"] = turned.as_quat()


def shaken(arrays, rows):
    arrays["specific_force"] = specific_force()
    arrays["specific_force"][rows, 2] -= 6.0


def frozen(arrays, rows):
    del arrays["velocity_world"]
    arrays["position"][rows] = arrays["position"][rows.start]


@pytest.mark.parametrize(
    ("fault", "reason"),
    [(bumped, "impact"), (frozen, "frozen estimate")]
    + [(fault, "estimate disagrees with the sensors") for fault in (drifting, spinning, shaken)],
)
def test_a_fault_in_mid_flight_is_cut_and_the_rest_is_kept(fault, reason):
    arrays = flight()
    fault(arrays, slice(700, 900))
    log = read_log(arrays, VEHICLE)
    assert reason in reasons(log) and log.segment.max() >= 1
    assert not ((log.time > 3.5) & (log.time < (3.65 if fault is bumped else 4.5))).any()
    assert (log.time < 2.8).sum() == 560 and (log.time >= 5.2).sum() == 560


def test_a_position_that_runs_away_is_cut_although_its_velocity_agrees():
    arrays = {key: np.concatenate([value, np.repeat(value[-1:], 8000, 0)]) for key, value in flight().items()}
    arrays["time"] = STEP * np.arange(9600)
    arrays["quaternion_xyzw"][1600:], arrays["rate_body"][1600:] = [0, 0, 0, 1], 0
    arrays["command"][1600:] = HOVER
    arrays["velocity_world"][1600:] += np.outer(arrays["time"][:8000], [2.5, 0, 0])
    arrays["position"][1600:] += STEP * arrays["velocity_world"][1600:].cumsum(axis=0)
    assert arrays["position"][-1, 0] > 1900
    assert 6.0 < read_log(arrays, VEHICLE).time[-1] < 8.3


@pytest.mark.parametrize("valid_rows", [400, 0])
def test_an_estimate_that_is_marked_invalid_is_not_learned_from(tmp_path, valid_rows):
    pytest.importorskip("pyulog")
    topics, path = px4_topics(), tmp_path / "flight.ulg"
    topics["vehicle_local_position"]["xy_valid"] = 1.0 * (np.arange(COUNT) < valid_rows)
    path.write_bytes(ulog(topics))
    vehicle = with_curve(pwm=[0, FULL])
    if valid_rows:
        log = read_log(path, vehicle)
        assert log.report["dropped"] == {"estimate marked invalid": COUNT - valid_rows}
        assert [(cut["start_s"], cut["end_s"]) for cut in log.report["cuts"]] == [pytest.approx((2, 4))]
    else:
        assert not inspect_log(path)["good_for"]
        with pytest.raises(HamadaptError, match=r"invalid throughout.*xy_valid.*source of position"):
            read_log(path, vehicle)


@pytest.mark.parametrize(
    ("path", "condition"),
    [
        (figure_eight(rate=1.9), Condition()),
        (hover(), Condition(wind=(14, 0, 0), linear_drag=[0.015, 0.015, 0.005, 0, 0, 0])),
        (hover(), Condition(mass_factor=0.6, payload_time=3.0)),
    ],
    ids=["hard turns", "a gale", "a dropped load"],
)
def test_hard_flight_is_not_cut(tmp_path, path, condition):
    controller = Controller(VEHICLE, "physics", dt=STEP, delay=0.01)
    flown = fly(controller, path, 8.0, condition=condition, sensing="field", lost_distance=20)
    flown.to_log().save(tmp_path / "log.npz")
    assert not flown.lost and not read_log(tmp_path / "log.npz", VEHICLE).report["cuts"]


def test_the_plot_shades_each_cut(tmp_path):
    pytest.importorskip("matplotlib")
    inspect_log(crashed(np.pi, seconds=3.0), plot=tmp_path / "log.svg")
    text = (tmp_path / "log.svg").read_text()
    assert "<!-- tumble -->" in text and text.count("fill: #d55e00") >= 5  # four panels, and the legend
