"""Other controllers' steps, on the inputs of our own. RAPTOR, TinyMPC and crazyflow are optional."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

import hamadapt
from hamadapt._support.rotations import to_matrix
from hamadapt._support.types import Array
from hamadapt.sim import Flight

from ..peers._peers import flat_output
from ._timing import BATCH, DT, Timer, batch_timer, loop_timer

PEER_STEPS = 30
# The period, weights and penalty of TinyMPC's own Crazyflie example, with half its horizon.
MPC_PERIOD, MPC_HORIZON, MPC_PENALTY, MPC_INPUT_WEIGHT = 0.05, 10, 5.0, 4.0
MPC_STATE_WEIGHTS = (100.0, 100.0, 100.0, 4.0, 4.0, 400.0, 4.0, 4.0, 4.0, 2.04, 2.04, 4.0)


def simulators_timers(calls: list[tuple[Any, ...]]) -> dict[str, Timer]:
    with contextlib.redirect_stdout(sys.stderr):
        from gym_pybullet_drones.control.DSLPIDControl import DSLPIDControl
        from gym_pybullet_drones.utils.enums import DroneModel
        from rotorpy.controllers.quadrotor_control import SE3Control
        from rotorpy.vehicles.crazyflie_params import quad_params

    calls = calls[:PEER_STEPS]
    return {
        "SE3Control.update": loop_timer(
            SE3Control(quad_params).update,
            [(0.0, {"x": p, "q": q, "v": v, "w": w}, flat_output(r)) for p, q, v, w, r in calls],
        ),
        "DSLPIDControl.computeControl": loop_timer(
            DSLPIDControl(DroneModel.CF2X).computeControl,
            [(DT, p, q, v, w, r.position) for p, q, v, w, r in calls],
        ),
    }


def raptor_timer(calls: list[tuple[Any, ...]]) -> Timer:
    """Its network alone. The observation is formed untimed."""
    from foundation_policy import Raptor

    policy = Raptor()
    policy.reset()
    observations = [
        (np.concatenate([p - r.position, to_matrix(q).ravel(), v - r.velocity, w, np.zeros(4)])[None],)
        for p, q, v, w, r in calls[:PEER_STEPS]
    ]
    return loop_timer(policy.evaluate_step, observations)


def hover_model(vehicle: hamadapt.Vehicle) -> tuple[Array, Array]:
    """A and B over one period: position, half the rotation vector, velocity and rate; inputs from 0 to 1."""
    from scipy.linalg import expm

    field, gravity = np.zeros((16, 16)), np.linalg.norm(vehicle.gravity)
    field[:6, 6:12] = np.diag([1, 1, 1, 0.5, 0.5, 0.5])
    field[6, 4], field[7, 3] = 2 * gravity, -2 * gravity
    field[6:12, 12:] = np.linalg.solve(vehicle.mass_matrix, vehicle.input_matrix * vehicle.command_max)
    held = expm(field * MPC_PERIOD)
    return held[:12, :12], held[:12, 12:]


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """TinyMPC's solver can print from C++."""
    sys.stdout.flush()
    kept = os.dup(1)
    with open(os.devnull, "w") as sink:  # noqa: PTH123
        os.dup2(sink.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def tinympc_timer(calls: list[tuple[Any, ...]], iterations: int) -> Timer:
    """`set_x0` and a warm-started `solve`, with input limits. The error state is formed untimed."""
    import tinympc

    vehicle = hamadapt.load_vehicle("crazyflie")
    hover = vehicle.mass * np.linalg.norm(vehicle.gravity) / vehicle.actuators / vehicle.command_max
    solver = tinympc.TinyMPC()
    weights = np.diag(MPC_STATE_WEIGHTS), MPC_INPUT_WEIGHT * np.eye(vehicle.actuators)
    limits = {"u_min": -hover, "u_max": 1 - hover}
    solver.setup(*hover_model(vehicle), *weights, MPC_HORIZON, rho=MPC_PENALTY, max_iter=iterations, **limits)
    errors = [
        (np.concatenate([p - r.position, q[:3] / q[3], v - r.velocity, w]),)
        for p, q, v, w, r in calls[-PEER_STEPS:]
    ]

    def step(error: Array) -> Any:
        solver.set_x0(error)
        return solver.solve()["controls"]

    return silenced()(loop_timer(step, errors))


def mellinger_timer(flight: Flight) -> Timer:
    """crazyflow's three stages under one `jax.jit`, in float32, with the inputs already on its device."""
    import jax

    with contextlib.redirect_stdout(sys.stderr):  # It prints what it could not import.
        from crazyflow.control import mellinger, parametrize

    position_loop, attitude_loop, mixer = (
        parametrize(stage, "cf2x_L250", xp=jax.numpy)
        for stage in (
            mellinger.state2attitude,
            mellinger.attitude2force_torque,
            mellinger.force_torque2rotor_vel,
        )
    )

    @jax.jit
    def control(memory: Any, p: Any, q: Any, v: Any, w: Any, target: Any) -> Any:
        position_sum, attitude_sum, last_rate = memory
        attitude, position_sum = position_loop(p, q, v, target, position_sum, 1 / DT)
        force, torque, attitude_sum = attitude_loop(q, w, attitude, last_rate, attitude_sum, 1 / DT)
        return (position_sum, attitude_sum, w), mixer(force, torque)

    memory = None

    def reset() -> None:
        nonlocal memory
        memory = (jax.numpy.zeros((BATCH, 3), "float32"),) * 3

    def step(*inputs: Any) -> None:
        nonlocal memory
        memory, speeds = control(memory, *inputs)
        speeds.block_until_ready()

    def arguments(parts: list[Array], rows: Array) -> tuple[Any, ...]:
        path, target = hamadapt.ReferenceBatch._from_rows(rows), np.zeros((BATCH, 16))
        target[:, :9], target[:, 12] = np.hstack([path.position, path.velocity, path.acceleration]), 1
        return tuple(jax.block_until_ready([jax.device_put(x.astype(np.float32)) for x in (*parts, target)]))

    return batch_timer(flight, step, arguments, reset)
