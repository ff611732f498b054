"""NumPy files, ULog, ROS bags and gym-pybullet-drones' Logger, each holding a known flight."""

import struct

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hamadapt import HamadaptError, load_vehicle
from hamadapt.logs import read_log, read_logs
from logs.log_flights import PER_RPM2, VEHICLE, assert_is_flight, flight, ned_flight, table, write_map

COUNT = 400
ROWS = slice(COUNT)


def test_numpy_files(tmp_path):
    columns = table()
    np.save(tmp_path / "fields.npy", np.rec.fromarrays(list(columns.values()), names=list(columns)))
    np.savez_compressed(tmp_path / "arrays.npz", **flight())
    (tmp_path / "notes.md").write_text("not a log")
    first, second = read_logs(tmp_path, VEHICLE)
    assert_is_flight(first)
    assert_is_flight(second)


def test_a_bare_array_is_mapped_by_column_number(tmp_path):
    numbers = [str(i) for i in range(18)]
    mapping = write_map(
        tmp_path,
        time={"column": "0"},
        position={"columns": numbers[1:4]},
        attitude={"columns": numbers[4:8], "kind": "quaternion_xyzw"},
        velocity={"columns": numbers[8:11]},
        rate={"columns": numbers[11:14]},
        command={"columns": numbers[14:], "kind": "thrust"},
    )
    assert_is_flight(read_log(np.column_stack(list(table().values())), VEHICLE, mapping))


def test_pickled_objects_are_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}, {}]))
    with pytest.raises(HamadaptError, match="plain numbers"):
        read_log(tmp_path / "objects.npy", VEHICLE)


def ulog(reset_at=None):
    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    ned = ned_flight()
    resets = np.arange(1600)[:, None] >= (reset_at or 1600)
    topics = {
        "vehicle_attitude": (
            "float[4] q;float quat_reset_counter;",
            np.hstack([np.roll(ned["quaternion_xyzw"], 1, 1), resets]),
        ),
        "vehicle_local_position": (
            "".join(f"float {name};" for name in ("x", "y", "z", "vx", "vy", "vz")),
            np.hstack([ned["position"], ned["velocity_world"]]),
        ),
        "vehicle_angular_velocity": ("float[3] xyz;", ned["rate_body"]),
        "actuator_motors": (
            "float[12] control;",
            np.hstack([ned["command"] / 0.15, np.full((1600, 8), np.nan)]),
        ),
    }
    data = [b"ULog\x01\x12\x35\x01" + bytes(8)]
    data += [
        message("F", f"{name}:uint64_t timestamp;{fields}".encode()) for name, (fields, _) in topics.items()
    ]
    data += [message("A", struct.pack("<BH", 0, i) + name.encode()) for i, name in enumerate(topics)]
    for k in range(COUNT):
        for i, (_, values) in enumerate(topics.values()):
            data.append(
                message("D", struct.pack("<HQ", i, 10**6 + 5000 * k) + values[k].astype("<f4").tobytes())
            )
    return b"".join(data)


def test_ulog(tmp_path):
    pytest.importorskip("pyulog")
    path, vehicle = tmp_path / "flight", load_vehicle(VEHICLE).replace(thrust_curve={"pwm": [0, 0.15]})
    path.write_bytes(ulog(reset_at=200))
    log = read_log(path, vehicle)
    assert_is_flight(log, 1e-6, ROWS)
    assert log.segment[199] != log.segment[200] and not log.report["warnings"]
    path.write_bytes(ulog()[:-140])
    log = read_log(path, vehicle)
    assert_is_flight(log, 1e-6, slice(COUNT - 1))
    assert "cut short" in log.report["warnings"][0]
    path.write_bytes(ulog()[:12])
    with pytest.raises(HamadaptError, match="damaged"):
        read_log(path, vehicle)


def write_bag(path, kind, poses=("/odom",), odometry=True):
    """Messages are received 3 to 5 ms after their stamps. Odometry's twist is in the body frame."""
    pytest.importorskip("rosbags")
    from rosbags import rosbag1, rosbag2, typesys

    ros1, truth = kind == "bag", flight()
    store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC if ros1 else typesys.Stores.ROS2_HUMBLE)
    fields = "std_msgs/Header header\nfloat64[] angles\nfloat64[] angular_velocities\nfloat64[] normalized"
    store.register(typesys.get_types_from_msg(fields, "mav_msgs/msg/Actuators"))

    def make(name, *values):
        return store.types[name.replace("/", "/msg/") if "/" in name else f"geometry_msgs/msg/{name}"](
            *values
        )

    plugins = {"mcap": rosbag2.StoragePlugin.MCAP, "db3": rosbag2.StoragePlugin.SQLITE3}
    writer = rosbag1.Writer(path) if ros1 else rosbag2.Writer(path, version=9, storage_plugin=plugins[kind])
    velocity = Rotation.from_quat(truth["quaternion_xyzw"]).inv().apply(truth["velocity_world"])
    connections, serialize = {}, store.serialize_ros1 if ros1 else store.serialize_cdr
    with writer:
        for k in range(COUNT if kind != "mcap" else 1600):  # enough to fill more than one chunk
            stamp = 10**11 + 5_000_000 * k
            header = make(
                "std_msgs/Header", *[k] * ros1, make("builtin_interfaces/Time", *divmod(stamp, 10**9)), "map"
            )
            pose = make(
                "Pose", make("Point", *truth["position"][k]), make("Quaternion", *truth["quaternion_xyzw"][k])
            )
            twist = make("Twist", make("Vector3", *velocity[k]), make("Vector3", *truth["rate_body"][k]))
            parts = (
                make("PoseWithCovariance", pose, np.zeros(36)),
                make("TwistWithCovariance", twist, np.zeros(36)),
            )
            state = (
                make("nav_msgs/Odometry", header, "base", *parts)
                if odometry
                else make("PoseStamped", header, pose)
            )
            speeds = np.sqrt(truth["command"][k] / 2.3e-8)
            motors = make("mav_msgs/Actuators", header, np.zeros(0), speeds, np.zeros(0))
            for topic, message in {"/motors": motors, **dict.fromkeys(poses, state)}.items():
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=store)
                writer.write(
                    connections[topic], stamp + (3 + k % 3) * 10**6, serialize(message, message.__msgtype__)
                )
    return path if ros1 else next(path.glob(f"*.{kind}"))


