"""Flights that are refused or go wrong, judged by what the stand-in was asked and what it then did."""

import math
import signal

import pytest

from autopilot.stand_ins import KINDS, SAFE, Scene, assert_untouched
from hamadapt import HamadaptError, Reference, Status, sim
from hamadapt.autopilot._link import mavlink

EIGHT = sim.figure_eight()


@pytest.mark.parametrize(
    ("kind", "name", "value", "wanted"),
    [
        ("ardupilot", "GUID_OPTIONS", 5, 13),
        ("ardupilot", "GUID_OPTIONS", 24, 8),
        ("ardupilot", "ATC_ANGLE_BOOST", 1, 0),
        ("ardupilot", "GUID_TIMEOUT", 3.0, 0.3),
        ("ardupilot", "FS_GCS_ENABLE", 0, 7),
        ("ardupilot", "FS_GCS_TIMEOUT", 5.0, 2),
        ("ardupilot", "FS_OPTIONS", 8, 24),
        ("px4", "COM_OBL_RC_ACT", 7, 5),
        ("px4", "COM_OF_LOSS_T", 1.0, 0.3),
    ],
)
def test_a_wrong_parameter_is_refused_and_changed_only_if_asked(kind, name, value, wanted, tmp_path):
    scene = Scene(kind, flying=False)
    scene.autopilot.parameters[name] = value
    before = dict(scene.autopilot.parameters)
    with scene.pilot(output="rates") as pilot:
        with pytest.raises(HamadaptError, match=f"set {name} to {wanted} "):
            pilot.fly(EIGHT, 5.0, take_off=2.0, log=tmp_path / "log.csv")
        assert_untouched(scene)
        assert not list(tmp_path.iterdir())
        assert list(pilot.set_parameters()) == [name]
    assert scene.autopilot.parameters == pytest.approx(before | {name: wanted})


@KINDS
def test_a_parameter_that_cannot_be_read_is_refused(kind):
    scene, name = Scene(kind, flying=False), next(iter(SAFE[kind]))
    del scene.autopilot.parameters[name]
    with pytest.raises(HamadaptError, match=f"does not tell its parameter {name}"):
        scene.fly(EIGHT, 5.0, take_off=2.0)
    assert_untouched(scene)


@KINDS
@pytest.mark.parametrize(
    ("flying", "changes", "options", "message"),
    [
        (False, {}, {}, "on the ground"),
        (False, {"armed": True}, {}, "on the ground"),
        (True, {}, {"take_off": 2.0}, "in the air already"),
        (True, {"mode": "return"}, {}, "taken over only from"),
        (True, {"stick": (3.0, 0.0, 0.0)}, {}, "let it hover"),
        (True, {"estimating": False}, {}, "gives no position"),
        (True, {"glitching": True}, {}, "gives no position|glitch"),
    ],
)
def test_a_wrong_start_is_refused(kind, flying, changes, options, message):
    scene = Scene(kind, flying=flying)
    vars(scene.autopilot).update(changes)
    with pytest.raises(HamadaptError, match=message):
        scene.fly(EIGHT, 5.0, **options)
    assert_untouched(scene)


@pytest.mark.parametrize(
    ("points", "message"),
    [([[0, 0, 0], [0, 0, -2]], "below its start"), ([[0, 0, 0], [90, 0, 0]], "more time")],
)
def test_a_path_that_cannot_be_flown_is_refused_before_arming(points, message):
    scene = Scene("px4", flying=False)
    with pytest.raises(HamadaptError, match=message):
        scene.fly(sim.waypoints(points, [0, 4]), 5.0, take_off=2.0)
    assert_untouched(scene)


def test_a_path_into_the_ground_is_refused_in_the_air():
    scene = Scene("ardupilot")
    with pytest.raises(HamadaptError, match=r"needs a height of 3\.30 m"):
        scene.fly(sim.waypoints([[0, 0, 0], [0, 0, -3]], [0, 4]), 5.0)
    assert_untouched(scene)


def test_a_link_that_cannot_carry_the_states_is_refused_before_arming():
    scene = Scene("px4", flying=False)
    scene.link.on_tick = lambda: scene.autopilot._intervals.update({mavlink.MAVLINK_MSG_ID_ODOMETRY: 10})
    with pytest.raises(HamadaptError, match="states come at 20 Hz"):
        scene.fly(EIGHT, 5.0, take_off=2.0)
    assert_untouched(scene)


@KINDS
@pytest.mark.parametrize("cut", [("up", "down"), ("down",), ("up",)], ids="+".join)
def test_a_cut_link_ends_in_the_autopilots_hold(kind, cut):
    scene = Scene(kind)
    scene.at(1.5, scene.link, **dict.fromkeys(cut, False))
    outcome = scene.fly(EIGHT, 20.0, "rates")
    assert outcome.cause in ("stale", "mode", "error") and outcome.duration < 3
    assert not scene.asked("DO_SET_MODE", scene.struck)  # It cannot know what the pilot has chosen.
    scene.assert_holds()


