"""Calibration above an autopilot, of the inertia, and the vehicle that is drafted from parameters."""

import numpy as np
import pytest
import tomli
from scipy import signal
from scipy.spatial.transform import Rotation

from hamadapt import Controller, HamadaptError, Reference, Vehicle, load_vehicle, sim
from hamadapt.logs import Log, calibrate, read_log
from hamadapt.logs._airframes import _LAYOUTS
from hamadapt.logs._calibration._inner_loops import fit_loop
from hamadapt.logs._draft_vehicle import draft_vehicle
from logs.log_flights import DELAY, FULL, LAG, MASS_ONLY, VEHICLE, flight
from logs.log_writers import dataflash, px4_topics, ulog
from logs.test_logs_ardupilot import COPTER, today

TRUE = {"max_thrust": 55.0, "thrust_lag": 0.06, "rate_lag": 0.09, "attitude_lag": 0.15}


def test_a_mass_is_enough_to_calibrate_above_an_autopilot(tmp_path):
    truth = Vehicle({"mass": 2.0, "delay": 0.03, "autopilot": TRUE})
    sensing = sim.Sensing(position=0.002, attitude=0.003, velocity=0.02, rate=0.02, delay=0.03)
    corners = np.random.default_rng(0).uniform(-0.4, 0.4, (30, 3))
    for output in ("rates", "attitude"):
        controller = Controller(truth, dt=0.01, output=output)
        log = sim.fly(
            controller, lambda t: Reference(position=corners[int(t / 0.8)]), 20.0, sensing=sensing
        ).to_log()
        # It was flown with a max_thrust of 40 N in the file.
        log.command, log.report["max_thrust"], log.delay = log.command * 40 / 55, 40.0, None
        log.save(tmp_path / f"{output}.csv")
    found = calibrate(tmp_path, Vehicle({"mass": 2.0, "autopilot": {}})).vehicle
    assert vars(found.autopilot) == pytest.approx(TRUE, rel=0.15)
    assert found.delay == pytest.approx(0.03, abs=0.008)
    assert Controller(found, dt=0.02).vehicle.command_max == found.autopilot.max_thrust
    assert not read_log(tmp_path / "rates.csv", found).report["warnings"]


@pytest.mark.parametrize(("output", "loop"), [("rates", "rate_lag"), ("attitude", "attitude_lag")])
def test_a_lag_is_written_only_where_the_rate_shows_it_and_within_its_error(output, loop):
    truth = Vehicle({"mass": 2.0, "delay": 0.02, "autopilot": TRUE})
    sensing = sim.Sensing(position=0.002, attitude=0.003, velocity=0.02, rate=0.02, delay=0.02)
    corners = np.random.default_rng(11).uniform(-0.4, 0.4, (30, 3))
    controller = Controller(truth, dt=0.01, output=output)
    log = sim.fly(controller, lambda t: Reference(corners[int(t / 0.8)]), 20.0, sensing=sensing).to_log()
    for stride in (2, 4, 10):
        arrays = {key: value[::stride] for key, value in vars(log).items() if isinstance(value, np.ndarray)}
        report = calibrate([Log(**arrays)], Vehicle({"mass": 2.0, "autopilot": {}})).report
        written = report["autopilot"] | {"delay": report["delay"]}
        for key, error in report["errors"].items():
            assert abs(written[key] - (TRUE | {"delay": 0.02})[key]) < 1.5 * error
        assert stride != 2 or {"thrust_lag", loop, "delay"} == set(report["errors"])
    assert set(report["autopilot"]) == {"max_thrust"} and "10 Hz" in report["undetermined"]["thrust_lag"]


