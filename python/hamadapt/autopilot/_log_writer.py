"""A flight's log as a CSV that grows row by row, so that it is whole up to the moment of any crash."""

import os
import threading
from collections import deque
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import numpy as np

from .._support.errors import HamadaptError
from .._support.log_columns import column_names, signal_column
from .._support.types import PathLike

_FORMAT = 2  # of a saved log: the first that has signals and commands to an autopilot
_SYNC_ROWS = 100  # between writes to the disk itself, for when the power goes too


class LogWriter:
    """Rows wait until they are known to have been obeyed. A thread writes them, as a disk can stall."""

    def __init__(self, path: PathLike, max_thrust: float) -> None:
        self.path, self._max_thrust = Path(path), max_thrust
        if self.path.suffix.lower() != ".csv":
            raise HamadaptError(f"{path}: a flight's log is written as .csv")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self.path.open("x", encoding="ascii", newline="")
        except OSError as error:
            exists = self.path.exists()
            why = "exists, and a log is never overwritten" if exists else f"cannot write: {error.strerror}"
            raise HamadaptError(f"{path}: {why}") from None
        self._waiting: deque[tuple[float, dict[str, Any]]] = deque()
        self._queue: SimpleQueue[list[dict[str, Any]] | None] = SimpleQueue()
        self._written = 0
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._write_all, daemon=True)
        self._thread.start()

    def add(self, sent: float, row: dict[str, Any], obeyed_until: float) -> None:
        """`row` has one sample of Log's fields. The two times are of one clock."""
        if self._error:
            raise HamadaptError(f"{self.path}: cannot write: {self._error}")
        self._waiting.append((sent, row))
        self._release(obeyed_until)

    def _release(self, until: float) -> None:
        rows = []
        while self._waiting and self._waiting[0][0] <= until:
            rows.append(self._waiting.popleft()[1])
        if rows:
            self._queue.put(rows)

    def close(self, obeyed_until: float) -> None:
        """A log without rows is removed."""
        self._release(obeyed_until)
        self._queue.put(None)
        self._thread.join()
        if not self._written:
            self.path.unlink(missing_ok=True)

    def _write_all(self) -> None:
        try:
            with self._file:
                while rows := self._queue.get():
                    self._write(rows)
                os.fsync(self._file.fileno())
        except Exception as error:  # The flight's thread raises it.
            self._error = error

    def _columns(self, row: dict[str, Any]) -> dict[str, float]:
        columns: dict[str, float] = {}
        for key, value in row.items():
            if key == "signals":
                columns |= {signal_column(name): number for name, number in value.items()}
            elif np.ndim(value):
                columns |= dict(zip(column_names(key, len(value)), value, strict=True))
            else:
                columns[key] = value
        return columns | {"max_thrust": self._max_thrust, "applied_gain": 1.0, "hamadapt_format": _FORMAT}

    def _write(self, rows: list[dict[str, Any]]) -> None:
        table = [self._columns(row) for row in rows]
        lines = [] if self._written else [",".join(table[0])]
        lines += [",".join(f"{number:.12g}" for number in row.values()) for row in table]
        self._file.write("\n".join(lines) + "\n")
        self._file.flush()
        before, self._written = self._written, self._written + len(rows)
        if before // _SYNC_ROWS != self._written // _SYNC_ROWS:
            os.fsync(self._file.fileno())
