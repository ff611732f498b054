"""Short recordings under one condition, joined into one log."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..logs import Log

_FIELDS = ("position", "quaternion_xyzw", "velocity_world", "rate_body", "command")


def join_segments(parts: Sequence[Log], name: str) -> Log:
    """One log in which each of `parts`, all of one length and period, is a segment."""
    count, period = len(parts[0].time), parts[0].time[1] - parts[0].time[0]
    segment = np.repeat(np.arange(len(parts)), count)
    arrays: dict[str, Any] = {key: np.concatenate([getattr(part, key) for part in parts]) for key in _FIELDS}
    return Log(
        time=(np.arange(len(segment)) + segment) * period,
        **arrays,
        segment=segment,
        delay=0.0,
        name=name,
    )
