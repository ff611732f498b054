"""The stand-in's vehicle and inner loops. All is north-east-down, as in an autopilot, in plain floats."""

import math
from collections.abc import Sequence
from typing import TypeAlias

Vector: TypeAlias = Sequence[float]
GRAVITY = 9.81
_THRUST_LAG, _RATE_LAG = 0.04, 0.06  # s
_ATTITUDE_GAIN = 5.5  # 1/s. With the lags, a step in roll then takes about 0.2 s, as in both simulators.
_DRAG = 0.3  # 1/s
_POSITION_GAIN, _VELOCITY_GAIN, _INTEGRAL_GAIN = (
    1.0,
    2.5,
    1.2,
)  # 1/s, 1/s and 1/s², near both stacks' defaults
_MOST_SPEED, _MOST_PUSH = 1.5, 6.0  # m/s and m/s², of its own position controller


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


class Body:
    """It needs `hover_throttle` to hover, whatever its mass. The ground is at z = 0."""

    def __init__(self) -> None:
        self.position, self.velocity, self.rate = [0.0] * 3, [0.0] * 3, [0.0] * 3
        self.wxyz = turned([1, 0, 0, 0], 0.7)  # no special heading
        self.wind: Vector = (0.0, 0.0, 0.0)
        self.hover_throttle, self.throttle = 0.4, 0.0
        self.felt: Vector = (0.0, 0.0, -GRAVITY)  # what an accelerometer gives, but in the world's axes
        self._push, self._integral = 0.0, [0.0] * 3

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
        push = []
        for axis, (goal, now) in enumerate(zip(velocity, self.velocity, strict=True)):
            gap = 0.0 if level and axis < 2 else goal - now
            self._integral[axis] = 0.0 if self.grounded else self._integral[axis] + _INTEGRAL_GAIN * gap * dt
            push.append(_limited(_VELOCITY_GAIN * gap + self._integral[axis], _MOST_PUSH))
        x, y, z = (0.0, 0.0, GRAVITY - push[2]) if level else (-push[0], -push[1], GRAVITY - push[2])
        tilt = [math.hypot(x, y, z) + z, -y, x, 0.0]
        wanted = _product([part / math.hypot(*tilt) for part in tilt], turned([1, 0, 0, 0], self.yaw))
        return self.hover_throttle * z / GRAVITY / max(self.down[2], 0.5), self.rates_towards(wanted)

    def advance(self, throttle: float, rates: Vector, dt: float) -> None:
        self.throttle = min(max(throttle, 0.0), 1.0)
        self._push += (GRAVITY * self.throttle / self.hover_throttle - self._push) * dt / _THRUST_LAG
        if self.grounded and self._push <= GRAVITY:
            self.position[2], self.velocity, self.rate = 0.0, [0.0] * 3, [0.0] * 3
            return
        parts = zip(self.wind, self.velocity, self.down, strict=True)
        self.felt = [_DRAG * (wind - velocity) - self._push * down for wind, velocity, down in parts]
        for axis, felt in enumerate(self.felt):
            change = (GRAVITY * (axis == 2) + felt) * dt
            self.position[axis] += (self.velocity[axis] + change / 2) * dt
            self.velocity[axis] += change
            self.rate[axis] += (rates[axis] - self.rate[axis]) * dt / _RATE_LAG
        wxyz = _product(self.wxyz, [1.0, *(rate * dt / 2 for rate in self.rate)])
        self.wxyz = [part / math.hypot(*wxyz) for part in wxyz]
