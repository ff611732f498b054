"""The record in a gains file of what it was made for."""

import copy
import dataclasses
import pickle
from pathlib import Path

import pytest
import tomli

from hamadapt import Controller, Gains, HamadaptError, default_gains
from hamadapt.export import export
from helpers import run_cli

FIXTURES = Path(__file__).parents[1] / "fixtures"
V2 = FIXTURES / "v2" / "gains.toml"
SAME = {"dt": 0.004, "delay": 0.01, "law": "observer"}
pytestmark = pytest.mark.filterwarnings("error")


def read(path):
    return tomli.loads(path.read_text())


def test_default_gains_keep_their_record_through_changes_and_copies(tmp_path):
    gains = default_gains("crazyflie", **SAME).replace(max_speed=0.5)
    for each in (gains, copy.deepcopy(gains), pickle.loads(pickle.dumps(gains))):
        each.save(tmp_path / "gains.toml")
        saved = read(tmp_path / "gains.toml")
        assert (saved["format"], saved["max_speed"]) == (3, 0.5)
        assert saved["made_for"] == {"period": 0.004, "delay": 0.01, "law": "observer", "output": "actuators"}
    assert Controller("crazyflie", gains=tmp_path / "gains.toml", **SAME).gains == gains


def test_a_file_without_a_record_fits_any_settings():
    assert Controller("crazyflie", gains=FIXTURES / "v1" / "gains.toml", **SAME).gains.max_speed == 1.5


def test_the_record_is_not_a_gain():
    gains = default_gains("crazyflie", **SAME)
    assert vars(gains) == dataclasses.asdict(gains)
    assert Gains(**vars(gains)) == gains


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dt": 0.002}, "a period of 0.004 s, not 0.002"),
        ({"delay": None}, "a delay of 0.01 s, not 0;"),
        ({"law": "none"}, "law 'observer', not 'none'"),
    ],
)
def test_a_mismatch_is_reported(change, message, tmp_path):
    with pytest.warns(UserWarning, match=message) as caught:
        Controller("crazyflie", gains=V2, **SAME | change)
    assert [warning.filename for warning in caught] == [__file__]
    for gains in (V2, default_gains("crazyflie", **SAME)):
        (warning,) = export(vehicle="crazyflie", out=tmp_path, gains=gains, **SAME | change)["warnings"]
        assert message in warning


def test_rounding_is_no_mismatch(tmp_path):
    near = SAME | {"dt": 0.00404, "delay": 0.0102}
    assert export(vehicle="crazyflie", out=tmp_path, gains=V2, **near)["warnings"] == []


def test_a_command_says_so_in_one_line():
    done = run_cli("fly", "--vehicle", "crazyflie", "--gains", V2, "--trials", 1, "--duration", 0.1, "--json")
    (line,) = [line for line in done.stderr.splitlines() if "made for" in line]
    assert done.returncode == 0 and line.startswith(f"warning: {V2}: these gains were made for a period")


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ("made_for = 3", "must be a table"),
        ("[made_for]\nperiod = 0.01\nlaw = 'none'", "missing key 'delay'"),
        ("[made_for]\nperiod = 0\ndelay = 0\nlaw = 'none'", "'period' must be positive"),
        ("[made_for]\nperoid = 0.01", "did you mean 'period'"),
    ],
)
def test_a_bad_record_is_refused(tmp_path, record, message):
    (tmp_path / "gains.toml").write_text(f"format = 2\n{record}\n")
    with pytest.raises(HamadaptError, match=message):
        Controller("crazyflie", gains=tmp_path / "gains.toml", **SAME)