def test_states_that_come_late_end_the_flight():
    scene = Scene("ardupilot")
    for step in range(1, 30):  # A queue that fills: no gap is long, but each state is older.
        scene.at(0.5 + 0.05 * step, scene.link, latency=0.01 + 0.02 * step)
    outcome = scene.fly(sim.hover(), 20.0)
    assert outcome.cause == "stale" and "old when" in outcome.reason
    scene.assert_holds()


def test_an_estimate_that_is_no_number_is_handed_back():
    scene = Scene("ardupilot")
    scene.at(1.0, scene.autopilot, shift=(math.nan, 0, 0))
    outcome = scene.fly(EIGHT, 20.0)
    assert outcome.cause == "stale" and not outcome.holding
    assert scene.asked("DO_SET_MODE", scene.struck)
    scene.assert_holds()


def test_an_estimate_that_keeps_jumping_is_handed_back():
    scene = Scene("ardupilot")
    for step in range(1, 9):
        scene.at(0.2 * step, scene.autopilot, shift=(step % 2, 0, 0))
    assert "keeps jumping" in scene.fly(sim.hover(), 20.0).reason
    scene.assert_holds()


def test_an_error_beyond_the_limit_is_handed_back():
    scene = Scene("ardupilot")
    scene.at(0.5, scene.autopilot.body, wind=(-12.0, 0.0, 0.0))
    outcome = scene.fly(sim.hover(), 20.0, max_error=0.1)
    assert outcome.cause == "error" and 0.08 < outcome.max_error <= 0.1
    scene.assert_holds()


def test_a_swing_that_lasts_is_handed_back():
    scene = Scene("px4")
    stiff = {"velocity": [16, 16, 7], "position": [60, 60, 15], "detect_oscillation": False}
    with scene.pilot(output="rates", gains=stiff) as pilot:
        assert "keeps swinging" in pilot.fly(EIGHT, 20.0).reason
    scene.assert_holds()


def test_a_bad_status_is_handed_back_only_if_it_persists():
    def path(time):
        broken = 1.2 < time < 1.3 or time > 2.5
        return Reference([0, 0, 0], velocity=[math.nan if broken else 0, 0, 0])

    scene = Scene("px4")
    outcome = scene.fly(path, 20.0)
    assert outcome.cause == "status" and "INVALID_REFERENCE" in outcome.reason
    assert outcome.duration == pytest.approx(4.0, abs=0.1)  # The path runs 1 s late.
    scene.assert_holds()


@pytest.mark.parametrize(
    ("kind", "ending"), [("px4", None), ("ardupilot", signal.SIGINT), ("px4", signal.SIGTERM)]
)
def test_an_exception_or_a_signal_is_handed_back_and_raised(kind, ending, tmp_path):
    def on_step(step):
        if step.time > 2.5:
            if ending:
                scene.link.on_tick = impatient
                signal.raise_signal(ending)
            raise ZeroDivisionError

    def impatient():
        scene.tick()
        if scene.autopilot.mode == "ours":
            signal.raise_signal(ending)

    scene, handler = Scene(kind), signal.getsignal(signal.SIGTERM)
    with scene.pilot() as pilot, pytest.raises(KeyboardInterrupt if ending else ZeroDivisionError):
        pilot.fly(EIGHT, 20.0, on_step=on_step, log=tmp_path / "log.csv")
    assert pilot.outcome.cause == ("interrupted" if ending else "exception")
    assert scene.autopilot.mode == "hold" and signal.getsignal(signal.SIGTERM) is handler
    assert len((tmp_path / "log.csv").read_text().splitlines()) == pytest.approx(127, abs=2)
    scene.assert_holds()


@KINDS
def test_the_pilots_mode_wins_and_is_never_undone(kind, tmp_path):
    scene = Scene(kind)
    scene.at(3.0, scene.autopilot, mode="pilot")
    with scene.pilot() as pilot:
        assert pilot.fly(EIGHT, 20.0, log=tmp_path / "log.csv", land=True).cause == "mode"
        assert pilot.fly(EIGHT, 20.0).cause == "mode"
    scene.leave(4.0)
    assert scene.modes == ["pilot", "ours", "pilot"] and not scene.asked("DO_SET_MODE", scene.struck)
    last = float((tmp_path / "log.csv").read_text().splitlines()[-1].split(",")[0])
    assert scene.struck - 0.5 < last <= scene.struck  # It has no command that was not obeyed.


