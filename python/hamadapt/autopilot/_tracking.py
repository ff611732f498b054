"""The control loop: measure the hover, take over from it without a jolt, and watch every step."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._controller import Controller
from .._reference import Reference
from .._status import Status
from .._support import rotations
from .._support.errors import HamadaptError
from .._support.types import Array
from ._conduct import LEAST_RATE, next_state, require_rate
from ._course import Course
from ._log_writer import LogWriter
from ._outcome import Outcome, Stop, Telemetry
from ._remote import Remote
from ._setpoints import send_turning
from ._state import Estimate, Resets

VOLTAGE = "voltage"
_UP = np.array([0.0, 0.0, 1.0])
_SURVEY = 1.0  # s of hovering, to measure the link and the throttle
_SHADOW = 2.0  # s for which the controller watches the autopilot hover, and so learns the wind
_FADE = 1.0  # s, over which what is left between its command and ours fades
_HOVER_THROTTLES = (0.05, 0.85)  # More leaves too little to steer with.
_MOST_TILT = math.radians(60)
_SWINGING = 2.0  # rad/s of roll and pitch: three times what the figure of eight takes
_BAD = (
    *(Status.INVALID_STATE, Status.INVALID_QUATERNION, Status.INVALID_REFERENCE, Status.INVALID_PERIOD),
    *(Status.INVALID_SIGNAL, Status.STALE, Status.OUTLIER, Status.NUMERICAL, Status.SATURATED),
)
_BAD_BITS = sum(_BAD)
_PERSISTENT = 0.5  # s more of bad steps than of good ones
_SLOW = 1.0  # s at too low a rate. One gap lowers the measured rate for half of that.
_MOST_RESETS, _RESET_WINDOW = 5, 5.0  # in s. To follow more would hide a real runaway.


@dataclass(frozen=True)
class Hover:
    """The link's period and round trip in s, and the throttle that would hold a level vehicle."""

    period: float
    delay: float
    throttle: float


def survey(remote: Remote) -> Hover:
    rows: list[tuple[float, float, float]] = []
    while len(rows) < 3 or rows[-1][0] - rows[0][0] < _SURVEY:
        state = next_state(remote)
        rows.append((state.stamp, remote.round_trip, remote.throttle * math.cos(state.tilt)))
    stamps, trips, throttles = np.array(rows).T
    hover = Hover(float(np.diff(stamps).mean()), float(np.median(trips)), float(np.median(throttles)))
    require_rate(1 / hover.period)
    if math.isnan(hover.throttle):
        raise Stop("refused", "the autopilot does not send its throttle, in ATTITUDE_TARGET")
    if not _HOVER_THROTTLES[0] <= hover.throttle <= _HOVER_THROTTLES[1]:
        low, high = _HOVER_THROTTLES
        raise Stop(
            "refused", f"the vehicle hovers at {hover.throttle:.0%} throttle, not {low:.0%} to {high:.0%}"
        )
    return hover


class SignalReader:
    """The battery's voltage, and what the user's function gives. Its first answer fixes the names."""

    def __init__(self, given: Callable[[], Mapping[str, float]] | None, wanted: Sequence[str]) -> None:
        self._given, self.wanted = given or dict, wanted
        self._names = list(dict.fromkeys([VOLTAGE, *self._given()]))
        if missing := [name for name in wanted if name not in self._names]:
            raise HamadaptError(
                f"the model needs the signals {', '.join(missing)}; give Pilot.fly `signals=`"
            )

    def read(self, remote: Remote) -> dict[str, float]:
        values = {VOLTAGE: remote.health.voltage, **self._given()}
        return {name: float(values.get(name, math.nan)) for name in self._names}


