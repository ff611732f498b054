"""`hamadapt pilot` in ArduPilot's and PX4's own simulators, which take minutes.

Set HAMADAPT_ARDUPILOT to a build's bin/arducopter, or HAMADAPT_PX4 to its bin/px4. HAMADAPT_SPEED is the
multiple of real time, 1 by default. Each benchmark moves itself into a network namespace of its own.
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


@OUTPUTS
@KINDS
def test_a_wrong_parameter_is_refused_before_arming(kind, output):
    found = conduct(kind, output)["wrong parameter"]
    assert found["status"] == 2 and f"set {found['name']} to" in found["said"]
    assert found["unchanged"] and not found["armed"]
    assert conduct(kind, output)["take-off"]["cause"] == "finished"


@pytest.mark.parametrize(
    ("event", "cause"), [("link cut", "stale"), ("killed", None), ("Ctrl-C", "interrupted")]
)
@OUTPUTS
@KINDS
def test_a_failure_ends_in_the_autopilots_hold(kind, output, event, cause):
    found = conduct(kind, output)[event]
    assert (found["outcome"] and found["outcome"]["cause"]) == cause
    assert found["modes"] == [HOLDS[kind]] and found["changed_after"] < 4 and found["armed"]
    assert found["last_speed"] < 0.2 and found["drop"] < 1.5 and found["farthest"] < 15
    assert found["log_ends_after"] > -1


@OUTPUTS
@KINDS
def test_a_change_of_mode_is_never_undone(kind, output):
    found = conduct(kind, output)["mode changed"]
    assert found["outcome"]["cause"] == "mode" and found["modes"] == ["Land"]
    assert found["log_ends_after"] < 0.2


@OUTPUTS
def test_a_weak_rotor_is_absorbed_on_ardupilot(output):
    found = conduct("ardupilot", output)["weak rotor"]
    assert found["outcome"]["cause"] == "finished"
    assert found["lap_thrusts"][2] > 1.04 * found["lap_thrusts"][0]
    assert found["lap_errors"][2] < 1.5 * found["lap_errors"][0] and found["drop"] < 0.3


@pytest.mark.parametrize(("kind", "most"), [("ardupilot", 0.045), ("px4", 0.1)])
def test_a_model_trained_on_its_logs_beats_the_observer(kind, most):
    found = bench("tracking", kind, "--flights", "2")["controllers"]
    assert not any(row["lost"] for row in found.values())
    errors = {name: row["from_estimate"] for name, row in found.items()}
    best = min(errors["model, attitude"], errors["model, rates"])
    assert best <= most and best < min(
        errors["observer, attitude"], errors["observer, rates"], errors["its own"]
    )
