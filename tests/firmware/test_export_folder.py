"""What `hamadapt export` writes, refuses and leaves alone."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hamadapt
from hamadapt import HamadaptError
from hamadapt.export import export
from hamadapt.export._folder import MANIFEST, write_folder

CRAZYFLIE = hamadapt.load_vehicle("crazyflie")


def content(folder):
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def cli(*arguments):
    command = [sys.executable, "-m", "hamadapt", "export", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def test_command_writes_the_folder_and_warns_of_a_simulators_vehicle(tmp_path):
    done = cli("crazyflie", "--out", tmp_path / "a" / "b", "--target", "crazyflie", "--json")
    result = json.loads(done.stdout)
    assert (result["law"], result["dt"]) == ("composite", 0.002)
    assert "DO NOT FLY" in done.stderr and "hamadapt calibrate" in result["warnings"][0]
    assert "THRUST_MAX" in result["warnings"][1]
    assert {
        "CMakeLists.txt",
        "hamadapt_controller.cpp",
        "hamadapt_controller.h",
        "hamadapt_crazyflie.c",
        "include/Eigen/Core",
        "include/LICENSE.Eigen",
        "include/LICENSE.hamadapt",
        "include/hamadapt/controller.hpp",
    } <= content(tmp_path / "a" / "b").keys()


@pytest.mark.parametrize(
    ("name", "mass", "least", "most"),  # CF_MASS, THRUST_MIN and THRUST_MAX of the firmware
    [("crazyflie-2.1", 0.029, 0.0128175784, 0.12), ("crazyflie-brushless", 0.0393, 0.0213626307, 0.2)],
)
def test_a_real_vehicles_preset_exports_as_it_is(tmp_path, name, mass, least, most):
    result = export(name, out=tmp_path, target="crazyflie")
    assert (result["vehicle"], result["law"], result["warnings"]) == (name, "observer", [])
    vehicle = hamadapt.load_vehicle(name)
    assert vehicle.mass == mass and (vehicle.command_max == most).all()
    assert (least <= vehicle.command_min).all() and (vehicle.command_min < 1.001 * least).all()


@pytest.mark.parametrize(
    ("low", "high", "named"),
    [
        (0.0, 0.12, ["THRUST_MIN"]),
        ([0.013, 0.013, 0.012, 0.013], 0.1, ["THRUST_MIN"]),
        (0.03, 0.21, ["THRUST_MAX"]),
        (0.013, 0.2, ["THRUST_MAX", "THRUST_MIN"]),  # Each suits a build, but not the same one.
        (0.02, 0.18, []),
    ],
)
def test_limits_are_checked_against_the_firmwares(tmp_path, low, high, named):
    vehicle = hamadapt.load_vehicle("crazyflie-2.1").replace(actuators={"min": low, "max": high})
    warnings = export(vehicle=vehicle, out=tmp_path, target="crazyflie")["warnings"]
    assert [re.search(r"THRUST_M..", warning)[0] for warning in warnings] == named


@pytest.mark.parametrize(("gains", "second"), [(None, True), ("precise", False), ({"max_speed": 1}, False)])
def test_only_default_gains_get_a_tight_set(tmp_path, gains, second):
    export("crazyflie-2.1", out=tmp_path, target="crazyflie", gains=gains)
    assert ("kTightGains = kConfig.gains;" not in (tmp_path / "hamadapt_constants.hpp").read_text()) == second


def test_command_passes_its_options_on(tmp_path):
    (tmp_path / "gains.toml").write_text("max_speed = 1.375\n")
    options = ["--dt", 0.01, "--delay", 0.02, "--law", "none", "--gains", tmp_path / "gains.toml"]
    assert cli("--vehicle", "pendulum", "--out", tmp_path, *options).returncode == 0
    text = (tmp_path / "hamadapt_constants.hpp").read_text()
    for expected in ("max_speed */ 1.375F", "period */ 0.01F", "delay */ 0.02F", "Law::kNone"):
        assert expected in text


@pytest.mark.parametrize("structure", ["Vehicle", "Gains", "Config", "Network"])
def test_constants_are_written_in_the_order_of_their_structure(tmp_path, structure):
    export("physics", vehicle="otter", dt=0.1, out=tmp_path)  # A multirotor leaves the last members out.
    header = (tmp_path / "include" / "hamadapt" / "config.hpp").read_text()
    body = re.sub(r"//.*|static .*", "", header.split(f"struct {structure} {{")[1].split("\n};")[0])
    members = re.findall(r"(\w+)(?:\[.*\])?(?: = .*)?;", body)
    written = re.findall(r"/\* (\w+) \*/", (tmp_path / "hamadapt_constants.hpp").read_text())
    assert [name for name in written if name in members][: len(members)] == members != []


def test_command_reports_a_mistake_in_one_line(tmp_path):
    done = cli("--out", tmp_path / "out")
    assert done.returncode == 2
    assert done.stderr == "error: give a model to export, or a vehicle alone for an observer\n"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "crazyfly"}, "did you mean 'crazyflie'"),
        ({"vehicle": "crazyflie-2.2"}, "did you mean 'crazyflie-2.1'"),
        ({"model": "crazyflie", "vehicle": "pendulum"}, "made for vehicle"),
        ({"vehicle": "crazyflie", "law": "composite"}, "needs a model"),
        ({"model": "crazyflie", "dt": 500}, "dt must be"),
        ({"model": "crazyflie", "dt": float("nan")}, "dt must be"),
        ({"model": "crazyflie", "delay": 10}, "delay"),
        ({"model": "crazyflie", "gains": {"max_tilt": 60}}, "max_tilt"),
        ({"model": "crazyflie", "target": "px5"}, "unknown target"),
        ({"model": "crazyflie", "target": "crazyflie", "dt": 0.01}, "500 Hz"),
        ({"vehicle": "crazyflie-rotorpy", "target": "crazyflie"}, "M1 front right"),
        ({"vehicle": "pendulum", "target": "crazyflie"}, "M1 front right"),
    ],
)
def test_a_mistake_writes_nothing(tmp_path, options, message):
    with pytest.raises(HamadaptError, match=message):
        export(out=tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_a_name_stays_inside_its_comment(tmp_path):
    def preprocessed(name):
        export(vehicle=CRAZYFLIE.replace(name=name), out=tmp_path)
        header = tmp_path / "hamadapt_constants.hpp"
        command = ["gcc", "-xc++", "-std=c++17", "-trigraphs", "-E", "-P", "-Iinclude", header]
        return subprocess.run(command, cwd=tmp_path, check=True, capture_output=True).stdout

    assert preprocessed('*/ "x\nint a;\r#error b ??/\n\u202e é \\') == preprocessed("plain")


def test_another_export_replaces_only_its_own_files(tmp_path):
    (tmp_path / "include").mkdir()
    (tmp_path / "include" / "mine.h").write_text("mine")
    export("crazyflie", out=tmp_path, target="crazyflie")
    untouched = (tmp_path / "hamadapt_controller.cpp").stat().st_mtime_ns
    export(vehicle="pendulum", out=tmp_path)
    after = content(tmp_path)
    assert (tmp_path / "hamadapt_controller.cpp").stat().st_mtime_ns == untouched
    assert after.pop("include/mine.h") == b"mine"
    export(vehicle="pendulum", out=tmp_path / "fresh")
    assert after == content(tmp_path / "fresh")


@pytest.mark.parametrize(
    ("name", "message"), [("b.h", "was edited"), ("new/c.h", "file of yours"), ("new", "file of yours")]
)
def test_a_users_file_in_the_way_stops_the_export(tmp_path, name, message):
    write_folder(tmp_path, {"a.h": b"1", "b.h": b"1"})
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    before = content(tmp_path)
    with pytest.raises(HamadaptError, match=message):
        write_folder(tmp_path, {"a.h": b"2", "b.h": b"2", "new/c.h": b"2"})
    assert content(tmp_path) == before


def test_an_edited_file_stays_when_the_export_drops_it(tmp_path):
    write_folder(tmp_path, {"a.h": b"1", "b.h": b"1"})
    (tmp_path / "b.h").write_text("mine")
    write_folder(tmp_path, {"a.h": b"2"})
    assert (tmp_path / "b.h").read_text() == "mine"


@pytest.mark.parametrize(
    "manifest", ["[", "[]", '{"format": 2, "files": {}}', '{"format": 1, "files": {"../x": []}}']
)
def test_a_damaged_manifest_is_refused(tmp_path, manifest):
    (tmp_path / MANIFEST).write_text(manifest)
    with pytest.raises(HamadaptError, match="damaged"):
        write_folder(tmp_path, {"a.h": b"1"})


def test_out_must_be_a_folder(tmp_path):
    (tmp_path / "file").touch()
    for out in (tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(HamadaptError, match=r"not a folder|cannot write"):
            write_folder(out, {"a.h": b"1"})


def fail_at(monkeypatch, method, name):
    real = getattr(Path, method)

    def failing(path, *arguments):
        if path.name == name:
            raise OSError(28, "No space left on device")
        return real(path, *arguments)

    monkeypatch.setattr(Path, method, failing)


@pytest.mark.parametrize("existing", [False, True])
def test_a_full_disk_changes_nothing(tmp_path, monkeypatch, existing):
    if existing:
        write_folder(tmp_path / "out", {"a.h": b"1", "b.h": b"1"})
    before = content(tmp_path), set(tmp_path.rglob("*"))
    fail_at(monkeypatch, "write_bytes", "b.h")
    with pytest.raises(HamadaptError, match="No space"):
        write_folder(tmp_path / "out", {"a.h": b"2", "b.h": b"2"})
    assert (content(tmp_path), set(tmp_path.rglob("*"))) == before


def test_an_export_cut_short_between_renames_can_be_repeated(tmp_path, monkeypatch):
    write_folder(tmp_path, {"a.h": b"1", "b.h": b"1"})
    with monkeypatch.context() as patch, pytest.raises(HamadaptError):
        fail_at(patch, "replace", "b.h")
        write_folder(tmp_path, {"a.h": b"2", "b.h": b"2"})
    write_folder(tmp_path, {"a.h": b"3", "b.h": b"3"})
    assert (tmp_path / "a.h").read_bytes() == (tmp_path / "b.h").read_bytes() == b"3"