@dataclass
class Tracker:
    """One flight under our control. It keeps `outcome`'s figures up to date.

    `logged_thrust` is the thrust in N that the log gives for full throttle.
    """

    remote: Remote
    controller: Controller
    signals: SignalReader
    max_error: float
    logged_thrust: float
    writer: LogWriter | None
    outcome: Outcome

    def __post_init__(self) -> None:
        self._resets = Resets()
        self._stamp: float | None = None
        self._period = self.controller.dt
        self._bad_time = self._slow_time = self._swing_time = self._squares = self._ages = 0.0
        self._added_height = self._added_speed = 0.0
        self._steps = 0
        self._values: dict[str, float] = {}

    def _next(self) -> Estimate:
        state, timeout = next_state(self.remote), self.remote.timeout
        if self._stamp is not None:
            self._period = state.stamp - self._stamp
        self._stamp, self._age = state.stamp, self.remote.age(state)
        if self._period > timeout:
            raise Stop(
                "stale", f"{self._period:.2f} s passed between two steps, on the link or in this program"
            )
        if self._age > timeout:
            raise Stop("stale", f"the state is {self._age:.2f} s old when its command arrives")
        self._slow_time = self._slow_time + self._period if self.remote.rate < LEAST_RATE else 0.0
        if self._slow_time > _SLOW:
            raise Stop("stale", f"states come at {self.remote.rate:.0f} Hz, and asking again did not help")
        state = self._resets.follow(state)
        if len(recent := self._resets.stamps[-_MOST_RESETS:]) == _MOST_RESETS and (
            state.stamp - recent[0] < _RESET_WINDOW
        ):
            raise Stop("estimator", "the autopilot's estimate keeps jumping")
        return state

    def _step(self, state: Estimate, reference: Reference, shown: float = 1.0) -> Array:
        self._values = self.signals.read(self.remote)
        wanted = [self._values[name] for name in self.signals.wanted]
        position = state.position + _UP * (shown * self._added_height)
        velocity = state.velocity_world + _UP * (shown * self._added_speed)
        pose = position, state.quaternion_xyzw, velocity, state.rate_body
        self.controller.airborne = self.remote.airborne
        command = self.controller.step(
            *pose,
            reference,
            dt=self._period,
            signals=wanted or None,
            specific_force=self.remote.specific_force,
        )
        status = self.controller.status
        self._bad_time = max(self._bad_time + (self._period if status & _BAD_BITS else -self._period), 0.0)
        swinging = math.hypot(*state.rate_body[:2]) > _SWINGING
        self._swing_time = max(self._swing_time + (self._period if swinging else -self._period / 2), 0.0)
        if self._swing_time > _PERSISTENT:
            raise Stop("tilt", "the vehicle keeps swinging; calibrate it, or soften the gains")
        if self._bad_time > _PERSISTENT:
            raise Stop("status", f"the controller's status has been {status} for {_PERSISTENT:g} s")
        return command

    def _shadow(self) -> tuple[Estimate, float, Array]:
        """The last state, the throttle for a newton, and the gap from our turning command to the state.

        The controller feels the real tilt, but its thrust moves nothing yet. So that it does not wind up, it
        is shown the height that its thrust would have added.
        """
        state, vehicle = self._next(), self.controller.vehicle
        end, shares = state.stamp + _SHADOW, []
        while True:
            command = self._step(
                state, Reference(state.position, velocity=state.velocity_world, yaw=state.yaw)
            )
            rising = command[0] * math.cos(state.tilt) / vehicle.mass + vehicle.gravity[2]
            self._added_speed += rising * self._period
            self._added_height += self._added_speed * self._period
            shares.append((self.remote.throttle, command[0]))
            if state.stamp >= end:
                break
            state = self._next()
        throttle, thrust = np.mean(shares[len(shares) // 2 :], axis=0)
        if not (throttle > 0 and thrust > 0):
            raise Stop("refused", "the vehicle does not hover")
        if len(command) == 4:
            return state, throttle / thrust, state.rate_body - command[1:]
        return state, throttle / thrust, rotations.turn_between(command[1:], state.quaternion_xyzw)

    def run(self, course: Course, on_step: Callable[[Telemetry], object] | None) -> None:
        first, per_newton, gap = self._shadow()
        course.begin(first.position, first.yaw, self._resets.shift)
        earlier_turn, earlier_resets, time = self._resets.turn, len(self._resets.stamps), 0.0
        while time < course.end:
            state = self._next()
            time = state.stamp - first.stamp
            reference = course.at(time, self._resets.turn - earlier_turn)
            error = self._require_near(state, reference)
            fading = (1 + math.cos(math.pi * min(time / _FADE, 1.0))) / 2
            command = self._step(state, reference, fading)
            throttle, turning = min(max(command[0] * per_newton, 0.0), 1.0), command[1:]
            if time < _FADE:
                left = gap * fading
                rates = len(turning) == 3
                turning = (
                    turning + left
                    if rates
                    else rotations.multiply(turning, rotations.from_rotation_vector(left))
                )
            self.remote.setpoint = None
            send_turning(self.remote, throttle, turning)
            self.outcome.resets = len(self._resets.stamps) - earlier_resets
            self._count(time, error)
            self._record(state, reference, throttle, turning)
            if on_step:
                health = self._age, self.outcome.rate, self.outcome.loss
                on_step(Telemetry(time, error, self.controller.status, throttle, *health))

    def _require_near(self, state: Estimate, reference: Reference) -> float:
        tracked = np.logical_not(reference.velocity_only)
        error = math.hypot(*(state.position - reference.position)[tracked])
        if math.isnan(error):
            raise Stop("status", "the trajectory gave a position that is not a number")
        if error > self.max_error:
            raise Stop(
                "error", f"the vehicle is {error:.2f} m off its path, and the limit is {self.max_error:g}"
            )
        if state.tilt > _MOST_TILT:
            raise Stop("tilt", f"the vehicle is tilted by {math.degrees(state.tilt):.0f}°")
        return error

    def _count(self, time: float, error: float) -> None:
        self._steps, self._squares, self._ages = (
            self._steps + 1,
            self._squares + error**2,
            self._ages + self._age,
        )
        outcome = self.outcome
        outcome.duration, outcome.rms_error = time, math.sqrt(self._squares / self._steps)
        outcome.max_error = error if self._steps == 1 else max(outcome.max_error, error)
        outcome.age, outcome.rate, outcome.loss = (
            self._ages / self._steps,
            self._steps / time,
            self.remote.loss,
        )

    def _record(self, state: Estimate, reference: Reference, throttle: float, turning: Array) -> None:
        if self.writer is None:
            return
        wanted = dict(
            zip(("reference_x", "reference_y", "reference_z"), reference.position.tolist(), strict=True)
        )
        row: dict[str, Any] = {
            "time": state.stamp,
            "position": state.position,
            "quaternion_xyzw": state.quaternion_xyzw,
            "velocity_world": state.velocity_world,
            "rate_body": state.rate_body,
            "command": [throttle * self.logged_thrust],
            **({"specific_force": self.remote.specific_force} if self.remote.specific_force else {}),
            "rate_command" if len(turning) == 3 else "attitude_command": turning,
            "segment": self.outcome.resets,
            "signals": wanted | {"age": self._age, "status": int(self.controller.status)} | self._values,
        }
        self.writer.add(self.remote.link.now(), row, self.remote.obeyed_time)
