"""A CSV or a column map saved another way gives the same log, or a message that names the cause."""

import re
from datetime import datetime, timedelta

import pytest

from hamadapt import HamadaptError
from hamadapt.logs import inspect_log, read_log
from logs.log_flights import REPO, VEHICLE, assert_is_flight, csv_text, table

ROWS = slice(60)


def clean():
    return csv_text(table(), ROWS)


def read(folder, content, columns=None):
    path = folder / "flight.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_log(path, VEHICLE, columns)


def with_header(text, change):
    header, rest = text.split("\n", 1)
    return ",".join(map(change, header.split(","))) + "\n" + rest


def stamped(text, form):
    start = datetime(2024, 12, 31, 23, 59, 59, 900000)
    return re.sub(r"(?m)^[\d.]+", lambda t: (start + timedelta(seconds=float(t[0]))).strftime(form), text)


def as_vectors(text, form):
    text = text.replace("x,y,z", "Position", 1)
    return re.sub(
        r"(?m)^([\d.]+),(.*?),(.*?),(.*?),", lambda m: f"{m[1]},{form.format(*m.groups()[1:])},", text
    )


SAME = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "code page in a title": lambda text: ("Flug über 20 °C\n" + text).encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last line end": lambda text: text[:-1],
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "   "),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub(r"[^,\n]+", lambda c: f'"{c[0].replace(".", ",")}"', text),
    "title": lambda text: "Flight 3, 12 May\n\n" + text,
    "padded title": lambda text: "Flight" + "," * 17 + "\n" + text,
    "header as a comment": lambda text: "# made by savetxt\n# " + text,
    "row of units": lambda text: text.replace("\n", "\ns" + ",m" * 17 + "\n", 1),
    "letter case": lambda text: with_header(text, lambda name: f" {name.upper()} "),
    "empty rows": lambda text: text.replace("\n", "\n\n" + "," * 17 + "\n", 9),
    "trailing commas": lambda text: text.replace("\n", ",\n"),
    "date-times over midnight": lambda text: stamped(text, "%Y-%m-%dT%H:%M:%S.%f+02:00"),
    "header twice": lambda text: text + text.split("\n")[0] + "\n",
    "remarks": lambda text: text.replace("\n", ",mode\n", 1).replace("\n0.1", ",hold, then go\n0.1"),
    "tuples": lambda text: as_vectors(text, '"({}, {}, {})"'),
    "lists without quotes": lambda text: as_vectors(text, "[{}, {}, {}]"),
    "NumPy's arrays": lambda text: as_vectors(text, "[ {}  {} {}]"),
    "NumPy's scalars": lambda text: as_vectors(text, '"(np.float64({}), np.float64({}), np.float64({}))"'),
    "unwritten sectors": lambda text: text + "\0" * 500,
}


@pytest.mark.parametrize("name", SAME)
def test_same_result(tmp_path, name):
    log = read(tmp_path, SAME[name](clean()))
    assert_is_flight(log, rows=ROWS)
    assert not log.report["dropped"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: stamped(text, "%d/%m/%y %H:%M:%S.%f"), "line 22.*ambiguous"),
        (lambda text: text.replace("\n0.1,", '\n"1,000.1",'), r"line 22, column 't': '1,000.1'"),
        (lambda text: text.replace(",y,", ",X,", 1), "no columns for position"),
        (lambda text: text.replace(",vx,", ",qx,", 1), "2 columns are named 'qx'"),
        (lambda text: text.replace(",u4", ",other"), "3 commands.*4 actuators"),
        (lambda text: re.sub(r"(?m)^(0\.\d)\d*", r"\1", text), "more digits"),
        (lambda text: text.split("\n")[0], "no rows of numbers"),
        (lambda text: "", "empty"),
        (lambda text: bytes(range(256)), "not a known log format"),
    ],
)
def test_refused_with_the_cause(tmp_path, change, message):
    with pytest.raises(HamadaptError, match=message):
        read(tmp_path, change(clean()))


@pytest.mark.parametrize("lost", [9, 100])
def test_cut_short(tmp_path, lost):
    log = read(tmp_path, clean()[:-lost])
    assert_is_flight(log, rows=slice(59))
    assert "cut short" in log.report["warnings"][0]


def test_a_line_that_lost_a_cell_is_dropped_and_not_shifted(tmp_path):
    log = read(tmp_path, re.sub(r"\n0\.1,[^,]*,", "\n0.1,", clean()))
    assert_is_flight(log, rows=[*range(20), *range(21, 60)])
    assert log.report["dropped"] == {"wrong number of cells": 1}


def test_decimal_commas_that_first_show_after_a_long_rest(tmp_path):
    rows = [
        f"{10 * k};0;0;{'1' if k < 350 else '1,001'};0;0;0;1;17000;17000;17000;17000\n" for k in range(400)
    ]
    (tmp_path / "map.toml").write_text('time.unit = "ms"')
    log = read(tmp_path, "t;x;y;z;qx;qy;qz;qw;rpm1;rpm2;rpm3;rpm4\n" + "".join(rows), tmp_path / "map.toml")
    assert log.position[-1, 2] == 1.001


def test_rows_at_a_known_rate_need_no_time(tmp_path):
    text = re.sub(r"(?m)^[^,]*,", "", clean())
    with pytest.raises(HamadaptError, match=r"no columns for time.*`rate` in Hz"):
        read(tmp_path, text)
    assert_is_flight(read(tmp_path, text, REPO / "tests/fixtures/logs/columns-3.toml"), rows=ROWS)


def test_column_map_saved_another_way(tmp_path):
    columns = tmp_path / "map.toml"
    columns.write_bytes('[Time]\r\nColumn = "my clock"\r\nUNIT = " S"\r\n'.encode("utf-16"))
    assert_is_flight(read(tmp_path, "My_Clock" + clean()[1:], columns), rows=ROWS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[postion]\nunit = "m"', "did you mean 'position'"),
        ('[position]\nunits = "m"', "did you mean 'unit'"),
        ('[position]\ncolumns = ["x", "y"]', "3 names, not 2"),
        ('[position]\ncolumns = ["x", "x", "z"]', "'x' is named twice"),
        ('[velocity]\ncolumns = ["vx", "vy", "vzz"]', "no column 'vzz'.*did you mean 'vz'"),
        ('[attitude]\ncolumns = ["qx", "qy", "qz", "qw"]', "missing key 'kind'"),
        ('[attitude]\ncolumns = ["u1", "u2", "u3", "u4"]\nkind = "quaternion_xyzw"', "not a unit quaternion"),
        ("format = 4", "upgrade hamadapt"),
    ],
)
def test_faulty_column_map(tmp_path, text, message):
    (tmp_path / "map.toml").write_text(text)
    with pytest.raises(HamadaptError, match=message):
        read(tmp_path, clean(), tmp_path / "map.toml")


def test_missing_and_oversized_files(tmp_path, monkeypatch):
    with pytest.raises(HamadaptError, match="not found"):
        inspect_log(tmp_path / "absent.csv")
    monkeypatch.setattr("hamadapt.logs._formats._source.SIZE_LIMIT", 1000)
    with pytest.raises(HamadaptError, match="over the limit"):
        read(tmp_path, clean())
