"""Each version of each firmware: its parameters, and whether it then does what the pre-flight report says."""

import math

import numpy as np
import pytest

from autopilot.stand_ins import KINDS, Scene, assert_untouched
from hamadapt import HamadaptError, sim
from hamadapt._stand_in import versions
from hamadapt._support.errors import HamadaptWarning
from hamadapt.autopilot._link import mavlink

VERSIONS = [f"ardupilot-4.{minor}" for minor in range(3, 8)] + [f"px4-1.{minor}" for minor in range(14, 18)]
WORDS = {
    "hold": "holds its position",
    "land": "lands where",
    "return": "flies home",
    "pilot": "Position mode",
}


def stock(name, **settings):
    scene = Scene(name, **settings)
    scene.autopilot.parameters = versions.stock(*versions.parse(name))
    return scene


def assert_dies_as_told(scene, pilot, mode):
    scene.die()
    pilot.fly(sim.hover(), 5.0)
    scene.leave(0.5)
    assert scene.modes[2] == mode and WORDS[mode] in pilot.preflight["program_dies"]
    assert not pilot.preflight["drift"]


@pytest.mark.parametrize("name", VERSIONS)
def test_from_stock_parameters_each_version_is_made_safe_and_restored(name, tmp_path):
    scene, backup = stock(name), tmp_path / "old.toml"
    before = dict(scene.autopilot.parameters)
    mode = "pilot" if "px4" in name else "land" if name < "ardupilot-4.5" else "hold"
    with scene.pilot(output="rates") as pilot:
        pilot.set_parameters(backup)
        assert_dies_as_told(scene, pilot, mode)
        assert name.partition("-")[2] + ".0" in pilot.preflight["firmware"]
        assert scene.autopilot.parameters != before
        scene.link.up = scene.link.down = True
        pilot.restore_parameters(backup)
    scene.leave(2.5)
    assert scene.autopilot.parameters == pytest.approx(before) and not scene.autopilot.station_lost


@pytest.mark.parametrize(
    ("name", "parameters", "has", "mode"),
    [
        ("px4", {"COM_OBL_RC_ACT": 0}, {"rc": False}, "return"),
        ("px4", {"COM_OBL_RC_ACT": 0}, {"rc": False, "gps": False}, "land"),
        ("px4", {"COM_OBL_RC_ACT": 0, "NAV_RCL_ACT": 1}, {"rc": False}, "hold"),
        ("px4-1.15", {"COM_OBL_RC_ACT": 0}, {"rc": False}, "pilot"),
        ("px4", {"COM_OBL_RC_ACT": 5}, {"gps": False}, "land"),
        ("ardupilot", {"FS_GCS_ENABLE": 1}, {"rc": False}, "return"),
    ],
)
def test_the_report_knows_what_the_vehicle_lacks(name, parameters, has, mode):
    scene = Scene(name)
    scene.autopilot.parameters |= parameters
    vars(scene.autopilot).update(has)
    with scene.pilot() as pilot:
        checked = pilot.check()["preflight"]
        assert (checked["rc"], checked["global_position"]) == (has.get("rc", True), has.get("gps", True))
        assert_dies_as_told(scene, pilot, mode)
        assert pilot.preflight == checked and ("no RC" in checked["sticks_move"]) != checked["rc"]


@pytest.mark.parametrize("override", [1, 3])
def test_the_report_knows_whether_px4s_sticks_override(override):
    scene = Scene("px4")
    scene.autopilot.parameters["COM_RC_OVERRIDE"] = override
    scene.at(0.3, scene.autopilot, stick=(1.0, 0.0, 0.0))
    with scene.pilot() as pilot:
        assert pilot.fly(sim.hover(), 0.1).finished == pilot.preflight["sticks_move"].startswith("nothing")
        assert pilot.outcome.finished == (override == 1)


@pytest.mark.parametrize(("rc", "mode"), [(True, "Position"), (False, "Land")])
def test_on_motion_capture_px4_is_handed_back_to_a_mode_that_it_has(rc, mode):
    scene = Scene("px4")
    scene.autopilot.gps, scene.autopilot.rc = False, rc
    with scene.pilot() as pilot:
        outcome = pilot.fly(sim.hover(), 0.1)
        assert outcome.finished and outcome.mode == mode and outcome.holding
        assert mode.lower() in pilot.preflight["flight_ends"].lower()


def test_px4_that_would_stop_its_motors_for_want_of_rc_is_refused():
    scene = Scene("px4")
    scene.autopilot.rc = False
    scene.autopilot.parameters |= {"COM_OBL_RC_ACT": 0, "NAV_RCL_ACT": 6}
    with pytest.raises(HamadaptError, match=r"NAV_RCL_ACT chooses Disarm\. Set COM_OBL_RC_ACT"):
        scene.fly(sim.hover(), 1.0)
    assert_untouched(scene)


