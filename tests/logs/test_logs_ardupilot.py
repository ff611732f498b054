"""DataFlash and telemetry logs that hold a known flight."""

import struct

import numpy as np
import pytest

from hamadapt import HamadaptError, load_vehicle
from hamadapt.logs import inspect_log, read_log
from hamadapt.logs._formats import open_source
from logs.log_flights import FULL, MASS_ONLY, assert_is_flight, flight, specific_force, with_curve
from logs.log_writers import COUNT, ROWS, dataflash, each, ned, tlog

pytest.importorskip("pymavlink")
ORDER = [2, 0, 3, 1]  # the motor on each output
COPTER = {"FRAME_CLASS": 1, "FRAME_TYPE": 1, "MOT_THST_EXPO": 0.65, "MOT_PWM_MIN": 1100, "MOT_PWM_MAX": 1900}
COPTER |= {f"SERVO{n}_FUNCTION": 33 + motor for n, motor in enumerate(ORDER, 1)} | {"AHRS_EKF_TYPE": 3}
ROUNDING = 3e-4  # of whole microseconds and centidegrees
INDEX = np.arange(COUNT)


def linear():
    return with_curve(pwm=[0, FULL])


def estimate(north=0.0):
    data = ned()
    return each("PN PE PD", data["position"] + [north, 0, 0]) | each("VN VE VD", data["velocity_world"])


def common():
    data = ned()
    return [
        ("ATT", "ccC", each("Roll Pitch Yaw", angles())),
        ("IMU", "ffffff", each("GyrX GyrY GyrZ", data["rate_body"]) | each("AccX AccY AccZ", data["force"])),
    ]


def angles():
    return np.add(np.degrees(ned()["euler"]), [180, 180, 0]) % 360 - [180, 180, 0]


def today(primary=1):
    """The first core is 5 m off, and the second is flown."""
    data = ned()
    return [
        *common(),
        ("XKF1", "Bffffff", {"C": 0} | estimate(5.0)),
        ("XKF1", "Bffffff", {"C": 1} | estimate()),
        *(("XKF4", "BIb", {"C": core, "SS": 63, "PI": primary}) for core in (0, 1)),
        ("RATE", "ffff", each("R P Y", np.degrees(data["rate_body"])) | {"AOut": data["throttle"]}),
        ("RCOU", "HHHH", each("C1 C2 C3 C4", 1100 + 800 * data["share"][:, ORDER])),
        ("BAT", "Bf", {"Inst": 0, "Volt": 4.0}),
    ]


def copter_3_3():
    data = ned()
    return [
        *common(),
        ("EKF1", "ffffff", estimate()),
        (
            "RATE",
            "ffff",
            each("R P Y", 100 * np.degrees(data["rate_body"])) | {"AOut": 1000 * data["throttle"]},
        ),
        ("RCOU", "hhhh", each("Ch1 Ch2 Ch3 Ch4", 1050 + 900 * data["share"])),
        ("CURR", "hh", {"Throttle": 0, "Volt": 400}),
    ]


def copter_3_6():
    data = ned()
    return [
        *common(),
        ("NKF1", "ffffff", estimate(5.0)),
        ("NKF6", "ffffff", estimate()),
        ("NKF4", "Hb", {"SS": 63, "PI": 1}),
        ("CTUN", "f", {"ThO": data["throttle"]}),
        ("RCOU", "HHHH", each("C1 C2 C3 C4", 1000 + 1000 * data["share"][:, ORDER])),
        ("BAT", "f", {"Volt": 4.0}),
    ]


