"""Flights made by RotorPy's simulator and controller, so that the truth owes nothing to our code."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from scipy.spatial.transform import Rotation

from hamadapt import Vehicle, load_vehicle

REPO = Path(__file__).parents[2]
STEP = 0.005
SECONDS = 8.0
LAG = 0.072
DELAY = 0.01
VEHICLE = "crazyflie-rotorpy"
MASS_ONLY = Vehicle({"mass": 0.03, "autopilot": {}})
FULL = 0.15  # N, of one rotor at full power in the logs that the tests write
PER_RPM2 = 2.3e-8 * (np.pi / 30) ** 2


def _path(t, phases):
    """Sums of sines, and their derivatives."""
    speeds, sizes = np.array([[1.1], [2.3], [3.7]]), np.array([[0.6], [0.15], [0.04]]) * [1, 1, 0.5]
    x, v, a = ((sizes * speeds**n * np.sin(speeds * t + phases + n * np.pi / 2)).sum(0) for n in range(3))
    flat = {"x": x, "x_dot": v, "x_ddot": a, "x_dddot": np.zeros(3), "x_ddddot": np.zeros(3)}
    return flat | {"yaw": 0.7 + 0.6 * np.sin(0.9 * t), "yaw_dot": 0.54 * np.cos(0.9 * t), "yaw_ddot": 0.0}


@cache
def _fly():
    pytest.importorskip("rotorpy")
    from rotorpy.controllers.quadrotor_control import SE3Control
    from rotorpy.vehicles.crazyflie_params import quad_params
    from rotorpy.vehicles.multirotor import Multirotor

    rng = np.random.default_rng(0)
    phases = rng.uniform(0, 6.28, (3, 3))
    start = _path(0.0, phases)
    state = {"x": start["x"], "v": start["x_dot"], "q": Rotation.from_euler("z", 0.7).as_quat()}
    state |= {"w": np.zeros(3), "wind": np.zeros(3), "rotor_speeds": np.full(4, 1788.0)}
    body, controller = (
        Multirotor(
            quad_params, initial_state=state, integrator_kwargs={"method": "RK23", "first_step": STEP}
        ),
        SE3Control(quad_params),
    )
    controller.kp_att, controller.kd_att = 150.0, 25.0  # the stock gains do not stand the delay
    history, rows = [state] * round(DELAY / STEP), []
    for k in range(round(SECONDS / STEP)):
        history.append(state)
        old = history[k]
        seen = {
            key: old[key] + rng.normal(0, size, 3) for key, size in (("x", 0.002), ("v", 0.02), ("w", 0.02))
        }
        seen["q"] = (Rotation.from_quat(old["q"]) * Rotation.from_rotvec(rng.normal(0, 0.003, 3))).as_quat()
        speeds = np.clip(
            controller.update(k * STEP, seen, _path(k * STEP, phases))["cmd_motor_speeds"], 0, 2500
        )
        state = body.step(state, {"cmd_motor_speeds": speeds}, STEP)
        change = [*history, state][k + 1]["v"] - history[max(k - 1, 0)]["v"]
        force = Rotation.from_quat(old["q"]).inv().apply(change / (2 * STEP) + [0, 0, 9.81])
        rows.append(np.concatenate([[k * STEP], *(seen[key] for key in "xqvw"), speeds * 30 / np.pi, force]))
    return np.array(rows)


def flight():
    """Arrays under the standard names. The noise is 2 mm, 2 cm/s, 3 mrad and 0.02 rad/s."""
    time, position, attitude, velocity, rate, rpm = np.split(_fly()[:, :-3].copy(), [1, 4, 8, 11, 14], axis=1)
    return {
        "time": time[:, 0],
        "position": position,
        "quaternion_xyzw": attitude,
        "velocity_world": velocity,
        "rate_body": rate,
        "command": PER_RPM2 * rpm**2,
    }


def specific_force():
    """The flight's true one, as old as its states."""
    return _fly()[:, -3:].copy()


def with_curve(**curve):
    return load_vehicle(VEHICLE).replace(thrust_curve=curve)


def table():
    """The flight as columns under short standard names."""
    names = [
        "t",
        "x",
        "y",
        "z",
        "qx",
        "qy",
        "qz",
        "qw",
        "vx",
        "vy",
        "vz",
        "wx",
        "wy",
        "wz",
        "u1",
        "u2",
        "u3",
        "u4",
    ]
    return dict(zip(names, np.column_stack(list(flight().values())).T, strict=True))


def named(stem, array, parts="xyz"):
    return {f"{stem}{part}": column for part, column in zip(parts, array.T, strict=True)}


def ned_flight():
    """The flight in NED and FRD, converted with rotation matrices."""
    world, body = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]]), np.diag([1, -1, -1])
    truth = flight()
    attitude = Rotation.from_matrix(world @ Rotation.from_quat(truth["quaternion_xyzw"]).as_matrix() @ body)
    return truth | {
        "position": truth["position"] @ world,
        "quaternion_xyzw": attitude.as_quat(),
        "velocity_world": truth["velocity_world"] @ world,
        "rate_body": truth["rate_body"] @ body,
    }


def assert_is_flight(log, tolerance=1e-9, rows=slice(None), but=()):
    for key, expected in flight().items():
        found = getattr(log, key)
        if key == "quaternion_xyzw":
            error = (Rotation.from_quat(found).inv() * Rotation.from_quat(expected[rows])).magnitude()
            assert error.max() < tolerance
        elif key not in but:
            np.testing.assert_allclose(found, expected[rows], atol=tolerance, rtol=0, err_msg=key)


def write_map(folder, **content):
    path = folder / "columns.toml"
    path.write_text(tomli_w.dumps(content))
    return path


def csv_text(columns, rows=slice(None)):
    values = np.column_stack(list(columns.values()))[rows].tolist()
    return "".join(",".join(map(str, row)) + "\n" for row in [list(columns), *values])


def real(name):
    path = REPO.parent / "shared" / "logs" / name
    if not path.exists():
        pytest.skip(f"the third-party logs are not part of this repository, and {path} is absent")
    return path
