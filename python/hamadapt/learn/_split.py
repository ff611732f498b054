"""Which logs share a condition, which are held out, and which are the same flight twice."""

from collections.abc import Hashable, Sequence

import numpy as np

from .._support.types import Array
from ..logs import Log

_SAME = 0.9  # of a log's transitions
_MARKS = 4


def transition_hashes(log: Log) -> Array:
    """The sorted, distinct hashes of a log's pairs of states, whatever its name and clock."""
    row = np.zeros(len(log.time), dtype=np.uint64)
    for signal in (log.position, log.velocity_world, log.rate_body):
        for column in np.asarray(signal, dtype=np.float32).T:
            row = _mix(row + (column + np.float32(0)).view(np.uint32))  # Adding 0 makes -0 and 0 alike.
    return np.unique(_mix(_mix(row[:-1]) + row[1:]))


def _mix(value: Array) -> Array:
    value = (value ^ (value >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return value ^ (value >> np.uint64(29))


def fingerprint(log: Log) -> list[str]:
    """A few of a log's hashes, by which a model recognises a flight that it was trained on."""
    return [f"{value:016x}" for value in transition_hashes(log)[-_MARKS:]]


def find_copies(logs: Sequence[Log]) -> dict[int, int]:
    """For each log that repeats another, or a part of it, the index of that other."""
    hashes = [transition_hashes(log) for log in logs]
    order = sorted(range(len(logs)), key=lambda i: -len(hashes[i]))
    known, first = np.unique(np.concatenate([hashes[i] for i in order]), return_index=True)
    owner = np.repeat(order, [len(hashes[i]) for i in order])[first]
    copies = {}
    for index, own in enumerate(hashes):
        counts = np.bincount(owner[np.searchsorted(known, own)], minlength=len(logs))
        if counts.argmax() != index and counts.max() > _SAME * len(own):
            copies[index] = int(counts.argmax())
    return copies


def group(labels: Sequence[Hashable]) -> list[list[int]]:
    """The indices that share each label, in the order of first appearance."""
    groups: dict[Hashable, list[int]] = {}
    for index, label in enumerate(labels):
        groups.setdefault(label, []).append(index)
    return list(groups.values())


def hold_out(count: int, share: float, seed: int) -> list[int]:
    """Which of `count` conditions to hold out: at least one, and never the only one."""
    size = min(max(round(share * count), 1), count - 1) if share else 0
    return sorted(np.random.default_rng(seed).permutation(count)[:size].tolist())
