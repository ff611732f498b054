"""A logged flight as a task for the built-in simulator: its path, disturbance, signals and sensor noise.

The disturbance is what the vehicle file leaves unexplained of the logged motion. It is replayed as a function
of time. That is right while the vehicle stays near the logged path, where it has the logged airspeed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._controller import Controller
from .._reference import FIELDS, SIZE
from .._support import rotations
from .._support.errors import HamadaptError
from .._support.lag import Lagged
from .._support.types import Array
from .._vehicle import Vehicle
from ..logs import Log, _series
from ..logs._calibration._response import fit_response, needed_impulse, record
from ..logs._cleaning._align import SLOW_HZ
from ..trajectories._shapes import Trajectory, _Sampled, remembered
from ._condition import Condition, Series
from ._flight import Flight
from ._fly import fly
from ._sensing import Sensing
from ._signals import Recorded

SHORTEST = 4.0  # s of unbroken flight: the edges, the settling, and a second to score
_LEAST_ROWS = 20
_LEAST_HZ = 9.0  # of a multirotor's position. The autopilots log it at 10 Hz by default.
_EDGE = 0.4  # s at each end, where the smoothing lacks one side
_SETTLING, _SETTLING_SHARE = 2.0, 0.15  # s, or this share of a longer replay, in which the estimate converges
_PATH_HZ = 1.5  # A position loop follows little above this, so faster motion was not asked for.
_FORCE_HZ = 6.0  # It passes a neighbour's downwash at walking speed. Above it is mostly noise.
_TORQUE_HZ = 3.0  # Above it, errors of the lag and the inertia pass for torques.
_MOST_SHARE = 0.2  # of the logged rate, for each of those
_LEAST_RESPONSE = 0.5  # of what the file predicts. Short, sound logs give 0.6 to 2 in roll and pitch.
_CROSSOVER = (0.5, 10.0)  # rad/s, below which the position is trusted over the velocity
_DERIVATIVES = ("position", "velocity", "acceleration", "jerk", "snap")


@dataclass(frozen=True, eq=False)
class Replay:
    """One unbroken stretch of a log. Its time 0 is the log's `offset`."""

    offset: float
    duration: float
    dt: float
    trajectory: Trajectory
    condition: Condition
    sensing: Sensing
    signals: Recorded | None
    start: Array
    note: str  # on what is left out, or empty

    @property
    def settling(self) -> float:
        return max(_SETTLING, _SETTLING_SHARE * self.duration)

    def fly(self, controller: Controller) -> Flight:
        return fly(
            controller,
            self.trajectory,
            self.duration,
            condition=self.condition,
            sensing=self.sensing,
            signals=self.signals,
            start=self.start,
        )


def why_no_replay(log: Log, vehicle: Vehicle, signals: Sequence[str] = ()) -> str:
    """Empty if the log has `replays`."""
    if not vehicle.measured_axes[vehicle.free_axes].all():
        return "the vehicle moves along an axis that no sensor measures"
    rate = log.report.get("rates_hz", {}).get("position") or 1 / (_series.period(log.time) or 1.0)
    if vehicle.tilts and rate < _LEAST_HZ:
        return f"its position is logged at {rate:.2g} Hz, which hides the motion that a controller fights"
    return "" if _stretches(log, signals, math.inf) else f"it has no {SHORTEST:g} s of unbroken flight"


def replays(
    log: Log, vehicle: Vehicle, signals: Sequence[str] = (), longest: float = math.inf
) -> list[Replay]:
    """One for each stretch that is long enough, and in which these signals are known."""
    note = _why_no_torques(log, vehicle) if vehicle.tilts and vehicle.owns_actuators else ""
    return [_replay(log, rows, vehicle, tuple(signals), note) for rows in _stretches(log, signals, longest)]


def _why_no_torques(log: Log, vehicle: Vehicle) -> str:
    """If the file mispredicts how the commands turn a multirotor, its error would pass for a torque."""
    rate = min(1 / _series.period(log.time), log.report.get("rates_hz", {}).get("command", math.inf))
    if rate < SLOW_HZ or (data := record([log], vehicle)) is None:
        return "torques are not replayed, as the motors are logged too slowly"
    gains, errors = np.array(fit_response(data, vehicle, [3, 4]))[:, 3:]
    if np.mean(gains + errors) < _LEAST_RESPONSE:
        return (
            f"torques are not replayed, as the roll and pitch response is {gains.mean():.2f} of what "
            "the vehicle file predicts"
        )
    return ""