@pytest.mark.parametrize("kind", ["bag", "db3", "mcap"])
def test_bags_whole_renamed_and_cut_short(tmp_path, kind):
    file = write_bag(tmp_path / "flight", kind)
    rows = slice(1600 if kind == "mcap" else COUNT)
    assert_is_flight(read_log(tmp_path / "flight", VEHICLE), 1e-8, rows)
    copy, data = tmp_path / "copy.dat", file.read_bytes()
    if kind == "db3":
        copy.write_bytes(data)
        assert_is_flight(read_log(copy, VEHICLE), 1e-8, rows)
    else:
        copy.write_bytes(data[: len(data) * 9 // 10])
        log = read_log(copy, VEHICLE)
        assert rows.stop / 2 < len(log.time) < rows.stop and "cut short" in log.report["warnings"][0]
        assert_is_flight(log, 1e-8, slice(len(log.time)))
    copy.write_bytes(data[:40])
    with pytest.raises(HamadaptError):
        read_log(copy, VEHICLE)


def test_a_bag_with_two_pose_topics_needs_a_map(tmp_path):
    bag = write_bag(tmp_path / "flight.bag", "bag", ("/goal", "/mocap"), odometry=False)
    with pytest.raises(HamadaptError, match="one of /goal, /mocap"):
        read_log(bag, VEHICLE)
    mapping = write_map(
        tmp_path,
        position={"columns": [f"/mocap.pose.position.{axis}" for axis in "xyz"]},
        attitude={
            "columns": [f"/mocap.pose.orientation.{axis}" for axis in "xyzw"],
            "kind": "quaternion_xyzw",
        },
    )
    assert_is_flight(read_log(bag, VEHICLE, mapping), 1e-8, ROWS, but=("velocity_world", "rate_body"))


def test_px4_messages_in_a_bag(tmp_path):
    pytest.importorskip("rosbags")
    from rosbags import rosbag2, typesys

    ned, store = ned_flight(), typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    topics = {
        "VehicleOdometry": {
            "position": ned["position"],
            "q": np.roll(ned["quaternion_xyzw"], 1, axis=1),
            "velocity": ned["velocity_world"],
            "angular_velocity": ned["rate_body"],
        },
        "ActuatorMotors": {"control": np.hstack([ned["command"] / 0.15, np.full((1600, 8), np.nan)])},
    }
    with rosbag2.Writer(tmp_path / "bag", version=9) as writer:
        for name, fields in topics.items():
            kind = f"px4_msgs/msg/{name}"
            lines = ["uint64 timestamp", *(f"float32[{v.shape[1]}] {key}" for key, v in fields.items())]
            store.register(typesys.get_types_from_msg("\n".join(lines), kind))
            connection = writer.add_connection(f"/fmu/{name}", kind, typestore=store)
            for k in range(COUNT):
                message = store.types[kind](5000 * k, *(v[k].astype("f4") for v in fields.values()))
                writer.write(connection, 10**18 + 5_000_000 * k, store.serialize_cdr(message, kind))
    vehicle = load_vehicle(VEHICLE).replace(thrust_curve={"pwm": [0, 0.15]})
    assert_is_flight(read_log(tmp_path / "bag", vehicle), 1e-6, ROWS)


def test_gym_pybullet_drones_logger(tmp_path):
    module = pytest.importorskip("gym_pybullet_drones.utils.Logger")
    truth = flight()
    attitude = Rotation.from_quat(truth["quaternion_xyzw"])
    last_rpm = np.roll(np.sqrt(truth["command"] / PER_RPM2), 1, axis=0)
    pose = truth["position"], attitude.as_quat(), attitude.as_euler("xyz")
    states = np.hstack([*pose, truth["velocity_world"], attitude.apply(truth["rate_body"]), last_rpm])
    logger = module.Logger(200, output_folder=str(tmp_path), duration_sec=3)
    for k in range(COUNT + 1):
        logger.log(0, truth["time"][k], states[k])
    logger.save()
    logger.save_as_csv()
    archive, folder = read_logs(tmp_path, VEHICLE)
    for log in (archive, folder):
        assert_is_flight(log, 1e-8, slice(COUNT + 1), but=["command"])
        np.testing.assert_allclose(log.command[ROWS], truth["command"][ROWS], rtol=1e-6)
