"""Small writers of the autopilots' and ROS's formats, made from the formats' own definitions."""

import sqlite3
import struct

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from logs.log_flights import FULL, STEP, flight, ned_flight, specific_force

COUNT = 801
ROWS = slice(COUNT)
TIME = 1.0 + STEP * np.arange(COUNT)


def ned():
    """The first seconds of the flight as an autopilot sees them. `share` is of each rotor's full thrust."""
    arrays = {key: value[ROWS] for key, value in ned_flight().items()}
    return arrays | {
        "q": np.roll(arrays["quaternion_xyzw"], 1, axis=1),
        "euler": Rotation.from_quat(arrays["quaternion_xyzw"]).as_euler("xyz"),
        "force": specific_force()[ROWS] * [1, -1, -1],
        "share": arrays["command"] / FULL,
        "throttle": arrays["command"].mean(axis=1) / FULL,
    }


def each(names, array):
    return dict(zip(names.split(), np.transpose(array), strict=True))


def padded(values, width=12):
    return np.pad(values, ((0, 0), (0, width - values.shape[1])), constant_values=np.nan)


def px4_topics():
    data = ned()
    return {
        "vehicle_attitude": {"q": data["q"]},
        "vehicle_local_position": each("x y z", data["position"]) | each("vx vy vz", data["velocity_world"]),
        "vehicle_angular_velocity": {"xyz": data["rate_body"]},
        "actuator_motors": {"control": padded(data["share"])},
        "sensor_combined": {"accelerometer_m_s2": data["force"]},
        "vehicle_thrust_setpoint": {"xyz": np.outer(data["throttle"], [0, 0, -1])},
        "battery_status": {"voltage_v": np.linspace(4.1, 3.9, COUNT)},
    }


def ulog(topics, parameters=(), every=()):
    """`every` thins a topic to each nth sample."""

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    data = [b"ULog\x01\x12\x35\x01" + bytes(8)]
    for name, fields in topics.items():
        types = (f"float{list(v.shape[1:]) or ''} {key};" for key, v in fields.items())
        data.append(message("F", f"{name}:uint64_t timestamp;{''.join(types)}".encode()))
    for name, value in dict(parameters).items():
        kind, code = ("int32_t", "<i") if isinstance(value, int) else ("float", "<f")
        key = f"{kind} {name}".encode()
        data.append(message("P", bytes([len(key)]) + key + struct.pack(code, value)))
    data += [message("A", struct.pack("<BH", 0, i) + name.encode()) for i, name in enumerate(topics)]
    tables = [np.column_stack(list(fields.values())).astype("<f4") for fields in topics.values()]
    for k, time in enumerate(TIME):
        for i, name in enumerate(topics):
            if k % dict(every).get(name, 1) == 0:
                data.append(message("D", struct.pack("<HQ", i, round(time * 1e6)) + tables[i][k].tobytes()))
    return b"".join(data)


_CODES = {"c": "h", "C": "H", "N": "16s", "Z": "64s", "n": "4s"}


def dataflash(types, parameters, texts=(), binary=True):
    """`types` holds (name, field codes, columns), with a value at each time; NaN leaves a record out."""
    formats = {"FMT": ("BBnNZ", "Type,Length,Name,Format,Columns")}
    formats |= {"PARM": ("QNf", "TimeUS,Name,Value"), "MSG": ("QZ", "TimeUS,Message")}
    formats |= {name: ("Q" + codes, ",".join(["TimeUS", *columns])) for name, codes, columns in types}
    layouts = {name: "<" + "".join(_CODES.get(c, c) for c in codes) for name, (codes, _) in formats.items()}
    ids = {name: 0x80 + i for i, name in enumerate(formats)}

    def stored(code, value):
        if code in "NZn":
            return value.encode()
        return value if code == "f" else round(value * (100 if code in "cC" else 1))

    def record(name, *values):
        codes = formats[name][0]
        values = [stored(*pair) for pair in zip(codes, values, strict=True)]
        if binary:
            return b"\xa3\x95" + bytes([ids[name]]) + struct.pack(layouts[name], *values)
        cells = (
            v.decode() if c in "NZn" else f"{v / 100 if c in 'cC' else v:.9g}"
            for c, v in zip(codes, values, strict=True)
        )
        return ", ".join([name, *cells]).encode() + b"\r\n"

    data = [record("FMT", ids[n], 3 + struct.calcsize(layouts[n]), n, *form) for n, form in formats.items()]
    data += [record("PARM", 0, *item) for item in parameters.items()] + [
        record("MSG", 0, text) for text in texts
    ]
    tables = [
        np.column_stack([TIME * 1e6, *(np.broadcast_to(v, COUNT) for v in columns.values())])
        for *_, columns in types
    ]
    for k in range(COUNT):
        rows = ((name, table[k]) for (name, *_), table in zip(types, tables, strict=True))
        data += [record(name, *row.tolist()) for name, row in rows if np.isfinite(row).all()]
    return b"".join(data)


