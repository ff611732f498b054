"""A clean log: what every reader and simulator produces, and what training consumes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import HamadaptError
from .._types import Array


@dataclass(eq=False)
class Log:
    """One flight in SI units, world z up, body x forward and z up.

    Attributes:
        time: (n,) s, increasing.
        position: (n, 3) m.
        quaternion_xyzw: (n, 4), body to world.
        velocity_world: (n, 3) m/s.
        rate_body: (n, 3) rad/s.
        command: (n, actuators), issued at `time[i]` and held until the next sample, before the
            actuators' lag.
        segment: (n,) integers. Samples with one number follow each other with no gap between them.
        delay: The age in s of each state at its time stamp; None stands for the vehicle's.
        name: Where it came from.
        report: What reading found and dropped, for people to read.
    """

    time: Array
    position: Array
    quaternion_xyzw: Array
    velocity_world: Array
    rate_body: Array
    command: Array
    segment: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    delay: float | None = None
    name: str = "log"
    report: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not len(self.segment):
            self.segment = np.zeros(len(self.time), dtype=int)
        if len(self.segment) != len(self.time):
            raise HamadaptError(f"{self.name}: 'segment' must have one entry for each time")