def _stretches(log: Log, signals: Sequence[str], longest: float) -> list[Array]:
    for name in set(signals) - log.signals.keys():
        raise HamadaptError(f"{log.name}: it has no signal {name!r}; name its column in the column map")
    known = np.all([np.ones(len(log.time)), *(np.isfinite(log.signals[name]) for name in signals)], axis=0)
    breaks = (np.diff(log.segment) != 0) | np.diff(known)
    parts = []
    for rows in np.split(np.arange(len(log.time)), np.flatnonzero(breaks) + 1):
        if len(rows) > _LEAST_ROWS and known[rows[0]] and (seconds := np.ptp(log.time[rows])) >= SHORTEST:
            parts += np.array_split(rows, max(1, min(math.ceil(seconds / longest), int(seconds / SHORTEST))))
    return parts


def _control_period(vehicle: Vehicle, logged: float) -> float:
    """The log's period, within the usual ones of such a vehicle's controller."""
    if not vehicle.tilts:
        return float(np.clip(logged, 0.01, 0.1))
    return float(np.clip(logged, *((0.002, 0.005) if vehicle.owns_actuators else (0.01, 0.02))))


def _replay(log: Log, rows: Array, vehicle: Vehicle, signals: tuple[str, ...], note: str) -> Replay:
    stamps = log.time[rows] - log.time[rows[0]]
    step = float(stamps[-1] / (len(rows) - 1))
    time = step * np.arange(len(rows))
    attitude = rotations.unflipped(rotations.normalized(log.quaternion_xyzw[rows]))
    logged = log.position[rows], attitude, log.velocity_world[rows], log.rate_body[rows]
    position, attitude, velocity, rate = (_series.interpolate(time, stamps, each) for each in logged)
    attitude = rotations.normalized(attitude)
    velocity, rate = velocity * vehicle.free_axes[:3], rate * vehicle.free_axes[3:]
    dt, delay = _control_period(vehicle, step), vehicle.delay if log.delay is None else log.delay
    sensing = Sensing(
        position=_noise(logged[0]),
        attitude=_noise(_series.running_sum(_series.turns(logged[1]))),
        velocity=_noise(logged[2]),
        rate=_noise(logged[3]),
        delay=vehicle.delay or delay,
    )
    position, velocity = _fused(step, position, velocity, sensing)
    output = _output(stamps, log.command[rows], time - delay, vehicle)
    shows_torques = vehicle.owns_actuators and not note
    wrench, efficiency = _disturbance(time, attitude, velocity, rate, output, vehicle, shows_torques)
    first, middles = math.ceil(_EDGE / step), time[1:] - step / 2
    begin = time[first]
    path = _path(step, position, attitude, vehicle)
    values = [log.signals[name][rows] for name in signals]
    return Replay(
        offset=float(log.time[rows[0]] + begin),
        duration=float(time[-1] - _EDGE - begin),
        dt=dt,
        trajectory=remembered(_Sampled(partial(_path_rows, time - begin, path))),
        condition=Condition(  # The simulator holds each value through its step.
            force_world=Series(middles - begin - dt / 2, wrench[:, :3]),
            torque_body=Series(middles - begin - dt / 2, wrench[:, 3:]) if shows_torques else np.zeros(3),
            efficiency=efficiency,
        ),
        sensing=sensing,
        signals=Recorded(signals, Series(stamps - begin, np.column_stack(values))) if signals else None,
        start=np.concatenate([position[first], attitude[first], velocity[first], rate[first]]),
        note=note,
    )


def _noise(values: Array) -> float:
    """The deviation of white noise. Its third difference has 20 times its variance, and a motion's little."""
    differences = np.abs(np.diff(values, 3, axis=0))
    moving = differences[:, differences.any(axis=0)]
    return float(np.median(moving) / 0.6745 / math.sqrt(20)) if moving.size else 0.0


def _smoothed(step: float, values: Array, hertz: float, order: int = 4) -> Array:
    """Without delay, and flat almost up to `hertz`."""
    from scipy.signal import butter, sosfiltfilt

    hertz = min(hertz, _MOST_SHARE / step)
    padding = min(len(values) - 1, round(3 / hertz / step))
    return np.asarray(sosfiltfilt(butter(order, hertz, fs=1 / step, output="sos"), values, 0, padlen=padding))


