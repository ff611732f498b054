"""Parquet, HDF5 and MATLAB files, logs in several tables, and formats that are only named."""

import gzip
import pickle
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from hamadapt import HamadaptError
from hamadapt.logs import inspect_log, read_log, read_logs
from logs.log_flights import VEHICLE, assert_is_flight, csv_text, flight, named, table, write_map


def refused_when_cut(path):
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(HamadaptError, match="damaged or cut short"):
        read_log(path, VEHICLE)


def test_parquet_with_stamps_structs_lists_and_nulls(tmp_path):
    pa, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    arrays, path = flight(), tmp_path / "flight.parquet"
    columns = {key: value.tolist() for key, value in arrays.items()}
    columns["time"] = pa.array(np.round(arrays["time"] * 1e6).astype(int) + 10**13, pa.timestamp("us", "UTC"))
    columns["position"] = [dict(zip("xyz", row, strict=True)) for row in columns["position"]]
    columns["command"][7], columns["mode"] = None, ["offboard"] * 1600
    parquet.write_table(pa.table(columns), path)
    assert_is_flight(read_log(tmp_path, VEHICLE), 1e-8, np.arange(1600) != 7)
    refused_when_cut(path)


@pytest.mark.parametrize("form", ["groups", "records", "matlab"])
def test_hdf5(tmp_path, form):
    h5py, path = pytest.importorskip("h5py"), tmp_path / "flight.h5"
    with h5py.File(path, "w", userblock_size=512 * (form == "matlab")) as file:
        if form == "records":
            file["log"] = np.rec.fromarrays(list(table().values()), names=list(table()))
        else:
            for key, value in flight().items():
                file[f"run/{key}"] = np.atleast_2d(value.T) if form == "matlab" else value
            file["run/note"], file["mass"] = "calm", 0.03
    if form == "matlab":
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert_is_flight(read_log(path, VEHICLE))
    refused_when_cut(path)


def test_matlab_with_time_along_either_axis_and_cut_short(tmp_path):
    path = tmp_path / "flight.mat"
    savemat(
        path, {"log": {key: value.T for key, value in flight().items()}, "pilot": "none"}, do_compression=True
    )
    assert_is_flight(read_log(path, VEHICLE))
    savemat(path, flight() | {"spare": np.ones(1600)}, oned_as="column")
    path.write_bytes(path.read_bytes()[:-2000])
    log = read_log(path, VEHICLE)
    assert_is_flight(log)
    assert "cut short" in log.report["warnings"][0]


def test_a_map_joins_the_tables_of_a_folder(tmp_path):
    truth, folder = flight(), tmp_path / "flight"
    folder.mkdir()
    pose = named("", truth["position"]) | named("q", truth["quaternion_xyzw"], "xyzw")
    (folder / "pose.csv").write_text(csv_text({"ms": truth["time"] * 1e3} | pose, slice(None, None, 2)))
    (folder / "motors.csv").write_text(
        csv_text({"ms": truth["time"] * 1e3} | named("m", truth["command"], "1234"))
    )
    mapping = write_map(
        tmp_path,
        join=True,
        time={"column": "ms", "unit": "ms"},
        position={"columns": [f"pose.{axis}" for axis in "xyz"]},
        attitude={"columns": [f"pose.q{axis}" for axis in "xyzw"], "kind": "quaternion_xyzw"},
        command={"columns": [f"motors.m{n}" for n in "1234"], "kind": "thrust"},
    )
    (log,) = read_logs(folder, VEHICLE, mapping)
    np.testing.assert_array_equal(log.command, truth["command"][:1599])
    np.testing.assert_allclose(log.position[::2], truth["position"][::2])


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (b"H Product:Blackbox flight data recorder by Nicholas Sherlock\n", "Betaflight.*blackbox_decode"),
        (gzip.compress(b"t,x\n", mtime=0), "unpack it"),
        (pickle.dumps({"t": [0.0]}), "pickle"),
        (b'[{"t": 0.0, "x": 1.0}]', "JSON"),
        (b"\x09Itickfaccx", "before June 2018"),
        ("xl/workbook.xml", "spreadsheet; save it as CSV"),
        ("flight.csv", "ZIP archive"),
    ],
)
def test_a_known_format_that_is_not_read_is_named(tmp_path, content, advice):
    path = tmp_path / "flight"
    if isinstance(content, str):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr(content, "text")
    else:
        path.write_bytes(content)
    with pytest.raises(HamadaptError, match=advice):
        inspect_log(path)


@pytest.mark.parametrize("every", [1, 2])
def test_the_draft_keeps_to_one_group_and_its_clock(tmp_path, every):
    truth, rng = flight(), np.random.default_rng(0)
    log = {"time": truth["time"], "thrust": named("T", truth["command"], "1234")}
    log |= {"position": named("", truth["position"]), "velocity": named("", truth["velocity_world"])}
    log |= {"quaternion": named("q", truth["quaternion_xyzw"], "1230"), "gyro": named("", truth["rate_body"])}
    rough = rng.normal(0, 1, (1600, 3))[::every]
    mocap = {"time": 3 + truth["time"][::every], "velocity": named("", rough)}
    savemat(tmp_path / "flight.mat", {"mocap": mocap, "log": log})
    (tmp_path / "map.toml").write_text(inspect_log(tmp_path / "flight.mat")["draft"])
    assert_is_flight(read_log(tmp_path / "flight.mat", VEHICLE, tmp_path / "map.toml"))
