"""Put signals with stamps of their own, in any order and with holes, on one increasing time grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._errors import HamadaptError
from ..._types import Array
from .. import _series
from .._formats._source import Source
from ._state import State

LARGEST = 1e30  # loggers mark a missing value with the largest float
_SLOW_HZ = 40


@dataclass
class Stream:
    """Columns of one table share one `time` object."""

    time: Array
    values: Array


def align(source: Source, streams: dict[str, Stream]) -> tuple[Array, dict[str, Array]]:
    """Every signal at the attitude's stamps: the state interpolated, the rest held. Empties `streams`."""
    clock = streams["attitude"].time
    valid: dict[str, Any] = {
        name: (np.abs(stream.values) < LARGEST).all(axis=1) for name, stream in streams.items()
    }
    stamped, here = np.abs(clock) < LARGEST, valid["attitude"]
    # In one table, a signal in most of the attitude's rows shares its rate, and a hole in it spoils
    # the row. Any other signal is a stream with a rate of its own.
    table = [name for name, stream in streams.items() if stream.time is clock]
    shared = [name for name in table if valid[name][here].sum() >= 0.75 * here.sum()]
    whole = np.all([valid[name] for name in shared], axis=0)
    slower = np.any([valid[name] for name in table if name not in shared], axis=0) & ~here
    source.dropped["no time stamp"] += int((~stamped).sum())
    source.dropped["not a number"] += int((stamped & ~whole & ~slower).sum())
    source.dropped["row without an attitude"] += int((stamped & slower).sum())
    pose = [streams[name].values for name in ("attitude", "position") if name in shared]
    rows = _in_order(source, clock, np.flatnonzero(stamped & whole), pose)
    time = clock[rows]
    values = {name: streams.pop(name).values[rows] for name in shared}
    covered = np.ones(len(time), dtype=bool)
    for name in list(streams) if len(time) else ():
        stream = streams.pop(name)
        own = np.flatnonzero(valid[name] & (np.abs(stream.time) < LARGEST))
        stamps, first = np.unique(stream.time[own], return_index=True)
        if not len(own):
            raise HamadaptError(f"{source.name}: the log has no whole sample of the {name}")
        values[name], known = _resample(name, time, stamps, stream.values[own[first]])
        if not known.any():
            raise HamadaptError(
                f"{source.name}: the {name} and the attitude cover different times; use one clock"
            )
        if name == "command" and (step := _series.period(stamps)) > 1 / _SLOW_HZ:
            source.warnings.append(
                f"the commands are logged at {1 / step:.0f} Hz only; log them at 100 Hz or more"
            )
        source.dropped[f"no {name} at that time"] += int((covered & ~known).sum())
        covered &= known
    if covered.all():
        return time, values
    return time[covered], {name: array[covered] for name, array in values.items()}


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


def _resample(name: str, at: Array, time: Array, values: Array) -> tuple[Array, Array]:
    """A signal at other times, and where it is known."""
    before = np.maximum(np.searchsorted(time, at, side="right") - 1, 0)
    limit = _series.gap_limit(time)
    if name in State._fields:
        after = np.minimum(before + (time[before] < at), len(time) - 1)
        known = (at >= time[0]) & (at <= time[-1]) & (time[after] - time[before] <= limit)
        return _series.interpolate(at, time, values), known
    if name == "command":
        return values[before], (at >= time[0]) & (at - time[before] <= limit)
    return values[before], np.ones(len(at), dtype=bool)
