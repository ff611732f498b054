"""What is wrong with a log whose format fixes its columns, units and frames, so that they cannot be."""

from dataclasses import replace

import numpy as np

from ..._support import rotations
from .. import _series
from ._track import Track

_FASTER = {
    "PX4": "set SDLOG_PROFILE to 17 (the default topics and high rate)",
    "ArduCopter": "set bits 0 and 18 of LOG_BITMASK (fast attitude and IMU)",
    "ArduSub": "set bits 0 and 18 of LOG_BITMASK (fast attitude and IMU)",
}
_CARD = "use the log on the autopilot's card, which is faster than telemetry"
_STREAMS = {
    "PX4": "raise MAV_0_RATE and set MAV_0_MODE to Onboard",
    "Ard": "set the link's stream rates POSITION, EXTRA1 and RC_CHAN (as SR1_POSITION) to 10 Hz or more",
}
_SLOW_S = 0.5  # to each side: slower errors of an estimated velocity show against its position
_OFFSET = 0.1  # m/s RMS. A sound estimate on satellite navigation has a few cm/s
_OFFSET_SHARE = 0.3  # of the speed, which a delay between the two signals can explain
_PITCH_S = 0.1  # to each side, which averages the rounding of a packed quaternion away
_CLEARLY = 0.5  # a correlation that noise does not give
_LEAST_TILT = 0.01  # rad of deviation, which moves a flying multirotor sideways


def faster_logging(track: Track) -> str:
    """How to get a faster log from this recorder; empty if that is not known."""
    autopilot, format = track.recorder.autopilot, track.report["format"]
    if format == "tlog":
        return _CARD + (f", or {_STREAMS[autopilot[:3]]}" if autopilot[:3] in _STREAMS else "")
    if format.startswith("crazyflie"):
        return "raise the frequency in the card's config.txt"
    return _FASTER.get(autopilot, "")


def without_position(track: Track) -> str:
    """Why a multirotor's log has no horizontal position to learn from; empty if it has one."""
    if track.never_valid:
        return f"the autopilot marks its estimate as invalid throughout ({', '.join(track.never_valid)})"
    if "position" not in track.logged or len(track.time) < 2 or np.ptp(track.position[:, :2], axis=0).any():
        return ""
    if "position" in track.native and not track.position.any():
        return "the position estimate is zero throughout, so the estimator never started"
    if rotations.rotate(track.attitude, [0.0, 0.0, 1.0])[:, :2].std(axis=0).max() > _LEAST_TILT:
        what = "the position" if not np.ptp(track.position[:, 2]) else "the horizontal position"
        value = "constant" if track.position[:, :2].any() else "zero"
        return f"{what} is {value} throughout although the vehicle tilts, so nothing measured it"
    return ""


def with_true_pitch_rate(track: Track) -> Track:
    """The Crazyflie's firmware negates its packed pitch rate, and some laboratories' versions do not."""
    spec = track.specs.get("rate")
    if not (track.has_native_state and spec and spec.columns[1] == "stateEstimateZ.ratePitch"):
        return track
    turned = _series.running_sum(_series.turns(track.attitude)), _series.integral(track.time, track.rate)
    seen, logged = (_series.derivative(track.time, each, track.segment, _PITCH_S)[:, 1] for each in turned)
    if seen @ logged >= -_CLEARLY * np.linalg.norm(seen) * np.linalg.norm(logged):
        return track
    signs = np.array([1, -1, 1])
    warnings = [
        *track.report["warnings"],
        "this firmware does not negate the pitch rate, as the attitude shows",
    ]
    return replace(
        track,
        rate=track.rate * signs,
        logged=track.logged | {"rate": track.logged["rate"] * signs},
        report=track.report | {"warnings": warnings},
    )


def with_velocity_from_position(track: Track) -> Track:
    """Vibration or a biased accelerometer gives an estimator's velocity an offset from its own position.

    The slow part is then taken from the position. The quick part, from the accelerometer, is kept.
    """
    if not {"position", "velocity"} <= track.native & track.specs.keys():
        return track
    if len(track.time) * _series.period(track.time) < 4 * _SLOW_S:
        return track
    gap = track.position - _series.integral(track.time, track.velocity)
    offset = _series.derivative(track.time, gap, track.segment, _SLOW_S)
    size, speed = (np.sqrt(np.mean(v**2, axis=0)) for v in (offset, track.velocity + offset))
    wrong = (size > np.maximum(_OFFSET, _OFFSET_SHARE * speed)) & (np.ptp(track.position, axis=0) > 0)
    if not wrong.any():
        return track
    warning = (
        f"the estimator's velocity is {np.linalg.norm(size[wrong]):.2f} m/s off the change of its own "
        f"position along {' and '.join(np.array(list('xyz'))[wrong])}, so it is taken from the position"
    )
    report = {key: [*track.report[key], new] for key, new in (("warnings", warning), ("derived", "velocity"))}
    return replace(track, velocity=track.velocity + offset * wrong, report=track.report | report)
