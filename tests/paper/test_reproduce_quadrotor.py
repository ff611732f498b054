"""The paper's quadrotor, in gym-pybullet-drones."""

import json
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest

from hamadapt import Controller, sim
from hamadapt.reproduce import quadrotor
from hamadapt.reproduce._quadrotor_data import collect_training_set
from hamadapt.sim._pybullet import _aviary

pytestmark = pytest.mark.skipif(not find_spec("gym_pybullet_drones"), reason="needs gym-pybullet-drones")


def test_our_adapter_moves_the_drone_as_the_aviarys_own_step_does():
    import pybullet

    wind, shares = [0.05, 0.03, 0], np.array([0.8, 0.9, 1, 1])
    flight = sim.fly(
        Controller("crazyflie", dt=1 / 240),
        sim.spiral((0, 0, 0.2)),  # low enough for ground effect
        1.0,
        simulator="pybullet",
        condition=sim.Condition(force_world=wind, efficiency=shares),
        start=[0, 0, 0.2, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0],
    )
    assert not flight.lost
    env = _aviary(False, 240)
    drone, client = int(env.DRONE_IDS[0]), {"physicsClientId": env.CLIENT}
    pybullet.resetBasePositionAndOrientation(drone, [0, 0, 0.2], [0, 0, 0, 1], **client)
    env._updateAndStoreKinematicInformation()
    for command in flight.command[:-1]:
        pybullet.applyExternalForce(drone, -1, wind, env.pos[0], pybullet.WORLD_FRAME, **client)
        seen = env.step(np.sqrt(command * shares / env.KF)[None])[0][0]
    env.close()
    assert np.concatenate([seen[:7], seen[10:13]]) == pytest.approx(flight.state[-1, :10], abs=1e-6)


def test_training_flights_meet_the_papers_winds_and_faults():
    winds = set()
    for log in collect_training_set(scale=1 / 9):
        assert len(log.time) == 121
        x, y, z, w = log.quaternion_xyzw[:-1].T
        up = np.column_stack([2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)])
        force = 0.027 * (np.diff(log.velocity_world, axis=0) * 240 + [0, 0, 9.8])
        force += 0.007 * log.velocity_world[:-1] - up * log.command[:-1].sum(1, keepdims=True)  # 0.007: drag
        winds.add(tuple(np.round(force.mean(0)[:2] / 0.025).astype(int).tolist()))
        assert -0.06 < force.mean(0)[2] / log.command[:, :2].sum(1).mean() < -0.015
    assert winds == {(size * x, size * y) for size in (1, 2) for x in (1, -1) for y in (1, -1)}


def test_default_gains_stay_three_times_under_the_printed_errors():
    table = quadrotor(controllers=["default"], trials=1)["table"]
    for cell, printed in zip(table.values(), (0.12, 0.13, 0.12, 0.16), strict=True):
        assert cell["default"]["position_error"]["mean"] < printed / 3


def test_quick_quadrotor_writes_its_table_and_figures(tmp_path):
    command = [
        sys.executable,
        "-m",
        "hamadapt",
        "reproduce",
        "quadrotor",
        "--quick",
        "--json",
        "--out",
        tmp_path,
    ]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    table = json.loads(run.stdout)["table"]
    assert len(table) == 4
    for cell in table.values():
        error = {name: row["position_error"]["mean"] for name, row in cell.items()}
        assert error["precise"] < error["composite"] < error["none"]
        assert error["default"] < error["none"]  # "composite" has estimator gains searched for exact sensing.
        assert error["paper"] < error["none"]
        assert cell["default"]["lost"] == cell["precise"]["lost"] == 0
    assert table["scenario 2, spiral"]["paper"]["position_error"]["printed"]["mean"] == 0.16
    for name in ("quadrotor-tracking.png", "quadrotor-3d.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")