def test_brake_is_refused_where_it_means_a_return():
    scene = Scene("ardupilot-4.4")
    with scene.pilot(allow_drift=True) as pilot, pytest.raises(HamadaptError, match="set FS_GCS_ENABLE to 5"):
        pilot.fly(sim.hover(), 1.0)
    assert "flies home" in pilot.preflight["program_dies"]
    assert_untouched(scene)


def test_a_pre_release_may_have_the_older_names():
    scene = Scene("ardupilot-4.6")
    scene.autopilot.parameters |= {"ATC_ACCEL_R_MAX": 30_000.0, "MAV_GCS_SYSID_HI": 0}
    scene.autopilot.version = (4, 7)
    with scene.pilot() as pilot:
        assert pilot.check()["ready"] and pilot._parameters.agility == pytest.approx(math.radians(300))


@pytest.mark.parametrize("name", ["ATC_ACC_P_MAX", "MAV_GCS_SYSID", "MAV_GCS_SYSID_HI", "FS_EKF_ACTION"])
def test_a_parameter_under_none_of_its_names_is_refused(name):
    scene = Scene("ardupilot")
    del scene.autopilot.parameters[name]
    with pytest.raises(HamadaptError, match=f"does not tell its parameter {name}"):
        scene.fly(sim.hover(), 1.0, "rates")
    assert_untouched(scene)


@KINDS
@pytest.mark.parametrize(
    ("message", "error"),
    [("AUTOPILOT_VERSION", "its version"), ("SYS_STATUS", "its RC"), ("", "its estimator")],
)
def test_what_the_autopilot_does_not_tell_is_not_assumed(kind, message, error):
    scene = Scene(kind)
    message = message or {"px4": "ESTIMATOR_STATUS", "ardupilot": "EKF_STATUS_REPORT"}[kind]
    del scene.autopilot._senders[getattr(mavlink, f"MAVLINK_MSG_ID_{message}")]
    with pytest.raises(HamadaptError, match=error):
        scene.fly(sim.hover(), 1.0)
    assert_untouched(scene)


@pytest.mark.parametrize(("old", "new"), [("px4-1.13", "px4-1.18"), ("ardupilot-4.2", "ardupilot-5.0")])
def test_an_older_version_is_refused_and_a_newer_one_warned_of(old, new):
    with pytest.raises(HamadaptError, match="too old"):
        Scene(old).fly(sim.hover(), 1.0)
    with Scene(new).pilot() as pilot, pytest.warns(HamadaptWarning, match="newer than"):
        assert pilot.check()["ready"]


def test_a_vehicle_that_would_drift_flies_only_if_that_is_allowed():
    scene = Scene("ardupilot")
    scene.autopilot.parameters["FS_GCS_ENABLE"] = 0
    scene.die()
    with scene.pilot(allow_drift=True) as pilot:
        pilot.fly(sim.hover(), 5.0)
    scene.leave(2.0)
    assert "DRIFTS" in pilot.preflight["program_dies"] and np.linalg.norm(scene.autopilot.body.velocity) > 2


def test_the_saved_values_are_the_users_own_after_any_number_of_changes(tmp_path):
    scene, backup = stock("ardupilot", flying=False), tmp_path / "old.toml"
    parameters = scene.autopilot.parameters
    with scene.pilot(source_system=200) as pilot:
        with pytest.raises(HamadaptError, match="cannot write"):
            pilot.set_parameters(f"{__file__}/old.toml")
        assert_untouched(scene)
        pilot.set_parameters(backup)
        parameters["GUID_TIMEOUT"] = 4.0  # The user's newer choice.
        pilot._parameters._system = 201
        assert list(pilot.set_parameters(backup)) == ["GUID_TIMEOUT", "MAV_GCS_SYSID"]
        pilot.restore_parameters(backup)
        assert not pilot.restore_parameters(backup)
    assert parameters == versions.stock("ardupilot", (4, 7)) | {"GUID_TIMEOUT": 4.0}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"px4-1', '"px4-2', "is of the vehicle"),
        ("COM_OF_LOSS_T", "CBRK_FLIGHTTERM", "is none of"),
        ("old = 1.0", "old = nan", "must be finite"),
        ("format = 1", "format = 2", "newer than this release"),
    ],
)
def test_a_doubtful_backup_changes_nothing(old, new, message, tmp_path):
    scene, backup = stock("px4", flying=False), tmp_path / "old.toml"
    with scene.pilot(output="rates") as pilot:
        pilot.set_parameters(backup)
        backup.write_text(backup.read_text().replace(old, new))
        scene.autopilot.requests.clear()
        with pytest.raises(HamadaptError, match=message):
            pilot.restore_parameters(backup)
    assert_untouched(scene)
