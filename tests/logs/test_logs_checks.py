"""A wrong column map is refused, naming the cause."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hamadapt import HamadaptError
from hamadapt.logs import inspect_log, read_log
from logs.log_flights import VEHICLE, assert_is_flight, csv_text, flight, named, ned_flight


def attitude(arrays):
    return Rotation.from_quat(arrays["quaternion_xyzw"])


def euler(arrays, factor):
    angles = attitude(arrays).as_euler("ZYX") * factor
    return {"quaternion_xyzw": None} | named("", angles, ("yaw", "pitch", "roll"))


POSE_ONLY = {"velocity_world": None, "rate_body": None}
MISTAKES = [
    (lambda a: {"quaternion_xyzw": np.roll(a["quaternion_xyzw"], 1, axis=1)}, "quaternion order is wxyz"),
    (lambda a: {"quaternion_xyzw": np.roll(a["quaternion_xyzw"], 1, axis=1)} | POSE_ONLY, "order is wxyz"),
    (lambda a: {"quaternion_xyzw": attitude(a).inv().as_quat()}, "inverse rotation"),
    (lambda a: ned_flight(), "frames are NED and FRD"),
    (lambda a: ned_flight() | POSE_ONLY, "frames are NED and FRD"),
    (
        lambda a: {"velocity_world": attitude(a).inv().apply(a["velocity_world"])},
        "velocity is in the body frame",
    ),
    (lambda a: {"rate_body": attitude(a).apply(a["rate_body"])}, "rate is in the world frame"),
    (lambda a: {"rate_body": np.degrees(a["rate_body"])}, "rate is deg/s"),
    (lambda a: {"position": a["position"] * 1e3}, "position is mm"),
    (lambda a: {"position": a["position"] * 1e3} | POSE_ONLY, "position is mm"),
    (
        lambda a: {key: a[key] * 100 for key in ("position", "velocity_world")},
        "position is cm.*velocity is cm/s",
    ),
    (lambda a: {"time": a["time"] * 1e3}, 'unit of time.*unit = "ms"'),
    (lambda a: {"velocity_world": a["velocity_world"] * [1, 1, -1]}, "velocity has the opposite sign in z"),
    (lambda a: {"position": a["position"] * [1, -1, 1]}, "position has the opposite sign in y"),
    (lambda a: {"rate_body": a["rate_body"] * [1, -1, -1]}, "rate has the opposite sign in y, z"),
    (lambda a: {"rate_body": a["rate_body"][:, [1, 0, 2]]}, "axes of the rate are in another order"),
    (lambda a: euler(a, [1, -1, 1]), "pitch angle has the opposite sign"),
    (lambda a: euler(a, 180 / np.pi), "attitude is deg"),
    (lambda a: {"velocity_world": a["velocity_world"][::-1]}, "velocity does not match"),
    (lambda a: {"command": a["command"][:, [1, 0, 2, 3]]}, "order is command_1, command_0, command_2"),
    (lambda a: {"command": a["command"][:, [1, 2, 3, 0]]}, "order is command_3, command_0, command_1"),
    (lambda a: {"command": a["command"] * 1000 / 9.81}, "check their kind, sign and unit"),
    (lambda a: {"command": a["command"] / 9.81}, "9.8. times the thrust"),
]


@pytest.mark.parametrize(("mistake", "cause"), MISTAKES, ids=[cause for _, cause in MISTAKES])
def test_the_cause_is_named(mistake, cause):
    arrays = {key: value for key, value in (flight() | mistake(flight())).items() if value is not None}
    with pytest.raises(HamadaptError, match=cause):
        read_log(arrays, VEHICLE)


def test_noise_and_a_jump_of_the_estimator_are_no_fault():
    arrays, rng = flight(), np.random.default_rng(1)
    arrays["position"][800:] += [0.3, 0, 0]
    for key in ("velocity_world", "rate_body"):
        arrays[key] += rng.normal(0, 0.2, (1600, 3))
    assert inspect_log(arrays)["problem"] is None


def test_the_draft_for_an_unknown_table_reads_it_rightly(tmp_path):
    ned = ned_flight()
    columns = {"Stamp": ned["time"] * 1e6} | named("Setpoint ", ned["position"] * 0.5)
    columns |= named("Mocap ", ned["position"] * 1e3, ("X (mm)", "Y (mm)", "Z (mm)"))
    columns |= named("Quat ", np.roll(ned["quaternion_xyzw"], 1, axis=1), "0123")
    columns |= named("Vel ", ned["velocity_world"]) | named("Gyro ", np.degrees(ned["rate_body"]))
    columns |= named("Rotor force ", ned["command"], "1234")
    (tmp_path / "flight.csv").write_text(csv_text(columns))
    result = inspect_log(tmp_path / "flight.csv")
    assert (result["records"], result["problem"]) == (1600, None)
    (tmp_path / "map.toml").write_text(result["draft"])
    assert_is_flight(read_log(tmp_path / "flight.csv", VEHICLE, tmp_path / "map.toml"))
