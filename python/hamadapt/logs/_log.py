"""A clean log: what every reader and simulator produces, and what training consumes."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._support.errors import HamadaptError
from .._support.files import atomic_path
from .._support.log_columns import column_names, signal_column
from .._support.types import Array, PathLike

FORMAT = 2  # adds signals, the specific force, and commands to an autopilot
_WIDTHS = {"position": 3, "quaternion_xyzw": 4, "velocity_world": 3, "rate_body": 3, "command": None}
_OPTIONAL_WIDTHS = {"specific_force": 3, "rate_command": 3, "attitude_command": 4}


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
            actuators' lag. Above an autopilot it is (n, 1): the thrust asked for, in N.
        segment: (n,) integers. Samples with one number follow each other with no gap between them.
        delay: The age in s of each state at its time stamp; None stands for the vehicle's.
        name: Where it came from.
        report: What reading found and dropped, for people to read. Above an autopilot, its "max_thrust" is
            the thrust in N that full throttle stood for.
        signals: Any other logged numbers by name, each (n,); NaN where one is unknown.
        specific_force: (n, 3) m/s² in the body frame: the accelerometer, +9.81 on z at rest. Or None.
        rate_command: (n, 3) rad/s, the body rates asked of an autopilot, held like `command`. It is NaN
            in rows that were commanded otherwise, and None if all were.
        attitude_command: (n, 4) x, y, z, w, the attitude asked of an autopilot; NaN or None likewise.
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
    signals: dict[str, Array] = field(default_factory=dict)
    specific_force: Array | None = None
    rate_command: Array | None = None
    attitude_command: Array | None = None

    def __post_init__(self) -> None:
        self.time = np.asarray(self.time, dtype=float)
        if self.time.ndim != 1:
            raise HamadaptError(f"{self.name}: 'time' must have shape (n,), not {self.time.shape}")
        count = len(self.time)
        for key, width in _widths(self).items():
            array = np.asarray(getattr(self, key), dtype=float)
            if array.ndim != 2 or array.shape != (count, width or array.shape[1]):
                shape = f"({count}, {width or 'actuators'})"
                raise HamadaptError(f"{self.name}: {key!r} must have shape {shape}, not {array.shape}")
            setattr(self, key, array)
        self.segment = np.asarray(self.segment) if len(self.segment) else np.zeros(count, dtype=int)
        if len(self.segment) != count:
            raise HamadaptError(f"{self.name}: 'segment' must have one entry for each time")
        self.signals = {key: np.asarray(values, dtype=float) for key, values in self.signals.items()}
        for key, values in self.signals.items():
            if not isinstance(key, str) or not key:
                raise HamadaptError(f"{self.name}: a signal's name must be some text, not {key!r}")
            if values.shape != (count,):
                raise HamadaptError(
                    f"{self.name}: signal {key!r} must have shape ({count},), not {values.shape}"
                )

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


def split_columns(key: str, array: Array) -> dict[str, Array]:
    return dict(zip(column_names(key, array.shape[1]), array.T, strict=True))


def _widths(log: Log) -> dict[str, int | None]:
    """The 2-D arrays that a log has."""
    return _WIDTHS | {key: width for key, width in _OPTIONAL_WIDTHS.items() if getattr(log, key) is not None}


def saved_arrays(log: Log) -> dict[str, Any]:
    """What a saved log holds, by name, in the oldest format that holds it."""
    widths = _widths(log)
    arrays: dict[str, Any] = {key: getattr(log, key) for key in ("time", *widths, "segment")}
    arrays |= {signal_column(name): values for name, values in log.signals.items()}
    if log.delay is not None:
        arrays["delay"] = log.delay
    if "max_thrust" in log.report:
        arrays["max_thrust"] = log.report["max_thrust"]
    version = FORMAT if log.signals or "max_thrust" in arrays or len(widths) > len(_WIDTHS) else 1
    return arrays | {"applied_gain": log.report.get("applied_gain", 1.0), "hamadapt_format": version}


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