RELEASES = {
    "3.3": (copter_3_3, {"RC3_MIN": 1050, "RC3_MAX": 1950, "FRAME": 1}, ["APM:Copter V3.3.3", "Frame: QUAD"]),
    "3.6 with DShot": (copter_3_6, COPTER | {"AHRS_EKF_TYPE": 2, "MOT_PWM_TYPE": 6}, []),
    "today": (today, COPTER, []),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "flight.dat"


@pytest.mark.parametrize(
    ("release", "binary"), [*((name, True) for name in RELEASES), ("3.3", False), ("today", False)]
)
def test_each_release_in_both_forms(path, release, binary):
    types, parameters, texts = RELEASES[release]
    path.write_bytes(dataflash(types(), parameters, texts, binary))
    log = read_log(path, linear())
    assert_is_flight(log, ROUNDING, ROWS)
    np.testing.assert_allclose(log.specific_force, specific_force()[ROWS], atol=1e-5)
    np.testing.assert_allclose(log.signals["voltage"], 4.0)
    assert not log.report["warnings"]
    assert read_log(path, MASS_ONLY).report["max_thrust"] == pytest.approx(4 * FULL, rel=0.02)


@pytest.mark.parametrize("binary", [True, False])
def test_values_are_those_that_pymavlink_reads(path, binary):
    from pymavlink import DFReader

    path.write_bytes(dataflash(copter_3_3(), {}, binary=binary))
    with (DFReader.DFReader_binary if binary else DFReader.DFReader_text)(str(path)) as reader:
        expected = [(m.Roll, m.Yaw) for m in iter(lambda: reader.recv_match(type="ATT"), None)]
    found = open_source(path).load(["ATT.Roll", "ATT.Yaw"])
    np.testing.assert_allclose(np.column_stack(list(found.values())), expected, rtol=1e-12)


@pytest.mark.parametrize("binary", [True, False])
def test_a_file_cut_short_or_damaged_gives_its_whole_records(path, binary):
    data = dataflash(today(), COPTER, binary=binary)
    path.write_bytes(data[: len(data) // 2 + 1])
    log = read_log(path, linear())
    assert 380 < len(log.time) < 401 and "cut short" in log.report["warnings"][0]
    assert_is_flight(log, ROUNDING, slice(len(log.time)))
    middle = len(data) // 2
    path.write_bytes(data[:middle] + b"\xa3\x95\x80\x81\x00," + bytes(range(14, 214)) + data[middle + 150 :])
    log = read_log(path, linear())
    assert "damaged" in log.report["warnings"][0]
    rows = np.round(log.time * 200).astype(int)
    np.testing.assert_allclose(log.position, flight()["position"][rows], atol=0.01)


def test_a_change_of_core_a_reset_and_the_landing_are_respected(path):
    events = np.select([INDEX == 40, INDEX == 600, INDEX == 760], [28, 62, 18], np.nan)
    path.write_bytes(dataflash([*today(1 * (INDEX >= 300)), ("EV", "B", {"Id": events})], COPTER))
    log = read_log(path, linear())
    steps = np.diff(log.position[:, 1])
    assert steps.min() < -4 and np.abs(steps[np.diff(log.segment) == 0]).max() < 0.05
    assert (
        log.time[0] >= 0.2
        and log.time[-1] < 3.8
        and 3.0 in np.round(log.time[1:][np.diff(log.segment) > 0], 6)
    )


def test_guided_commands_are_attitudes_or_rates(path):
    first = (INDEX < 400)[:, None]
    asked = each("Roll Pitch Yaw", np.degrees(ned()["euler"]) * first)
    asked |= each("RollRt PitchRt YawRt", np.degrees(ned()["rate_body"]) * ~first)
    path.write_bytes(dataflash([*today(), ("GUIA", "ffffff", asked)], COPTER))
    log = read_log(path, MASS_ONLY)
    assert np.abs((log.attitude_command * log.quaternion_xyzw).sum(axis=1)[:399]).min() > 1 - 1e-7
    np.testing.assert_allclose(log.rate_command[401:], log.rate_body[401:], atol=1e-5)
    assert np.isnan(log.rate_command[:399]).all() and np.isnan(log.attitude_command[401:]).all()


def test_a_submarine_pushes_both_ways(path):
    vehicle = load_vehicle("rov").replace(thrust_curve={"pwm": [0, 0, 20.0]})
    count = vehicle.actuators
    duty = 0.5 * np.sin(INDEX[:, None] / 50 + np.arange(count))
    signs = np.where(np.arange(count) == 2, -1, 1)
    outputs = each(" ".join(f"C{n + 1}" for n in range(count)), 1500 + 400 * duty * signs)
    parameters = {"FRAME_CONFIG": 2, "MOT_PWM_MIN": 1100, "MOT_PWM_MAX": 1900, "MOT_3_DIRECTION": -1}
    parameters |= {f"SERVO{n + 1}_FUNCTION": 33 + n for n in range(count)}
    path.write_bytes(
        dataflash([*common(), ("XKF1", "ffffff", estimate()), ("RCOU", "H" * count, outputs)], parameters)
    )
    np.testing.assert_allclose(read_log(path, vehicle).command, 20 * duty * np.abs(duty), atol=0.03)


def telemetry(autopilot=3, local=True, **options):
    data = ned()

    def make(mav, k, ms):
        position, velocity = data["position"][k], data["velocity_world"][k]
        pulses = np.round(1100 + 800 * data["share"][k, ORDER]).astype(int).tolist()
        degrees = np.add([47, 8], np.degrees(position[:2] / 6378137 / [1, np.cos(np.radians(47))]))
        whole = np.round([*degrees * 1e7, 0, -position[2] * 1e3, *velocity * 100]).astype(int).tolist()
        return [mav.param_value_encode(n.encode(), v, 9, 0, 0) for n, v in COPTER.items() if k == 0] + [
            mav.attitude_encode(ms, *data["euler"][k], *data["rate_body"][k]),
            mav.local_position_ned_encode(ms, *position, *velocity)
            if local
            else mav.global_position_int_encode(ms, *whole, 0),
            mav.servo_output_raw_encode(ms * 1000, 0, *pulses, 0, 0, 0, 0),
            mav.servo_output_raw_encode(ms * 1000, 1, *[1000] * 8),
            mav.raw_imu_encode(
                ms * 1000, *np.round(data["force"][k] / 9.80665e-3).astype(int).tolist(), *[0] * 6
            ),
            mav.attitude_target_encode(ms, 0, data["q"][k], *data["rate_body"][k], data["throttle"][k]),
        ]

    return tlog(make, autopilot, **options)


@pytest.mark.parametrize("version", [1, 2])
def test_a_telemetry_log_is_read_on_the_clock_of_the_vehicle(path, version):
    data = telemetry(version=version)
    path.write_bytes(data)
    log = read_log(path, linear())
    assert_is_flight(log, ROUNDING, ROWS)
    np.testing.assert_allclose(log.specific_force, specific_force()[ROWS], atol=0.01)
    path.write_bytes(data[:-5])
    assert "cut short" in read_log(path, linear()).report["warnings"][0]
    path.write_bytes(data[:9000] + struct.pack("<Q", 2**63 + 5) * 9 + data[9072:])
    log = read_log(path, linear())
    assert "damaged" in log.report["warnings"][0] and len(log.time) > COUNT - 3


def test_telemetry_of_px4_with_a_global_position_and_a_restart(path):
    path.write_bytes(telemetry(12, local=False) + telemetry(12, local=False, start=60.0))
    log = read_log(path, MASS_ONLY)
    assert len(log.time) > 2 * COUNT - 10 and log.time[-1] == pytest.approx(64, abs=0.05)
    truth = flight()["position"][:700]
    np.testing.assert_allclose(log.position[:700], truth - truth[0] * [1, 1, 0], atol=0.015)
    np.testing.assert_allclose(log.rate_command[:700], log.rate_body[:700], atol=1e-6)


def test_a_plane_has_no_motors_to_guess(path):
    path.write_bytes(dataflash(today(), {"RC3_MIN": 1000}, ["ArduPlane V4.5.0"]))
    assert "training will refuse it" in inspect_log(path)["warnings"][0]
    with pytest.raises(HamadaptError, match="lacks command"):
        read_log(path, linear())
