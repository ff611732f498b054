"""Which signals the network reads, and their scale and limits."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from .._network import MAX_EXTRA_SIGNALS, SIGNAL_GROUPS, SIGNALS
from .._support.errors import HamadaptError, suggest
from .._support.types import Array
from .._vehicle import Vehicle

_LEAST_AIRSPEED = 6.0  # m/s: a multirotor's drag is followed up to this, however slowly the logs were flown
# Of its logged range, by which a signal may leave it. Ground effect is too steep to follow any further.
_SIGNAL_MARGIN = 0.02


def _names(names: str | Sequence[str]) -> list[str]:
    return [name.strip() for name in names.split(",")] if isinstance(names, str) else list(map(str, names))


def choose_signals(signals: str | Sequence[str] | None) -> tuple[str, ...]:
    """The checked names of the user's signals, in their order; a string separates them by commas."""
    names = [] if signals is None else _names(signals)
    if len(names) > MAX_EXTRA_SIGNALS:
        raise HamadaptError(f"a model reads at most {MAX_EXTRA_SIGNALS} signals, not {len(names)}")
    for name in names:
        if names.count(name) > 1:
            raise HamadaptError(f"the signal {name!r} is named twice")
    return tuple(names)


def choose_groups(inputs: str | Sequence[str] | None, vehicle: Vehicle) -> tuple[str, ...]:
    """The checked names of the groups of signals; a string separates them by commas."""
    if inputs is None:
        multirotor = vehicle.tilts
        return ("velocity", "rotation", "collective") if multirotor else ("velocity", "rate", "rotation")
    names = [name.strip() for name in _names(inputs)]
    for name in names or [""]:
        if name not in SIGNAL_GROUPS:
            raise HamadaptError(f"unknown network input {name!r}; {suggest(name, SIGNAL_GROUPS)}")
    return tuple(name for name in SIGNAL_GROUPS if name in names)


def turn(signals: Tensor, heading: Tensor) -> Tensor:
    """The signals of the same motion, with the world turned about z by `heading`."""
    cosine, sine = heading.cos()[..., None], heading.sin()[..., None]
    x, y = signals[..., 6:9], signals[..., 9:12]
    return torch.cat([signals[..., :6], cosine * x - sine * y, sine * x + cosine * y, signals[..., 12:]], -1)


def input_tensors(
    signals: Array, groups: Sequence[str], extra: Sequence[str], vehicle: Vehicle, turning: bool
) -> dict[str, Array]:
    """The network's `input_*` tensors, for `signals` (n, 17 + extra) seen at every heading if `turning`."""
    low, high = signals.min(0).astype(float), signals.max(0).astype(float)
    offset, spread = signals.mean(0, dtype=float), signals.std(0, dtype=float)
    if turning:
        offset[6:12], spread[6:12] = 0.0, 0.5**0.5
    chosen = np.isin(np.arange(SIGNALS), [i for group in groups for i in SIGNAL_GROUPS[group]])
    for k, name in enumerate(extra, SIGNALS):
        if not (spread[k] > 1e-8 and max(-low[k], high[k]) < min(1e4 * spread[k], 1e8)):
            raise HamadaptError(
                f"the signal {name!r} runs from {low[k]:g} to {high[k]:g} in the logs, which single "
                "precision cannot follow; leave it out, or shift and scale it"
            )
    index = np.flatnonzero(
        np.r_[chosen & _can_vary(vehicle) & (spread[:SIGNALS] > 1e-6), [True] * len(extra)]
    )
    if not len(index):
        raise HamadaptError(f"none of the network's inputs ({', '.join(groups)}) varies in the logs")

    # A signal that barely varies is mostly noise, so each has a least scale.
    least = np.zeros(len(spread))
    for axes, floor in ((slice(0, 3), 0.1), (slice(3, 6), 0.2)):
        least[axes] = max(0.5 * spread[axes].max(), floor)
        high[axes] = 2 * max(high[axes].max(), -low[axes].min(), 5 * floor)
        low[axes] = -high[axes]
    if vehicle.tilts:
        low[:3], high[:3] = np.minimum(low[:3], -_LEAST_AIRSPEED), np.maximum(high[:3], _LEAST_AIRSPEED)
    least[6:15], low[6:15], high[6:15] = 0.3, -1.0, 1.0
    low[15], high[15] = min(low[15], vehicle.command_min.mean()), max(high[15], vehicle.command_max.mean())
    least[15] = 0.05 * (high[15] - low[15])
    margin = _SIGNAL_MARGIN * (high - low)[16:]
    least[16], high[16] = 0.05, high[16] + max((high[16] - low[16]) / 2, 0.1)
    low[16:], high[16:] = low[16:] - margin, high[16:] + margin
    return {
        "input_index": index,
        "input_low": low[index],
        "input_high": high[index],
        "input_offset": offset[index],
        "input_scale": 1 / np.maximum(spread, least)[index],
    }


def _can_vary(vehicle: Vehicle) -> Array:
    """Signals that the free axes can change, and that are measured; in a log the others hold only noise."""
    rotates = vehicle.free_axes[3:]
    rotation = np.outer(~rotates, ~rotates) if rotates.sum() == 1 else np.full((3, 3), rotates.any())
    seen = vehicle.measured_axes
    rotation[:2] &= seen[5]  # Only the last row of R holds without a heading.
    return np.r_[vehicle.free_axes & seen, rotation.ravel(), True, vehicle.free_axes[:3].any() and seen[2]]
