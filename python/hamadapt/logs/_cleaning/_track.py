"""From a source's columns to signals in SI units, z up, on one increasing time grid."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._errors import HamadaptError
from ..._types import Array
from .. import _series
from .._columns import ColumnMap, Spec
from .._formats._names import standard_layout
from .._formats._source import Source
from .._log import FORMAT
from ._align import LARGEST, Stream, align
from ._state import State, convert

_SAVED = ("hamadapt_format", "segment", "delay", "applied_gain")


@dataclass
class Track:
    """A log before anything is known about the vehicle. The state is as in `Log`.

    Attributes:
        command: As logged: N, a wrench, RPM, or a duty cycle from 0 to 1. It may have no columns.
        supply: The battery voltage over its nominal value.
        airborne: The log's own flag, if it has one.
        logged: The state before the change of frames, from which the checks try other readings.
        rows: For each sample, its row in `logged`.
        saved: It is a log that `Log.save` wrote.
        applied_gain: The thrust gain that the commands of a saved log include.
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
        return replace(self, **arrays, report=self.report | {"dropped": dict(dropped)})


def implied_layout(source: Source) -> dict[str, Any]:
    return standard_layout(source) if source.layout is None else source.layout


def choose_columns(source: Source, columns: ColumnMap) -> dict[str, Spec]:
    """The user's map, over what the format or the standard names imply."""
    where = columns.where if columns.data else source.name
    return replace(columns, where=where).over(implied_layout(source)).specs()


def lacking(source: Source, specs: dict[str, Spec], needed: list[str]) -> str:
    """Say which of the needed signals are missing; empty when none is."""
    missing = [name for name in needed if name not in specs and (name != "time" or source.clocks is None)]
    if not missing:
        return ""
    if source.layout is None:
        return (
            f"no columns for {', '.join(missing)}; name them in a column map (--columns), "
            "which `hamadapt inspect` can draft"
        )
    if "attitude" in missing and "rate" not in specs and "rate" in source.lacks:
        missing.append("rate")
    named = (f"{name} ({source.lacks[name]})" if source.lacks.get(name) else name for name in missing)
    return f"the log lacks {' and '.join(named)}"


def extract(source: Source, specs: dict[str, Spec]) -> Track:
    """Read the signals that `specs` names; it must name an attitude."""
    streams, saved = _load(source, specs)
    source = replace(
        source, warnings=[*source.warnings], dropped=source.dropped.copy()
    )  # it may be read again
    stamps = streams["attitude"].time
    records, stamps = len(stamps), stamps[np.abs(stamps) < LARGEST]
    time, values = align(source, streams)
    dropped = {reason: int(count) for reason, count in source.dropped.items() if count}
    if len(time) < 2:
        counts = ", ".join(f"{count} {reason}" for reason, count in dropped.items())
        raise HamadaptError(f"{source.name}: fewer than two usable samples" + f" ({counts})" * bool(counts))
    steps = np.diff(time)
    gaps = steps > _series.gap_limit(time)
    segment = _segments(time, gaps, source.resets, values.get("segment"))
    logged = {name: values[name] for name in State._fields if name in values}
    warnings = source.warnings
    for name in ("velocity", "rate"):  # a publisher of poses may leave its twist at zero
        pose = logged.get("position" if name == "velocity" else "attitude")
        if (
            name in logged
            and not logged[name].any()
            and pose is not None
            and np.ptp(pose, axis=0).max() > 0.01
        ):
            warnings.append(f"the logged {name} is always zero, so it is derived from the pose")
            specs = {key: spec for key, spec in specs.items() if key != name}
    derived = [name for name in ("velocity", "rate") if name not in specs]
    track = Track(
        source.name,
        time if saved else time - time[0],
        *convert(time, segment, logged, specs),
        command=_command(values, specs) if "command" in values else np.zeros((len(time), 0)),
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
            "records": records,
            "duration_s": float(np.ptp(stamps)),
            "rate_hz": 1 / _series.period(time),
            "gaps": int(gaps.sum()),
            "longest_gap_s": float(steps[gaps].max(initial=0.0)),
            "derived": derived,
            "dropped": dropped,
            "warnings": warnings,
        },
    )
    return track.without(np.equal(*_series.bounds(segment)), "alone between gaps") if derived else track


