"""NumPy arrays, .npy and .npz, among them what gym-pybullet-drones' Logger saves."""

import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from ..._support.errors import HamadaptError
from ..._support.log_columns import AXES, QUATERNIONS, signal_column
from ..._support.types import Array
from .._log import split_columns
from ._source import Source, check_size


def from_arrays(name: str, arrays: Mapping[str, Any] | Array, format: str = "numpy") -> Source:
    """Open arrays with time along their first axis."""
    if isinstance(arrays, np.ndarray):
        arrays = {key: arrays[key] for key in arrays.dtype.names} if arrays.dtype.names else {"": arrays}
    if isinstance(signals := arrays.get("signals"), Mapping):
        arrays = {**arrays, **{signal_column(str(key)): value for key, value in signals.items()}}
    try:
        numeric = {str(key): np.asarray(value) for key, value in arrays.items()}
    except ValueError:
        raise HamadaptError(f"{name}: every array must have rows of one length") from None
    numeric = {key: value for key, value in numeric.items() if value.dtype.kind in "biuf"}
    if {"timestamps", "states", "controls"} <= set(numeric):
        return _from_pybullet_logger(name, numeric["timestamps"], numeric["states"])
    rows = max((len(value) for value in numeric.values() if value.ndim), default=0)
    columns: dict[str, Array] = {}
    for key, value in numeric.items():
        width = len(AXES.get(key) or QUATERNIONS.get(key) or "")
        if width and value.shape[1:] != (width,):
            raise HamadaptError(f"{name}: {key!r} must have shape (n, {width}), not {value.shape}")
        if value.ndim == 2 and value.shape[1] > 1024:
            raise HamadaptError(f"{name}: an array has shape {value.shape}; time must run down the rows")
        if value.ndim == 2:
            columns |= split_columns(key, value)
        elif value.ndim < 2:
            columns[key] = value if value.ndim else np.broadcast_to(value, rows)
    if not rows or not columns:
        raise HamadaptError(f"{name}: holds no 1-D or 2-D arrays of numbers")
    return Source.of(name, format, columns)


def _from_pybullet_logger(name: str, stamps: Array, states: Array) -> Source:
    """Its rows are position, velocity, Euler angles, angular velocity in the world frame, and RPM."""
    if states.ndim != 3 or states.shape[1] != 16 or stamps.shape != states.shape[::2] or not states.size:
        raise HamadaptError(f"{name}: 'states' must have shape (drones, 16, n), not {states.shape}")
    fields = ["x", "y", "z", "vx", "vy", "vz", "roll", "pitch", "yaw", "wx", "wy", "wz"]
    fields += [f"rpm{i}" for i in range(4)]
    # The Logger allocates its whole duration at the start, and leaves what was not flown at zero.
    used = len(np.trim_zeros(states[0].any(axis=0), "b"))
    columns = {"time": stamps[0, :used]}
    for drone, state in enumerate(states):
        columns |= {f"drone{drone}.{key}": row[:used] for key, row in zip(fields, state, strict=True)}
    # It logs the state after a step together with the RPM that led to it.
    for key in [key for key in columns if ".rpm" in key]:
        columns[key] = np.concatenate([columns[key][1:], columns[key][-1:]])
    first = [f"drone0.{key}" for key in fields]
    source = Source.of(name, "gym-pybullet-drones", columns)
    source.layout = {
        "time": {"column": "time"},
        "position": {"columns": first[:3]},
        "velocity": {"columns": first[3:6]},
        "attitude": {"columns": first[6:9], "kind": "euler"},
        "rate": {"columns": first[9:12], "frame": "world"},
        "command": {"columns": first[12:], "kind": "rpm"},
    }
    if used < stamps.shape[1]:
        source.dropped["never filled"] = stamps.shape[1] - used
    if len(states) > 1:
        source.warnings.append(
            f"holds {len(states)} drones; drone0 is read unless a column map names another"
        )
    return source


def read_logger_folder(folder: Path) -> Source:
    """The Logger's `save_as_csv`: a file of times and values for each drone and row of the state."""
    stems = [
        "x",
        "y",
        "z",
        "vx",
        "vy",
        "vz",
        "r",
        "p",
        "ya",
        "wx",
        "wy",
        "wz",
        *(f"rpm{i}-" for i in range(4)),
    ]
    drones = range(len(list(folder.glob("rpm0-*.csv"))))
    try:
        tables = np.array(
            [
                [np.loadtxt(folder / f"{s}{i}.csv", delimiter=",", usecols=(0, 1), ndmin=2) for s in stems]
                for i in drones
            ]
        )
    except (ValueError, FileNotFoundError) as error:
        raise HamadaptError(f"{folder}: not a whole gym-pybullet-drones log: {error}") from None
    return _from_pybullet_logger(str(folder), tables[:, 0, :, 0], tables[..., 1])


def read_numpy(path: Path) -> Source:
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                check_size(str(path), sum(item.file_size for item in archive.infolist()))
                if archive.namelist() and not any(name.endswith(".npy") for name in archive.namelist()):
                    raise HamadaptError(f"{path}: is a ZIP archive; unpack it first")
        with path.open("rb") as file:
            loaded = np.load(file, allow_pickle=False)
            arrays = loaded if isinstance(loaded, np.ndarray) else dict(loaded)
    except HamadaptError:
        raise
    except (ValueError, EOFError, MemoryError, RuntimeError, TokenError, zipfile.BadZipFile, zlib.error) as e:
        raise HamadaptError(f"{path}: not a whole NumPy file of plain numbers: {e}") from None
    return from_arrays(str(path), arrays)
