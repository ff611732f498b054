"""A log whose format fixes its columns, units and frames is read, or refused for its real cause."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hamadapt import HamadaptError
from hamadapt.logs import inspect_log, read_log
from logs.log_flights import FULL, MASS_ONLY, assert_is_flight, flight, specific_force, with_curve
from logs.log_writers import COUNT, ROWS, dataflash, each, ned, px4_topics, tlog, ulog
from logs.test_logs_ardupilot import COPTER, INDEX, ORDER, ROUNDING, common, estimate, linear, today

pytest.importorskip("pyulog")


def saved(folder, content):
    (folder / "flight").write_bytes(content)
    return folder / "flight"


def refusal(path, vehicle=None):
    """What reading says. `inspect` must say the same."""
    with pytest.raises(HamadaptError) as error:
        read_log(path, vehicle or linear())
    message = str(error.value).removeprefix(f"{path}: ")
    assert not re.search(r"\bcolumns\b|\bunits?\b|\bframes?\b", message)
    try:
        result = inspect_log(path, vehicle or linear())
    except HamadaptError as again:
        assert str(again) == str(error.value)
    else:
        assert (
            message.split(";")[0].split(": ")[-1] in f"{result['problem']} {result['warnings']}"
            and not result["good_for"]
        )
    return message


@pytest.mark.parametrize("every", [100, 200])
def test_slow_telemetry_is_called_slow(tmp_path, every):
    data = ned()

    def make(mav, k, ms):
        return [
            mav.attitude_encode(ms, *data["euler"][k], *data["rate_body"][k]),
            mav.local_position_ned_encode(ms, *data["position"][k], *data["velocity_world"][k]),
            mav.vfr_hud_encode(0, 0, 0, 50, 0, 0),
        ] * (k % every == 0)

    assert re.search(r"too slow.*[12] Hz.*stream rates", refusal(saved(tmp_path, tlog(make, 3)), MASS_ONLY))


def test_a_slow_table_is_called_slow_if_its_velocity_shows_that_the_time_is_right():
    with pytest.raises(HamadaptError, match=r"too slow.*2 Hz"):
        read_log({key: value[::100] for key, value in flight().items()}, linear())


def test_a_climb_rate_with_an_offset_is_taken_from_the_position(tmp_path):
    state = estimate()
    state["VD"] = state["VD"] + 0.22
    types = [*common(), ("XKF1", "ffffff", state), *(kind for kind in today() if kind[0] == "RCOU")]
    log = read_log(saved(tmp_path, dataflash(types, COPTER)), linear())
    np.testing.assert_allclose(log.velocity_world, flight()["velocity_world"][ROWS], atol=0.02)
    assert log.report["derived"] == ["velocity"] and "0.22 m/s off" in log.report["warnings"][0]


def zeros():
    state = dict.fromkeys(estimate(), 0.0)
    return dataflash([*common(), ("XKF1", "ffffff", state), *today()[-2:]], COPTER)


def px4_with(topic, **fields):
    topics = px4_topics()
    return ulog(topics | {topic: topics[topic] | fields})


REFUSED = {
    "log of a plane": lambda: dataflash(today(), {"RC3_MIN": 1000}, ["ArduPlane V4.5.0"]),
    "of a plane": lambda: ulog(px4_topics(), {"MAV_TYPE": 1}),
    "of a rover": lambda: dataflash(today(), {"RC3_MIN": 1000, "CRUISE_SPEED": 2}),
    "Copter 3.2.*from Copter 3.3 on": lambda: dataflash(common(), {}, ["ArduCopter V3.2.1 (36b405fb)"]),
    "position estimate is zero throughout": zeros,
    "attitude estimate is zero throughout": lambda: px4_with("vehicle_attitude", q=np.zeros((COUNT, 4))),
    "attitude estimate failed|estimate disagrees": lambda: px4_with(
        "vehicle_angular_velocity", xyz=3 * ned()["rate_body"][::-1]
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_the_real_cause_is_named(tmp_path, cause):
    assert re.search(cause, refusal(saved(tmp_path, REFUSED[cause]())))


def test_a_wrong_vehicle_file_is_not_blamed_on_the_log(tmp_path):
    path = saved(tmp_path, ulog(px4_topics()))
    assert "vehicle" in refusal(path, with_curve(pwm=[0, FULL / 5]))
    assert "vehicle" in refusal(path, with_curve(pwm=[0, FULL * 9]))


def test_the_boards_trim_turns_the_accelerometer(tmp_path):
    trim = Rotation.from_euler("xy", [0.04, -0.06])
    types = today()
    types[1][2].update(each("AccX AccY AccZ", trim.inv().apply(ned()["force"])))
    path = saved(tmp_path, dataflash(types, COPTER | {"AHRS_TRIM_X": 0.04, "AHRS_TRIM_Y": -0.06}))
    np.testing.assert_allclose(read_log(path, linear()).specific_force, specific_force()[ROWS], atol=1e-4)


@pytest.mark.parametrize("kind", [8, 9])
def test_outputs_with_limits_of_their_own(tmp_path, kind):
    low, high, share = np.array([1050, 1100, 1150, 900]), np.array([1950, 1900, 2000, 1800]), ned()["share"]
    trim = np.array([1400, 1500, 1600, 1350]) if kind == 9 else (low + high) / 2
    scaled = (2 * share[:, ORDER] - 1) * [1, 1, 1, -1]  # as SRV_Channel::pwm_from_angle
    pulses = trim + scaled * np.where(scaled > 0, high - trim, trim - low)
    parameters = COPTER | {"MOT_PWM_TYPE": kind, "SERVO4_REVERSED": 1}
    for name, values in (("MIN", low), ("MAX", high), ("TRIM", trim)):
        parameters |= {f"SERVO{n}_{name}": value for n, value in enumerate(values, 1)}
    types = [*today()[:-2], ("RCOU", "HHHH", each("C1 C2 C3 C4", pulses))]
    assert_is_flight(read_log(saved(tmp_path, dataflash(types, parameters)), linear()), ROUNDING, ROWS)


def test_outputs_above_14(tmp_path):
    pulses = 1100 + 800 * ned()["share"]
    parameters = {key: value for key, value in COPTER.items() if not key.startswith("SERVO")}
    parameters |= {f"SERVO{n}_FUNCTION": 33 + motor for motor, n in enumerate((1, 15, 18, 19))}
    types = [
        *today()[:-2],
        ("RCOU", "HH", {"C1": pulses[:, 0], "C2": 1500 + INDEX % 9}),
        ("RCO2", "HH", each("C15 C18", pulses[:, 1:3])),
        ("RCO3", "H", {"C19": pulses[:, 3]}),
    ]
    assert_is_flight(read_log(saved(tmp_path, dataflash(types, parameters)), linear()), ROUNDING, ROWS)
