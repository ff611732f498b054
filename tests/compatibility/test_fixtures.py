"""Each version of each file format has a fixture, which opens and is saved again without loss."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
import safetensors
import tomli

import hamadapt
from hamadapt import _gains, _model, _vehicle
from hamadapt.logs import _columns, _log

FIXTURES = Path(__file__).parents[1] / "fixtures"


def toml(path):
    return tomli.loads(path.read_text(encoding="utf-8"))


def model_file(path):
    """Its header and tensors, as another library reads them."""
    with safetensors.safe_open(path, "numpy") as file:
        tensors = {name: file.get_tensor(name).tolist() for name in file.keys()}  # noqa: SIM118 (no mapping)
        return json.loads(file.metadata()["hamadapt"]) | {"tensors": tensors}


def each(pattern):
    paths = sorted(FIXTURES.glob(pattern))
    return pytest.mark.parametrize("path", paths, ids=[f"{path.parent.name}/{path.stem}" for path in paths])


@pytest.mark.parametrize(
    ("module", "pattern", "version"),
    [
        (_vehicle, "v*/vehicle.toml", lambda path: toml(path)["format"]),
        (_gains, "v*/gains.toml", lambda path: toml(path)["format"]),
        (_model, "v*/model.safetensors", lambda path: model_file(path)["format"]),
        (_columns, "logs/columns-*.toml", lambda path: toml(path)["format"]),
        (_log, "logs/log-*.npz", lambda path: np.load(path)["hamadapt_format"]),
    ],
    ids=["vehicle", "gains", "model", "column map", "log"],
)
def test_no_version_lacks_a_fixture(module, pattern, version):
    assert [version(path) for path in sorted(FIXTURES.glob(pattern))] == list(range(1, module.FORMAT + 1))


@each("v*/vehicle.toml")
def test_a_vehicle_keeps_its_keys_and_its_version(path, tmp_path):
    hamadapt.load_vehicle(path).save(tmp_path / "again.toml")
    assert toml(tmp_path / "again.toml") == toml(path)


@each("v*/*gains.toml")
@pytest.mark.filterwarnings("ignore:.*these gains were made for")
def test_gains_keep_their_keys_and_their_version(path, tmp_path):
    gains = hamadapt.Controller("crazyflie", dt=0.004, gains=path).gains
    for name, value in toml(path).items():
        assert name in ("format", "made_for") or np.all(np.equal(getattr(gains, name), value)), name
    gains.save(tmp_path / "again.toml")
    assert toml(tmp_path / "again.toml") == toml(path)


def test_each_gain_stands_in_a_fixture():
    saved = {name for path in FIXTURES.glob("v*/*gains.toml") for name in toml(path)}
    assert {field.name for field in dataclasses.fields(hamadapt.Gains)} <= saved


@each("v*/model.safetensors")
def test_a_model_keeps_its_numbers_and_its_version_and_flies(path, tmp_path):
    model = hamadapt.load_model(path)
    model.save(tmp_path / "again.safetensors")
    assert model_file(tmp_path / "again.safetensors") == model_file(path)
    controller = hamadapt.Controller(model.vehicle, model, dt=0.01)
    signals = {"signals": [0.5] * len(model.signals)} if model.signals else {}
    command = controller.step(
        [0, 0, 0], [0, 0, 0, 1], [0, 0, 0], [0, 0, 0], hamadapt.Reference([1, 0, 0]), **signals
    )
    assert command.any() and not controller.status & hamadapt.Status.NUMERICAL
