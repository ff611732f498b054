"""Logs with a known disturbance, from plants written here in NumPy, apart from the product's dynamics."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hamadapt import load_vehicle
from hamadapt.logs import Log

QUADROTOR = load_vehicle("crazyflie-rotorpy")
PENDULUM = load_vehicle("pendulum")
DRAG = np.array([7.3e-3, 7.3e-3, 5.4e-3])  # N s/m in a hover
ROOT = Path(__file__).parents[2]
REAL = ROOT.parent / "shared" / "logs"
needs_real_logs = pytest.mark.skipif(not REAL.is_dir(), reason=f"the recorded logs are not in {REAL}")


def rk4(field, state, step):
    k1 = field(state)
    k2 = field(state + step / 2 * k1)
    k3 = field(state + step / 2 * k2)
    return state + step / 6 * (k1 + 2 * k2 + 2 * k3 + field(state + step * k3))


def rotor_drag(rotation, velocity_body, collective, wind):
    """The body force of the air, which grows with the rotors' speed."""
    air = velocity_body - np.einsum("...ji,...j->...i", rotation, wind)
    return -DRAG * air * np.sqrt(collective / (QUADROTOR.mass * 9.81 / 4))[..., None]


def quadrotor_logs(count, seconds, *, seed=0, period=0.01, noise=1.0, delay_steps=1, wear=0.08, push=None):
    """Flights at yaw 0 along random curves, each in its own wind and with its own weak rotors.

    `push` maps the time to one more body force on each flight, (count, 3) in N.
    """
    random = np.random.default_rng(seed)
    mass, inertia, mixer = QUADROTOR.mass, np.diag(QUADROTOR.mass_matrix)[3:], QUADROTOR.input_matrix[2:]
    winds = random.uniform(-3, 3, (count, 3)) * [1, 1, 0]
    health = random.uniform(1 - wear, 1.0, (count, 4))
    speed = random.uniform(0.7, 2.0, (count, 3))
    size = random.uniform(0.5, 1.0, (count, 3)) * [1, 1, 0.5]
    deviation = noise * np.repeat([2e-3, 2e-2, 3e-3, 2e-2], 3)
    up = np.array([0, 0, 9.81])

    def field(state, command):
        velocity, rotation = state[:, 3:6], state[:, 6:15].reshape(-1, 3, 3)
        rate, thrust = state[:, 15:18], state[:, 18:]
        wrench = (health * thrust) @ mixer.T
        force = rotor_drag(rotation, np.einsum("nji,nj->ni", rotation, velocity), thrust.mean(1), winds)
        force[:, 2] += wrench[:, 0]
        force += pushed
        return np.hstack(
            [
                velocity,
                np.einsum("nij,nj->ni", rotation, force) / mass - up,
                np.cross(rotation, rate[:, None]).reshape(-1, 9),
                (wrench[:, 1:] - np.cross(rate, inertia * rate)) / inertia,
                (command - thrust) / QUADROTOR.lag,
            ]
        )

    state = np.zeros((count, 22))
    state[:, 6:15], state[:, 18:] = np.eye(3).ravel(), mass * 9.81 / 4
    history, rows = [state] * (delay_steps + 1), []
    time = np.arange(round(seconds / period)) * period
    for now in time:
        pushed = push(now + period / 2) if push else 0.0
        seen, error = history[-1 - delay_steps], deviation * random.normal(size=(count, 12))
        position, velocity, rate = seen[:, :3] + error[:, :3], seen[:, 3:6] + error[:, 3:6], seen[:, 15:18]
        attitude = Rotation.from_matrix(seen[:, 6:15].reshape(-1, 3, 3)) * Rotation.from_rotvec(error[:, 6:9])
        rate, rotation = rate + error[:, 9:], attitude.as_matrix()
        sine, cosine = size * np.sin(speed * now), size * np.cos(speed * now)
        force = mass * (
            up + speed**2 * cosine + 3 * (size - cosine - position) + 2.5 * (speed * sine - velocity)
        )
        axis = np.einsum("nji,nj->ni", rotation, force)
        tilt = np.cross([0, 0, 1], axis / np.linalg.norm(axis, axis=1, keepdims=True))
        tilt[:, 2] = -rotation[:, 1, 0]
        wrench = np.column_stack([axis[:, 2], inertia * (120 * tilt - 25 * rate)])
        command = np.clip(np.linalg.solve(mixer, wrench.T).T, 0, QUADROTOR.command_max)
        rows.append((position, attitude.as_quat(), velocity, rate, command))
        state = rk4(lambda state, command=command: field(state, command), state, period)
        history.append(state)
    signals = [np.array(signal) for signal in zip(*rows, strict=True)]
    return [
        Log(time, *(signal[:, j] for signal in signals), delay=delay_steps * period, name=f"flight {j}")
        for j in range(count)
    ]


def swing_log(friction, seconds, period, seed=0):
    """One long swing under a torque that is held for each `period`."""
    random, state, rows = np.random.default_rng(seed), np.array([1.0, 0.0]), []
    time = np.arange(round(seconds / period)) * period
    torques = np.sin(np.outer(time, random.uniform(0.5, 3, 3)) + random.uniform(0, 6, 3)).sum(1) * 0.7
    for torque in torques:
        rows.append(state)
        for _ in range(5):
            state = rk4(
                lambda s, u=torque: np.array([s[1], 3 * (u - 5 * np.sin(s[0]) - friction * s[1])]),
                state,
                period / 5,
            )
    angle, rate = np.array(rows).T[..., None] * [0, 0, 1]
    attitude = Rotation.from_rotvec(angle).as_quat()
    return Log(time, 0 * rate, attitude, 0 * rate, rate, torques[:, None], name=f"swing {seed}")


def pendulum_log(friction, count=256, *, seed=0, length=2, period=0.01, inertia=None):
    """`count` segments of `length` samples, from random states with random held torques.

    `inertia` maps the angle to the moment of inertia and its derivative.
    """
    random = np.random.default_rng(seed)
    torque = random.uniform(-5, 5, count)

    def field(state):
        angle, rate = state
        moment, slope = inertia(angle) if inertia else (1 / 3, 0)
        return np.array([rate, (torque - 5 * np.sin(angle) - friction * rate - slope * rate**2 / 2) / moment])

    states = [random.uniform([[-np.pi], [-3]], [[np.pi], [3]], (2, count))]
    for _ in range(length - 1):
        states.append(rk4(field, rk4(field, states[-1], period / 2), period / 2))
    angle, rate = np.array(states).transpose(1, 2, 0).reshape(2, -1, 1)
    z, still = np.array([0.0, 0, 1]), np.zeros((len(angle), 3))
    return Log(
        np.arange(len(angle)) * period,
        still,
        Rotation.from_rotvec(angle * z).as_quat(),
        still,
        rate * z,
        np.repeat(torque, length)[:, None],
        np.repeat(np.arange(count), length),
        name=f"friction {friction:.2f}",
    )


def signals(rotation, velocity_body=0.0, rate=0.0, collective=0.0):
    """The network's 17 signals."""
    result = np.zeros((len(rotation), 17))
    result[:, :3], result[:, 3:6], result[:, 15] = velocity_body, rate, collective
    result[:, 6:15] = rotation.reshape(-1, 9)
    return result
