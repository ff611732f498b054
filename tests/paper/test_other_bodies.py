"""The shipped bodies, the hexacopter and a user's own body, each from its logs to its flight."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hamadapt import Controller, load_model, load_vehicle, sim
from hamadapt.learn import evaluate, train

ROOT = Path(__file__).parents[2]
BENCH = runpy.run_path(str(ROOT / "bench" / "bodies" / "presets.py"))


@pytest.mark.parametrize("name", ["rov", "omnibase"])
@pytest.mark.parametrize(("gains", "factor"), [("robust", 4), ("precise", 5)])  # The defaults adapt slower.
def test_shipped_model_helps_beyond_its_training_range(name, gains, factor):
    vehicle, model = load_vehicle(name), load_model(name)
    error = {
        law: np.mean(
            [BENCH["flight"](vehicle, model, law, gains, seed).rms_error() for seed in range(3000, 3006)]
        )
        for law in ("none", "observer", "composite")
    }
    assert error["composite"] < min(error["none"] / factor, error["observer"])


@pytest.mark.parametrize(
    "name", ["omnibase", ROOT / "examples" / "hexacopter" / "vehicle.toml"], ids=["omnibase", "hexacopter"]
)
def test_a_vehicle_file_is_enough_to_collect_train_and_fly(name):
    vehicle = load_vehicle(name)
    model = train(sim.collect(vehicle, conditions=8, duration=10), vehicle, iterations=200)
    flights = {
        law: sim.fly(
            Controller(vehicle, model, dt=0.005, law=law),
            sim.wander(vehicle, seed=50),
            15,
            condition=sim.random_condition(vehicle, seed=50, severity=1.5),
            sensing="clean",
        )
        for law in ("none", "observer", "composite")
    }
    assert not any(flight.lost for flight in flights.values())
    assert flights["composite"].rms_error(2) < flights["observer"].rms_error(2) < flights["none"].rms_error(2)


@pytest.mark.skipif(not shutil.which("c++"), reason="needs a C++ compiler")
def test_custom_body_example_goes_from_cpp_through_torch_and_back(tmp_path):
    example = ROOT / "examples" / "custom_body"
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    run = subprocess.run(
        ["sh", example / "run.sh", tmp_path], capture_output=True, text=True, env=environment, check=False
    )
    assert run.returncode == 0, run.stderr
    error = {law: float(value) for law, value in re.findall(r"(\w+): RMS error (\S+) mm", run.stdout)}
    assert error["composite"] < error["observer"] < 40  # mm. The example flies the gentle default gains.

    # The torch body explains the C++ body's flight, and the vehicle file's constant one does not.
    body = runpy.run_path(str(example / "train.py"))["Tethered"](example / "vehicle.toml")
    model, log = tmp_path / "model.safetensors", [tmp_path / "composite.csv"]
    with_body, without = (evaluate(model, log, body=each)["force_error"]["learned"] for each in (body, None))
    assert with_body < without / 3


def test_features_of_two_real_pendulum_runs_do_no_harm_on_the_third():
    folder = ROOT.parent / "shared" / "logs" / "pendulum"
    if not folder.is_dir():
        pytest.skip(f"the recordings of the real pendulum are not in {folder}")
    example = ROOT / "examples" / "pendulum"
    runs = [folder / "ddp.csv", folder / "energy_shaping.csv"]
    model = train(runs, example / "vehicle.toml", columns=example / "columns.toml")
    error = evaluate(model, [folder / "direct_collocation.csv"], columns=example / "columns.toml")[
        "torque_error"
    ]
    assert error["learned"] < min(0.9 * error["nominal"], 1.05 * error["observer"])
