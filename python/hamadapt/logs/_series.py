"""Arithmetic on sampled signals, in time and memory linear in their length."""

from typing import Any

import numpy as np

from .._support.rotations import turn_between
from .._support.types import Array


def turns(attitude: Array) -> Array:
    """The rotation vector from each attitude to the next, in the body frame."""
    return turn_between(attitude[:-1], attitude[1:])


def running_sum(steps: Array) -> Array:
    """Sums of the first 0, 1, ... steps."""
    total = np.zeros((len(steps) + 1, *steps.shape[1:]))
    np.cumsum(steps, axis=0, out=total[1:])
    return total


def integral(time: Array, values: Array) -> Array:
    """The running trapezoid integral of each column."""
    return running_sum((values[1:] + values[:-1]) * (np.diff(time)[:, None] / 2))


def interpolate(at: Array, time: Array, values: Array) -> Array:
    return np.column_stack([np.interp(at, time, column) for column in values.T])


def period(time: Array) -> float:
    return float(np.median(np.diff(time))) if len(time) > 1 else 0.0


def gap_limit(time: Array) -> float:
    """The longest step that is not a gap."""
    return max(0.05, 4.5 * period(time))


def segments(breaks: Array) -> Array:
    """Number the samples, given for each step whether it starts a new segment."""
    return np.concatenate([[0], np.cumsum(breaks)])


def bounds(segment: Array) -> tuple[Array, Array]:
    """For each sample, the first and last index of its segment, which must not decrease."""
    starts = np.flatnonzero(np.diff(segment, prepend=segment[0] - 1))
    sizes = np.diff(starts, append=len(segment))
    return np.repeat(starts, sizes), np.repeat(starts + sizes - 1, sizes)


def stretches(time: Array, rows: Array, reason: str) -> list[dict[str, Any]]:
    """Each run of marked rows, as an entry of a report's "cuts"."""
    edges = np.flatnonzero(np.diff(rows, prepend=False, append=False)).reshape(-1, 2)
    return [{"reason": reason, "start_s": float(time[a]), "end_s": float(time[b - 1])} for a, b in edges]


def derivative(time: Array, values: Array, segment: Array, reach: float) -> Array:
    """Central differences over about `reach` s to each side, one-sided at the ends of a segment."""
    first, last = bounds(segment)
    steps, index = max(1, round(reach / period(time))), np.arange(len(time))
    low, high = np.maximum(index - steps, first), np.minimum(index + steps, last)
    return (values[high] - values[low]) / np.maximum(time[high] - time[low], 1e-300)[:, None]


def windows(time: Array, segment: Array, length: float, most: int = 20_000) -> tuple[Array, Array]:
    """First and last indices of overlapping windows of at least `length` s, each inside one segment."""
    stride = max(1, round(length / 4 / (period(time) or 1.0)), len(time) // most)
    first = np.arange(0, len(time), stride)
    last = np.searchsorted(time, time[first] + length * (1 - 1e-6))
    first, last = first[last < len(time)], last[last < len(time)]
    inside = segment[first] == segment[last]
    return first[inside], last[inside]


def rate(time: Array) -> float:
    """Samples in a second, not counting gaps. The stamps may be in any order."""
    time = time if (np.diff(time) > 0).all() else np.unique(time)
    steps = np.diff(time)
    return float(1 / steps[steps <= gap_limit(time)].mean()) if len(steps) else 0.0


def averaged(at: Array, time: Array, values: Array) -> Array:
    """A faster signal at slower stamps, as a mean under a triangle that reaches to each neighbour.

    Picking single samples would fold vibration down into the band of the motion. NaN where there are none.
    """
    place = np.interp(time, at, np.arange(len(at)), left=np.nan, right=np.nan)
    inside = np.isfinite(place) & np.isfinite(values).all(axis=1)
    time, values, below = time[inside], values[inside], np.minimum(place[inside].astype(int), len(at) - 2)
    width = np.minimum(at[below + 1] - at[below], gap_limit(at))
    rows = np.concatenate([below, below + 1])
    weights = np.maximum(1 - np.abs(np.tile(time, 2) - at[rows]) / np.tile(width, 2), 0)
    total = np.bincount(rows, weights, len(at))
    sums = [np.bincount(rows, weights * np.tile(column, 2), len(at)) for column in values.T]
    return np.column_stack(sums) / np.where(total > 0.5, total, np.nan)[:, None]
