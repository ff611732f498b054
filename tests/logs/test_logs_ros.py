"""Bags as ROS's recorders write them, each holding a known flight."""

import json
import sqlite3
import subprocess

import numpy as np
import pytest

from hamadapt import HamadaptError
from hamadapt.logs import read_log
from logs.log_flights import (
    FULL,
    MASS_ONLY,
    VEHICLE,
    assert_is_flight,
    flight,
    specific_force,
    with_curve,
    write_map,
)
from logs.log_writers import (
    BAG_ROWS,
    COUNT,
    HEADER,
    humble_bag,
    ned,
    odometry,
    padded,
    px4_motors,
    px4_odometry,
)

ODOMETRY, MOTORS = "/fmu/out/vehicle_odometry", "/fmu/in/actuator_motors"
SYSTEM_PYTHON = "/usr/bin/python3"


@pytest.fixture
def bag(tmp_path):
    return lambda topics: humble_bag(tmp_path / "flight.db3", topics)


def linear():
    return with_curve(pwm=[0, FULL])


def thrusts(data=None):
    return "std_msgs/msg/Float64MultiArray", "", {"data": flight()["command"] if data is None else data}


def test_px4_without_definitions_and_disarmed_at_first(bag):
    control = padded(ned()["share"])
    control[0] = np.nan
    log = read_log(bag({ODOMETRY: px4_odometry(), MOTORS: px4_motors(control)}), linear())
    assert_is_flight(log, 1e-6, BAG_ROWS, but=["command"])
    np.testing.assert_allclose(log.command, np.nan_to_num(control[BAG_ROWS, :4]) * FULL, atol=1e-7)


def test_the_odometry_of_px4_1_13(bag):
    data, (kind, _, _) = ned(), px4_odometry()
    lines = [
        "uint64 timestamp",
        "uint64 timestamp_sample",
        "uint8 local_frame",
        "float32[3] xyz",
        "float32[4] q",
    ]
    lines += [
        "float32[25] rest",
        "uint8 velocity_frame",
        "float32[3] v",
        "float32[3] w",
        "float32[21] c",
        "uint8 r",
    ]
    fields = {"xyz": data["position"], "q": data["q"], "v": data["velocity_world"], "w": data["rate_body"]}
    path = bag({ODOMETRY: (kind, "\n".join(lines), fields), MOTORS: px4_motors()})
    assert_is_flight(read_log(path, linear()), 1e-6, BAG_ROWS)


def test_unknown_parts_are_derived_and_a_reset_starts_a_segment(bag):
    state = px4_odometry(angular_velocity=np.full((COUNT, 3), np.nan), reset_counter=np.arange(COUNT) >= 150)
    log = read_log(bag({ODOMETRY: state, MOTORS: px4_motors()}), linear())
    assert log.report["derived"] == ["rate"] and log.segment[149] != log.segment[150]


def test_an_unknown_type_is_named_and_can_be_supplied(tmp_path, bag):
    definition = HEADER + "float32[4] newtons"
    path = bag(
        {
            "/odom": odometry(),
            "/rotors": ("lab_msgs/msg/Rotors", definition, {"newtons": flight()["command"]}),
        }
    )
    with pytest.raises(
        HamadaptError, match=r"/rotors is of the unknown type lab_msgs/msg/Rotors.*definitions ="
    ):
        read_log(path, VEHICLE)
    (tmp_path / "lab_msgs" / "msg").mkdir(parents=True)
    (tmp_path / "lab_msgs" / "msg" / "Rotors.msg").write_text(definition)
    command = {"columns": [f"/rotors.newtons[{i}]" for i in range(4)], "kind": "thrust"}
    log = read_log(path, VEHICLE, write_map(tmp_path, definitions="lab_msgs", command=command))
    assert_is_flight(log, 1e-6, BAG_ROWS)


def test_a_type_of_another_size_is_not_guessed_at(bag):
    kind, definition, fields = px4_motors()
    path = bag({ODOMETRY: px4_odometry(), MOTORS: (kind, "uint64 added\n" + definition, fields)})
    with pytest.raises(HamadaptError, match="actuator_motors does not decode as px4_msgs/msg/ActuatorMotors"):
        read_log(path, linear())


def test_only_topics_in_use_need_to_decode(tmp_path, bag):
    ranges = (
        "sensor_msgs/msg/Range",
        "",
        {"range": np.arange(COUNT) / 100},
    )  # it has one more field since Humble
    path = bag({"/odom": odometry(), "/thrust": thrusts(), "/range": ranges, "/broken": ranges})
    with sqlite3.connect(path) as file:
        file.execute("update messages set data = x'0001' where topic_id = 3")
    file.close()
    log = read_log(path, VEHICLE, write_map(tmp_path, signals={"floor": "/range.range"}))
    assert_is_flight(log, 1e-6, BAG_ROWS)
    np.testing.assert_allclose(log.signals["floor"], np.arange(300) / 100, atol=1e-6)


def test_an_empty_first_message_does_not_stand_for_all(bag):
    log = read_log(bag({"/odom": odometry(), "/thrust": thrusts([[], *flight()["command"][1:]])}), VEHICLE)
    np.testing.assert_array_equal(log.command, flight()["command"][1:300])


def test_reversible_motors_run_from_minus_one(bag):
    motors = px4_motors(padded(2 * ned()["share"] - 1), reversible_flags=np.full(COUNT, 15))
    log = read_log(bag({ODOMETRY: px4_odometry(), MOTORS: motors}), linear())
    assert_is_flight(log, 1e-6, BAG_ROWS)
    assert "-1 to 1" in log.report["warnings"][0]


