"""Outputs for an autopilot, signals, the accelerometer, the ground and gains, through the C interface."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hamadapt
from firmware.c_library import CController, build, floats
from hamadapt import HamadaptError, Reference, Status, sim
from hamadapt._model import model_of
from hamadapt.export import export
from helpers import run_cli, steps_of

pytestmark = pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")

DT = 0.01
VEHICLE = hamadapt.load_vehicle("crazyflie-2.1")
LEVEL = ([0, 0, 1], [0, 0, 0, 1], [0, 0, 0], [0, 0, 0])
GAINS = {"accelerometer_bandwidth": 10.0}
DETECT, IN_AIR, ON_GROUND = range(3)


def with_signals(*names):
    """The shipped model, reading these signals in place of its first inputs."""
    network = hamadapt.load_model("crazyflie")._network
    index = network.input_index.copy()
    index[: len(names)] = 17 + np.arange(len(names))[::-1]
    return model_of(VEHICLE, replace(network, input_index=index), {}, names)


MODEL = with_signals("pm.vbat", "range.zrange")


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    out = tmp_path_factory.mktemp("extras") / "export"
    assert export(MODEL, out=out, dt=DT, gains=GAINS)["signals"] == ["pm.vbat", "range.zrange"]
    return build(out, level="-O0")


@pytest.fixture
def pair(library):
    return CController(library, VEHICLE, DT), hamadapt.Controller(VEHICLE, MODEL, dt=DT, gains=GAINS)


@pytest.fixture(scope="module")
def steps():
    controller, condition = hamadapt.Controller(VEHICLE, dt=DT), sim.Condition(force_world=(0.02, 0, 0))
    return steps_of(sim.fly(controller, sim.figure_eight(), 1.5, condition=condition, sensing="clean"))


def test_signals_and_the_accelerometer_equal_pythons(pair, steps):
    seen = 0
    for k, step in enumerate(steps):
        extras = {"signals": [np.sin(k / 20), np.nan if 60 < k < 70 else 0.3], "specific_force": [1, 0, 9.5]}
        extras = {} if 90 < k < 100 else extras
        ours, expected = (controller.step(*step, **extras) for controller in pair)
        assert ours == pytest.approx(expected, abs=1e-5) and pair[0].status == pair[1].status
        seen |= pair[0].status
    assert seen & Status.INVALID_SIGNAL


def test_velocity_only_and_a_stale_position_equal_pythons(pair, steps):
    dt = 0.0103  # so that no age is just at a limit, where rounding would decide
    for k, (position, quaternion, velocity, rate, reference) in enumerate(steps):
        loose = Reference(reference.position, velocity=reference.velocity, velocity_only=(True, False, False))
        position, velocity = (position, velocity) if k < 80 else np.full((2, 3), np.nan)
        ours, expected = (
            each.step(position, quaternion, velocity, rate, loose, dt=dt, signals=[0, 0]) for each in pair
        )
        assert ours == pytest.approx(expected, abs=1e-5) and pair[0].status == pair[1].status
    assert pair[0].status & Status.STALE


def test_airborne_outlasts_a_reset_and_the_self_test(pair):
    controller = pair[0]
    controller.c.hamadapt_set_airborne(ON_GROUND)
    controller.c.hamadapt_reset()
    assert controller.c.hamadapt_self_test() is None
    controller.step(*LEVEL, Reference([0, 0, 1]))
    assert controller.status & Status.GROUNDED
    controller.c.hamadapt_set_airborne(IN_AIR)
    controller.step(*LEVEL, Reference([0, 0, 1]))
    assert not controller.status & Status.GROUNDED


def test_scaled_gains_equal_pythons_and_outlast_the_self_test(pair, steps):
    controller, gains = pair[0], pair[1].gains
    assert controller.c.hamadapt_scale_gains(floats([0.5, 0.75, 0, 1.25, 2]))
    for refused in (np.nan, -1, 0.2, 5):
        assert not controller.c.hamadapt_scale_gains(floats([1, 1, 1, 1, refused]))
    assert controller.c.hamadapt_self_test() is None
    factors = {"position": 0.5, "velocity": 0.75, "rate": 1.25}
    factors |= {f"{part}_adaptation": 2 for part in ("force", "torque", "actuator", "feature")}
    scaled = {name: np.multiply(getattr(gains, name), factor) for name, factor in factors.items()}
    expected = hamadapt.Controller(VEHICLE, MODEL, dt=DT, gains=gains.replace(**scaled))
    for step in steps:
        assert controller.step(*step) == pytest.approx(expected.step(*step), abs=1e-5)


def test_new_gains_keep_the_flight(library, steps):
    changed, untouched = (CController(library, VEHICLE, DT) for _ in range(2))
    for step in steps:
        assert changed.c.hamadapt_scale_gains(floats(np.full(5, 3)))
        assert changed.c.hamadapt_scale_gains(floats(np.zeros(5)))
        assert (changed.step(*step) == untouched.step(*step)).all()


@pytest.mark.parametrize("output", ["rates", "attitude"])
def test_an_export_for_an_autopilot_flies_as_python_does(tmp_path, output):
    (tmp_path / "quad.toml").write_text("mass = 2.0\ndelay = 0.03\n[autopilot]\n")
    options = [
        "--vehicle",
        tmp_path / "quad.toml",
        "--dt",
        0.02,
        *(["--output", "rates"] * (output == "rates")),
    ]
    assert run_cli("export", "physics", "--out", tmp_path / "export", *options).returncode == 0
    expected = hamadapt.Controller(tmp_path / "quad.toml", "physics", dt=0.02, output=output)
    controller = CController(build(tmp_path / "export", level="-O0"), expected.vehicle, 0.02, output)
    assert controller.c.hamadapt_self_test() is None
    compiled = (tmp_path / "export.so").read_bytes()  # It names each function that it holds.
    assert b"AboveAutopilot" in compiled and (b"lead_attitude" in compiled) == (output == "attitude")
    assert b"MultirotorIf" not in compiled and b"RigidBodyLaw" not in compiled
    world = {"condition": sim.Condition(force_world=(2, 1, 0)), "sensing": sim.Sensing(delay=0.03)}
    ours, theirs = (sim.fly(each, sim.figure_eight(), 6, **world) for each in (controller, expected))
    assert not ours.lost and np.abs(ours.state - theirs.state).max() < 1e-3

    command, flip = ours.command[-1], Rotation.from_euler("x", np.pi)
    converted = floats(command)
    controller.c.hamadapt_command_to_ned(converted)
    assert converted[0] == pytest.approx(command[0])
    if output == "rates":
        assert converted[1:] == pytest.approx(flip.apply(command[1:]), abs=1e-6)
    else:
        wanted = flip * Rotation.from_quat(command[1:]) * flip
        assert (Rotation.from_quat(converted[1:]).inv() * wanted).magnitude() < 1e-6


def test_the_names_of_signals_stay_text(tmp_path):
    names = ['"}; */ ??/\n#error\\', "höhe %s 7"]
    export(with_signals(*names), out=tmp_path)
    (tmp_path / "names.c").write_text(
        '#include <stdio.h>\n#include "hamadapt_controller.h"\n'
        "const char* names[HAMADAPT_SIGNALS] = HAMADAPT_SIGNAL_NAMES;\n"
        'int main(void) { return printf("%s|%s", names[0], names[1]) < 0; }\n'
    )
    subprocess.run(
        ["gcc", "-std=c11", "-Wall", "-Werror", "names.c", "-o", "names"], cwd=tmp_path, check=True
    )
    assert subprocess.check_output(tmp_path / "names").decode() == "|".join(names)


def test_the_crazyflie_refuses_what_it_cannot_supply(tmp_path):
    assert export(MODEL, out=tmp_path, target="crazyflie")["warnings"] == []
    with pytest.raises(HamadaptError, match="'voltage' cannot be one"):
        export(with_signals("voltage"), out=tmp_path, target="crazyflie")
    with pytest.raises(HamadaptError, match="output cannot be 'rates'"):
        export(vehicle=VEHICLE, out=tmp_path, target="crazyflie", output="rates")
