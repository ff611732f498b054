"""A link that is shared with ground stations and other components, enforced, or signed."""

import hashlib

import numpy as np
import pytest

from autopilot.stand_ins import KINDS, Scene, assert_untouched
from hamadapt import HamadaptError, sim
from hamadapt.autopilot._link import mavlink
from hamadapt.autopilot._signing import read_key

KEY = hashlib.sha256(b"a quiet field").digest()
SEEN = pytest.mark.parametrize("station", [{}, {"seen": False, "streams": 4}], ids=["beside us", "routing"])


@SEEN
def test_a_station_that_would_hide_our_loss_is_reported_and_refused(station):
    scene = Scene("ardupilot")
    scene.station(255, **station)
    with scene.pilot() as pilot:
        found = pilot.check()
        assert not found["ready"] and "DRIFTS" in found["preflight"]["program_dies"]
        with pytest.raises(HamadaptError, match=r"system id 255.*--source-system.*--allow-drift"):
            pilot.fly(sim.hover(), 1.0)
    assert_untouched(scene)
    assert scene.modes == ["pilot"]


def test_the_watched_ids_may_be_a_range():
    scene = Scene("ardupilot")
    scene.autopilot.parameters |= {"MAV_GCS_SYSID": 240, "MAV_GCS_SYSID_HI": 250}
    scene.station(247)
    with scene.pilot() as pilot:
        assert "247" in pilot.check()["preflight"]["drift"]


@pytest.mark.parametrize(("theirs", "ours"), [(255, 254), (250, None)])
def test_with_another_id_than_the_stations_our_loss_ends_in_a_hold(theirs, ours):
    scene = Scene("ardupilot")
    scene.station(theirs, seen=False, streams=4)
    scene.die()
    with scene.pilot(source_system=ours) as pilot:
        assert list(pilot.set_parameters()) == ["MAV_GCS_SYSID"] * bool(ours)
        pilot.fly(sim.hover(), 5.0)
    scene.assert_holds()


def test_the_failsafe_is_not_tried_where_it_would_move_the_vehicle():
    scene = Scene("ardupilot")
    scene.autopilot.mode = "ours"
    scene.station(250, seen=False, streams=4)
    with scene.pilot() as pilot:
        assert "may share" in pilot.check()["preflight"]["drift"]
    scene.leave(3.0)
    assert scene.modes == ["ours"]


def test_a_station_that_joins_with_the_watched_id_ends_the_flight():
    scene = Scene("ardupilot")
    scene.events.append((0.5, lambda: scene.station(255)))
    outcome = scene.fly(sim.hover(), 20.0)
    assert (outcome.cause, outcome.mode) == ("station", "Brake")


@pytest.mark.parametrize("rate", [4, 60])
def test_our_rate_is_restored_when_a_station_lowers_it(rate):
    scene, steps = Scene("ardupilot"), []
    scene.events.append((0.1, lambda: scene.station(250, seen=False, streams=rate)))
    with scene.pilot(rate=100) as pilot:
        assert pilot.fly(sim.hover(), 3.0, on_step=steps.append).finished
    gaps = np.diff([step.time for step in steps])
    assert 0.011 < gaps.max() < 0.1 and np.mean(gaps < 0.011) > (0.98 if rate == 4 else 0.5)


@KINDS
def test_a_rate_that_stays_low_ends_the_flight_whatever_the_timeout(kind):
    scene = Scene(kind)
    slow = dict.fromkeys((mavlink.MAVLINK_MSG_ID_ODOMETRY, mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED), 12)
    slow = {number: ticks for number, ticks in slow.items() if number in scene.autopilot._senders}
    scene.events.append((0.5, lambda: scene.others.append(lambda _: scene.autopilot._intervals.update(slow))))
    with scene.pilot(timeout=2.0) as pilot:
        outcome = pilot.fly(sim.hover(), 20.0)
    assert "states come at 17 Hz" in outcome.reason and outcome.duration < 2.5 and outcome.holding


@pytest.mark.parametrize(
    ("name", "parameter"), [("ardupilot", "MAV_OPTIONS"), ("ardupilot-4.5", "SYSID_ENFORCE")]
)
def test_an_enforced_id_is_named_as_the_cause(name, parameter):
    def check(**settings):
        scene = Scene(name)
        scene.autopilot.parameters[parameter] = 1
        with scene.pilot(**settings) as pilot:
            return pilot.check()

    with pytest.raises(HamadaptError, match=f"{parameter}.*--source-system"):
        check()
    assert check(source_system=255)["ready"]


def test_other_components_and_vehicles_change_nothing():
    def chatter(ticks):
        if ticks % 10 == 0:
            gimbal.heartbeat_send(mavlink.MAV_TYPE_GIMBAL, mavlink.MAV_AUTOPILOT_PX4, 0, 0, 0)
            other.heartbeat_send(mavlink.MAV_TYPE_QUADROTOR, mavlink.MAV_AUTOPILOT_PX4, 0, 0, 8)
            for codec in (gimbal, other):
                codec.odometry_send(2**40 + ticks, 1, 1, 9, 9, 9, [1, 0, 0, 0], *[0] * 6, [0] * 21, [0] * 21)
                codec.command_ack_send(mavlink.MAV_CMD_DO_SET_MODE, mavlink.MAV_RESULT_DENIED)

    scene = Scene("px4")
    gimbal, other = mavlink.MAVLink(scene.autopilot, 1, 154), mavlink.MAVLink(scene.autopilot, 2, 1)
    scene.others.append(chatter)
    with scene.pilot(system=1) as pilot:
        outcome = pilot.fly(sim.hover(), 0.1)
    assert outcome.finished and outcome.max_error < 0.03 and outcome.loss == 0


def signed(tmp_path, theirs, ours):
    scene = Scene("ardupilot")
    if theirs:
        scene.autopilot.sign(theirs)
    (tmp_path / "key").write_text(ours or "")
    return scene, scene.pilot(signing_key=ours and tmp_path / "key", wait=2.0)


def test_a_signed_flight_ignores_packets_with_another_key(tmp_path):
    scene, opened = signed(tmp_path, KEY, "a quiet field\n")
    stale = mavlink.MAVLink(scene.autopilot, 1, 1)
    stale.signing.secret_key, stale.signing.sign_outgoing, stale.signing.timestamp = bytes(32), True, 2**47
    scene.events.append((0.3, lambda: stale.heartbeat_send(2, 3, 0, 0, 0)))  # disarmed, in Stabilize
    with opened as pilot:
        assert pilot.fly(sim.hover(), 0.1).finished
    assert scene.asked("DO_SET_MODE")[-1].get_signed() and scene.autopilot.mode == "hold"


@pytest.mark.parametrize(
    ("theirs", "ours", "message"),
    [(KEY, None, "give --signing-key"), (KEY, "wrong", "another key"), (None, "any", "are not signed")],
)
def test_a_mismatch_of_keys_is_named(theirs, ours, message, tmp_path):
    with pytest.raises(HamadaptError, match=message), signed(tmp_path, theirs, ours)[1] as pilot:
        pilot.check()


def test_a_key_is_read_as_people_save_it(tmp_path):
    path = tmp_path / "key"
    for data in (KEY, f" {KEY.hex().upper()}\r\n".encode(), "a quiet field\r\n".encode("utf-16")):
        path.write_bytes(data)
        assert read_key(path) == KEY
    for data in (b"", b"\n", b"two\nsecrets\n", KEY[:-1]):
        path.write_bytes(data)
        with pytest.raises(HamadaptError, match="a signing key is") as error:
            read_key(path)
        assert "secrets" not in str(error.value)
