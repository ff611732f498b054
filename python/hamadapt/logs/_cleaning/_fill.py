"""Between the samples of a slow signal, add what a faster one knows. The logged samples stay as they are."""

from dataclasses import replace

import numpy as np

from ... import _rotations
from ..._types import Array
from .. import _series
from ._track import Track

_LEAST_CORRELATION = 0.9  # of the motors' mean with the throttle, for one to stand in for the other


def filled(track: Track) -> Track:
    """The attitude from the gyro, the velocity from the accelerometer, the motors from the throttle."""
    slow, attitude, velocity, position = track.slow, track.attitude, track.velocity, track.position
    if "attitude" in slow and "rate" in track.specs:
        turn = _bend(track, slow["attitude"], track.rate)
        attitude = _rotations.multiply(attitude, _rotations.from_rotation_vector(turn))
    if "velocity" in slow and "velocity" in track.specs:
        if track.specific_force is not None and track.specs["velocity"].kind == "world":
            # Gravity and the sensor's bias are constant, so they drop out.
            velocity = velocity + _bend(
                track, slow["velocity"], _rotations.rotate(attitude, track.specific_force)
            )
        if "position" in slow:
            position = position + _bend(track, slow["position"], velocity)
    return replace(track, attitude=attitude, velocity=velocity, position=position, command=_commands(track))


def _bend(track: Track, stamps: Array, slope: Array) -> Array:
    """How far the integral of `slope` departs from straight lines between its values at `stamps`."""
    time, unknown = track.time, ~np.isfinite(slope).all(axis=1)
    total = _series.integral(time, np.where(unknown[:, None], 0.0, slope))
    bend = total - _series.interpolate(time, stamps, _series.interpolate(stamps, time, total))
    faults = _series.running_sum(unknown[1:] | unknown[:-1] | (np.diff(track.segment) != 0))
    faults_at = np.interp(stamps, time, faults, left=-1, right=-2)
    before = np.clip(np.searchsorted(stamps, time, side="right") - 1, 0, len(stamps) - 2)
    sound = (faults_at[before] == faults_at[before + 1]) & (faults_at[before] >= 0)
    return bend * sound[:, None]


def _commands(track: Track) -> Array:
    """Held commands are late by half their period, and miss what happened within it."""
    if "command" not in track.slow or track.throttle is None or track.kind not in ("pwm", "rpm", "thrust"):
        return track.command
    stamps, mean = track.slow["command"], track.command.mean(axis=1)
    logged_at = stamps[np.maximum(np.searchsorted(stamps, track.time, side="right") - 1, 0)]
    then = np.interp(logged_at, track.time, track.throttle)
    known = np.isfinite(then + track.throttle)
    if known.sum() < 10:
        return track.command
    (variance, covariance), (_, other) = np.cov(then[known], mean[known])
    if not covariance > _LEAST_CORRELATION * np.sqrt(variance * other):
        return track.command
    command = track.command + np.where(known, covariance / variance * (track.throttle - then), 0.0)[:, None]
    return np.clip(command, 0, 1 if track.kind == "pwm" else None)
