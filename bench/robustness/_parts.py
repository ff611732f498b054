"""The parts of a random mission: what people send to a vehicle, and what happens to it.

Each part starts where the vehicle is, and ends with a hold. Its positions count from that start.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from hamadapt import Vehicle, trajectories
from hamadapt._reference import FIELDS
from hamadapt._support.types import Array
from hamadapt.trajectories._ground_paths import stopped
from hamadapt.trajectories._shapes import _Sampled, sample

HOLD = 5.0  # s at the end of each part
ORIGIN = np.zeros(3)
UP = np.array([0.0, 0.0, 1.0])
RESERVE = 1.3  # the least thrust over the weight that an event leaves


@dataclass(frozen=True)
class Part:
    """`measure` names the peak that is scored.

    "path" is the distance from the path, and "ground track" its horizontal part. "leg" is the distance from
    the straight line to the last setpoint, or from that setpoint at the end. "stop" is the distance from
    where the vehicle was `HOLD` before the end.
    """

    text: str
    duration: float
    setpoints: trajectories.Trajectory = field(default_factory=lambda: trajectories.hover(ORIGIN))
    measure: Literal["path", "ground track", "leg", "stop"] = "path"
    moments: ArrayLike = ()  # later times at which the setpoints count anew from the vehicle
    turn: float = 0.0  # rad
    wind: Callable[[Array], Array] | None = None  # added to the flight's
    event: dict[str, Any] = field(default_factory=dict)  # fields of the Condition, which apply 1 s in
    on_ground: bool = False  # It may touch the ground, and is told when.


@dataclass(frozen=True)
class Scene:
    """What a part is drawn for. `room` is how far it may go up or down, in m."""

    rng: np.random.Generator
    vehicle: Vehicle
    lift: float  # the thrust over the true weight
    room: float

    def direction(self, steepest: float = 0.0) -> Array:
        heading, slope = self.rng.uniform(0, 2 * np.pi), self.rng.uniform(-steepest, steepest)
        return np.array([np.cos(heading) * np.cos(slope), np.sin(heading) * np.cos(slope), np.sin(slope)])

    def rate(self) -> float:
        """Of a link, in Hz."""
        return round(np.exp(self.rng.uniform(np.log(10), np.log(100))))

    @property
    def steepest(self) -> float:
        return np.pi / 2 if self.room > 10 else 0.0


def _while(until: float, **fields: Array) -> trajectories.Trajectory:
    """These fields until that time, and zeros from then on."""

    def rows(times: Array) -> Array:
        table = sample(trajectories.hover(ORIGIN), times)
        for name, value in fields.items():
            table[times < until, FIELDS[name]] = value
        return table

    return _Sampled(rows)


def _legs(*legs: tuple[ArrayLike, float], smooth: bool = True) -> trajectories.Trajectory:
    """Through these places, each in its time."""
    places, times = zip((ORIGIN, 0.0), *legs, strict=True)
    return trajectories.waypoints(places, np.cumsum(times), smooth=smooth)


def _figure(scene: Scene) -> tuple[trajectories.Trajectory, float, str]:
    """A figure of eight within the vehicle's means, from rest to rest."""
    size, effort = scene.rng.uniform(0.5, 2), scene.rng.uniform(0.1, 1) * min(3.5, 4 * (scene.lift - 1))
    rate = np.sqrt(effort / (3 * size))
    eased = trajectories.take_off(trajectories.figure_eight(ORIGIN, rate=rate, size=size), duration=1e-3)
    return stopped(eased, 8.0), 10.0 + HOLD, f"a figure of eight of size {size:.1f} at {rate:.2f} rad/s"


def smooth_path(scene: Scene) -> Part:
    path, duration, text = _figure(scene)
    return Part(text, duration, path)


def held_stream(scene: Scene) -> Part:
    (path, duration, text), rate = _figure(scene), scene.rate()
    return Part(f"{text}, held at {rate} Hz", duration, trajectories.held(path, rate))


def bare_stream(scene: Scene) -> Part:
    (path, duration, text), rate = _figure(scene), scene.rate()
    return Part(f"{text}, bare at {rate} Hz", duration, trajectories.held(path, rate, derivatives=False))


def _jump(scene: Scene, distance: float) -> Part:
    place = scene.direction(scene.steepest / 2) * distance
    return Part(
        f"a setpoint at {place.round(2)}", distance / 1.5 + 1.5 * HOLD, trajectories.hover(place), "leg"
    )


def far_waypoint(scene: Scene) -> Part:
    return _jump(scene, scene.rng.uniform(3, 10))


def small_step(scene: Scene) -> Part:
    return _jump(scene, scene.rng.uniform(0.05, 0.5))


def yaw_step(scene: Scene) -> Part:
    turn = scene.rng.uniform(-np.pi, np.pi)
    return Part(f"a turn of {np.degrees(turn):.0f}°", 2 + HOLD, turn=turn)


def velocity_command(scene: Scene) -> Part:
    velocity, rate = scene.direction(scene.steepest / 3) * scene.rng.uniform(0.3, 2), scene.rate()
    text = f"its own position at {rate} Hz, with a velocity of {velocity.round(2)} and then none"
    return Part(text, 3 + HOLD, _while(3, velocity=velocity), "stop", np.arange(0, 3 + HOLD, 1 / rate))


def point_ahead(scene: Scene) -> Part:
    ahead, rate = scene.direction() * scene.rng.uniform(0.05, 0.3), scene.rate()
    text = f"a point {ahead.round(2)} from its own position at {rate} Hz, and then a hold"
    return Part(text, 3 + HOLD, _while(3, position=ahead), "stop", [*np.arange(0, 3, 1 / rate), 3])


