"""The stand-in's vehicle and position controller. All is north-east-down, as in an autopilot."""

import math
from collections.abc import Sequence
from typing import TypeAlias

from .. import _core
from .._reference import FIELDS, Reference
from .._vehicle import Vehicle
from ..sim._condition import Condition
from ..sim._inner_loop import inner_loop
from ..sim._pid import CascadedPid, PidRule
from ..sim._plant import built_in_plant

Vector: TypeAlias = Sequence[float]
GRAVITY = 9.81
HOVER_THROTTLE = 0.4
# Of 1 kg, so that forces are accelerations. A step in roll takes about 0.2 s, as in both simulators.
_LAGS = {"thrust_lag": 0.04, "rate_lag": 0.06, "attitude_lag": 0.2}
_VEHICLE = Vehicle({"mass": 1.0, "autopilot": _LAGS | {"max_thrust": GRAVITY / HOVER_THROTTLE}})
_DRAG = 0.3  # 1/s
_PLANT = built_in_plant(_VEHICLE, Condition(linear_drag=[_DRAG] * 3 + [0] * 3), "rates", idle=False)
assert _VEHICLE.autopilot is not None
_ATTITUDE_GAIN = inner_loop(_VEHICLE.autopilot, "attitude")["attitude_gain"]  # 1/s
_POSITION_GAIN, _MOST_SPEED = 1.0, 1.5  # 1/s and m/s, of its own position controller
# In 1/s and 1/s², near both stacks' defaults. It is given velocities, so its position loop is off.
_GAINS = {"position": 0.0, "velocity": 2.5, "velocity_integral": 1.2, "velocity_derivative": 0.0}
_GAINS |= {"attitude": _ATTITUDE_GAIN}
_PID = CascadedPid(
    _VEHICLE, 0.0, 0.0, PidRule(), "rates", {name: [gain] * 3 for name, gain in _GAINS.items()}
).description() | {"max_tilt": math.radians(30)}


def _product(a: Vector, b: Vector) -> list[float]:
    return [
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
        a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0],
    ]


def turned(wxyz: Vector, yaw: float) -> list[float]:
    """An attitude turned about the vertical."""
    return _product([math.cos(yaw / 2), 0, 0, math.sin(yaw / 2)], wxyz)


def _limited(value: float, most: float) -> float:
    return min(max(value, -most), most)


def _flipped(x: float, y: float, z: float) -> list[float]:
    """Between north-east-down and the plant's north-west-up, and between their body frames."""
    return [x, -y, -z]


class Airframe:
    """It needs HOVER_THROTTLE to hover, whatever its mass. The ground is at z = 0."""

    def __init__(self) -> None:
        self.position, self.velocity, self.rate = [0.0] * 3, [0.0] * 3, [0.0] * 3
        self.wxyz = turned([1, 0, 0, 0], 0.7)  # no special heading
        self.wind: Vector = (0.0, 0.0, 0.0)
        self.throttle = 0.0
        self.felt: Vector = (0.0, 0.0, -GRAVITY)  # what an accelerometer gives, but in the world's axes
        self._plant, self._pid, self._reference = _core.Plant(_PLANT), _core.Pid(_PID), Reference()._rows()

    @property
    def grounded(self) -> bool:
        return self.position[2] >= 0

    @property
    def down(self) -> tuple[float, float, float]:
        """The body's z axis in the world."""
        w, x, y, z = self.wxyz
        return 2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)

    @property
    def yaw(self) -> float:
        w, x, y, z = self.wxyz
        return math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))

    @property
    def specific_force(self) -> list[float]:
        w, x, y, z = self.wxyz
        return _product(_product([w, -x, -y, -z], [0.0, *self.felt]), self.wxyz)[1:]

    def rates_towards(self, wxyz: Vector) -> list[float]:
        w, x, y, z = self.wxyz
        error = _product([w, -x, -y, -z], wxyz)
        return [math.copysign(2 * _ATTITUDE_GAIN, error[0]) * part for part in error[1:]]

    def speeds_towards(self, position: Vector) -> list[float]:
        gaps = (goal - now for goal, now in zip(position, self.position, strict=True))
        return [_limited(_POSITION_GAIN * gap, _MOST_SPEED) for gap in gaps]

    def steer(self, velocity: Vector, dt: float, level: bool = False) -> tuple[float, list[float]]:
        """The throttle and rates of its own velocity controller. With `level`, it holds only the height."""
        if self.grounded and velocity[2] >= 0:
            self._pid = _core.Pid(_PID)
        wanted = (*self.velocity[:2], velocity[2]) if level else velocity
        self._reference[FIELDS["velocity"]], self._reference[FIELDS["yaw"]] = _flipped(*wanted), -self.yaw
        thrust, *rates = self._pid.step(dt, self._state(), self._reference, self.grounded).tolist()
        flat = turned([1, 0, 0, 0], self.yaw)
        return HOVER_THROTTLE * thrust / GRAVITY, self.rates_towards(flat) if level else _flipped(*rates)

    def _state(self) -> list[float]:
        """As the plant and the PID take it."""
        attitude = [*_flipped(*self.wxyz[1:]), self.wxyz[0]]
        return [*_flipped(*self.position), *attitude, *_flipped(*self.velocity), *_flipped(*self.rate)]

    def advance(self, throttle: float, rates: Vector, dt: float) -> None:
        self.throttle = min(max(throttle, 0.0), 1.0)
        if self.grounded and self.throttle <= HOVER_THROTTLE:
            self.position[2], self.velocity, self.rate = 0.0, [0.0] * 3, [0.0] * 3
            self.felt = (0.0, 0.0, -GRAVITY)
            return
        command = [GRAVITY * self.throttle / HOVER_THROTTLE, *_flipped(*rates)]
        state = self._plant.step(dt, self._state(), command, _flipped(*self.wind)).tolist()
        before, self.wxyz = self.velocity, [state[6], *_flipped(*state[3:6])]
        self.position, self.velocity, self.rate = (_flipped(*state[at : at + 3]) for at in (0, 7, 10))
        self.felt = [(self.velocity[axis] - before[axis]) / dt - GRAVITY * (axis == 2) for axis in range(3)]
