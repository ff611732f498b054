"""Fly a controller along a trajectory in a simulator."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._reference import FIELDS
from .._support.errors import HamadaptError, suggest
from .._support.rotations import from_yaw, to_matrix
from .._support.types import Array
from .._vehicle import Vehicle
from ..trajectories._shapes import Trajectory, _Held, sample
from ._condition import Condition
from ._flight import Flight, reference_quaternion
from ._from_vehicle import FromVehicle
from ._pid import CascadedPid
from ._plant import built_in_plant, standing
from ._pybullet import PyBullet
from ._rotorpy import RotorPy
from ._sensing import Sensing, as_sensing
from ._signals import Signals, SignalSources
from ._simulator import Simulator
from ._stepping import (
    Airborne,
    ControllerLike,
    as_control,
    keywords,
    output_of,
    take_off_tellings,
    tellings,
    wanted_signals,
)

__all__ = ["ControllerLike", "as_simulator", "fly"]

_SIMULATORS = ("builtin", "pybullet", "rotorpy")
_MOST_STEPS = 10_000_000


def as_simulator(simulator: Simulator | str) -> Simulator | None:
    """None stands for the built-in simulator, which runs inside the flight loop."""
    if not isinstance(simulator, str):
        return simulator
    if simulator not in _SIMULATORS:
        raise HamadaptError(f"unknown simulator {simulator!r}; {suggest(simulator, _SIMULATORS)}")
    return None if simulator == "builtin" else PyBullet() if simulator == "pybullet" else RotorPy()


def fly(
    controller: ControllerLike | CascadedPid,
    trajectory: Trajectory,
    duration: float,
    *,
    simulator: Simulator | str = "builtin",
    condition: Condition | None = None,
    sensing: Sensing | str = "exact",
    start: ArrayLike | None = None,
    lost_distance: float = 3.0,
    seed: int = 0,
    signals: Signals | None = None,
    airborne: Airborne = None,
) -> Flight:
    """Fly for `duration` seconds. The controller carries on from its state, and is not reset.

    Args:
        simulator: "builtin", "pybullet", "rotorpy" or a Simulator.
        sensing: "exact", "clean", "field", "mocap", "flow", "gnss" or a Sensing. Declare its delay to the
            controller yourself.
        start: Position, quaternion_xyzw, velocity_world and rate_body, 13 numbers in all; or "ground", at
            rest on the condition's floor. By default the vehicle starts on the trajectory, at its velocity.
        lost_distance: How far from the reference, in m, the flight counts as lost and stops.
        signals: A function of the time and the true state that gives other signals by name. The controller
            gets those that its model names, and the flight records all.
        airborne: Sets the controller's `airborne` before each step: from a function of time or, with
            "feet", from whether a foot touches the ground. The function may return "feet" too. By default
            a flight that starts on the "ground" clears it until lift-off, unless it is set already.
    """
    (output, size), dt = output_of(controller), controller.dt
    vehicle = controller.vehicle if output == "actuators" else controller.vehicle.above_autopilot()
    condition, sensing, world = condition or Condition(), as_sensing(sensing), as_simulator(simulator)
    if not dt <= duration <= _MOST_STEPS * dt:
        raise HamadaptError(f"duration must be from {dt:g} to {_MOST_STEPS * dt:g} s, not {duration:g}")
    if airborne == "feet" and condition.feet is False:
        raise HamadaptError('airborne="feet" needs a condition with feet')
    steps, rng = round(duration / dt), np.random.default_rng(seed)
    # Once it has freed a block this large, glibc keeps a flight's pages for the next flight. Without it,
    # page faults take a quarter of a built-in flight.
    np.empty(min(steps * 100, 4_000_000))
    time = sensing._times(steps, dt, rng)
    arrays = _arrays(time, vehicle, size, trajectory, condition)
    state = arrays["state"]
    state[0] = _start(vehicle, condition, arrays["reference"][0], start)
    takes_off = isinstance(start, str) and airborne is None and getattr(controller, "airborne", False) is None
    arrays["telling"] = (
        take_off_tellings(arrays["sent"], state[0, 2], time[:-1])
        if takes_off
        else tellings(airborne, time[:-1])
    )
    try:
        if world is not None:
            _reset(world, (vehicle, condition, state[0].copy(), dt), output, seed)
        sources = SignalSources(signals, world, condition, wanted_signals(controller), state[0])
        arrays |= sensing._draw(time[:-1], dt, sources.names, rng)
        arrays["true_signals"] = np.zeros_like(arrays["signals"])
        plant: Any = (
            built_in_plant(vehicle, condition, output, idle=isinstance(start, str))
            | {"voltage_column": sources.voltage_column}
            if world is None
            else _advance(world, arrays)
        )
        sensors = vars(sensing) | {"gravity": vehicle.gravity}
        pilot = as_control(controller, arrays)
        lost_distance += vehicle.look_ahead  # The loop measures it from the origin.
        flown = _core.fly(arrays, pilot, plant, sources.observer(arrays), sensors, lost_distance)
    finally:
        if takes_off:
            controller.airborne = None  # type: ignore[union-attr]
        if world is not None:
            world.close()
    for name in ("state", "reading", "signals", "specific_force"):
        if arrays[name] is not None:
            arrays[name][flown:] = arrays[name][flown - 1]
    return Flight(
        vehicle=vehicle,
        time=time[:-1],
        lost=flown < steps,
        **{name: arrays[name] for name in ("state", "command", "status", "estimate", "disturbance")},
        signals=dict(zip(sources.names, arrays["signals"].T, strict=True)),
        specific_force=arrays["specific_force"],
        feet_down=None if condition.feet is False else arrays["reading"][:, 0].astype(int),
        load_position=arrays["reading"][:, 2:] if condition.load_mass else None,
        _reference=arrays["reference"],
        _measured=arrays["measured"],
        _flown=flown,
        _delay=sensing.delay,
        _offset=arrays["offset"],
    )


def _arrays(
    time: Array, vehicle: Vehicle, commands: int, trajectory: Trajectory, condition: Condition
) -> dict[str, Any]:
    """What the loop reads and fills in (cpp/bindings/simulation.cpp), apart from the sensors' errors."""
    times, steps = time[:-1], len(time) - 1
    from_vehicle = None
    if isinstance(trajectory, FromVehicle):
        from_vehicle = trajectory.rows(times)
        trajectory = trajectory.setpoints
    sent = sample(trajectory, times)
    reference = sample(trajectory.path, times) if isinstance(trajectory, _Held) else sent
    if from_vehicle is not None:  # The loop rewrites both.
        sent, reference = sent.copy(), reference.copy()
    if (
        loose := vehicle.free_axes[:3] & ~vehicle._held_axes
    ).any():  # It is not lost by drifting along these.
        reference = reference.copy()
        reference[:, FIELDS["velocity_only"]] += loose
    return {
        "time": time,
        "sent": sent,
        "reference": reference,
        "from_vehicle": from_vehicle,
        "wind": condition._sample("wind", times),
        "push": np.hstack([condition._sample(name, times) for name in ("force_world", "torque_body")]),
        "efficiency": condition._efficiencies(vehicle, times, commands),
        "state": np.empty((steps, 13)),
        "measured": np.full((steps, 13), np.nan),
        "command": np.zeros((steps, commands)),
        "status": np.zeros(steps, dtype=np.uint32),
        "estimate": np.zeros((steps, 6)),
        "disturbance": np.full((steps, 6), np.nan),
        "reading": np.zeros((steps, 5)),  # the feet that touch, the voltage and the load's position
    }


