"""Files of waypoints, their timing, and the frames in which a path is flown."""

import math

import numpy as np
import pytest

from autopilot.stand_ins import QUAD, Scene, assert_untouched
from hamadapt import HamadaptError, Reference
from hamadapt.autopilot import load_waypoints
from hamadapt.autopilot._choice import chosen
from hamadapt.autopilot._course import Course
from hamadapt.trajectories._route import through
from hamadapt.trajectories._shapes import sample


def loaded(folder, text, **options):
    (folder / "path.csv").write_text(text)
    return load_waypoints(folder / "path.csv", **options)


@pytest.mark.parametrize(
    "data",
    [
        b"x,y,z,time\n1.5,0,0,4\n1.5,2,-0.5,9\n",
        "# saved\r\nTime (s);X [m];Y;Z;\r\n0;0;0;0;\r\n4;1,5;0;0;\r\n;;;;\r\n9;1,5;2;−0,5;".encode("utf-16"),
        b"\xef\xbb\xbft  x  y  z\n4  1.5  0  0\n\n9  1.5  2  -0.5",
    ],
)
def test_waypoints_are_read_as_people_save_them(data, tmp_path):
    (tmp_path / "path.csv").write_bytes(data)
    path, duration = load_waypoints(tmp_path / "path.csv")
    assert duration == 9 and np.allclose(
        [path(t).position for t in (0, 4, 9)], [[0, 0, 0], [1.5, 0, 0], [1.5, 2, -0.5]]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n", "the columns are"),
        ("x (ft),y,z\n1,2,3\n", "in m and"),
        ("x,y\n1,2\n", "x, y and z once each"),
        ("x,y,z\n1,5,2,3\n", "line 2|the columns are"),
        ("x,y,z\n1,nan,3\n", "'nan' is not a number"),
        ("x,y,z,time\n1,0,0,0\n", "must increase from 0"),
        ("x,y,z\n#VALUE!,2,3\n1,2,3\n", "is not a number"),
        ("x,y,z\n", "no rows of numbers"),
        ("x,y,z,speed\n1,2,3,4\n", "not .speed"),
        ("x,y,z,yaw\n1,2,3,90\n", r"yaw \(deg\)"),
        ("x,y,z,x\n1,2,3,4\n", "one column"),
    ],
)
def test_doubtful_waypoints_are_refused(text, message, tmp_path):
    (tmp_path / "path.csv").write_text(text)
    with pytest.raises(HamadaptError, match=message):
        load_waypoints(tmp_path / "path.csv")


@pytest.mark.parametrize("name", ["hover", "figure-eight", "wander", "spiral", "diamond"])
def test_a_named_course_goes_from_rest_to_rest_with_true_derivatives(name):
    path, own = chosen(name, QUAD, 0)
    course = Course(path, own or 5.0)
    assert course.dip(np.ones(3)) < 1.2
    course.begin(np.ones(3), 0.5)
    times = np.arange(0, course.end + 0.01, 0.02)
    rows = np.array([course.at(time)._rows() for time in times])
    assert np.allclose(rows[0, :17], [1, 1, 1, *[0] * 12, 0.5, 0]) and np.allclose(
        rows[-1, 3:15], 0, atol=1e-6
    )
    assert np.allclose(np.gradient(rows[:, :6], times, axis=0), rows[:, 3:9], atol=0.02)


def routes():
    rng, turn = np.random.default_rng(0), np.linspace(0, math.tau, 200)
    yield [[0, 0, 0, 0], [4, 0, 0, 0], [4, 0, 0, 0], [0, 0, 0, 3], [0, 0, -6, 3], [0, 0, -6, 0]], 4.0
    yield np.column_stack([5 * np.sin(turn), 5 * np.cos(turn), 0 * turn, -turn]), 2.0
    yield [[0, 0, 0, 0], [0.01, 0, 0, 0]], 20.0
    for _ in range(5):
        yield (
            np.cumsum(rng.normal(size=(8, 4)) * 10 ** rng.uniform(-2, 1, (8, 1)), axis=0),
            rng.uniform(0.3, 8),
        )


