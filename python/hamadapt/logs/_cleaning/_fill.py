"""Between the samples of a slow signal, add what a faster one knows. The logged samples stay as they are."""

from dataclasses import replace

import numpy as np

from ..._support import rotations
from ..._support.types import Array
from .. import _series
from ._track import Track

_LEAST_SAMPLES = 10
_KEPT = 0.98  # of the samples
_LEAST_CORRELATION = 0.9  # of the motors' mean with the throttle, for one to stand in for the other


def filled(track: Track) -> Track:
    """The attitude from the gyro, the velocity from the accelerometer, the motors from the throttle."""
    slow, attitude, velocity, position = track.slow, track.attitude, track.velocity, track.position
    if "attitude" in slow and "rate" in track.specs:
        turn = _bend(track, slow["attitude"], track.rate)
        attitude = rotations.multiply(attitude, rotations.from_rotation_vector(turn))
    if "velocity" in slow and "velocity" in track.specs:
        if track.specific_force is not None and track.specs["velocity"].kind == "world":
            # Gravity and the sensor's bias are constant, so they drop out.
            velocity = velocity + _bend(
                track, slow["velocity"], rotations.rotate(attitude, track.specific_force)
            )
        if "position" in slow:
            position = position + _bend(track, slow["position"], velocity)
    return replace(track, attitude=attitude, velocity=velocity, position=position, command=_commands(track))


def _bend(track: Track, stamps: Array, slope: Array) -> Array:
    """How far the integral of `slope` departs from straight lines between its values at `stamps`."""
    time, unknown = track.time, ~np.isfinite(slope.sum(axis=1))
    total = _series.integral(time, np.where(unknown[:, None], 0.0, slope))
    bend = total - _series.interpolate(time, stamps, _series.interpolate(stamps, time, total))
    faults = _series.running_sum(unknown[1:] | unknown[:-1] | (np.diff(track.segment) != 0))
    faults_at = np.interp(stamps, time, faults, left=-1, right=-2)
    before = np.clip(np.searchsorted(stamps, time, side="right") - 1, 0, len(stamps) - 2)
    sound = (faults_at[before] == faults_at[before + 1]) & (faults_at[before] >= 0)
    return bend * sound[:, None]


def _commands(track: Track) -> Array:
    """Held commands are late by half their period, and miss what happened within it."""
    if (line := _throttle_line(track)) is None:
        return track.command
    slope, _, then = line
    return _limited(track, track.command + np.nan_to_num(slope * (track.throttle - then))[:, None])


def by_throttle(track: Track) -> Track | None:
    """Slow motors, all at the mean that the throttle implies, so that none of their aliasing is left."""
    if (line := _throttle_line(track)) is None or track.throttle is None:
        return None
    mean = np.where(
        np.isfinite(track.throttle), line[0] * track.throttle + line[1], track.command.mean(axis=1)
    )
    return replace(track, command=_limited(track, np.outer(mean, np.ones(track.command.shape[1]))))


def _limited(track: Track, command: Array) -> Array:
    return np.clip(command, 0, 1 if track.kind == "pwm" else None)


def _throttle_line(track: Track) -> tuple[float, float, Array] | None:
    """The slope and offset of slow motors' mean over the throttle, and the throttle at their last sample."""
    if "command" not in track.slow or track.throttle is None or track.kind not in ("pwm", "rpm", "thrust"):
        return None
    stamps, mean = track.slow["command"], track.command.mean(axis=1)
    latest = np.maximum(np.searchsorted(stamps, track.time, side="right") - 1, 0)
    then = np.interp(stamps[latest], track.time, track.throttle)
    fresh = np.isfinite(then) & (np.diff(latest, prepend=-1) > 0)
    if fresh.sum() < _LEAST_SAMPLES:
        return None
    throttle, mean = then[fresh], mean[fresh]
    for _ in range(2):  # A sample that falls on a step of the throttle is far off, and is left out.
        (variance, covariance), (_, other) = np.cov(throttle, mean)
        if not covariance > 0:
            return None
        slope = covariance / variance
        offset = float(np.mean(mean - slope * throttle))
        off = np.abs(mean - slope * throttle - offset)
        throttle, mean = (values[off <= np.quantile(off, _KEPT)] for values in (throttle, mean))
    return (slope, offset, then) if covariance > _LEAST_CORRELATION * np.sqrt(variance * other) else None
