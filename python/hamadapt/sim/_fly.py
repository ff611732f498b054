"""Fly a controller along a trajectory in a simulator."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._controller import Controller
from .._errors import HamadaptError, suggest
from .._reference import FIELDS, Reference
from .._types import Array
from .._vehicle import Vehicle
from ._condition import Condition
from ._flight import Flight, reference_quaternion
from ._pybullet import PyBullet
from ._rotorpy import RotorPy
from ._sensing import Sensing, as_sensing
from ._simulator import Simulator, built_in_plant, rotation_matrix
from ._trajectories import Trajectory, sample

_SIMULATORS = ("builtin", "pybullet", "rotorpy")
_MOST_STEPS = 10_000_000


class Pilot(Protocol):
    """A Controller, or anything else with these members."""

    @property
    def vehicle(self) -> Vehicle: ...

    @property
    def dt(self) -> float: ...

    def step(
        self,
        position: Array,
        quaternion_xyzw: Array,
        velocity_world: Array,
        rate_body: Array,
        reference: Reference,
        /,
    ) -> ArrayLike: ...


def as_simulator(simulator: Simulator | str) -> Simulator | None:
    """None stands for the built-in simulator, which runs inside the flight loop."""
    if not isinstance(simulator, str):
        return simulator
    if simulator not in _SIMULATORS:
        raise HamadaptError(f"unknown simulator {simulator!r}; {suggest(simulator, _SIMULATORS)}")
    return None if simulator == "builtin" else PyBullet() if simulator == "pybullet" else RotorPy()


def fly(
    controller: Pilot,
    trajectory: Trajectory,
    duration: float,
    *,
    simulator: Simulator | str = "builtin",
    condition: Condition | None = None,
    sensing: Sensing | str = "exact",
    start: ArrayLike | None = None,
    lost_distance: float = 3.0,
    seed: int = 0,
) -> Flight:
    """Fly for `duration` seconds. The controller carries on from its state, and is not reset.

    Args:
        simulator: "builtin", "pybullet", "rotorpy" or a Simulator.
        sensing: "exact", "clean", "field" or a Sensing. Declare its delay to the controller yourself.
        start: Position, quaternion_xyzw, velocity_world and rate_body, 13 numbers in all. By default the
            vehicle starts on the trajectory, at its velocity.
        lost_distance: How far from the reference, in m, the flight counts as lost and stops.
    """
    vehicle, dt = controller.vehicle, controller.dt
    condition, sensing, world = condition or Condition(), as_sensing(sensing), as_simulator(simulator)
    if not dt <= duration <= _MOST_STEPS * dt:
        raise HamadaptError(f"duration must be from {dt:g} to {_MOST_STEPS * dt:g} s, not {duration:g}")
    steps, rng = round(duration / dt), np.random.default_rng(seed)
    # Once it has freed a block this large, glibc keeps a flight's pages for the next flight. Without it,
    # page faults take a quarter of a built-in flight.
    np.empty(min(steps * 100, 4_000_000))
    time = sensing._times(steps, dt, rng)
    arrays = {
        "time": time,
        "reference": sample(trajectory, time[:-1]),
        "sensor_error": sensing._errors(steps, dt, rng),
        "wind": condition._wind(time[:-1]),
        "state": np.empty((steps, 13)),
        "measured": np.full((steps, 13), np.nan),
        "command": np.zeros((steps, vehicle.actuators)),
        "status": np.zeros(steps, dtype=np.uint32),
        "estimate": np.zeros((steps, 6)),
        "disturbance": np.full((steps, 6), np.nan),
    }
    state = arrays["state"]
    state[0] = _on_reference(vehicle, arrays["reference"][0]) if start is None else _checked_start(start)

    def control(k: int) -> ArrayLike:
        x = arrays["measured"][k]
        return controller.step(x[:3], x[3:7], x[7:10], x[10:], Reference._from_rows(arrays["reference"][k]))

    def advance(k: int) -> tuple[Array, bool]:
        assert world is not None
        return world.step(time[k], time[k + 1] - time[k], arrays["command"][k], arrays["wind"][k])

    native = isinstance(controller, Controller) and type(controller).step is Controller.step
    pilot: Any = controller if native else control
    try:
        if world is not None:
            world.reset(vehicle, condition, state[0].copy(), dt)
        plant = built_in_plant(vehicle, condition) if world is None else advance
        flown = _core.fly(arrays, pilot, plant, steps, vehicle.actuators, sensing.delay, lost_distance)
    finally:
        if world is not None:
            world.close()
    state[flown:] = state[flown - 1]
    return Flight(
        vehicle=vehicle,
        time=time[:-1],
        lost=flown < steps,
        **{name: arrays[name] for name in ("state", "command", "status", "estimate", "disturbance")},
        _reference=arrays["reference"],
        _measured=arrays["measured"],
        _flown=flown,
        _delay=sensing.delay,
    )


def _on_reference(vehicle: Vehicle, row: Array) -> Array:
    row = row.copy()
    if vehicle.tilts:
        row[FIELDS["quaternion_xyzw"]], row[FIELDS["rate_body"]] = (0, 0, 0, 1), 0
    quaternion = reference_quaternion(row[None])[0]
    rate = row[FIELDS["rate_body"]] + rotation_matrix(quaternion)[2] * row[FIELDS["yaw_rate"]]
    velocity = row[FIELDS["velocity"]] * vehicle.free_axes[:3]
    return np.concatenate([row[FIELDS["position"]], quaternion, velocity, rate * vehicle.free_axes[3:]])


def _checked_start(start: ArrayLike) -> Array:
    state = np.array(start, dtype=float)
    if state.shape != (13,) or not np.isfinite(state).all() or not state[3:7].any():
        raise HamadaptError(
            "start must be 13 finite numbers: position, quaternion_xyzw, velocity_world, rate_body"
        )
    state[3:7] /= np.linalg.norm(state[3:7])
    return state
