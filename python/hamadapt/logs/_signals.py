"""From a source's columns to signals in SI units, z up, on one increasing time grid."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import HamadaptError
from .._types import Array
from . import _series
from ._columns import ColumnMap, Spec, parse_columns
from ._log import FORMAT
from ._names import standard_layout
from ._source import Source

_STATE = ("position", "attitude", "velocity", "rate")
_SAVED = ("hamadapt_format", "segment", "delay", "calibrated")
_FLIP = np.array([1.0, -1.0, -1.0])
_HALF = np.sqrt(0.5)
_NED_TO_ENU = np.array([_HALF, _HALF, 0.0, 0.0])
_FLU_TO_FRD = np.array([1.0, 0.0, 0.0, 0.0])
_LARGEST = 1e30  # loggers mark missing values with the largest float


@dataclass
class Signals:
    """A log before anything is known about the vehicle. The state is as in `Log`.

    Attributes:
        command: As logged: N, a wrench, RPM, or a duty cycle from 0 to 1. It may have no columns.
        supply: The battery voltage over its nominal value.
        airborne: The log's own flag, if it has one.
        derived: The signals that were not logged but differentiated.
        calibrated: The commands are true thrusts already.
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
    derived: list[str]
    saved: bool
    calibrated: bool
    delay: float | None
    report: dict[str, Any]

    @property
    def kind(self) -> str:
        return self.specs["command"].kind if "command" in self.specs else ""

    def without(self, rows: Array, reason: str) -> "Signals":
        """Drop and count some rows. No segment continues across them."""
        if not rows.any():
            return self
        dropped = Counter(self.report["dropped"]) + Counter({reason: int(rows.sum())})
        kept = np.flatnonzero(~rows)
        arrays: dict[str, Any] = {k: v[kept] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        breaks = (np.diff(kept) > 1) | (np.diff(arrays["segment"]) != 0)
        arrays["segment"] = _series.segments(breaks)[: len(kept)]
        return replace(self, **arrays, report=self.report | {"dropped": dict(dropped)})


@dataclass
class _Stream:
    time: Array
    values: Array


def choose_columns(source: Source, columns: ColumnMap) -> dict[str, Spec]:
    """The user's map, over what the format or the standard names imply."""
    layout = standard_layout(source) if source.layout is None else source.layout
    implied = parse_columns(layout, source.name) if set(layout) - {"world", "body"} else {}
    if source.layout is None and any(s and (s.z_down_world or s.z_down_body) for s in columns.values()):
        frames = next(spec for spec in columns.values() if spec)
        implied = {
            name: spec and replace(spec, z_down_world=frames.z_down_world, z_down_body=frames.z_down_body)
            for name, spec in implied.items()
        }
    return {name: spec for name, spec in (implied | columns).items() if spec}


def require(source: Source, specs: dict[str, Spec], needed: list[str]) -> None:
    missing = [name for name in needed if name not in specs and not (name == "time" and source.clocks)]
    if not missing:
        return
    if source.layout is None:
        raise HamadaptError(
            f"{source.name}: no columns for {', '.join(missing)}; name them in a column map (--columns), "
            "which `hamadapt inspect` can draft"
        )
    missing += [name for name in ("rate",) if name not in specs and "attitude" in missing]
    lacks = "; ".join(f"{name} ({source.lacks[name]})" if name in source.lacks else name for name in missing)
    raise HamadaptError(f"{source.name}: the log lacks {lacks}. Log these, or name others in a column map")


def extract(source: Source, specs: dict[str, Spec]) -> Signals:
    """Read the signals that `specs` names; it must name an attitude."""
    streams, saved = _load(source, specs)
    records, dropped = len(streams["attitude"].time), source.dropped
    time, values, usable = _align(source, streams)
    if len(time) < 2:
        counts = ", ".join(f"{count} {reason}" for reason, count in dropped.items() if count)
        raise HamadaptError(f"{source.name}: fewer than two usable samples" + f" ({counts})" * bool(counts))
    steps = np.diff(time)
    gaps = steps > _series.gap_limit(time)
    breaks = gaps | (np.diff(values["segment"][:, 0]) != 0) if "segment" in values else gaps
    segment = _series.segments(breaks)
    if "segment" in values and np.array_equal(np.diff(values["segment"][:, 0]) > 0, breaks):
        segment = values["segment"][:, 0].astype(int)
    state = _state(source.name, time, values, specs, segment)
    command = values.get("command", np.zeros((len(time), 0)))
    if "command" in specs and specs["command"].kind == "wrench" and specs["command"].z_down_body:
        command = command * np.concatenate([[1.0] if command.shape[1] == 4 else _FLIP, _FLIP])
    derived = [name for name in ("velocity", "rate") if name not in specs]
    report = {
        "format": source.format,
        "records": records,
        "duration_s": usable,
        "rate_hz": 1 / _series.period(time),
        "gaps": int(gaps.sum()),
        "longest_gap_s": float(steps[gaps].max(initial=0.0)),
        "derived": derived,
        "dropped": {reason: int(count) for reason, count in dropped.items() if count},
        "warnings": source.warnings,
    }
    signals = Signals(
        name=source.name,
        time=time if saved else time - time[0],
        **state,
        command=command,
        segment=segment,
        supply=values["voltage"][:, 0] if "voltage" in values else None,
        airborne=values["airborne"][:, 0] > 0.5 if "airborne" in values else None,
        specs=specs,
        derived=derived,
        saved=bool(saved),
        calibrated=bool(saved.get("calibrated")),
        delay=saved.get("delay"),
        report=report,
    )
    if derived:
        signals = signals.without(np.equal(*_series.bounds(segment)), "alone between gaps")
    return signals


def _load(source: Source, specs: dict[str, Spec]) -> tuple[dict[str, _Stream], dict[str, float]]:
    """Each signal with its stamps, and the settings of a log that we saved."""
    names = {
        signal: [name and source.find(name, signal) for name in spec.columns]
        for signal, spec in specs.items()
    }
    extras = {key: source.find(key, key) for key in _SAVED if source.has(_SAVED[0], key)}
    data = source.load(
        sorted({name for group in names.values() for name in group if name} | {*extras.values()})
    )
    saved = _settings(source.name, {key: data[name] for key, name in extras.items() if key != "segment"})
    clock = np.zeros(0)
    if "time" in specs:
        (name,) = names.pop("time")
        clock = data[name].astype(float) * (1.0 if name in source.stamped else specs["time"].factor[0])
    streams = {}
    for signal, group in names.items():
        if not any(group):
            continue
        time = clock if "time" in specs else source.clocks[next(filter(None, group))]
        values = np.zeros((len(time), len(group)))
        for i, name in enumerate(group):
            if name and len(data[name]) != len(time):
                raise HamadaptError(
                    f"{source.name}: {name!r} has {len(data[name])} samples for {len(time)} time stamps"
                )
            if name:
                with np.errstate(invalid="ignore", over="ignore"):
                    values[:, i] = (data[name].astype(float) - specs[signal].offset) * specs[signal].factor[i]
        if len(time) and (empty := np.flatnonzero(~np.isfinite(values).any(axis=0))).size:
            raise HamadaptError(f"{source.name}: column {group[empty[0]]!r} holds no numbers")
        streams[signal] = _Stream(time, values)
    if not streams.keys() & {"position", "attitude"}:
        raise HamadaptError(f"{source.name}: the column map names no position or attitude column")
    if "attitude" not in streams:
        time = streams["position"].time
        level = [0.0] * 3 if specs["attitude"].kind == "euler" else [0.0] * 4
        streams["attitude"] = _Stream(time, np.tile(level, (len(time), 1)))
    if "segment" in extras:
        streams["segment"] = _Stream(clock, data[extras["segment"]][:, None].astype(float))
    streams["attitude"].values = _quaternions(source.name, streams["attitude"].values, specs["attitude"])
    return streams, saved


def _settings(name: str, columns: dict[str, Array]) -> dict[str, float]:
    finite = {key: column[np.isfinite(column)] for key, column in columns.items()}
    saved = {key: float(column[0]) for key, column in finite.items() if len(column)}
    if saved.get("hamadapt_format", 0) > FORMAT:
        raise HamadaptError(
            f"{name}: format {saved['hamadapt_format']:g} is newer than this release reads ({FORMAT}); "
            "upgrade hamadapt"
        )
    if saved.get("delay", 0) < 0:
        raise HamadaptError(f"{name}: 'delay' cannot be negative")
    return saved


def _quaternions(name: str, values: Array, spec: Spec) -> Array:
    """Unit quaternions in the log's own frames; NaN for a row that is not a rotation."""
    values[~(np.abs(values) < _LARGEST)] = np.nan
    if spec.kind == "euler":
        return _series.from_euler(values)
    if spec.kind == "quaternion_wxyz":
        values = np.roll(values, -1, axis=1)
    norm = np.linalg.norm(values, axis=1)
    wrong = np.abs(norm - 1) > 0.1
    if 2 * wrong.sum() > np.isfinite(norm).sum():
        raise HamadaptError(
            f"{name}: {', '.join(spec.columns)} is not a unit quaternion: its length is "
            f"{np.median(norm[wrong]):.3g}"
        )
    norm[wrong] = np.nan
    norm[np.abs(norm - 1) < 1e-12] = 1.0  # a saved log comes back bit for bit
    return values / norm[:, None]


def _ordered(source: Source, time: Array) -> tuple[Array, Counter[str]]:
    """The rows that give increasing stamps, and what was wrong with the others."""
    stamped = np.flatnonzero(np.abs(time) < _LARGEST)
    rows = stamped[np.argsort(time[stamped], kind="stable")]
    return rows, Counter({"no time stamp": len(time) - len(rows)})


def _align(source: Source, streams: dict[str, _Stream]) -> tuple[Array, dict[str, Array], float]:
    """Put every signal on the attitude's stamps: states interpolated, the rest held.

    Returns the stamps, the signals, and the time from the first record to the last.
    """
    clock = streams["attitude"].time
    order, faults = _ordered(source, clock)
    source.dropped.update(faults)
    if len(order) < 2:
        return clock[order], {}, 0.0
    _note_disorder(source, clock, order)
    valid = {name: (np.abs(s.values) < _LARGEST).all(axis=1) for name, s in streams.items()}
    here = valid["attitude"]
    # In one table, a signal in most of the attitude's rows shares its rate, and a hole in it spoils
    # the row. Any other signal is a stream with a rate of its own.
    shared = [n for n, s in streams.items() if s.time is clock and valid[n][here].sum() > 0.75 * here.sum()]
    whole = np.all([valid[name] for name in shared or ["attitude"]], axis=0)
    others = np.any([valid[n] for n, s in streams.items() if s.time is clock and n not in shared], axis=0)
    rows = order[whole[order]]
    source.dropped["not a number"] += int((~whole & (here | ~others))[order].sum())
    source.dropped["row without an attitude"] += int((~here & others)[order].sum())
    fresh = np.diff(clock[rows], prepend=-np.inf) > 0
    if 2 * fresh.sum() < len(rows) and np.ptp(streams["attitude"].values[rows], axis=0).any():
        repeats = (np.diff(streams["attitude"].values[rows], axis=0) != 0).any(axis=1) & ~fresh[1:]
        if repeats.sum() > fresh.sum():
            raise HamadaptError(
                f"{source.name}: {len(rows)} samples share {fresh.sum()} time stamps; write the stamps with "
                "more digits, and one vehicle to a file"
            )
    source.dropped["repeated time stamp"] += int((~fresh).sum())
    rows = rows[fresh]
    time = clock[rows]
    values = {name: streams.pop(name).values[rows] for name in shared}
    covered = np.ones(len(time), dtype=bool)
    for name, stream in streams.items() if len(time) else ():
        own = _ordered(source, np.where(valid[name], stream.time, np.nan))[0]
        own = own[np.diff(stream.time[own], prepend=-np.inf) > 0]
        if not len(own):
            raise HamadaptError(f"{source.name}: the log has no whole sample of the {name}")
        values[name], known = _resample(name, time, stream.time[own], stream.values[own])
        if not known.any():
            raise HamadaptError(
                f"{source.name}: the {name} and the attitude cover different times; use one clock"
            )
        source.dropped[f"no {name} at that time"] += int((covered & ~known).sum())
        covered &= known
    if not covered.all():
        time, values = time[covered], {name: array[covered] for name, array in values.items()}
    return time, values, float(clock[order[-1]] - clock[order[0]])


def _note_disorder(source: Source, clock: Array, order: Array) -> None:
    stamps = clock[np.sort(order)]
    back = np.diff(stamps) < 0
    if back.any():
        source.warnings.append(f"time runs backwards at {back.sum()} rows; the rows were sorted")


def _resample(name: str, at: Array, time: Array, values: Array) -> tuple[Array, Array]:
    """A signal at other times, and where it is known."""
    before = np.maximum(np.searchsorted(time, at, side="right") - 1, 0)
    limit = _series.gap_limit(time)
    if name in _STATE:
        after = np.minimum(before + (time[before] < at), len(time) - 1)
        known = (at >= time[0]) & (at <= time[-1]) & (time[after] - time[before] <= limit)
        return _series.interpolate(at, time, values), known
    if name == "command":
        return values[before], (at >= time[0]) & (at - time[before] <= limit)
    return values[before], np.ones(len(at), dtype=bool)


def _state(
    name: str, time: Array, values: dict[str, Array], specs: dict[str, Spec], segment: Array
) -> dict[str, Any]:
    """Change frames to z up, and derive the velocities that were not logged."""

    def vector(signal: str, in_world: bool) -> Array:
        if signal not in values:
            return np.zeros((len(time), 3))
        if in_world:
            return values[signal][:, [1, 0, 2]] * [1, 1, -1] if specs[signal].z_down_world else values[signal]
        return values[signal] * _FLIP if specs[signal].z_down_body else values[signal]

    attitude = values["attitude"]
    if specs["attitude"].z_down_world:
        attitude = _series.multiply(_NED_TO_ENU, attitude)
    if specs["attitude"].z_down_body:
        attitude = _series.multiply(attitude, _FLU_TO_FRD)
    position = vector("position", True)
    if "velocity" not in specs:
        velocity = _series.derivative(time, position, segment, 0.02)
    elif specs["velocity"].kind == "body":
        velocity = _series.rotate(attitude, vector("velocity", False))
    else:
        velocity = vector("velocity", True)
    if "rate" not in specs:
        rate = _series.derivative(time, _series.running_sum(_series.turns(attitude)), segment, 0.01)
    elif specs["rate"].kind == "world":
        rate = _series.rotate(_series.inverse(attitude), vector("rate", True))
    else:
        rate = vector("rate", False)
    return {"position": position, "attitude": attitude, "velocity": velocity, "rate": rate}