def _fused(step: float, position: Array, velocity: Array, noise: Sensing) -> tuple[Array, Array]:
    """A position and a velocity that agree: the slow part from the first, and the quick part from the second.

    The noise of either alone would be replayed as a force.
    """
    crossover = np.clip(noise.velocity / (noise.position or 1e-12), *_CROSSOVER)
    travelled = _series.integral(step * np.arange(len(velocity)), velocity)
    correction = _smoothed(step, position - travelled, float(crossover) / (2 * np.pi), order=2)
    return travelled + correction, velocity + np.gradient(correction, step, axis=0)


def _output(stamps: Array, command: Array, at: Array, vehicle: Vehicle) -> Array:
    """The actuators' mean output between the times `at`. A rotor lags in its speed, as in the simulator."""
    power = 2 if vehicle.tilts and min(vehicle.command_min.min(), command.min()) >= 0 else 1
    lagged = Lagged(stamps, command ** (1 / power), np.ones(len(stamps) - 1, dtype=bool), vehicle.lag)
    total = lagged.integral(at, np.array(0), np.array(len(stamps) - 1))
    return np.asarray((np.diff(total, axis=0) / np.diff(at)[:, None]) ** power)


def _disturbance(
    time: Array, attitude: Array, velocity: Array, rate: Array, output: Array, vehicle: Vehicle, torques: bool
) -> tuple[Array, Array]:
    """The world force and the body torque in each step, and the efficiencies that go with them."""
    step, motion = time[1], np.hstack([rotations.unrotate(attitude, velocity), rate])
    momentum = rotations.rotate(attitude, (motion @ vehicle.mass_matrix)[:, :3])
    halfway = rotations.normalized(attitude[1:] + attitude[:-1])
    needed = np.diff(needed_impulse(time, attitude, motion, vehicle), axis=0) / step
    # In the world frame, an error of the gyro does not pass for a force.
    needed[:, :3] = rotations.unrotate(halfway, np.diff(momentum, axis=0) / step + vehicle.potential_position)
    efficiency = np.ones(vehicle.actuators)
    if vehicle.tilts:  # A steady lack of thrust or torque is the rotors', and grows with their commands.
        axes = slice(2, 6 if torques else 3)
        given = vehicle.input_matrix[axes] * output.mean(axis=0)
        change = np.linalg.pinv(given) @ (needed.mean(axis=0)[axes] - given.sum(axis=1))
        efficiency = np.clip(1 + change, 0.5, 2.0)
    left = (needed - (output * efficiency) @ vehicle.input_matrix.T) * vehicle.estimated_axes
    force = _smoothed(step, rotations.rotate(halfway, left[:, :3]), _FORCE_HZ)
    return np.hstack([force, _smoothed(step, left[:, 3:], _TORQUE_HZ)]), efficiency


def _path(step: float, position: Array, attitude: Array, vehicle: Vehicle) -> Array:
    """Rows of a reference along the smoothed pose."""
    rows = np.zeros((len(position), SIZE))
    if vehicle.look_ahead:
        position = position + rotations.rotate(attitude, [vehicle.look_ahead, 0.0, 0.0])
    values = _smoothed(step, position, _PATH_HZ)
    for name in _DERIVATIVES:
        rows[:, FIELDS[name]], values = values, np.gradient(values, step, axis=0)
    if vehicle.tilts:
        yaw = _smoothed(step, np.unwrap(rotations.yaw_of(attitude)), _PATH_HZ)
        rows[:, FIELDS["yaw"]], rows[:, FIELDS["yaw_rate"]] = yaw, np.gradient(yaw, step)
        rows[:, FIELDS["quaternion_xyzw"]] = 0, 0, 0, 1
        return rows
    attitude = rotations.normalized(_smoothed(step, attitude, _PATH_HZ))
    rate = np.gradient(_series.running_sum(_series.turns(attitude)), step, axis=0)
    rows[:, FIELDS["quaternion_xyzw"]], rows[:, FIELDS["rate_body"]] = attitude, rate
    rows[:, FIELDS["angular_acceleration_body"]] = np.gradient(rate, step, axis=0)
    return rows


def _path_rows(time: Array, path: Array, at: Array) -> Array:
    from scipy.interpolate import CubicSpline

    return np.asarray(CubicSpline(time, path)(at))
