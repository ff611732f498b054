"""A log made of topics, each a table with stamps of its own. A column is `topic.field`."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._kinds import MAX_ACTUATORS
from ..._support.types import Array
from .. import _series
from ._source import Request, Source

Table = tuple[Array, dict[str, Array]]  # the stamps in s, and the fields
_SAME_CLOCK_S = 0.5  # two stamps of one message differ by less
_RESTART_S = 2.0  # a clock that falls back by more was started again
_PULSES_US = (1000, 2000)  # the usual range
_PLAUSIBLE_US = (800, 2200)
_FASTER = 1.5  # a source of a signal is passed over only for one that is this much faster


class Topics:
    """Reads each topic when it is first used. The functions that know a format fill in `layout`."""

    def __init__(
        self, name: str, format: str, fields: Mapping[str, Iterable[str]], read: Callable[[str], Table]
    ) -> None:
        self._read = read
        self._tables: dict[str, Table] = {}
        self._owners: dict[str, tuple[str, str]] = {}
        self.layout: dict[str, Any] = {}
        self.clocks: dict[str, Array] = {}
        self.source = Source(name, format, [], self._load, self.clocks, self.layout)
        for topic, names in fields.items():
            self.announce(topic, names)

    def announce(self, topic: str, fields: Iterable[str]) -> None:
        for field in fields:
            if (column := _column(topic, field)) not in self._owners:
                self._owners[column] = topic, field
                self.source.names.append(column)

    def has(self, topic: str, *fields: str) -> bool:
        return all(self._owners.get(_column(topic, field)) == (topic, field) for field in fields)

    def _table(self, topic: str) -> Table:
        if topic not in self._tables:
            self._tables[topic] = self._read(topic)
        return self._tables[topic]

    def time(self, topic: str) -> Array:
        return self._table(topic)[0]

    def get(self, topic: str, field: str) -> Array:
        time, fields = self._table(topic)
        with np.errstate(invalid="ignore"):
            return np.asarray(fields[field], dtype=float) if field in fields else np.full(len(time), np.nan)

    def put(self, topic: str, field: str, values: Array) -> None:
        self._table(topic)[1][field] = values
        self.announce(topic, [field])

    def add(self, topic: str, time: Array, fields: dict[str, Array]) -> None:
        """A topic that is worked out from others."""
        self._tables[topic] = time, fields
        self.announce(topic, fields)

    def held(self, topic: str, field: str, at: Array) -> Array:
        """The latest value at each time, or else the first."""
        order = np.argsort(self.time(topic), kind="stable")
        rows = np.maximum(np.searchsorted(self.time(topic)[order], at, side="right") - 1, 0)
        return self.get(topic, field)[order[rows]]

    def blank(self, topic: str, fields: Iterable[str], rows: Array) -> None:
        for field in fields:
            self.put(topic, field, np.where(rows, np.nan, self.get(topic, field)))

    def blank_invalid(self, topic: str, fields: Sequence[str], valid: Array, flag: str) -> None:
        """Blank the estimates that the autopilot marks as invalid, unless that would leave none."""
        if not valid.any():
            self.source.warnings.append(f"{flag} is never set, so that estimate is not sound")
            self.source.never_valid.append(flag)
            return
        self.blank(topic, fields, ~valid)
        edges = np.flatnonzero(np.diff(~valid, prepend=False, append=False)).reshape(-1, 2)
        self.source.invalid = np.vstack([self.source.invalid, self.time(topic)[edges - np.arange(2)]])

    def reset_at(self, times: Array) -> None:
        self.source.resets = np.concatenate([self.source.resets, times])

    def reset_on_change(self, topic: str, *fields: str) -> None:
        for field in fields:
            if self.has(topic, field):
                self.reset_at(self.time(topic)[1:][np.abs(np.diff(self.get(topic, field))) > 0])

    def known(self, topic: str, fields: Sequence[str]) -> bool:
        """Whether some message has a number in all of these fields."""
        if not fields or not self.has(topic, *fields):
            return False
        return bool(np.all([np.isfinite(self.get(topic, field)) for field in fields], axis=0).any())

    def fastest(self, options: Iterable[tuple[str, Sequence[str]]]) -> tuple[str, Sequence[str]]:
        """The first known one of (topic, fields), unless a later one has clearly more messages."""
        best: tuple[str, Sequence[str]] = "", ()
        for topic, fields in options:
            if self.known(topic, fields) and (
                not best[1] or len(self.time(topic)) > _FASTER * len(self.time(best[0]))
            ):
                best = topic, fields
        return best

    def offer(self, signal: str, topic: str, fields: Sequence[str] | str, **keys: Any) -> bool:
        """Take these fields for a signal, if they are known and nothing else was taken."""
        names = [fields] if isinstance(fields, str) else fields
        if signal in self.layout or not self.known(topic, names):
            return False
        columns = [_column(topic, name) for name in names]
        self.layout[signal] = (
            {"column": columns[0]} if isinstance(fields, str) else {"columns": columns}
        ) | keys
        return True

    def offer_voltage(self, topic: str, field: str, scale: float = 1.0) -> None:
        """Zero or less stands for an unknown voltage in every format."""
        if "signals" not in self.layout and self.has(topic, field) and (self.get(topic, field) > 0).any():
            self.blank(topic, [field], self.get(topic, field) <= 0)
            self.layout["signals"] = {"voltage": {"column": _column(topic, field), "scale": scale}}

    def offer_airborne(self, time: Array, flag: Array) -> None:
        self.add("", time, {"airborne": flag})
        self.offer("airborne", "", "airborne")

    def offer_pulses(self, topic: str, channels: Sequence[str], request: Request) -> None:
        """Servo outputs, in a log that does not say which are motors: those that move, in their order."""
        moving = []
        for name in channels if "command" not in self.layout else ():
            pulses = self.get(topic, name) if self.has(topic, name) else np.zeros(0)
            pulses = pulses[(pulses >= _PLAUSIBLE_US[0]) & (pulses <= _PLAUSIBLE_US[1])]
            if len(pulses) and np.ptp(pulses) > 0:
                moving.append(name)
        motors = moving[: request.actuators or MAX_ACTUATORS]
        neutral = {"neutral": sum(_PULSES_US) / 2} if request.reversible else {}
        if self.offer("command", topic, motors, kind="pwm", range=list(_PULSES_US), **neutral):
            self.source.assumed = (
                f"the log does not say which outputs are motors, nor their range: {', '.join(motors)} of "
                f"{topic} are taken, from {_PULSES_US[0]} to {_PULSES_US[1]} µs; "
                "a column map's [command] sets both"
            )

    def warn_of_changes(self, changed: Iterable[str], pattern: str) -> None:
        if names := sorted({name for name in changed if re.fullmatch(pattern, name)}):
            self.source.warnings.append(
                f"{', '.join(names)} changed during the log; the motors are read with the first value"
            )

    def _load(self, wanted: list[str]) -> dict[str, Array]:
        self.clocks |= {column: self.time(self._owners[column][0]) for column in wanted}
        return {column: self.get(*self._owners[column]) for column in wanted}


def _column(topic: str, field: str) -> str:
    return f"{topic}.{field}" if topic else field


def indexed(stem: str, count: int) -> list[str]:
    return [f"{stem}[{i}]" for i in range(count)]


class CommonClock:
    """Puts messages on the clock of a reference topic, given when each was received and its own stamp.

    A message's own stamp is free of the transport's jitter, but is of use only on the reference's clock.
    """

    def __init__(self, received: Array, own: Array) -> None:
        stamped = np.isfinite(own) & (own > 0)
        self._usable = stamped.mean() > 0.5 and _series.period(own[stamped]) > 0
        order = np.argsort(received[stamped], kind="stable")
        self._received, own = received[stamped][order], own[stamped][order]
        self._ages = self._received - own
        # After a restart the clock goes on from where it was, plus the time that passed.
        jumps = np.where(np.diff(own) < -_RESTART_S, np.diff(self._ages), 0.0)
        self._shifts = _series.running_sum(jumps)

    def __call__(self, received: Array, own: Array) -> Array:
        if not self._usable:
            return received
        rows = np.maximum(np.searchsorted(self._received, received, side="right") - 1, 0)
        ages = self._ages[rows]
        guess = received if abs(np.median(self._ages)) < _SAME_CLOCK_S else received - ages
        agrees = np.abs(received - own - ages) < _SAME_CLOCK_S
        late = (own > 0) & (agrees.mean() > 0.9) & (np.abs(received - own - ages) < 10 * _RESTART_S)
        if _series.period(own[agrees]) <= 0 or agrees.mean() < 0.5:
            return guess + self._shifts[rows]
        return np.where(agrees | late, own, guess) + self._shifts[rows]
