"""Put signals with stamps of their own, in any order and with holes, on one increasing time grid."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._support import rotations
from ..._support.errors import HamadaptError
from ..._support.types import Array
from .. import _series
from .._columns import SIGNAL, Spec
from .._formats._source import Source
from ._state import State

INVALID = "estimate marked invalid"
LARGEST = 1e30  # loggers mark a missing value with the largest float
SLOW_HZ = 40  # a slower signal misses much of what a small multirotor does
_FAST_HZ = 150  # a faster grid adds nothing to what is learned
_FASTER = 1.5  # the grid moves to another signal's stamps only if that is this much faster
_MOSTLY = 0.75  # a signal in this share of a table's rows has the table's rate
_SAME_S = 5e-7  # stamps counted from 1970 are rounded by up to this
_SETPOINTS = ("throttle", "rate_command", "attitude_command")


@dataclass
class Stream:
    """Columns of one table share one `time` object."""

    time: Array
    values: Array


class Aligned(NamedTuple):
    time: Array
    values: dict[str, Array]
    rates: dict[str, float]  # Hz, of each signal as it was logged
    slow: dict[str, Array]  # the own stamps of each slow signal that was resampled
    stamps: Array  # of every record that the grid was taken from


def is_optional(name: str) -> bool:
    """Such a signal is NaN where it is unknown, and costs the log no rows."""
    return name in (*_SETPOINTS, "specific_force") or name.startswith(SIGNAL)


def align(source: Source, streams: dict[str, Stream], specs: Mapping[str, Spec], saved: bool) -> Aligned:
    """Every signal at the stamps of the fastest: the state interpolated, the rest held. Empties `streams`."""
    valid: dict[str, Any] = {
        name: (np.abs(stream.values) < LARGEST).all(axis=1) & (np.abs(stream.time) < LARGEST)
        for name, stream in streams.items()
    }
    own = {name: stream.time[valid[name]] for name, stream in streams.items()}
    rates = {name: _series.rate(stamps) for name, stamps in own.items()}
    lead = "attitude" if saved else _lead(own, rates)
    clock = streams[lead].time
    optional = {name: streams.pop(name) for name in list(streams) if is_optional(name) and name != lead}
    rows, shared = _rows(source, streams, valid, lead)
    time = clock[rows]
    values = {name: streams.pop(name).values[rows] for name in shared}
    covered, slow = np.ones(len(time), dtype=bool), {}
    for name in list(streams) if len(time) else ():
        stream = _sorted(streams.pop(name), valid[name])
        if not len(stream.time):
            raise HamadaptError(f"{source.name}: the log has no whole sample of the {name}")
        values[name], known = _resample(source, name, time, stream, specs.get(name))
        if not known.any():
            advice = "; use one clock" * (name not in source.native)
            raise HamadaptError(f"{source.name}: the {name} and the {lead} cover different times{advice}")
        if 0 < rates[name] < SLOW_HZ:
            slow[name] = stream.time
        source.dropped[f"no {name} at that time"] += int((covered & ~known).sum())
        covered &= known
    for name, stream in optional.items() if len(time) > 1 else ():
        in_table = stream.time is clock
        if in_table and (
            saved or (valid[name][rows].mean() >= _MOSTLY and rates[name] < _FASTER * rates[lead])
        ):
            values[name] = stream.values[rows]
        else:  # an empty cell of a table was not sampled, while NaN in a message says that it is unknown
            stream = _sorted(stream, valid[name] if in_table else np.abs(stream.time) < LARGEST)
            values[name] = _resample_optional(source, name, time, stream, specs[name])
    if not covered.all():
        time, values = time[covered], {name: array[covered] for name, array in values.items()}
    return Aligned(time, values, rates, slow, clock)


def _lead(stamps: Mapping[str, Array], rates: Mapping[str, float]) -> str:
    """The signal whose stamps become the grid. It must span the log."""
    lead, whole = "attitude", stamps["attitude"]
    for name in ("rate", "command", "position", "throttle", "specific_force"):
        enough = SLOW_HZ if is_optional(name) else _FAST_HZ
        if len(whole) > 1 and rates[lead] < enough and rates.get(name, 0) > _FASTER * rates[lead]:
            inside = (stamps[name] >= whole.min()) & (stamps[name] <= whole.max())
            if inside.sum() / rates[name] > 0.9 * len(whole) / (rates["attitude"] or 1.0):
                lead = name
    return lead


def _rows(
    source: Source, streams: Mapping[str, Stream], valid: Mapping[str, Array], lead: str
) -> tuple[Array, list[str]]:
    """The rows of the lead's table that make the grid, and the signals that come straight from them.

    In one table, a signal in most of the lead's rows shares its rate, and a hole in it spoils the row.
    Any other signal is a stream with a rate of its own.
    """
    clock = streams[lead].time
    stamped, here = np.abs(clock) < LARGEST, valid[lead]
    table = [name for name, stream in streams.items() if stream.time is clock]
    shared = [name for name in table if valid[name][here].sum() >= _MOSTLY * here.sum()]
    whole = np.all([valid[name] for name in shared], axis=0)
    slower = np.any([valid[name] for name in table if name not in shared], axis=0) & ~here
    source.dropped["no time stamp"] += int((~stamped).sum())
    starts, ends = np.sort(source.invalid, axis=0).T
    invalid = np.searchsorted(starts, clock, side="right") > np.searchsorted(ends, clock)
    source.dropped[INVALID] += int(invalid.sum())
    source.dropped["not a number"] += int((stamped & ~whole & ~slower & ~invalid).sum())
    source.dropped["row without an attitude" if lead == "attitude" else f"row without the {lead}"] += int(
        slower.sum()
    )
    moving = [streams[name].values for name in {lead, "attitude", "position"} if name in shared]
    return _in_order(source, clock, np.flatnonzero(whole & ~invalid), moving), shared


def _sorted(stream: Stream, kept: Array) -> Stream:
    stamps, first = np.unique(stream.time[kept], return_index=True)
    return Stream(stamps, stream.values[np.flatnonzero(kept)[first]])


def _in_order(source: Source, clock: Array, rows: Array, pose: list[Array]) -> Array:
    """Sort the rows by time, and keep the first at each stamp."""
    if (np.diff(clock[rows]) > 0).all():
        return rows
    back = np.flatnonzero(np.diff(clock[rows]) < 0)
    order = np.argsort(clock[rows], kind="stable")
    ordered = rows[order]
    fresh = np.diff(clock[ordered], prepend=-np.inf) > 0
    moved = np.any([(np.diff(values[ordered], axis=0) != 0).any(axis=1) for values in pose], axis=0)
    # Two flights on one clock interleave when sorted; a block written twice does so without moving.
    leaps = moved & (np.abs(np.diff(order)) > 20)
    if len(back) and leaps.sum() > 20 * len(back) + 20 and (np.diff(order)[leaps] > 0).sum() > 20 * len(back):
        raise HamadaptError(
            f"{source.name}: time starts again at sample {back[0] + 2}; put one flight in a file"
        )
    if (moved & ~fresh[1:]).sum() > len(rows) / 3:
        raise HamadaptError(
            f"{source.name}: {len(rows)} samples share {fresh.sum()} time stamps; write the stamps with "
            "more digits, and one vehicle to a file"
        )
    if len(back):
        source.warnings.append(f"time runs backwards at {len(back)} rows; the rows were sorted")
    source.dropped["repeated time stamp"] += int((~fresh).sum())
    return ordered[fresh]


def _interpolated(at: Array, stream: Stream, spec: Spec) -> Array:
    """Attitudes go the short way round."""
    if spec.kind.startswith("quaternion"):
        return rotations.normalized(_series.interpolate(at, stream.time, rotations.unflipped(stream.values)))
    values = stream.values.copy()
    if spec.kind == "euler":
        known = np.isfinite(values).all(axis=1)
        values[known] = np.unwrap(values[known], axis=0)
    return _series.interpolate(at, stream.time, values)


def _neighbours(at: Array, time: Array) -> tuple[Array, Array]:
    """The last sample at or before each time, and the first at or after it."""
    before = np.maximum(np.searchsorted(time, at, side="right") - 1, 0)
    return before, np.minimum(before + (time[before] < at), len(time) - 1)


def _resample(source: Source, name: str, at: Array, stream: Stream, spec: Spec | None) -> tuple[Array, Array]:
    """A signal at other times, and where it is known."""
    time, limit = stream.time, _series.gap_limit(stream.time)
    before, after = _neighbours(at, time)
    if spec and (name in State._fields or (spec.kind == "throttle" and source.recorder.onboard)):
        resets = np.searchsorted(np.sort(source.resets), time, side="right")
        known = (at >= time[0]) & (at <= time[-1]) & (time[after] - time[before] <= limit)
        return _interpolated(at, stream, spec), known & (resets[after] == resets[before])
    before, _ = _neighbours(at + _SAME_S, time)
    if name == "command":
        return stream.values[before], (at + _SAME_S >= time[0]) & (at - time[before] <= limit)
    return stream.values[before], np.ones(len(at), dtype=bool)


def _resample_optional(source: Source, name: str, at: Array, stream: Stream, spec: Spec) -> Array:
    time, limit = stream.time, _series.gap_limit(stream.time)
    if len(time) < 2:
        return np.full((len(at), stream.values.shape[1]), np.nan)
    if name not in _SETPOINTS and _series.period(at) > _FASTER * _series.period(time):
        return _series.averaged(at, time, stream.values)
    before, after = _neighbours(at, time)
    if name == "specific_force" or (name in _SETPOINTS and source.recorder.onboard):
        values = _interpolated(at, stream, spec)
        known = (at >= time[0]) & (at <= time[-1]) & (time[after] - time[before] <= limit)
    else:  # a slow sensor's first reading stands for the moments before it
        values = stream.values[before]
        known = (at >= time[0] - limit * (name not in _SETPOINTS)) & (at - time[before] <= limit)
    return np.where(known[:, None], values, np.nan)
