"""The Crazyflie's SD-card format, written here record by record from its description."""

import contextlib
import struct
import zlib

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from hamadapt import HamadaptError, load_vehicle
from hamadapt.logs import inspect_log, read_log
from logs.log_flights import VEHICLE, assert_is_flight, flight, named, specific_force, write_map


def sealed(body):
    return body + struct.pack("<I", zlib.crc32(body))


def sd_log(variables, version=2, count=1600, ticks=1):
    """A fixed-frequency event, with another event after every seventh record."""
    data = struct.pack("<BHH", 0xBC, version, 2) + b"\x03\x00mode\0\x01\x00value(B)\0"
    data += b"\xff\xfffixedFrequency\0" + struct.pack("<H", len(variables))
    data += b"".join(f"{name}\0".encode() for name in variables)
    codes, (stamp, tick) = (
        "".join(name[-2] for name in variables),
        ("I", 5 * ticks) if version == 1 else ("Q", 5000),
    )
    for k in range(count):
        values = [v[k] if name[-2] == "f" else round(v[k]) for name, v in variables.items()]
        data += struct.pack(f"<H{stamp}{codes}", 0xFFFF, (k + 900) * tick, *values)
        data += struct.pack(f"<H{stamp}B", 3, (k + 900) * tick, 1) * (k % 7 == 3)
    return sealed(data)


def typed(code, columns):
    return {f"{name}({code})": values for name, values in columns.items()}


def motors():
    duty = np.sqrt(flight()["command"] / 0.15) * 3.5 / 3.8
    return typed("H", named("motor.m", 65535 * duty, "1234") | {"pm.vbatMV": np.full(1600, 3800)})


def plain_variables():
    truth = flight()
    angles = Rotation.from_quat(truth["quaternion_xyzw"]).as_euler("ZYX", degrees=True) * [1, -1, 1]
    columns = named("stateEstimate.", truth["position"]) | named("stateEstimate.v", truth["velocity_world"])
    columns |= named("stateEstimate.", angles, ("yaw", "pitch", "roll"))
    return typed("f", columns | named("gyro.", np.degrees(truth["rate_body"]))) | motors()


def read(folder, data):
    (folder / "log00").write_bytes(data)
    return read_log(folder / "log00", load_vehicle(VEHICLE).replace(thrust_curve={"pwm": [0, 0, 0.15]}))


@pytest.mark.parametrize("version", [1, 2])
def test_standard_variables(tmp_path, version):
    log = read(tmp_path, sd_log(plain_variables(), version))
    assert_is_flight(log, 1e-5)
    assert not log.report["warnings"]


def test_a_map_amends_the_unit_of_the_stamps(tmp_path):
    """A firmware that counts µs in the stamps of version 1."""
    (tmp_path / "log00").write_bytes(sd_log(plain_variables(), 1, count=200, ticks=1000))
    vehicle = load_vehicle(VEHICLE).replace(thrust_curve={"pwm": [0, 0, 0.15]})
    log = read_log(tmp_path / "log00", vehicle, write_map(tmp_path, time={"unit": "us"}))
    assert_is_flight(log, 1e-5, slice(200))


@pytest.mark.parametrize("pitch", [-1, 1])
def test_compressed_variables(tmp_path, pitch):
    def pack(q):
        largest = int(np.abs(q).argmax())
        fields = [
            (x < 0) << 9 | round(abs(x) * 511 * 2**0.5) for x in np.delete(q * np.sign(q[largest]), largest)
        ]
        return largest << 30 | int(fields[0]) << 20 | int(fields[1]) << 10 | int(fields[2])

    truth, group = flight(), "stateEstimateZ."
    columns = named(group, truth["position"] * 1e3) | named(group + "v", truth["velocity_world"] * 1e3)
    columns |= named(group + "rate", truth["rate_body"] * [1e3, pitch * 1e3, 1e3], ("Roll", "Pitch", "Yaw"))
    variables = typed("h", columns) | {group + "quat(I)": [*map(pack, truth["quaternion_xyzw"])]} | motors()
    assert_is_flight(read(tmp_path, sd_log(variables)), 4e-3)


def test_a_changed_bit_is_refused(tmp_path):
    data = bytearray(sd_log(plain_variables(), count=10))
    data[-20] ^= 1
    with pytest.raises(HamadaptError, match="checksum"):
        read(tmp_path, data)


def test_cut_at_every_byte_of_the_last_record(tmp_path):
    data = sd_log(plain_variables(), count=10)
    size = 2 + 8 + 12 * 4 + 5 * 2
    for lost in range(1, size + 5):
        log = read(tmp_path, data[:-lost])
        assert_is_flight(log, 1e-5, slice(10 if lost <= 4 else 9))
        assert "cut short" in log.report["warnings"][0]
    for filler in (b"\0", b"\xff"):
        assert_is_flight(read(tmp_path, data[:-30] + filler * 512), 1e-5, slice(9))


@pytest.fixture(scope="module")
def short_log():
    return sd_log(plain_variables(), count=12)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=200, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    edits=st.lists(st.tuples(st.integers(1, 1200), st.integers(0, 3), st.binary(max_size=4)), max_size=6),
    length=st.none() | st.integers(1, 1200),
    seal=st.booleans(),
)
def test_fuzz(tmp_path, short_log, edits, length, seal):
    data = bytearray(short_log[:-4][:length])
    for at, removed, added in edits:
        data[at : at + (removed or len(added))] = added
    (tmp_path / "fuzz").write_bytes(sealed(data) if seal else data)
    with contextlib.suppress(HamadaptError):
        result = inspect_log(tmp_path / "fuzz", VEHICLE)
        assert result["problem"] or 2 <= result["records"] <= len(data) // 6


@pytest.mark.parametrize("step", [5, 5000], ids=["ms", "µs"])
def test_the_format_and_the_names_of_2018_to_2021(tmp_path, step):
    def checked(block):
        return block + struct.pack("<I", ~zlib.crc32(block) & 0xFFFFFFFF)

    truth = flight()
    velocity = Rotation.from_quat(truth["quaternion_xyzw"]).inv().apply(truth["velocity_world"])
    columns = named("kalman.state", truth["position"], "XYZ") | named("kalman.stateP", velocity, "XYZ")
    columns |= named("kalman.q", truth["quaternion_xyzw"], "1230") | named("acc.", specific_force() / 9.80665)
    columns |= named("gyro.", np.degrees(truth["rate_body"])) | {name[:-3]: v for name, v in motors().items()}
    rows = np.column_stack(list(columns.values())).astype("<f4")
    records = [struct.pack("<I", 7000 + step * k) + row.tobytes() for k, row in enumerate(rows)]
    data = checked(bytes([len(columns) + 1]) + b"tick(I)," + "".join(f"{n}(f)," for n in columns).encode())
    data += b"".join(checked(b"\x14" + b"".join(records[k : k + 20])) for k in range(0, 1600, 20))
    log = read(tmp_path, data)
    assert_is_flight(log, 1e-5)
    np.testing.assert_allclose(log.specific_force, specific_force(), atol=1e-5)
    assert not log.report["warnings"] and log.signals["voltage"][0] == pytest.approx(3.8)
    log = read(tmp_path, data[:-100])
    assert len(log.time) == 1598 and "cut short" in log.report["warnings"][0]
    with pytest.raises(HamadaptError, match="checksum is wrong"):
        read(tmp_path, data[:5000] + bytes([data[5000] ^ 1]) + data[5001:])
