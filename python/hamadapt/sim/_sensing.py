"""What the controller sees of the true state."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Real

import numpy as np

from .._support.errors import HamadaptError, suggest
from .._support.types import Array

_LONGEST_DROPOUT = 0.05  # s
_SPIKE = np.repeat([1.0, 0.5, 5.0, 10.0], 3)  # m, rad, m/s, rad/s
_COLUMNS = {"position": slice(0, 3), "attitude": slice(3, 6), "velocity": slice(6, 9), "rate": slice(9, 12)}
_SIGNED = ("flow_coupling", "heading")
_TONES = 4  # of a wander, and of a vibration: one for each rotor of a quadrotor
_ROTOR_SPREAD = 0.1  # the share by which the rotors' speeds differ from their mean


@dataclass(frozen=True, kw_only=True)
class Sensing:
    """White noise, as standard deviations in SI units, and faults. The default is exact sensing.

    Attributes:
        delay: The age of each sample, in s.
        dropouts: How often in a second the state turns NaN, for up to 50 ms.
        spikes: How often in a second one signal is off by about 1 m, 0.5 rad, 5 m/s or 10 rad/s.
        jitter: Each period is off by up to this share.
        outages: (signal, from, until), in s, for each time that one signal is NaN: "position", "velocity",
            "attitude", "rate", "specific_force" or the name of another signal.
        fix_rate: Position and velocity are new this often, in Hz, and held between; 0 for every step.
        wander: The RMS of a smooth error in each axis of the position, in m.
        wander_time: The time that it takes to change by about that much, in s.
        drift: From `drift_time` on, the velocity is off by this, in m/s, and the position by its integral.
        flow_coupling: The velocity is off by this length, in m, times the rate of tilt, through a lag of
            `flow_lag`; the position is off by the integral. It may have either sign.
        heading: The attitude is turned this far about the world's z axis, in rad.
        imu_cutoff: Of a second-order filter on the gyro and the accelerometer, in Hz; 0 for none.
        vibration: The gyro's RMS ahead of that filter, in rad/s, in tones near `vibration_frequency` (Hz).
        accelerometer: Its white noise, in m/s². With None, the controller gets no `specific_force`.
        accelerometer_bias: The standard deviation of its constant error on each axis.
        accelerometer_vibration: Its RMS ahead of the filter.
        signal_noise: White noise for other signals, by their names.
        velocity_lag: The velocity passes a low-pass of this time constant, in s, on each world axis.
        resolution: Position and velocity are rounded to multiples of this, in m and m/s; 0 for not at all.
        resets: (time, x, y, z), in s and m, for each jump of the position's estimate that stays.
    """

    position: float = 0.0
    attitude: float = 0.0
    velocity: float = 0.0
    rate: float = 0.0
    delay: float = 0.0
    dropouts: float = 0.0
    spikes: float = 0.0
    jitter: float = 0.0
    outages: Sequence[tuple[str, float, float]] = field(default=(), hash=False)
    fix_rate: float = 0.0
    wander: float = 0.0
    wander_time: float = 10.0
    drift: Sequence[float] = field(default=(0.0, 0.0, 0.0), hash=False)
    drift_time: float = 0.0
    flow_coupling: float = 0.0
    flow_lag: float = 0.05
    heading: float = 0.0
    imu_cutoff: float = 0.0
    vibration: float = 0.0
    vibration_frequency: float = 100.0
    accelerometer: float | None = None
    accelerometer_bias: float = 0.0
    accelerometer_vibration: float = 0.0
    signal_noise: Mapping[str, float] = field(default_factory=dict, hash=False)
    velocity_lag: Sequence[float] = field(default=(0.0, 0.0, 0.0), hash=False)
    resolution: float = 0.0
    resets: Sequence[Sequence[float]] = field(default=(), hash=False)

    def __post_init__(self) -> None:
        numbers = {each.name: getattr(self, each.name) for each in fields(self) if each.type is float}
        numbers["accelerometer"] = self.accelerometer or 0.0
        numbers |= {f"noise of {name!r}": value for name, value in self.signal_noise.items()}
        for name, value in numbers.items():
            if not (isinstance(value, Real) and np.isfinite(float(value))) or (
                float(value) < 0 and name not in _SIGNED
            ):
                raise HamadaptError(f"sensing must be finite and not negative, but its {name} is {value!r}")
        if self.jitter >= 1 or self.wander_time == 0:
            raise HamadaptError("sensing needs jitter below 1, and wander_time above 0")
        if np.shape(self.drift) != (3,) or not np.isfinite(self.drift).all():
            raise HamadaptError(f"drift must be 3 finite numbers, not {self.drift!r}")
        if np.shape(self.velocity_lag) != (3,) or not all(0 <= lag < np.inf for lag in self.velocity_lag):
            raise HamadaptError(f"velocity_lag must be 3 times from 0, not {self.velocity_lag!r}")
        if not all(np.shape(reset) == (4,) and np.isfinite(reset).all() for reset in self.resets):
            raise HamadaptError(f"each reset must be (time, x, y, z), not {self.resets!r}")
        if self.accelerometer is None and (self.accelerometer_bias or self.accelerometer_vibration):
            raise HamadaptError("an accelerometer's bias and vibration need its noise too: accelerometer=0.0")
        for outage in self.outages:
            if not (isinstance(outage, tuple | list) and len(outage) == 3 and outage[1] <= outage[2]):
                raise HamadaptError(f"each outage must be (signal, from, until), not {outage!r}")

    def _times(self, steps: int, dt: float, rng: np.random.Generator) -> Array:
        if not self.jitter:
            return np.arange(steps + 1) * dt
        return np.concatenate([[0], np.cumsum(dt * (1 + rng.uniform(-self.jitter, self.jitter, steps)))])

    def _errors(self, steps: int, dt: float, rng: np.random.Generator) -> Array:
        deviation = np.repeat([self.position, self.attitude, self.velocity, self.rate], 3)
        errors = np.zeros((steps, 12))
        if deviation.any():
            rng.standard_normal(out=errors)
            errors *= deviation

        def moments(rate: float) -> Iterable[int]:
            return rng.integers(steps, size=rng.poisson(rate * steps * dt)) if rate else ()

        for step in moments(self.spikes):
            signal = 3 * rng.integers(4) + np.arange(3)
            errors[step, signal] += _SPIKE[signal] * rng.standard_normal(3)
        for step in moments(self.dropouts):
            errors[step : step + rng.integers(max(1, round(_LONGEST_DROPOUT / dt))) + 1] = np.nan
        return errors

    def _vibration(self, rms: float, times: Array, rng: np.random.Generator) -> Array:
        """What the filter leaves of the rotors' tones. Sampling at `times` aliases them."""
        places = (np.arange(_TONES) + rng.uniform(0.2, 0.8, _TONES)) / _TONES  # apart, so that none cancel
        hertz = self.vibration_frequency * (1 + _ROTOR_SPREAD * (2 * places - 1))
        passed = 1 / np.sqrt(1 + (hertz / self.imu_cutoff) ** 4) if self.imu_cutoff else np.ones(_TONES)
        return _tones(rms * passed, 2 * np.pi * hertz, times, rng)

    def _draw(
        self, times: Array, dt: float, signals: Sequence[str], rng: np.random.Generator
    ) -> dict[str, Array | None]:
        """Each step's errors, and the slow part of the position's as "offset".

        Each kind has a random stream of its own, so that adding one leaves the others as they were.
        """
        steps = len(times)
        errors, offset, force = self._errors(steps, dt, rng), None, None
        seeds = rng.integers(2**32, size=4)

        def stream(index: int) -> np.random.Generator:
            return np.random.default_rng(seeds[index])

        if self.wander or any(self.drift) or len(self.resets):
            slow, drifting = stream(0), (times - self.drift_time).clip(0)[:, None]
            pace = slow.uniform(0.5, 1.5, _TONES) / self.wander_time
            offset = _tones(np.full(_TONES, self.wander), pace, times, slow) + drifting * self.drift
            for time, *jump in self.resets:
                offset[times >= time] += jump
            errors[:, _COLUMNS["position"]] += offset
            errors[:, _COLUMNS["velocity"]] += np.sign(drifting) * self.drift
        if self.vibration:
            errors[:, _COLUMNS["rate"]] += self._vibration(self.vibration, times, stream(1))
        views = {name: errors[:, columns] for name, columns in _COLUMNS.items()}
        if self.accelerometer is not None:
            noise = stream(2)
            force = noise.normal(0, self.accelerometer_bias, 3) + noise.normal(
                0, self.accelerometer, (steps, 3)
            )
            force += self._vibration(self.accelerometer_vibration, times, noise)
            views["specific_force"] = force
        others = np.zeros((steps, len(signals)))
        if self.signal_noise:
            others = stream(3).normal(0, [self.signal_noise.get(name, 0.0) for name in signals], others.shape)
        views = dict(zip(signals, others.T, strict=True)) | views
        for name in self.signal_noise:
            if name not in signals:
                raise HamadaptError(f"the flight has no signal {name!r} to add noise to")
        for name, start, end in self.outages:
            if name not in views:
                raise HamadaptError(f"the flight has no signal {name!r} to lose; {suggest(str(name), views)}")
            views[name][(times >= start) & (times < end)] = np.nan
        return {"sensor_error": errors, "offset": offset, "specific_force": force, "signals": others}


