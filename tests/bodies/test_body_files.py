"""Vehicle files of boats, ROVs and wheeled robots, and the columns that "physics" gives them."""

import numpy as np
import pytest

from hamadapt import HamadaptError, Vehicle, load_vehicle
from hamadapt._physics import physics_columns

OTTER = load_vehicle("otter")


def test_the_fixture_of_format_3_opens_whole(pytestconfig, tmp_path):
    vehicle = load_vehicle(pytestconfig.rootpath / "tests" / "fixtures" / "v3" / "vehicle.toml")
    assert (vehicle.medium, vehicle.look_ahead, vehicle.wave_period) == ("ground", 0.4, 9.0)
    assert vehicle.measured_axes.tolist() == [True, True, False, False, False, True]
    # Half way from each dead band to the full command: 2 (0.75 / 2 + 0.25 / 4) ahead, and -0.5 / 4 astern.
    assert vehicle.twist([1.1, -0.6]) == pytest.approx([0.375, 0, 0, 0, 0, -2.0])
    vehicle.save(tmp_path / "copy.toml")
    assert load_vehicle(tmp_path / "copy.toml") == vehicle


def test_only_something_new_raises_the_format():
    rov = load_vehicle("rov")
    assert rov.replace(mass=14.0).to_dict()["format"] == 1
    assert rov.replace(actuators={"dead_band": 0.05}).to_dict()["format"] == 3
    assert rov.replace(actuator=rov.to_dict()["actuator"][:6]).to_dict()["format"] == 3


def test_the_look_ahead_has_a_default_from_the_geometry():
    data = OTTER.to_dict()
    del data["look_ahead"]
    assert Vehicle(data).look_ahead == pytest.approx(2 * 0.395)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fin": [{"area": 0.1}]}, "fins and rudders"),
        ({"actuator": [{"force": [1, 0, 0], "type": "rudder"}]}, "fins and rudders"),
        ({"kind": "ackermann"}, "steered wheels"),
        ({"actuators": {"max_steering_angle": 0.5}}, "steered wheels"),
        ({"actuators": {"dead_band": 6}}, "write 6% as 0.06"),
        ({"actuators": {"dead_band": [0.1] * 3}}, "dead_band"),
        ({"actuators": {"expo": 2}}, "a square law"),
        ({"actuators": {"reverse_gain": 0}}, "set min = 0"),
        ({"actuators": {"speed_lag": 300}}, "in seconds"),
        ({"wave_period": 8000}, "in seconds"),
        ({"look_ahead": -1}, "look_ahead"),
        ({"medium": "wter"}, "water"),
        ({"measured_axes": ["x", "y"]}, "add yaw"),
        ({"measured_axes": ["x", "yaw"]}, "both x and y"),
        ({"measured_axes": ["z"]}, "at least one of the free axes"),
        ({"actuator": [{"force": [1, 0, 0]}] * 2}, "cannot drive yaw"),
    ],
    ids=str,
)
def test_a_file_that_cannot_work_is_refused_with_its_cause(changes, cause):
    with pytest.raises(HamadaptError, match=cause):
        OTTER.replace(**changes)


def test_a_body_that_pushes_sideways_has_no_look_ahead():
    with pytest.raises(HamadaptError, match="but not y"):
        load_vehicle("rov").replace(look_ahead=0.5)


@pytest.mark.parametrize(
    ("medium", "wanted", "unwanted"),
    [
        ("water", ["quadratic drag x", "quadratic drag yaw", "current x", "body force y"], "friction"),
        ("air", ["linear drag y", "wind y", "body force x"], "current"),
        ("ground", ["rolling friction x", "slope x", "side slip"], "drag"),
    ],
)
def test_the_medium_chooses_the_physics_columns(medium, wanted, unwanted):
    names = [column.name for column in physics_columns(OTTER.replace(medium=medium))]
    assert np.isin(wanted, names).all()
    assert not any(unwanted in name for name in names)