def _segments(time: Array, gaps: Array, resets: Array, stated: Array | None) -> Array:
    # A slower stream is interpolated across a reset, so the steps just before it are cut off too.
    breaks = gaps.copy()
    for moments in (resets, resets - 0.1):
        after = np.searchsorted(time, moments)
        breaks[after[(after > 0) & (after < len(time))] - 1] = True
    if stated is None:
        return _series.segments(breaks)
    changes = np.diff(stated[:, 0].astype(int))
    breaks |= changes != 0
    return stated[:, 0].astype(int) if np.array_equal(changes > 0, breaks) else _series.segments(breaks)


def _command(values: dict[str, Array], specs: dict[str, Spec]) -> Array:
    command, spec = values["command"], specs["command"]
    if spec.kind == "wrench" and spec.z_down_body:
        return command * ([1, 1, -1, -1] if command.shape[1] == 4 else [1, -1, -1, 1, -1, -1])
    if spec.kind == "pwm" and spec.offset > 0:  # a pulse a little shorter than the least means disarmed
        return np.where((command < 0) & (command > -0.2), 0.0, command)
    return command


def _load(source: Source, specs: dict[str, Spec]) -> tuple[dict[str, Stream], dict[str, float]]:
    """Each signal with its stamps, and the settings of a log that we saved."""
    names = {key: [name and source.find(name, key) for name in spec.columns] for key, spec in specs.items()}
    extras = {key: source.find(key, key) for key in _SAVED if source.has(_SAVED[0], key)}
    data = source.load(
        sorted({name for group in (*names.values(), extras.values()) for name in group if name})
    )
    saved = _settings(source.name, {key: data[name] for key, name in extras.items() if key != "segment"})
    clocks = source.clocks or {}
    if "time" in specs:
        (name,) = names.pop("time")
        clock = data[name].astype(float) * (1.0 if name in source.stamped else specs["time"].factor[0])
        if len(clock) and not np.isfinite(clock).any():
            raise HamadaptError(f"{source.name}: column {name!r} holds no numbers or date-times")
        clocks = dict.fromkeys(data, clock)
    streams = {
        signal: _stream(source.name, group, specs[signal], data, clocks[next(filter(None, group))])
        for signal, group in names.items()
        if any(group)
    }
    if "segment" in extras:
        streams["segment"] = Stream(clocks[extras["segment"]], data[extras["segment"]][:, None].astype(float))
    if specs["attitude"].kind != "euler":
        _blank_non_rotations(source.name, streams.get("attitude"), specs["attitude"])
    elif "attitude" not in streams:
        if "position" not in streams:
            raise HamadaptError(f"{source.name}: the column map names no position or attitude column")
        streams["attitude"] = Stream(streams["position"].time, np.zeros_like(streams["position"].values))
    return streams, saved


def _stream(where: str, group: list[str], spec: Spec, data: dict[str, Array], time: Array) -> Stream:
    values = np.zeros((len(time), len(group)))
    for i, name in enumerate(group):
        if not name:
            continue
        if len(data[name]) != len(time):
            raise HamadaptError(
                f"{where}: {name!r} has {len(data[name])} samples for {len(time)} time stamps"
            )
        with np.errstate(invalid="ignore", over="ignore"):
            column = data[name].astype(float)
            values[:, i] = np.where(np.abs(column) < LARGEST, (column - spec.offset) * spec.factor[i], np.nan)
        if len(time) and np.isnan(values[:, i]).all():
            raise HamadaptError(f"{where}: column {name!r} holds no numbers")
    return Stream(time, values)


def _settings(name: str, columns: dict[str, Array]) -> dict[str, float]:
    finite = {key: column[np.isfinite(column)] for key, column in columns.items()}
    saved = {key: float(column[0]) for key, column in finite.items() if len(column)}
    if saved.get("hamadapt_format", 0) > FORMAT:
        raise HamadaptError(
            f"{name}: format {saved['hamadapt_format']:g} is newer than this release reads ({FORMAT}); "
            "upgrade hamadapt"
        )
    if saved.get("delay", 0) < 0 or saved.get("applied_gain", 1) <= 0:
        raise HamadaptError(f"{name}: 'delay' cannot be negative, and 'applied_gain' must be positive")
    return saved


def _blank_non_rotations(name: str, stream: Stream | None, spec: Spec) -> None:
    if stream is None:
        raise HamadaptError(f"{name}: the column map names no column of the quaternion")
    norm = np.linalg.norm(stream.values, axis=1)
    wrong = np.abs(norm - 1) > 0.1
    if 2 * wrong.sum() > np.isfinite(norm).sum():
        raise HamadaptError(
            f"{name}: {', '.join(spec.columns)} is not a unit quaternion: its length is "
            f"{np.median(norm[wrong]):.3g}"
        )
    stream.values[wrong] = np.nan
