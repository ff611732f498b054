"""From logs of boats, ROVs and wheeled robots to a vehicle file and a model."""

from dataclasses import replace

import numpy as np
import pytest
from bench.bodies.calibrate import Nudged, errors, poses_of, spoilt

from hamadapt import Controller, Reference, load_vehicle, sim
from hamadapt.learn import evaluate, train
from hamadapt.logs import calibrate, read_log

DT = 0.05
SENSING = sim.Sensing(position=0.005, velocity=0.01, attitude=0.003, rate=0.005, delay=DT)


def nudged_poses(vehicle, seed):
    controller = Nudged(Controller(vehicle, dt=DT, delay=DT), 0.7, seed)
    path, condition = sim.wander(vehicle, seed=seed), sim.random_condition(vehicle, seed=0)
    condition = replace(condition, wind=sim.random_condition(vehicle, seed=seed).wind)
    flight = sim.fly(controller, path, 40, condition=condition, sensing=SENSING, seed=seed, lost_distance=30)
    return poses_of(flight.to_log())


def test_a_boat_is_calibrated_from_poses_and_commands(tmp_path):
    true = load_vehicle("otter").replace(actuators={"dead_band": 0.1})
    wrong = spoilt(true, np.random.default_rng(1))
    result = calibrate([nudged_poses(true, seed) for seed in range(2)], wrong)
    result.save(tmp_path / "boat.toml")
    found = load_vehicle(tmp_path / "boat.toml")
    assert errors(wrong, true)["worst"] > 0.4
    assert errors(found, true)["worst"] < 0.1
    assert result.report["dead_band"] == pytest.approx([0.1, 0.1], abs=0.03)
    assert found.lag + found.delay == pytest.approx(true.lag + DT, abs=0.02)
    assert "force per mass" in result.report["undetermined"]["common scale"]


def test_a_skidding_drive_is_calibrated():
    husky = load_vehicle("husky")
    wide = [each | {"position": np.multiply(each["position"], 1.7)} for each in husky.to_dict()["actuator"]]
    true = husky.replace(actuator=wide, actuators={"speed_lag": 0.3})
    found = calibrate([nudged_poses(true, 0)], husky).vehicle
    assert found.twist([0.2, 1.0]) == pytest.approx(true.twist([0.2, 1.0]), rel=0.05)
    assert found.speed_lag == pytest.approx(0.3, rel=0.1)


def test_what_a_steady_run_cannot_show_is_named_and_left_alone():
    otter = load_vehicle("otter")
    flight = sim.fly(
        Controller(otter, dt=DT, gains={"smoothing_time": 2.0}),
        lambda time: Reference(position=[0.8 * time, 0, 0], velocity=[0.8, 0, 0]),
        40,
        condition=sim.Condition(linear_drag=[78, 160, 0, 0, 0, 43]),
    )
    log = {name: values[400:] for name, values in poses_of(flight.to_log()).items()}
    log["position"] = log["position"] + np.random.default_rng(0).normal(0, 0.02, (400, 3))
    result = calibrate([log], otter)
    assert "hardly vary" in result.report["undetermined"]["all figures"]
    assert result.vehicle == otter


def test_a_straight_run_shows_nothing_of_the_turn():
    otter = load_vehicle("otter")
    flight = sim.fly(
        Controller(otter, dt=DT),
        lambda time: Reference(position=[0.6 * time + 0.3 * np.sin(2 * time), 0, 0], velocity=[0.6, 0, 0]),
        20,
        condition=sim.Condition(linear_drag=[78, 160, 0, 0, 0, 43]),
    )
    log = poses_of(flight.to_log())
    log["position"] = log["position"] + np.random.default_rng(0).normal(0, 0.005, (400, 3))
    result = calibrate([log], otter.replace(added_mass=[40, 82.5, 55, 3.3, 17.2, 25.7]))
    assert "response in yaw" in result.report["undetermined"]
    found = np.diag(result.vehicle.mass_matrix)
    assert found[[0, 1, 5]] == pytest.approx(np.diag(otter.mass_matrix)[[0, 1, 5]], rel=0.1)


def test_a_log_without_x_and_y_is_read_and_trained_on(tmp_path):
    rov = load_vehicle("bluerov2").replace(measured_axes=["z", "roll", "pitch", "yaw"])
    logs = sim.collect(rov, conditions=3, duration=10, dt=DT)
    unknown = np.array([np.nan, np.nan, 0])
    arrays = [
        poses_of(log) | {"position": log.position + unknown, "velocity_world": log.velocity_world + unknown}
        for log in logs
    ]
    assert len(read_log(arrays[0], rov).time) == len(logs[0].time)
    model = train(arrays[:2], rov, iterations=20)
    error = evaluate(model, arrays[2:])["force_error"]
    assert error["learned"] < 0.7 * error["nominal"]


@pytest.mark.parametrize(
    ("name", "score", "share"), [("blimp", "torque_error", 0.5), ("husky", "force_error", 1.1)]
)
def test_real_logs_train_from_honest_vehicle_files(name, score, share, pytestconfig):
    folder, example = (
        pytestconfig.rootpath.parent / "shared" / "logs" / name,
        pytestconfig.rootpath / "examples" / name,
    )
    if not folder.is_dir():
        pytest.skip(f"the real recordings are not in {folder}")
    model = train([folder / "train"], example / "vehicle.toml", columns=example / "columns.toml")
    error = evaluate(model, [folder / "check"], columns=example / "columns.toml")[score]
    assert error["learned"] < share * error["physics"]
    assert error["learned"] < 0.8 * error["observer"]
