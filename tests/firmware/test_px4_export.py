"""What `export --target px4` writes, and what it refuses."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import hamadapt
from firmware.test_c_extras import with_signals
from hamadapt import HamadaptError, Vehicle
from hamadapt.export import export
from helpers import run_cli

QUAD = hamadapt.load_vehicle(Path(__file__).parents[2] / "examples/px4/vehicle.toml")
MODULE = "src/modules/hamadapt"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("px4")
    model = with_signals("distance_sensor.current_distance", "voltage")
    vehicle = model.vehicle.replace(name='x"; }\n#error %s \\')
    assert export(model, vehicle=vehicle, out=out, target="px4")["output"] == "rates"
    return out


def test_the_command_needs_only_the_mass(tmp_path):
    (tmp_path / "quad.toml").write_text("mass = 2.0\n[autopilot]\n")
    options = "--vehicle", tmp_path / "quad.toml", "--target", "px4", "--out", tmp_path / "out", "--json"
    result = json.loads(run_cli("export", "physics", *options).stdout)
    assert (result["output"], result["law"], result["warnings"]) == ("rates", "composite", [])
    for name in (
        "src/CMakeLists.txt",
        "msg/HamadaptStatus.msg",
        "etc/extras.txt",
        "src/core/include/Eigen/Core",
    ):
        assert (tmp_path / "out" / name).is_file()


def test_the_module_reads_the_parameters_that_it_declares(folder):
    declared, read = (
        set(re.findall(r"HAM_[A-Z_]+", (folder / MODULE / name).read_text()))
        for name in ("module.yaml", "topics.hpp")
    )
    assert declared == read and len(read) == 7 and max(map(len, read)) <= 16


def test_the_logger_can_read_its_list(folder):
    """PX4 reads lines of under 80 characters, and takes a topic without an instance for ten."""
    lines = (folder / "etc/logging/logger_topics.txt").read_text().splitlines()
    assert all(len(line) < 79 and re.fullmatch(r"#.*|\w+ \d+ 0", line) for line in lines)
    assert {"hamadapt_status", "actuator_motors", "distance_sensor"} <= {line.split()[0] for line in lines}


@pytest.mark.skipif(not shutil.which("c++"), reason="needs c++")
def test_signals_keep_the_models_order_and_the_name_stays_text(folder):
    program = """#include "hamadapt_airframe.hpp"
        using namespace hamadapt_px4;
        static_assert(kSignalSources[0] == 2 && kSignalSources[1] == 0 && kDescription[1] == '"');"""
    command = ["c++", "-std=c++17", "-fsyntax-only", f"-I{folder / MODULE}", "-xc++", "-"]
    subprocess.run(command, input=program.encode(), check=True)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"vehicle": "rov"}, "multirotor"),
        ({"vehicle": "rov", "output": "actuators"}, "flies multirotors"),
        ({"output": "attitude"}, "body rates or the motors"),
        ({"dt": 0.02}, "at most 0.01"),
        ({"vehicle": Vehicle({"mass": 1, "autopilot": {}}), "output": "actuators"}, "no rotors"),
        ({"vehicle": QUAD.replace(thrust_curve={"pwm": [8, -4]}), "output": "actuators"}, "must rise"),
        ({"model": with_signals("sonar"), "vehicle": None}, "distance_sensor.current_distance"),
    ],
)
def test_it_refuses_what_px4_cannot_fly(tmp_path, options, said):
    with pytest.raises(HamadaptError, match=said):
        export(out=tmp_path / "out", target="px4", **{"vehicle": QUAD} | options)
    assert not (tmp_path / "out").exists()


def test_it_warns_of_a_limit_beyond_the_thrust_curve(tmp_path):
    vehicle = QUAD.replace(thrust_curve={"pwm": [0, 1, 5]})
    assert (
        "6 N at most"
        in export(vehicle=vehicle, out=tmp_path, target="px4", output="actuators")["warnings"][0]
    )


@pytest.mark.parametrize(("gains", "trims"), [(None, True), ("precise", False)])
def test_only_the_default_gains_are_fitted_to_px4s_estimate(tmp_path, gains, trims):
    export(vehicle=QUAD, out=tmp_path, target="px4", output="actuators", gains=gains)
    constants = (tmp_path / "src/core/hamadapt_constants.hpp").read_text()
    assert ("/* velocity_trim */ 0.0F" not in constants) == trims