def tlog(make, autopilot, system=1, version=2, start=0.0):
    """`make(mav, k, ms)` gives the messages of each sample. They arrive 20 to 40 ms after their stamps."""
    dialect = pytest.importorskip(f"pymavlink.dialects.v{version}0.ardupilotmega")
    mav, station = dialect.MAVLink(None, system, 1), dialect.MAVLink(None, 255, 190)
    data = [struct.pack(">Q", 17 * 10**14) + station.heartbeat_encode(6, 8, 0, 0, 0).pack(station)]
    for k, time in enumerate(TIME):
        beat = [mav.heartbeat_encode(2, autopilot, 0, 0, 0)] * (k == 0)
        received = 17 * 10**14 + round((start + time + 0.02 + 0.01 * (k % 3)) * 1e6)
        data += [
            struct.pack(">Q", received) + message.pack(mav)
            for message in beat + make(mav, k, round(time * 1e3))
        ]
    return b"".join(data)


HEADER = "std_msgs/Header header\n"
VEHICLE_ODOMETRY = """uint64 timestamp\nuint64 timestamp_sample\nuint8 pose_frame\nfloat32[3] position
float32[4] q\nuint8 velocity_frame\nfloat32[3] velocity\nfloat32[3] angular_velocity
float32[9] variances\nuint8 reset_counter\nint8 quality"""
ACTUATOR_MOTORS = "uint64 timestamp\nuint64 timestamp_sample\nuint16 reversible_flags\nfloat32[12] control"
BAG_ROWS = slice(300)


def odometry():
    truth = flight()
    velocity = Rotation.from_quat(truth["quaternion_xyzw"]).inv().apply(truth["velocity_world"])
    fields = {"pose.pose.position": truth["position"], "pose.pose.orientation": truth["quaternion_xyzw"]}
    return (
        "nav_msgs/msg/Odometry",
        "",
        fields | {"twist.twist.linear": velocity, "twist.twist.angular": truth["rate_body"]},
    )


def px4_odometry(**changes):
    data = ned()
    fields = {"position": data["position"], "q": data["q"], "velocity": data["velocity_world"]}
    return (
        "px4_msgs/msg/VehicleOdometry",
        VEHICLE_ODOMETRY,
        fields | {"angular_velocity": data["rate_body"]} | changes,
    )


def px4_motors(control=None, **changes):
    control = padded(ned()["share"]) if control is None else control
    return "px4_msgs/msg/ActuatorMotors", ACTUATOR_MOTORS, {"control": control} | changes


def humble_bag(path, topics):
    """The SQLite file of ROS 2 Humble, which holds no definitions. A topic is (type, definition, fields)."""
    typesys = pytest.importorskip("rosbags.typesys")
    from rosbags.typesys.store import Typestore

    store = Typestore()
    store.register(typesys.get_typestore(typesys.Stores.ROS2_HUMBLE).fielddefs)

    def build(kind, fields, k, path=""):
        values = []
        for i, (name, (node, detail)) in enumerate(store.fielddefs[kind][1]):
            given = fields[path + name][k] if path + name in fields else None
            if given is None and path[:-1] in fields:
                given = fields[path[:-1]][k][i]
            if node.name == "NAME":
                values.append(build(detail, fields, k, f"{path}{name}."))
            elif node.name == "BASE":
                values.append("" if detail[0] == "string" else np.dtype(detail[0]).type(given or 0).item())
            elif detail[0][0].name == "NAME":
                values.append([])
            else:
                values.append(np.asarray(np.zeros(detail[1]) if given is None else given, detail[0][1][0]))
        return store.types[kind](*values)

    nanoseconds = np.round(TIME * 1e9).astype(int)
    stamps = {"timestamp": nanoseconds // 1000, "header.stamp": np.column_stack(divmod(nanoseconds, 10**9))}
    with sqlite3.connect(path) as file:
        file.execute("create table topics(id, name, type, serialization_format, offered_qos_profiles)")
        file.execute("create table messages(id integer primary key, topic_id, timestamp, data)")
        for i, (name, (kind, definition, fields)) in enumerate(topics.items()):
            store.register(typesys.get_types_from_msg(definition, kind) if definition else {})
            file.execute("insert into topics values (?, ?, ?, 'cdr', '')", (i, name, kind))
            for k in range(BAG_ROWS.stop):
                data = bytes(store.serialize_cdr(build(kind, stamps | fields, k), kind))
                received = 10**18 + int(nanoseconds[k]) + k % 3 * 10**6
                file.execute("insert into messages values (null, ?, ?, ?)", (i, received, data))
    file.close()
    return path
