"""Load the columns that a map names, as streams in SI units, each with its own stamps."""

import numpy as np

from ..._support.errors import HamadaptError
from ..._support.types import Array
from .._columns import Spec
from .._formats._source import Source
from .._log import FORMAT
from ._align import LARGEST, Stream, is_optional

_SAVED = ("hamadapt_format", "segment", "delay", "applied_gain", "max_thrust")


def load_streams(source: Source, specs: dict[str, Spec]) -> tuple[dict[str, Stream], dict[str, float]]:
    """Each signal with its stamps, and the settings of a log that we saved."""
    names = {key: [name and source.find(name, key) for name in spec.columns] for key, spec in specs.items()}
    extras = {key: source.find(key, key) for key in _SAVED if source.has(_SAVED[0], key)}
    data = source.load(
        sorted({name for group in (*names.values(), extras.values()) for name in group if name})
    )
    saved = _settings(source.name, {key: data[name] for key, name in extras.items() if key != "segment"})
    clocks = source.clocks or {}
    (name,) = names.pop("time", [None])
    if name == "":
        clocks = _clocks_without_column(source, specs["time"], data)
    elif name:
        clock = data[name].astype(float) * (1.0 if name in source.stamped else specs["time"].factor[0])
        if len(clock) and not np.isfinite(clock).any():
            raise HamadaptError(f"{source.name}: column {name!r} holds no numbers or date-times")
        clocks = dict.fromkeys(data, clock)
    streams = {
        signal: _stream(
            source.name,
            group,
            specs[signal],
            data,
            clocks[next(filter(None, group))],
            not is_optional(signal),
        )
        for signal, group in names.items()
        if any(group)
    }
    if "segment" in extras:
        streams["segment"] = Stream(clocks[extras["segment"]], data[extras["segment"]][:, None].astype(float))
    if "attitude_command" in streams and specs["attitude_command"].kind != "euler":
        asked = streams["attitude_command"].values
        asked[np.abs(np.linalg.norm(asked, axis=1) - 1) > 0.1] = np.nan
    if specs["attitude"].kind != "euler":
        _blank_non_rotations(source.name, streams.get("attitude"), specs["attitude"])
    elif "attitude" not in streams:
        if "position" not in streams:
            raise HamadaptError(f"{source.name}: the column map names no position or attitude column")
        streams["attitude"] = Stream(streams["position"].time, np.zeros_like(streams["position"].values))
    return streams, saved


def _clocks_without_column(source: Source, spec: Spec, data: dict[str, Array]) -> dict[str, Array]:
    """Columns of one table share one clock object."""
    if spec.kind == "rows":
        by_length = {len(column): np.arange(len(column)) * spec.factor[0] for column in data.values()}
        return {name: by_length[len(column)] for name, column in data.items()}
    assert source.clocks is not None and source.clock_unit
    scaled = {id(clock): clock * (spec.factor[0] / source.clock_unit) for clock in source.clocks.values()}
    return {name: scaled[id(clock)] for name, clock in source.clocks.items()}


def _stream(
    where: str, group: list[str], spec: Spec, data: dict[str, Array], time: Array, required: bool
) -> Stream:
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
            values[:, i] = np.where(
                np.abs(column) < LARGEST, (column - spec.offset[i]) * spec.factor[i], np.nan
            )
        if len(time) and required and np.isnan(values[:, i]).all():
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
    if saved.get("delay", 0) < 0 or min(saved.get("applied_gain", 1), saved.get("max_thrust", 1)) <= 0:
        raise HamadaptError(
            f"{name}: 'delay' cannot be negative, and 'applied_gain' and 'max_thrust' must be positive"
        )
    return saved


def _blank_non_rotations(name: str, stream: Stream | None, spec: Spec) -> None:
    if stream is None:
        raise HamadaptError(f"{name}: the column map names no column of the quaternion")
    norm = np.linalg.norm(stream.values, axis=1)
    wrong = np.abs(norm - 1) > 0.1
    if (norm == 0).all():
        raise HamadaptError(
            f"{name}: the attitude estimate is zero throughout, so the estimator never started"
        )
    if 2 * (wrong & (norm > 0)).sum() > (norm > 0).sum():
        raise HamadaptError(
            f"{name}: {', '.join(spec.columns)} is not a unit quaternion: its length is "
            f"{np.median(norm[wrong]):.3g}"
        )
    stream.values[wrong] = np.nan
