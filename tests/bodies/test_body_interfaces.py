"""Batches, exports and the command line have what a single controller has."""

import json
import shutil

import numpy as np
import pytest

from firmware.c_library import CController, build
from hamadapt import Controller, ControllerBatch, Reference, load_vehicle, sim
from hamadapt.export import export

DT = 0.05
CASES = {
    "rov": (
        load_vehicle("bluerov2").replace(
            measured_axes=["z", "roll", "pitch", "yaw"],
            wave_period=5.0,
            actuators={"dead_band": 0.06, "reverse_gain": 0.8, "expo": 0.5},
        ),
        "physics",
    ),
    "wheels": (load_vehicle("husky"), None),
}


def inputs_of(vehicle, model):
    """The arguments of each step of a flight, with NaN where there is no sensor."""
    flight = sim.fly(
        Controller(vehicle, model, dt=DT),
        sim.wander(vehicle, effort=4),
        10,
        condition=sim.random_condition(vehicle),
        sensing="clean",
    )
    states = flight._measured.copy()
    states[:, np.r_[0:3, 7:10][np.tile(~vehicle.measured_axes[:3], 2)]] = np.nan
    return [
        (*np.split(state, [3, 7, 10]), Reference._from_rows(row))
        for state, row in zip(states, flight._reference, strict=True)
    ]


@pytest.mark.parametrize("name", CASES)
def test_a_batch_equals_single_controllers(name):
    single, batch = Controller(*CASES[name], dt=DT), ControllerBatch(*CASES[name], count=2, dt=DT)
    for *state, reference in inputs_of(*CASES[name]):
        both = batch.step(*(np.tile(part, (2, 1)) for part in state), reference)
        assert (both == single.step(*state, reference)).all()
    assert single.weights.any()


@pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")
@pytest.mark.parametrize("name", CASES)
def test_an_export_equals_python(name, tmp_path):
    vehicle, model = CASES[name]
    export(model, vehicle=vehicle, out=tmp_path / "export", dt=DT)
    exported = CController(build(tmp_path / "export", level="-O0"), vehicle, DT)
    assert exported.c.hamadapt_self_test() is None
    exported.c.hamadapt_reset()
    python = Controller(vehicle, model, dt=DT)
    for arguments in inputs_of(vehicle, model):
        gap = vehicle._curve.output(exported.step(*arguments)) - vehicle._curve.output(
            python.step(*arguments)
        )
        assert (np.abs(gap) < 0.003 * vehicle.command_max).all()
        assert exported.status == python.status


@pytest.mark.parametrize("name", ["bluerov2", "bluerov2-heavy", "otter", "husky"])
def test_each_preset_collects_tunes_and_flies(name, run, tmp_path):
    def succeed(*arguments):
        code, out, err = run(*arguments)
        assert not code, err
        return out

    succeed("collect", "--vehicle", name, "--conditions", 2, "--duration", 5, "--out", tmp_path / "logs")
    assert len(list((tmp_path / "logs").iterdir())) == 2
    chosen = ("--vehicle", name, "--model", "physics", "--dt", DT)
    succeed("tune", *chosen, "--out", tmp_path / "gains.toml", "--generations", 1)
    flown = json.loads(succeed("fly", *chosen, "--gains", tmp_path / "gains.toml", "--json"))
    assert flown["composite"]["rms_error"] < 0.05
