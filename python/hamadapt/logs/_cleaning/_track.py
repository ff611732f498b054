"""From a source's columns to signals in SI units, z up, on one increasing time grid."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._support import rotations
from ..._support.errors import HamadaptError
from ..._support.types import Array
from .. import _series
from .._columns import SIGNAL, TABLES, ColumnMap, Spec
from .._formats._names import standard_layout
from .._formats._parts import JOINED
from .._formats._source import Recorder, Source
from ._align import INVALID, LARGEST, SLOW_HZ, align
from ._state import State, convert, to_attitude
from ._streams import load_streams

_RESET_S = 0.1
_DISARMED_US = 800  # from here to the least pulse of a motor, and at zero, it is stopped


@dataclass
class Track:
    """A log before anything is known about the vehicle. The state is as in `Log`.

    Attributes:
        command: As logged: N, a wrench, RPM, a duty cycle or a throttle. It may have no columns.
        supply: The battery voltage over its nominal value.
        airborne: The log's own flag, if it has one.
        logged: The state before the change of frames, from which the checks try other readings.
        rows: For each sample, its row in `logged`.
        saved: It is a log that `Log.save` wrote.
        applied_gain: The thrust gain that the commands of a saved log include.
        full_throttle: What a throttle command reads at full thrust: 1, or N in a saved log.
        throttle: The collective throttle from 0 to 1, where it is logged beside the motors' commands.
        slow: For each slow signal that was resampled, its own stamps.
        native, never_valid: As in `Source`.
    """

    name: str
    time: Array
    position: Array
    attitude: Array
    velocity: Array
    rate: Array
    command: Array
    segment: Array
    supply: Array | None
    airborne: Array | None
    specs: dict[str, Spec]
    logged: dict[str, Array]
    rows: Array
    saved: bool
    applied_gain: float
    delay: float | None
    report: dict[str, Any]
    full_throttle: float
    throttle: Array | None
    specific_force: Array | None
    rate_command: Array | None
    attitude_command: Array | None
    signals: dict[str, Array]
    slow: dict[str, Array]
    recorder: Recorder
    native: frozenset[str]
    never_valid: list[str]

    @property
    def has_native_state(self) -> bool:
        return self.native >= {"time", *State._fields}

    @property
    def kind(self) -> str:
        """Of the commands; empty when there are none."""
        return self.specs["command"].kind if "command" in self.specs else ""

    def without(self, rows: Array, reason: str) -> "Track":
        """Drop and count some rows. No segment continues across them."""
        if not rows.any():
            return self
        dropped = Counter(self.report["dropped"]) + Counter({reason: int(rows.sum())})
        kept = np.flatnonzero(~rows)
        arrays: dict[str, Any] = {k: v[kept] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        breaks = (np.diff(kept) > 1) | (np.diff(arrays["segment"]) != 0)
        arrays["segment"] = _series.segments(breaks)[: len(kept)]
        arrays["signals"] = {name: values[kept] for name, values in self.signals.items()}
        return replace(self, **arrays, report=self.report | {"dropped": dict(dropped)})


def implied_layout(source: Source) -> dict[str, Any]:
    return standard_layout(source) if source.layout is None else source.layout


def choose_columns(source: Source, columns: ColumnMap) -> dict[str, Spec]:
    """The user's map, over what the format or the standard names imply."""
    where = columns.where if columns.data else source.name
    specs = replace(columns, where=where).over(implied_layout(source)).specs()
    if source.format == JOINED:  # each table was read on its own time column
        specs.pop("time", None)
    elif "time" in specs and specs["time"].kind == "stamps" and source.clock_unit is None:
        if source.clocks is not None:
            raise HamadaptError(f"{where}: {source.name} has time stamps in a fixed unit; leave [time] out")
        del specs["time"]
    return specs


