"""A table that a person typed is read whole, or refused with the line at fault."""

import pytest

from hamadapt import HamadaptError
from hamadapt._support.tables import read_typed_table

POINTS = [[1.0, 0.0, 0.5], [2.25, -1.0, 1.0]]
FORMS = {
    "plain": "x,y,z\n1,0,0.5\n2.25,-1,1\n",
    "no last line end": "x,y,z\n1,0,0.5\n2.25,-1,1",
    "title": "Survey of field 3, 12 May\n\nx,y,z\n1,0,0.5\n2.25,-1,1\n",
    "title of three parts": "Survey, north field, morning\nx,y,z\n1,0,0.5\n2.25,-1,1\n",
    "units": "x,y,z\nm,m,m\n1,0,0.5\n2.25,-1,1\n",
    "remarks": "x,y,z,note\n1,0,0.5,the gate\n2.25,-1,1,home\n",
    "one remark, with a comma": "x,y,z,why\n1,0,0.5\n2.25,-1,1,over the gate, slowly\n",
    "remarks without a name": "x,y,z\n1,0,0.5,gate\n2.25,-1,1,home\n",
    "remarks never made": "x,y,z,comment\n1,0,0.5\n2.25,-1,1\n",
    "names first": "point,x,y,z\ngate,1,0,0.5\nhome,2.25,-1,1\n",
    "comments": "# mine\nx,y,z\n1,0,0.5  # the gate\n# 9,9,9\n2.25,-1,1\n",
    "spaces and remarks": "x y z note\n1 0 0.5 over the old gate by the barn\n2.25 -1 1 home\n",
    "decimal commas": "sep=;\nX [m];Y [m];Z [m]\n1;0;0,5\n2,25;-1;1\n",
}


def points(folder, text):
    (folder / "points.csv").write_text(text)
    table = read_typed_table(folder / "points.csv", "waypoint")
    names = {label: name for name, (label, _) in zip(table.names, table.labels, strict=True)}
    columns = table.load([names[axis] for axis in "xyz"])
    return [list(row) for row in zip(*columns.values(), strict=True)], dict(table.labels)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_points(tmp_path, form):
    assert points(tmp_path, FORMS[form])[0] == POINTS


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_a_file_of_waypoints(tmp_path, form):
    pytest.importorskip("pymavlink")
    from hamadapt.autopilot import load_waypoints

    (tmp_path / "points.csv").write_text(FORMS[form])
    path, duration = load_waypoints(tmp_path / "points.csv", frame="local")
    assert [list(path(time).position) for time in (0, duration)] == [pytest.approx(each) for each in POINTS]


@pytest.mark.parametrize("head", ["x (cm),y [cm],z(ft)", "x,y,z\ncm,[cm],(ft)"])
def test_units_are_passed_on(tmp_path, head):
    assert points(tmp_path, head + "\n1,2,3\n")[1] == {"x": "cm", "y": "cm", "z": "ft"}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,0\n2,1,1\n3,1,1\n", "line 2 has 2 cells"),
        ("1,a,b\n2,1,1\n", "line 2, column 'y': 'a' is not a number"),
        ("1,0,1\n2,,1\n", "line 3, column 'y'"),
        ("1,0,1\n2,1,1\n2,5,1,1\n", "line 4 has 4 cells"),
        ("1,0,1\n2,1,#REF!\n", "line 3, column 'z'"),
        ("1,0,1\n2,1,1\n2,1", "line 4 has 2 cells"),
    ],
)
def test_no_line_is_left_out(tmp_path, rows, message):
    with pytest.raises(HamadaptError, match=message):
        points(tmp_path, "x,y,z\n" + rows)