def _tones(sizes: Array, frequencies: Array, times: Array, rng: np.random.Generator) -> Array:
    """Three axes, each a sum of sinusoids (rad/s) at random phases, whose RMS is that of `sizes`."""
    phases, angles = rng.uniform(0, 2 * np.pi, (len(sizes), 3)), np.outer(times, frequencies)
    amplitudes = sizes[:, None] * np.sqrt(2 / len(sizes))
    return np.sin(angles) @ (amplitudes * np.cos(phases)) + np.cos(angles) @ (amplitudes * np.sin(phases))


# The last three are round figures for their kind of estimator. In "mocap" and "flow" the filter and the gyro
# noise are those of the Crazyflie's firmware, and in "gnss" the filter is PX4's default.
SENSING = {
    "exact": Sensing(),
    "clean": Sensing(position=0.001, velocity=0.01, rate=0.01),
    "field": Sensing(position=0.002, attitude=0.003, velocity=0.02, rate=0.02, delay=0.01),
    "mocap": Sensing(
        position=0.001, attitude=0.003, velocity=0.015, rate=0.01, delay=0.01, fix_rate=100, heading=0.01,
        imu_cutoff=80, vibration=0.18, vibration_frequency=300,
    ),
    "flow": Sensing(
        position=0.002, attitude=0.005, velocity=0.03, rate=0.01, delay=0.01, fix_rate=100, wander=0.03,
        flow_coupling=0.1, imu_cutoff=80, vibration=0.18, vibration_frequency=300,
    ),
    "gnss": Sensing(
        position=0.01, attitude=0.005, velocity=0.03, rate=0.005, delay=0.02, fix_rate=10, wander=0.2,
        wander_time=20, heading=0.09, imu_cutoff=40, vibration=0.1, vibration_frequency=90,
    ),
}  # fmt: skip


def as_sensing(sensing: Sensing | str) -> Sensing:
    if isinstance(sensing, Sensing):
        return sensing
    if sensing not in SENSING:
        raise HamadaptError(f"unknown sensing {sensing!r}; {suggest(sensing, SENSING)}")
    return SENSING[sensing]
