"""`hamadapt pilot` in ArduPilot's and PX4's own simulators, which take minutes.

Set HAMADAPT_ARDUPILOT to a build's bin/arducopter, or HAMADAPT_PX4 to its bin/px4. HAMADAPT_SPEED is the
multiple of real time, 1 by default, and MAVProxy must be on the PATH.
Each benchmark moves itself into a network namespace of its own.
"""

import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
HOLDS = {"ardupilot": "Brake", "px4": "Hold"}
WORDS = {"Brake": "holds its position", "Return": "flies home", "Land": "lands where"}
KINDS = pytest.mark.parametrize("kind", list(HOLDS))
OUTPUTS = pytest.mark.parametrize("output", ["attitude", "rates"])


@cache
def bench(script, kind, *options):
    if not (program := os.environ.get(f"HAMADAPT_{kind.upper()}")):
        pytest.skip(f"HAMADAPT_{kind.upper()} does not give the path of a simulator")
    speed = "--speed", os.environ.get("HAMADAPT_SPEED", "1")
    command = [sys.executable, "-m", f"bench.autopilot.{script}", kind, program, *speed, *options]
    result = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, cwd=ROOT)
    print(result.stdout)
    return json.loads(result.stdout)


def conduct(kind, output):
    return bench("conduct", kind, "--output", output)


def scene(kind, name):
    return {
        key.partition(": ")[2]: found for key, found in bench("surroundings", kind, "--scenes", name).items()
    }


def assert_as_reported(found):
    (line,) = [line for line in found["said"].splitlines() if "If this program dies" in line]
    assert WORDS[found["modes"][0]] in line and found["changed_after"] < 4


@OUTPUTS
@KINDS
def test_stock_parameters_are_refused_if_unsafe_and_restored(kind, output):
    found = conduct(kind, output)
    assert found["stock"]["status"] == (0 if (kind, output) == ("px4", "attitude") else 2)
    assert found["stock"]["unchanged"] and not found["stock"]["armed"]
    assert found["take-off"]["result"]["cause"] == "finished" and found["restored"]["stock"]


@pytest.mark.parametrize(
    ("event", "cause"), [("link cut", "stale"), ("killed", None), ("Ctrl-C", "interrupted")]
)
@OUTPUTS
@KINDS
def test_a_failure_ends_as_the_report_says(kind, output, event, cause):
    found = conduct(kind, output)[event]
    assert (found["result"] and found["result"]["cause"]) == cause
    assert found["changed_after"] < 4
    if event != "Ctrl-C":
        assert_as_reported(found)
    if event == "Ctrl-C" or kind == "ardupilot":  # PX4 has no RC here, and returns.
        assert found["modes"] == [HOLDS[kind]] and found["last_speed"] < 0.2 and found["drop"] < 1.5
    assert found["armed"] and found["farthest"] < 15 and found["log_ends_after"] > -1


@OUTPUTS
@KINDS
def test_a_change_of_mode_is_never_undone(kind, output):
    found = conduct(kind, output)["mode changed"]
    assert found["result"]["cause"] == "mode" and found["modes"] == ["Land"]
    assert found["log_ends_after"] < 0.2


@OUTPUTS
def test_a_weak_rotor_is_absorbed_on_ardupilot(output):
    found = conduct("ardupilot", output)["weak rotor"]
    assert found["result"]["cause"] == "finished"
    assert found["lap_thrusts"][2] > 1.04 * found["lap_thrusts"][0]
    assert found["lap_errors"][2] < 1.5 * found["lap_errors"][0] and found["drop"] < 0.3


@KINDS
def test_it_flies_behind_mavproxy_and_beside_a_station(kind):
    found = scene(kind, "stations")
    assert_as_reported(flown := found["MAVProxy, own id, killed"])
    assert flown["rate"] > 95 and flown["longest_gap"] < 0.25
    if kind == "ardupilot":
        refused = "station at 255, check", "station at 255, flight", "enforced id", "MAVProxy, check"
        assert all(
            found[name]["status"] == 2 and "--source-system" in found[name]["said"] for name in refused
        )
        assert (
            found["MAVProxy at 251, check"]["status"] == found["enforced id, --source-system"]["status"] == 0
        )


@KINDS
def test_frames_a_speed_and_a_lost_gps(kind):
    found = scene(kind, "paths")
    assert found["--frame local"]["end"] == pytest.approx([3, -2, 16], abs=0.2)
    assert found["--frame heading"]["nose_off_track"] < 10 and 4.8 < found["--speed"]["top_speed"] < 5.6
    assert found["GPS lost"]["result"]["cause"] == "estimator" and "take over" in found["GPS lost"]["said"]


@KINDS
def test_motion_capture_a_serial_link_and_the_kill_switch(kind):
    found = scene(kind, "indoors")
    assert found["flight"]["status"] == 0 and found["kill switch"]["result"]["cause"] == "killed"
    assert_as_reported(found["killed"])


def test_signing_and_a_heavy_vehicle_on_ardupilot():
    assert [found["status"] for found in scene("ardupilot", "signed").values()] == [2, 2, 0]
    heavy = scene("ardupilot", "heavy")["renamed limit"]
    assert heavy["status"] == 0 and heavy["most_tilt"] < 40


@pytest.mark.parametrize(("kind", "most", "best"), [("ardupilot", 0.035, 0.045), ("px4", 0.11, 0.1)])
def test_the_mass_alone_and_a_trained_model_beat_the_observer_and_its_own_controller(kind, most, best):
    found = bench("tracking", kind, "--flights", "2")["controllers"]
    assert not any(row["lost"] for row in found.values())
    errors = {name: row["from_estimate"] for name, row in found.items()}
    others = min(errors["observer, attitude"], errors["observer, rates"], errors["its own"])
    assert errors["mass, attitude"] <= min(most, others)
    model = min(errors["model, attitude"], errors["model, rates"])
    assert model <= best and model < others