def native_signals(source: Source, columns: ColumnMap) -> frozenset[str]:
    """ROS's frames are conventions, which publishers break; PX4's own messages in a bag are not."""
    layout = source.layout
    if layout is None or source.format == JOINED or columns.data.keys() & {"world", "body"}:
        return frozenset()
    if source.format == "rosbag" and layout.get("world") != "ned":
        return frozenset()
    guessed = {"command"} if source.assumed else set()
    return frozenset(TABLES.keys() - columns.data.keys() - guessed)


def lacking(source: Source, specs: dict[str, Spec], needed: list[str]) -> str:
    """Say which of the needed signals are missing; empty when none is."""
    missing = [name for name in needed if name not in specs and (name != "time" or source.clocks is None)]
    if not missing:
        return ""
    if source.layout is None:
        return (
            f"no columns for {', '.join(missing)}; name them in a column map (--columns), "
            "which `hamadapt inspect` can draft"
        ) + ". For rows at a fixed rate, give `rate` in Hz under [time]" * ("time" in missing)
    if source.too_old:
        return f"the log lacks {' and '.join(missing)}: {source.too_old}"
    if "attitude" in missing and "rate" not in specs and "rate" in source.lacks:
        missing.append("rate")
    named = (f"{name} ({source.lacks[name]})" if source.lacks.get(name) else name for name in missing)
    return f"the log lacks {' and '.join(named)}"


def extract(source: Source, specs: dict[str, Spec]) -> Track:
    """Read the signals that `specs` names; it must name an attitude."""
    streams, saved = load_streams(source, specs)
    # The source may be read again.
    source = replace(source, warnings=[*source.warnings, *source.notes], dropped=source.dropped.copy())
    time, values, rates, slow, stamps = align(source, streams, specs, bool(saved))
    dropped = {reason: int(count) for reason, count in source.dropped.items() if count}
    if len(time) < 2:
        counts = ", ".join(f"{count} {reason}" for reason, count in dropped.items())
        raise HamadaptError(f"{source.name}: fewer than two usable samples" + f" ({counts})" * bool(counts))
    steps, start = np.diff(time), 0.0 if saved else time[0]
    gaps = steps > _series.gap_limit(time)
    segment = _segments(time, gaps, source.resets, values.get("segment"))
    logged = {name: values[name] for name in State._fields if name in values}
    specs = _without_empty_twist(source, logged, specs)
    if "max_thrust" in saved and "command" in specs and len(specs["command"].columns) == 1:
        specs = specs | {"command": replace(specs["command"], kind="throttle")}
    if "command" in rates and (
        rates["command"] < SLOW_HZ / 2 or ("command" in slow and specs["command"].kind != "throttle")
    ):
        source.warnings.append(
            f"the commands are logged at {rates['command']:.0f} Hz only, which hides quick changes"
        )
    derived = [name for name in ("velocity", "rate") if name not in specs]
    track = Track(
        source.name,
        time - start,
        *convert(time, segment, logged, specs),
        command=_command(values["command"], specs["command"])
        if "command" in values
        else np.zeros((len(time), 0)),
        segment=segment,
        supply=values["voltage"][:, 0] if "voltage" in values else None,
        airborne=values["airborne"][:, 0] > 0.5 if "airborne" in values else None,
        specs=specs,
        logged=logged,
        rows=np.arange(len(time)),
        saved=bool(saved),
        applied_gain=saved.get("applied_gain", 1.0),
        delay=saved.get("delay"),
        report={
            "format": source.format,
            "records": len(stamps),
            "duration_s": float(np.ptp(stamps[np.abs(stamps) < LARGEST])),
            "rate_hz": 1 / _series.period(time),
            "rates_hz": {
                name: round(hz, 1)
                for name, hz in rates.items()
                if hz and name not in ("segment", "airborne", "voltage")
            },
            "gaps": int(gaps.sum()),
            "longest_gap_s": float(steps[gaps].max(initial=0.0)),
            "derived": derived,
            "dropped": dropped,
            "cuts": [
                {
                    "reason": INVALID,
                    "start_s": float(max(first, time[0]) - start),
                    "end_s": float(last - start),
                }
                for first, last in _joined(source.invalid)
                if last > time[0]
            ],
            "warnings": source.warnings,
        },
        full_throttle=saved.get("max_thrust", 1.0),
        **_optional(values, specs),
        slow={name: own - start for name, own in slow.items()},
        recorder=source.recorder,
        native=source.native,
        never_valid=source.never_valid,
    )
    return track.without(np.equal(*_series.bounds(segment)), "alone between gaps") if derived else track