@pytest.mark.parametrize("sampled", [False, True])
def test_a_loop_that_overshoots_gets_its_time_to_63_percent(sampled):
    """SciPy simulates a PI loop with a zero, which the fitted model lacks."""
    rng = np.random.default_rng(0)
    loop = signal.lti([250, 600], [1, 22, 250, 600])
    fine = np.arange(10_000) * 0.002
    asked = signal.sosfilt(
        signal.butter(2, 2, fs=500, output="sos"), rng.normal(size=(10_000, 3)) * 3, axis=0
    )
    asked = asked if sampled else asked[::10].repeat(10, axis=0)
    rate = np.column_stack([signal.lsim(loop, column, fine, interp=False)[1] for column in asked.T])
    rate, count = rate[::10] + rng.normal(0, 0.02, (1000, 3)), 1000
    level = Rotation.identity(count).as_quat()
    log = Log(fine[::10], rate * 0, level, rate * 0, rate, np.ones((count, 1)), rate_command=asked[::10])
    rise = fine[np.argmax(signal.step(loop, T=fine[:500])[1] > 0.632)]
    assert fit_loop([log], "rate", sampled).rise == pytest.approx(rise, rel=0.15)
    log.rate_body = rng.normal(0, 0.1, (count, 3))
    assert "too loosely" in fit_loop([log], "rate", sampled)


def test_the_inertia_is_fitted():
    vehicle = load_vehicle(VEHICLE)
    true = np.diag(vehicle.mass_matrix)[3:]
    result = calibrate([flight()], vehicle.replace(inertia=(true * [1.6, 0.7, 1.3]).tolist()))
    np.testing.assert_allclose(np.diag(result.vehicle.mass_matrix)[3:], true, rtol=0.15)


def test_a_known_sum_of_lag_and_delay_is_written(monkeypatch):
    monkeypatch.setattr(
        "hamadapt.logs._calibration._timing.is_sure", lambda *_: np.array([False, False, True])
    )
    result = calibrate([flight()], load_vehicle(VEHICLE).replace(actuators={"lag": 0.0}, delay=0.02))
    assert result.vehicle.delay == 0.02 and "split of lag and delay" in result.report["undetermined"]
    assert result.vehicle.lag + result.vehicle.delay == pytest.approx(LAG + DELAY, rel=0.15)


@pytest.mark.parametrize("gain", [0.11, 38.0])
def test_a_fitted_gain_far_from_one_is_warned_of(gain):
    arrays = flight() | {"command": flight()["command"][:300] / gain}
    arrays = {key: value[:300] for key, value in arrays.items()}
    for report in (read_log(arrays, MASS_ONLY).report, calibrate([arrays], MASS_ONLY).report):
        assert "where commands in N would give about 1" in report["warnings"][0]


def drafted(tmp_path, content, mass=1.5):
    (tmp_path / "log").write_bytes(content)
    return Vehicle(tomli.loads(draft_vehicle(tmp_path / "log", mass=mass)))


def test_a_vehicle_is_drafted_from_the_parameters_of_either_autopilot(tmp_path):
    places = [(0.15, 0.2, 0.05), (-0.15, -0.2, 0.05), (0.15, -0.2, -0.05), (-0.15, 0.2, -0.05)]
    allocation = {
        f"CA_ROTOR{i}_{k}": v
        for i, row in enumerate(places)
        for k, v in zip(("PX", "PY", "KM"), row, strict=True)
    }
    px4 = drafted(tmp_path, ulog(px4_topics(), allocation | {"CA_ROTOR_COUNT": 4}))
    # Motor 1 is at the front right and turns counter-clockwise: it rolls left, pitches up and yaws right.
    np.testing.assert_allclose(px4.input_matrix[3:5, 0], [-0.2, -0.15])
    assert np.sign(px4.input_matrix[5]).tolist() == [-1, -1, 1, 1]
    assert px4.autopilot.max_thrust == pytest.approx(1.5 / 0.03 * 4 * FULL, rel=0.05)
    for content in (ulog(px4_topics(), {"SYS_AUTOSTART": 4011}), dataflash(today(), COPTER)):
        np.testing.assert_array_equal(
            np.sign(drafted(tmp_path, content).input_matrix), np.sign(px4.input_matrix)
        )
    assert not drafted(tmp_path, dataflash(today(), COPTER | {"FRAME_TYPE": 4}), None).owns_actuators
    with pytest.raises(HamadaptError, match="with its parameters"):
        drafted(tmp_path, ulog(px4_topics()))


@pytest.mark.parametrize("layout", _LAYOUTS.values())
def test_every_layout_hovers_on_equal_thrusts(layout):
    angles = np.radians([float(word[:-1]) for word in layout.split()])
    assert abs(np.exp(1j * angles).sum()) < 1e-9 and layout.count("+") == layout.count("-")
