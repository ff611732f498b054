"""A clean log: what every reader and simulator produces, and what training consumes."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import HamadaptError
from .._files import atomic_path
from .._types import Array, PathLike
from ._arrays import split_columns

FORMAT = 1
_WIDTHS = {"position": 3, "quaternion_xyzw": 4, "velocity_world": 3, "rate_body": 3, "command": None}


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
        self.time = np.asarray(self.time, dtype=float)
        if self.time.ndim != 1:
            raise HamadaptError(f"{self.name}: 'time' must have shape (n,), not {self.time.shape}")
        count = len(self.time)
        for key, width in _WIDTHS.items():
            array = np.asarray(getattr(self, key), dtype=float)
            if array.ndim != 2 or array.shape != (count, width or array.shape[1]):
                shape = f"({count}, {width or 'actuators'})"
                raise HamadaptError(f"{self.name}: {key!r} must have shape {shape}, not {array.shape}")
            setattr(self, key, array)
        self.segment = np.asarray(self.segment) if len(self.segment) else np.zeros(count, dtype=int)
        if len(self.segment) != count:
            raise HamadaptError(f"{self.name}: 'segment' must have one entry for each time")

    def save(self, path: PathLike) -> None:
        """Write the log atomically, as .csv or .npz. Either reads back without a column map."""
        suffix = Path(path).suffix.lower()
        if suffix not in (".csv", ".npz"):
            raise HamadaptError(f"{path}: a log is saved as .csv or .npz")
        arrays = saved_arrays(self)
        with atomic_path(path) as temporary:
            if suffix == ".csv":
                _write_csv(temporary, arrays)
            else:
                with temporary.open("wb") as file:
                    np.savez(file, **arrays)


def saved_arrays(log: Log) -> dict[str, Any]:
    """What a saved log holds, by name."""
    arrays: dict[str, Any] = {key: getattr(log, key) for key in ("time", *_WIDTHS, "segment")}
    if log.delay is not None:
        arrays["delay"] = log.delay
    return arrays | {"applied_gain": log.report.get("applied_gain", 1.0), "hamadapt_format": FORMAT}


def _write_csv(path: Path, arrays: dict[str, Any]) -> None:
    """A plain table with the settings as constant columns, so that they survive a spreadsheet."""
    count = len(arrays["time"])
    columns: dict[str, Array] = {}
    for key, value in arrays.items():
        columns |= split_columns(key, value) if np.ndim(value) == 2 else {key: np.broadcast_to(value, count)}
    with path.open("w", encoding="ascii", newline="") as file:
        file.write(",".join(columns) + "\n")
        for start in range(0, count, 8192):
            block = (map(repr, column[start : start + 8192].tolist()) for column in columns.values())
            file.writelines(",".join(row) + "\n" for row in zip(*block, strict=True))