def _joined(spans: Array) -> Array:
    """Spans of time, with those that overlap made one."""
    starts, ends = np.sort(spans, axis=0).T
    apart = starts[1:] > ends[:-1]
    return np.c_[np.r_[starts[:1], starts[1:][apart]], np.r_[ends[:-1][apart], ends[-1:]]]


def _without_empty_twist(source: Source, logged: dict[str, Array], specs: dict[str, Spec]) -> dict[str, Spec]:
    """A publisher of poses may leave its twist at zero."""
    for name, integral in (("velocity", "position"), ("rate", "attitude")):
        moves = integral in logged and np.ptp(logged[integral], axis=0).max() > 0.01
        if moves and name in logged and not logged[name].any():
            source.warnings.append(f"the logged {name} is always zero, so it is derived from the pose")
            specs = {key: spec for key, spec in specs.items() if key != name}
    return specs


def _optional(values: dict[str, Array], specs: dict[str, Spec]) -> dict[str, Any]:
    """The fields of a track that a log may lack, in our frames."""
    known = {name: array for name, array in values.items() if np.isfinite(array).all(axis=1).any()}
    fields: dict[str, Any] = {name: known.get(name) for name in ("specific_force", "rate_command")}
    fields = {
        name: rotations.swap_body(v) if v is not None and specs[name].z_down_body else v
        for name, v in fields.items()
    }
    asked = known.get("attitude_command")
    return fields | {
        "attitude_command": None if asked is None else to_attitude(asked, specs["attitude_command"]),
        "throttle": known["throttle"][:, 0] if "throttle" in known else None,
        "signals": {
            name.removeprefix(SIGNAL): values[name][:, 0] for name in specs if name.startswith(SIGNAL)
        },
    }


def _segments(time: Array, gaps: Array, resets: Array, stated: Array | None) -> Array:
    # A reset is seen late in a slow topic, so the steps just before it are cut off too.
    breaks = gaps.copy()
    for moments in (resets, resets - _RESET_S):
        after = np.searchsorted(time, moments)
        breaks[after[(after > 0) & (after < len(time))] - 1] = True
    if stated is None:
        return _series.segments(breaks)
    changes = np.diff(stated[:, 0].astype(int))
    breaks |= changes != 0
    return stated[:, 0].astype(int) if np.array_equal(changes > 0, breaks) else _series.segments(breaks)


def _command(command: Array, spec: Spec) -> Array:
    if spec.kind == "wrench" and spec.z_down_body:
        return command * ([1, 1, -1, -1] if command.shape[1] == 4 else [1, -1, -1, 1, -1, -1])
    if spec.kind != "pwm":
        return command
    pulse = command / spec.factor + spec.offset
    stopped = (spec.offset >= _DISARMED_US) & (np.abs(pulse) < 1e-6)
    if not spec.reversible:
        stopped |= (command < 0) & (spec.offset > 0) & ((command > -0.2) | (pulse >= _DISARMED_US))
    command = np.where(stopped, 0.0, command)
    if spec.expo:  # the positive root of expo s² + (1 - expo) s = |command|
        rest = 1 - spec.expo
        return (
            np.sign(command) * (np.sqrt(rest**2 + 4 * spec.expo * np.abs(command)) - rest) / (2 * spec.expo)
        )
    return command