@KINDS
def test_a_mode_that_no_heartbeat_has_shown_yet_wins_over_the_hand_back(kind):
    def on_step(step):
        if step.time > 0.5:
            scene.autopilot.mode = "pilot"
            raise ZeroDivisionError

    scene = Scene(kind)
    with pytest.raises(ZeroDivisionError):
        scene.fly(EIGHT, 20.0, on_step=on_step)
    assert scene.modes == ["pilot", "ours", "pilot"]


@KINDS
def test_the_pilots_mode_wins_during_the_take_off(kind):
    def tick():
        scene.tick()
        if scene.autopilot.body.position[2] < -1:
            scene.autopilot.mode = "pilot"

    scene = Scene(kind, flying=False)
    scene.link.on_tick = tick
    assert scene.fly(EIGHT, 20.0, take_off=3.0).cause == "mode"
    assert len(scene.asked("DO_SET_MODE")) == 1 and scene.taken_over is None


def test_leaving_the_link_does_not_end_the_pilots_landing_on_ardupilot():
    scene = Scene("ardupilot")
    scene.at(0.5, scene.autopilot, mode="land")
    scene.fly(EIGHT, 20.0)
    scene.leave(6.0)
    assert scene.modes == ["pilot", "ours", "land"] and not scene.autopilot.armed


def test_a_polite_kill_leaves_the_link_during_that_wait_and_keeps_the_outcome():
    scene = Scene("ardupilot")
    scene.at(0.5, scene.autopilot, mode="return")
    scene.events.append((5.0, lambda: signal.raise_signal(signal.SIGTERM)))
    assert scene.fly(EIGHT, 20.0).cause == "mode" and not scene.events


def test_several_vehicles_on_a_link_need_a_choice():
    def crowded():
        scene = Scene("px4", flying=False)
        other = mavlink.MAVLink(scene.autopilot, 2, 1)
        plane = mavlink.MAV_TYPE_FIXED_WING, mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA
        scene.link.on_tick = lambda: other.heartbeat_send(*plane, 0, 0, 0)
        return scene

    for system, message in ((None, r"systems \[1, 2\]"), (2, "no multirotor")):
        with pytest.raises(HamadaptError, match=message), crowded().pilot(system=system):
            pass
    with crowded().pilot(system=1) as pilot:
        assert pilot.check()["autopilot"] == "PX4"


@pytest.mark.parametrize(
    ("kind", "parameters", "mode", "words"),
    [
        ("px4", {"COM_OBL_RC_ACT": 0}, "Altitude", "only its height"),
        ("px4", {}, "Land", "descends"),
        ("px4-1.16", {"COM_OBL_RC_ACT": 0, "COM_POSCTL_NAVL": 1}, "Land", "descends"),
        ("ardupilot", {"FS_EKF_ACTION": 2}, "AltHold", "only its height"),
        ("ardupilot", {}, "Land", "descends"),
    ],
)
def test_a_lost_position_ends_as_the_report_says_and_is_not_called_a_hold(kind, parameters, mode, words):
    scene = Scene(kind)
    scene.autopilot.parameters |= parameters
    scene.at(0.5, scene.autopilot, estimating=False)
    with scene.pilot() as pilot:
        outcome = pilot.fly(EIGHT, 20.0)
    assert (outcome.cause, outcome.mode) == ("estimator", mode) and words in pilot.preflight["position_lost"]
    assert outcome.ending.endswith("no position hold: take over")


@KINDS
def test_a_glitch_ends_the_flight_only_if_it_lasts(kind):
    scene = Scene(kind)
    for time, glitching in ((0.2, True), (0.5, False), (1.5, True)):
        scene.at(time, scene.autopilot, glitching=glitching)
    outcome = scene.fly(sim.hover(), 20.0)
    assert outcome.cause == "estimator" and "glitch" in outcome.reason and 2 <= outcome.duration < 2.5
    assert "take over" in outcome.ending


@KINDS
def test_the_kill_switch_is_named(kind):
    scene = Scene(kind)
    scene.at(0.5, scene.autopilot, killed=True)
    outcome = scene.fly(sim.hover(), 20.0)
    assert outcome.cause == "killed" and outcome.duration < 0.8 and not outcome.holding
    assert "kill switch" in outcome.ending and "has the vehicle" not in outcome.ending


def test_the_controller_is_told_what_the_autopilot_says_of_the_ground():
    scene, steps = Scene("px4"), []
    landed = {
        mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: lambda: scene.autopilot._codec.extended_sys_state_send(
            0, 1
        )
    }
    scene.events.append((1.0, lambda: scene.autopilot._senders.update(landed)))
    scene.fly(sim.hover(), 0.1, on_step=steps.append)
    grounded = [step.time for step in steps if step.status & Status.GROUNDED]
    assert grounded and 1.0 < grounded[0] < 1.3