def test_naming_a_topic_is_enough(tmp_path, bag):
    other = px4_odometry(position=ned()["position"] + [0, 0, -2])
    path = bag({"/a": other, "/b": px4_odometry(), "/motors": px4_motors(), "/thrust": thrusts()})
    with pytest.raises(HamadaptError, match=r"topics = .*one of /a, /b.*one of /motors, /thrust"):
        read_log(path, linear())
    assert_is_flight(read_log(path, linear(), write_map(tmp_path, topics=["/b", "/motors"])), 1e-6, BAG_ROWS)
    with pytest.raises(HamadaptError, match="no topic '/motor'; did you mean '/motors'"):
        read_log(path, linear(), write_map(tmp_path, topics="/motor"))


def test_mavros(bag):
    truth, first = flight(), np.arange(COUNT) < 150
    target = "uint8 type_mask\ngeometry_msgs/Quaternion orientation\ngeometry_msgs/Vector3 body_rate\n"
    target += "float32 thrust"
    asked = {"type_mask": np.where(first, 7, 128), "thrust": ned()["throttle"]}
    asked |= {"orientation": truth["quaternion_xyzw"], "body_rate": truth["rate_body"]}
    pulses = np.pad(np.round(1000 + 1000 * ned()["share"]), ((0, 0), (0, 4)), constant_values=1500)
    path = bag(
        {
            "/mavros/local_position/odom": odometry(),
            "/mavros/global_position/local": ("nav_msgs/msg/Odometry", "", {}),
            "/mavros/rc/out": ("mavros_msgs/msg/RCOut", HEADER + "uint16[] channels", {"channels": pulses}),
            "/mavros/setpoint_raw/attitude": ("mavros_msgs/msg/AttitudeTarget", HEADER + target, asked),
            "/mavros/imu/data": ("sensor_msgs/msg/Imu", "", {"linear_acceleration": specific_force()}),
            "/mavros/battery": ("sensor_msgs/msg/BatteryState", "", {"voltage": np.full(COUNT, 4.0)}),
        }
    )
    log = read_log(path, linear())
    assert_is_flight(log, 1e-4, BAG_ROWS)
    assert "1000 to 2000" in log.report["warnings"][0] and (log.signals["voltage"] == 4).all()
    np.testing.assert_allclose(log.specific_force, specific_force()[BAG_ROWS], atol=1e-6)
    log = read_log(path, MASS_ONLY.replace(autopilot={"max_thrust": 4 * FULL}))
    np.testing.assert_allclose(log.command[:, 0], truth["command"][BAG_ROWS].sum(axis=1), atol=1e-6)
    np.testing.assert_allclose(log.attitude_command[:150], log.quaternion_xyzw[:150], atol=1e-9)
    np.testing.assert_array_equal(log.rate_command[150:], log.rate_body[150:])
    assert np.isnan(log.rate_command[:150]).all() and np.isnan(log.attitude_command[150:]).all()


def test_the_actuators_of_gazebo(bag):
    definition = HEADER + "float64[] position\nfloat64[] velocity\nfloat64[] normalized"
    speeds = "actuator_msgs/msg/Actuators", definition, {"velocity": np.sqrt(flight()["command"] / 2.3e-8)}
    assert_is_flight(read_log(bag({"/odom": odometry(), "/motors": speeds}), VEHICLE), 1e-8, BAG_ROWS)


def test_a_disturbance_is_not_taken_for_the_command(tmp_path, bag):
    wrench = "geometry_msgs/msg/WrenchStamped", "", {"wrench.force": np.tile([0.01, 0, 0.008], (COUNT, 1))}
    path = bag({"/odom": odometry(), "/external_force": wrench})
    with pytest.raises(HamadaptError, match="lacks command"):
        read_log(path, VEHICLE)
    log = read_log(path, MASS_ONLY, write_map(tmp_path, topics=["/external_force"]))
    assert "the fitted thrust gain is 3" in log.report["warnings"][0]


_RECORD = """
import json, sys
import genpy, rosbag
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64MultiArray
with rosbag.Bag(sys.argv[1], "w", compression=sys.argv[2], chunk_threshold=20000) as bag:
    for k, (p, q, v, w, u) in enumerate(json.load(sys.stdin)):
        m, stamp = Odometry(), genpy.Time(100, 5000000 * k)
        m.header.stamp, pose, twist = stamp, m.pose.pose, m.twist.twist
        for part, values in zip((pose.position, pose.orientation, twist.linear, twist.angular), (p, q, v, w)):
            for axis, value in zip("xyzw", values):
                setattr(part, axis, value)
        bag.write("/odom", m, stamp + genpy.Duration(0, 1000000))
        bag.write("/thrust", Float64MultiArray(data=u), stamp - genpy.Duration(0, 1000))
"""


@pytest.mark.parametrize("compression", ["bz2", "lz4"])
def test_a_bag_from_the_writer_of_ros_1(tmp_path, compression):
    pytest.importorskip("rosbags")
    rows = np.transpose(
        np.array([*map(list, odometry()[2].values()), list(flight()["command"])], dtype=object)
    )
    text = json.dumps([[part.tolist() for part in row] for row in rows[BAG_ROWS]])
    path = tmp_path / "flight.bag"
    try:
        command = [SYSTEM_PYTHON, "-I", "-c", _RECORD, path, compression]
        done = subprocess.run(command, input=text, text=True, capture_output=True, check=False)
    except FileNotFoundError:
        done = None
    if done is None or "ModuleNotFoundError" in done.stderr:
        pytest.skip("it needs Debian's python3-rosbag and the messages that .ci/run lists")
    assert not done.returncode, done.stderr
    assert_is_flight(read_log(path, VEHICLE), 1e-8, BAG_ROWS)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    log = read_log(path, VEHICLE)
    assert 50 < len(log.time) < 300 and "cut short" in log.report["warnings"][0]
