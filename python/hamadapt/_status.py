"""What happened in a step."""

from enum import IntFlag


class Status(IntFlag):
    """OK, or any of the other flags. docs/safety.md says what the step does in each case."""

    OK = 0
    SATURATED = 1 << 0
    INVALID_STATE = 1 << 1
    INVALID_QUATERNION = 1 << 2
    INVALID_REFERENCE = 1 << 3
    INVALID_PERIOD = 1 << 4
    OUTLIER = 1 << 5
    OUT_OF_RANGE = 1 << 6
    GROUNDED = 1 << 7
    LIMITED = 1 << 8
    WEIGHTS_LIMITED = 1 << 9
    NUMERICAL = 1 << 10
    STALE = 1 << 12
    INVALID_SIGNAL = 1 << 13
    OSCILLATING = 1 << 14
    SURFACED = 1 << 15

    def __str__(self) -> str:
        # Python 3.10 gives no name to a combination of flags.
        return self.name or "|".join(str(flag.name) for flag in Status if flag & self) or str(int(self))

    def __format__(self, spec: str) -> str:
        return format(int(self), spec) if spec else str(self)