@pytest.mark.parametrize(("poses", "speed"), list(routes()))
def test_a_route_passes_each_point_within_its_limits_by_finite_differences(poses, speed):
    poses = np.array(poses, dtype=float)
    path, duration = through(poses, speed, 2.5, 5.0)
    times = np.arange(-0.1, duration + 0.1, step := 0.004)
    rows = sample(path, times)
    slopes = rows[:, :3]
    for order, limit in enumerate((speed, 2.5, 5.0), 1):
        slopes = np.gradient(slopes, step, axis=0)
        assert np.linalg.norm(slopes, axis=1).max() <= limit * (1 + 1e-6)
        assert np.allclose(slopes, rows[:, 3 * order : 3 * order + 3], atol=0.02)
    assert np.allclose(np.gradient(rows[:, 15], step), rows[:, 16], atol=1e-3) and rows[:, 5].min() > -1.501
    assert np.allclose(rows[[0, -1]][:, [0, 1, 2, 15]], poses[[0, -1]])
    assert max(np.linalg.norm(rows[:, :3] - pose[:3], axis=1).min() for pose in poses) < 0.05


def test_a_route_keeps_its_speed_where_it_can(tmp_path):
    path, duration = loaded(tmp_path, "x,y,z,note\n20,0,0,gate\n20.3,0,0,post\n50,0,0,end\n", speed=5)
    assert duration < 16 and [path(t).velocity[0] for t in (5, 7, 10)] == pytest.approx([5] * 3)
    turn = np.linspace(0, math.tau, 300)
    circle, duration = through(np.column_stack([10 * np.sin(turn), 10 * np.cos(turn), 0 * turn, 0 * turn]), 2)
    assert np.linalg.norm(circle(duration / 2).velocity) == pytest.approx(2, rel=0.02)


def test_a_speed_is_refused_where_it_would_be_ignored(tmp_path):
    with pytest.raises(HamadaptError, match="takes no speed"):
        loaded(tmp_path, "x,y,z,time\n1,0,0,4\n", speed=1.0)
    with pytest.raises(HamadaptError, match="its own pace"):
        chosen("spiral", QUAD, 0, speed=1.0)
    with pytest.raises(HamadaptError, match="positive number"):
        loaded(tmp_path, "x,y,z\n1,0,0\n", speed=math.nan)


def flown(scene, outcome):
    """East, north, up and the yaw from the east, by the stand-in's truth."""
    assert outcome.finished, outcome.reason
    rows = scene.since(scene.taken_over)
    rows = rows[rows[:, 0] <= scene.taken_over + outcome.duration]
    return np.column_stack([rows[:, 2], rows[:, 1], -rows[:, 3], math.pi / 2 - rows[:, 6]])


def test_in_the_frame_of_the_heading_a_nose_that_follows_the_path_stays_on_it():
    def path(time):  # It starts towards the north, nose first.
        cos, sin = math.cos(time / 2), math.sin(time / 2)
        return Reference(
            [2 * cos, 2 * sin, 0], velocity=[-sin, cos, 0], yaw=(math.pi + time) / 2, yaw_rate=0.5
        )

    scene = Scene("px4")
    rows = flown(scene, scene.fly(path, 4.0, frame="heading"))[500:800]
    track = np.arctan2(*np.gradient(rows[:, :2], axis=0).T[::-1])
    assert abs(np.angle(np.exp(1j * (track - rows[:, 3])))).max() < 0.2


@pytest.mark.parametrize(
    ("text", "yaw"), [("x,y,z,yaw (deg)\n-19,10,3.5,0\n-18,11,3.5,-20\n", -20), ("x,y,z\n-18,11,3.5\n", 49.9)]
)
def test_in_the_local_frame_it_flies_to_the_points_themselves(text, yaw, tmp_path):
    scene = Scene("ardupilot")
    rows = flown(scene, scene.fly(*loaded(tmp_path, text, speed=2.0, frame="local"), frame="local"))
    assert rows[-1] == pytest.approx([-18, 11, 3.5, math.radians(yaw)], abs=0.06)
    assert np.linalg.norm(np.diff(rows[:, :3], axis=0), axis=1).max() / 0.005 < 2.2


def test_a_local_path_written_with_z_down_is_refused(tmp_path):
    scene = Scene("px4", flying=False)
    with pytest.raises(HamadaptError, match="below its start"):
        scene.fly(*loaded(tmp_path, "x,y,z\n1,1,-2\n", frame="local"), frame="local", take_off=2.0)
    assert_untouched(scene)
