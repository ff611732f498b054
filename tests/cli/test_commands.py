"""The commands and the examples, as a user runs them."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import run_cli

ROOT = Path(__file__).parents[2]


def result_of(*arguments, cwd):
    done = run_cli(*arguments, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_demo(tmp_path):
    table = result_of("demo", "--out", "demo", cwd=tmp_path)
    assert (
        table["composite"]["rms_error"]
        < 0.7 * table["observer"]["rms_error"]
        < 0.3 * table["none"]["rms_error"]
    )
    assert table["composite"]["rms_error"] <= 0.5 * table["physics"]["rms_error"]
    assert {path.name for path in (tmp_path / "demo").iterdir()} == {
        "demo.csv",
        "demo.png",
        "model.safetensors",
    }


def test_collect_train_tune_and_fly(tmp_path):
    logs = result_of("collect", "--vehicle", "pendulum", "--conditions", 5, "--duration", 6, cwd=tmp_path)[
        "logs"
    ]
    result_of("train", *logs, "--vehicle", "pendulum", "--out", "m.safetensors", cwd=tmp_path)
    common = "--vehicle", "pendulum", "--model", "m.safetensors", "--sensing", "clean"
    result_of("tune", *common, "--generations", 2, "--out", "g.toml", cwd=tmp_path)
    laws = "--law", "none", "--law", "composite"
    table = result_of(
        "fly", *common, *laws, "--gains", "g.toml", "--trials", 3, "--plot", "f.png", cwd=tmp_path
    )
    assert (
        table["composite"]["rms_error"] < 0.5 * table["none"]["rms_error"] and (tmp_path / "f.png").exists()
    )


def test_pybullet_keeps_standard_output_clean(tmp_path):
    pytest.importorskip("gym_pybullet_drones", reason="gym-pybullet-drones is not installed")
    assert result_of("fly", "--sim", "pybullet", "--duration", 1, cwd=tmp_path)["observer"]["lost"] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fly --vehicle absent.toml", "absent.toml: vehicle file not found"),
        ("fly --vehicle crazyflie --model pendulum", "made for vehicle 'pendulum'"),
        ("fly --force 1,2", "force_world must be 3 finite numbers"),
        ("fly --efficiency half", "takes numbers"),
        ("fly --duration -1", "duration must be"),
        ("fly --vehicle pendulum --trajectory spiral", "cannot move along"),
        ("collect --sensing feild", "did you mean 'field'"),
    ],
)
def test_a_mistake_gives_one_line_and_status_2(arguments, message, tmp_path):
    done = run_cli(*arguments.split(), cwd=tmp_path)
    errors = [line for line in done.stderr.splitlines() if not line.endswith("...")]
    assert (done.returncode, done.stdout, len(errors)) == (2, "", 1) and message in errors[0]


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("0*.py")), ids=lambda path: path.stem)
def test_example_tracks(example, tmp_path):
    for word, module in (("pybullet", "gym_pybullet_drones"), ("rotorpy", "rotorpy")):
        if word in example.stem:
            pytest.importorskip(module)
    done = subprocess.run(
        [sys.executable, example], capture_output=True, text=True, cwd=tmp_path, check=False
    )
    assert done.returncode == 0, done.stderr
    assert float(re.findall(r"error: ([\d.]+) mm", done.stdout)[-1]) < 10