def hold_at_speed(scene: Scene) -> Part:
    velocity = scene.direction(scene.steepest) * scene.rng.uniform(1, 4)
    half = max(1.5, 2.5 * np.linalg.norm(velocity) / min(4.0, 5 * (scene.lift - 1)) / 1.3)
    # Halfway along a smooth leg, the speed is 2.46 times the mean, and the acceleration is zero.
    leg, rest = _legs((velocity * 2 * half / 2.46, 2 * half)), trajectories.hover(ORIGIN)
    path = _Sampled(lambda times: np.where(times[:, None] < half, sample(leg, times), sample(rest, times)))
    return Part(f"told to hold at a velocity of {velocity.round(2)}", half + HOLD, path, "stop", [half])


def turbulence(rng: np.random.Generator, times: Array, memory: float = 2.0) -> Array:
    """Three axes of unit RMS, whose correlation decays in `memory` seconds. The times are evenly spaced."""
    from scipy.signal import lfilter

    keep = np.exp(-(times[1] - times[0]) / memory)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=(len(times), 3)), axis=0)


def gusts(scene: Scene) -> Part:
    size, seed = scene.rng.uniform(0.5, 2.5), scene.rng.integers(2**32)

    def wind(times: Array) -> Array:
        return size * turbulence(np.random.default_rng(seed), times) * (times < 10)[:, None]

    return Part(f"gusts of {size:.1f} m/s", 10 + HOLD, wind=wind)


def draught(scene: Scene) -> Part:
    speed = scene.rng.choice([-1, 1]) * scene.rng.uniform(2, 6)
    text = f"a vertical wind of {speed:.1f} m/s for 3 s"
    return Part(text, 4 + HOLD, wind=lambda times: np.outer((times > 1) & (times < 4), UP * speed))


def payload_picked_up(scene: Scene) -> Part:
    factor = scene.rng.uniform(1.05, np.clip(scene.lift / RESERVE, 1.05, 1.6))
    return Part(f"its mass grows to {factor:.2f}", 3 + HOLD, event={"mass_factor": factor})


def payload_dropped(scene: Scene) -> Part:
    factor = scene.rng.uniform(0.5, 0.9)
    return Part(f"its mass falls to {factor:.2f}", 3 + HOLD, event={"mass_factor": factor})


def weak_rotor(scene: Scene) -> Part:
    shares, count = np.ones(scene.vehicle.actuators), scene.vehicle.actuators
    shares[scene.rng.integers(count)] = scene.rng.uniform(np.clip(RESERVE / scene.lift, 0.6, 0.95), 0.95)
    return Part(f"its rotors give {shares.round(2)}", 3 + HOLD, event={"efficiency": shares})


def tether(scene: Scene, slack: float) -> Part:
    """It starts with that much slack, pulls on its tether in a wind, and comes back."""
    beyond, gust = scene.rng.uniform(0.1, 0.5), scene.direction() * scene.rng.uniform(0, 4)
    top = UP * (slack + beyond)
    return Part(
        f"a setpoint {beyond:.2f} m beyond its tether, in {np.linalg.norm(gust):.1f} m/s more wind",
        13 + HOLD,
        _legs((top, 3), (top, 7), (ORIGIN, 3)),
        wind=lambda times: np.outer((times > 6) & (times < 10), gust),
    )


def load_set_down(scene: Scene, clearance: float) -> Part:
    """Its load starts that far above the floor. It sets it down, waits, and lifts it 2 m higher."""
    speed, low = scene.rng.uniform(0.1, 0.4), -UP * (clearance + 0.3)
    down = -low[2] / speed
    path = _legs((low, down), (low, 5), (2 * UP, (2 - low[2]) / 0.5), smooth=False)
    return Part(f"sets its load down at {speed:.2f} m/s, and lifts it", down + 11 + HOLD, path)


def take_off(scene: Scene, height: float) -> Part:
    wait, climb = scene.rng.uniform(0.5, 3), scene.rng.uniform(4, 7)
    path = _legs((ORIGIN, wait), (UP * height, climb))
    return Part(f"waits {wait:.1f} s, and climbs in {climb:.1f} s", wait + climb + HOLD, path, on_ground=True)


def _descent(scene: Scene, height: float) -> tuple[tuple[Array, float], str]:
    """It aims well under the floor, as it may have drifted upward."""
    speed, depth = scene.rng.uniform(0.3, 0.6), height + 1
    return (-UP * depth, depth / speed), f"comes down at {speed:.2f} m/s"


def landing(scene: Scene, height: float) -> Part:
    leg, text = _descent(scene, height)
    return Part(text, leg[1] + HOLD, _legs(leg, smooth=False), "ground track", on_ground=True)


def touch_and_go(scene: Scene, height: float) -> Part:
    (leg, text), climb = _descent(scene, height), scene.rng.uniform(4, 7)
    down, up = _legs(leg, smooth=False), _legs((ORIGIN, leg[1]), (UP * height, climb))
    path = _Sampled(lambda times: np.where(times[:, None] < leg[1], sample(down, times), sample(up, times)))
    return Part(f"{text}, and climbs", leg[1] + climb + HOLD, path, "ground track", [leg[1]], on_ground=True)


IN_PLACE = (small_step, yaw_step, gusts, draught)
TRAVELLING = (
    smooth_path,
    held_stream,
    bare_stream,
    far_waypoint,
    velocity_command,
    point_ahead,
    hold_at_speed,
)
EVENTS = (payload_picked_up, payload_dropped, weak_rotor)