def _reset(
    world: Simulator, arguments: tuple[Vehicle, Condition, Array, float], output: str, seed: int
) -> None:
    taken = keywords(world.reset, "seed", "output", named=True)
    options: dict[str, Any] = {"seed": seed} if "seed" in taken else {}
    if output != "actuators":
        if "output" not in taken:
            raise HamadaptError(f"{type(world).__name__} has no inner loop to fly output={output!r}")
        options["output"] = output
    world.reset(*arguments, **options)


def _advance(world: Simulator, arrays: Mapping[str, Any]) -> Callable[[int], tuple[Array, bool]]:
    time, command, wind = (arrays[name] for name in ("time", "command", "wind"))
    return lambda k: world.step(time[k], time[k + 1] - time[k], command[k], wind[k])


def _start(vehicle: Vehicle, condition: Condition, row: Array, start: ArrayLike | None) -> Array:
    if start is None:
        return _on_reference(vehicle, row)
    if not isinstance(start, str):
        return _checked_start(start)
    if start != "ground":
        raise HamadaptError(f'start must be "ground" or 13 numbers, not {start!r}')
    return standing(vehicle, condition, row[FIELDS["position"]], float(row[FIELDS["yaw"]]))


def _on_reference(vehicle: Vehicle, row: Array) -> Array:
    row = row.copy()
    if vehicle.tilts:
        row[FIELDS["quaternion_xyzw"]], row[FIELDS["rate_body"]] = (0, 0, 0, 1), 0
    if vehicle.look_ahead:
        return _behind_reference(vehicle, row)
    quaternion = reference_quaternion(row[None])[0]
    rate = row[FIELDS["rate_body"]] + to_matrix(quaternion)[2] * row[FIELDS["yaw_rate"]]
    velocity = row[FIELDS["velocity"]] * vehicle.free_axes[:3]
    position = np.nan_to_num(row[FIELDS["position"]])  # It need not be given where it is not tracked.
    return np.concatenate([position, quaternion, velocity, rate * vehicle.free_axes[3:]])


def _behind_reference(vehicle: Vehicle, row: Array) -> Array:
    """Heading along the reference's velocity, with the point ahead on the reference."""
    velocity = row[FIELDS["velocity"]] * [1, 1, 0]
    yaw = np.arctan2(velocity[1], velocity[0]) if velocity.any() else float(row[FIELDS["yaw"]])
    ahead = vehicle.look_ahead * np.array([np.cos(yaw), np.sin(yaw), 0])
    return np.concatenate(
        [np.nan_to_num(row[FIELDS["position"]]) - ahead, from_yaw(yaw), velocity, np.zeros(3)]
    )


def _checked_start(start: ArrayLike) -> Array:
    state = np.array(start, dtype=float)
    if state.shape != (13,) or not np.isfinite(state).all() or not state[3:7].any():
        raise HamadaptError(
            "start must be 13 finite numbers: position, quaternion_xyzw, velocity_world, rate_body"
        )
    state[3:7] /= np.linalg.norm(state[3:7])
    return state
