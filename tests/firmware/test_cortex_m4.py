"""The shipped crazyflie model on an emulated STM32F405."""

import subprocess

import numpy as np
import pytest

import hamadapt
from firmware import cortex_m4
from hamadapt import Status
from hamadapt.export import export

MISSING = cortex_m4.missing_tools()
pytestmark = pytest.mark.skipif(bool(MISSING), reason=f"the emulated Cortex-M4 needs {' and '.join(MISSING)}")

DT = 0.002


def controller():
    return hamadapt.Controller("crazyflie", "crazyflie", dt=DT)


@pytest.fixture(scope="module", params=["-O2", "-Os"])
def image(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("m4")
    export("crazyflie", out=folder / "export")
    return cortex_m4.Image(folder / "export", request.param, folder)


def test_a_flight_with_a_rotor_fault_agrees_with_the_host(image):
    flight = cortex_m4.fault_flight(controller())
    replay = image.replay(cortex_m4.inputs_of(flight, DT), 4)
    assert replay.self_test_passed and not flight.lost
    assert np.abs(replay.command - flight.command).max() < 1e-5  # N
    assert (replay.status == flight.status).all()


def test_the_longest_branches_keep_to_the_budget(image):
    replay = image.replay(cortex_m4.rough_inputs(controller()), 4)
    seen = np.bitwise_or.reduce(replay.status)
    assert all(seen & bit for bit in (Status.SATURATED, Status.LIMITED, Status.OUTLIER, Status.INVALID_STATE))
    assert np.isfinite(replay.command).all()
    assert 2_000 < replay.instructions.max() <= 12_000
    assert 0 < replay.stack["step"] <= 1024
    assert replay.stack["init"] <= 640  # The Crazyflie calls it on a stack of 1,200 B,
    assert replay.stack["self_test"] <= 1216  # and this on one of 1,800 B.


def test_the_image_is_small_and_free_of_heap_exceptions_and_doubles(image):
    assert 0 < image.ram <= 6 * 1024
    assert 0 < image.flash <= {"-O2": 60, "-Os": 56}[image.level] * 1024
    assert image.forbidden_symbols == []


def test_the_image_holds_no_other_kind_or_law(image):
    assert "::Steering<" in image.symbols
    assert not any(
        other in image.symbols for other in ("AboveAutopilot", "RigidBodyLaw", "learn_as_in_paper")
    )


def test_an_observer_with_lag_and_delay_runs_too(tmp_path):
    vehicle = hamadapt.load_vehicle("crazyflie").replace(delay=0.01, actuators={"lag": 0.05})
    export(vehicle=vehicle, out=tmp_path / "export")
    image = cortex_m4.Image(tmp_path / "export", "-Os", tmp_path)
    flight = cortex_m4.fault_flight(hamadapt.Controller(vehicle, dt=DT))
    replay = image.replay(cortex_m4.inputs_of(flight, DT)[:1000], 4)
    assert replay.self_test_passed and image.forbidden_symbols == []
    assert np.abs(replay.command - flight.command[:1000]).max() < 1e-5
    assert replay.stack["step"] <= 1024


def test_forbidden_symbols_are_found(tmp_path):
    (tmp_path / "bad.cpp").write_text(
        'extern "C" void* malloc(unsigned); void* kept = malloc(4);\n'
        "int* f(float x) { if (x * 0.1 > 3) throw 1; return new int; }\n"
    )
    subprocess.run(["arm-none-eabi-g++", *cortex_m4.CPU, "-c", "bad.cpp"], cwd=tmp_path, check=True)
    found = cortex_m4.forbidden_symbols(tmp_path / "bad.o")
    assert {"malloc", "_Znwj", "__cxa_throw", "__aeabi_dmul", "__aeabi_f2d", "_GLOBAL__sub_I_kept"} <= set(
        found
    )
