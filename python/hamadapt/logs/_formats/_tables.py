"""Parquet, HDF5 and MATLAB files, as tables of named arrays."""

import io
import os.path
import struct
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.errors import HamadaptError
from ..._support.types import Array
from ._arrays import from_arrays
from ._source import Source, check_size

PARQUET_MAGIC, HDF5_MAGIC, MATLAB_MAGIC = b"PAR1", b"\x89HDF\r\n\x1a\n", b"MATLAB "
_MATLAB_HEADER = 128  # bytes, before the first variable
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SAVE_ARRAYS = "save plain arrays, as with s = table2struct(t, 'ToScalar', true); save(file, '-struct', 's')"


@contextmanager
def _reading(path: Path, what: str) -> Iterator[None]:
    try:
        yield
    except (HamadaptError, ImportError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise HamadaptError(f"{path}: the {what} file is damaged or cut short: {error}") from None


def read_parquet(path: Path) -> Source:
    import pyarrow as pa
    import pyarrow.parquet

    arrays, stamped = {}, set()
    with _reading(path, "Parquet"), pyarrow.parquet.ParquetFile(path) as file:
        check_size(str(path), 8 * file.metadata.num_rows * file.metadata.num_columns)
        table = file.read()
        while any(pa.types.is_struct(kind) for kind in table.schema.types):
            table = table.flatten()
        for name, chunks in zip(table.column_names, table.columns, strict=True):
            column, kind = chunks.combine_chunks(), chunks.type
            if name in arrays:
                raise HamadaptError(f"{path}: 2 columns are named {name!r}; rename all but one")
            if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
                arrays[name] = _floats(column.cast(pa.int64())) * _SECONDS[kind.unit]
                stamped.add(name)
            elif hasattr(column, "value_lengths") and _is_number(kind.value_type):
                lengths = np.nan_to_num(_floats(column.value_lengths())).astype(int)
                arrays[name] = np.full((len(lengths), lengths.max(initial=0)), np.nan)
                arrays[name][np.arange(arrays[name].shape[1]) < lengths[:, None]] = _floats(column.flatten())
            elif _is_number(kind):
                arrays[name] = _floats(column)
    source = from_arrays(str(path), arrays, "parquet")
    source.stamped = stamped
    return source


def _is_number(kind: Any) -> bool:
    from pyarrow import types

    return any(
        test(kind) for test in (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal)
    )


def _floats(column: Any) -> Array:
    """With NaN for null."""
    return np.asarray(column.cast("float64", safe=False).to_numpy(zero_copy_only=False))


def read_hdf5(path: Path, format: str = "hdf5") -> Source:
    import h5py

    found: dict[str, Any] = {}

    def note(name: str, item: Any) -> None:
        if "pandas_type" in item.attrs:
            raise HamadaptError(f"{path}: pandas wrote it in a layout of its own; save it with to_parquet")
        if (
            isinstance(item, h5py.Dataset)
            and not name.startswith("#")
            and "MATLAB_object_decode" not in item.attrs
        ):
            elsewhere = item.is_virtual or item.external  # such data lives in other files
            if not elsewhere and item.shape is not None and item.attrs.get("MATLAB_class") != b"char":
                found[name] = item

    with _reading(path, "HDF5"), h5py.File(path, "r") as file:
        file.visititems(note)
        check_size(str(path), sum(item.nbytes for item in found.values()))
        arrays = {name: np.asarray(item[()]) for name, item in found.items()}
    return _source(
        path, format, {name: value.T if format == "matlab" else value for name, value in arrays.items()}
    )


def read_matlab(path: Path, head: bytes) -> Source:
    from scipy.io import loadmat

    if head[512:].startswith(HDF5_MAGIC):  # version 7.3
        return read_hdf5(path, "matlab")
    data = path.read_bytes()
    end, order = _MATLAB_HEADER, "<" if data[126:128] == b"IM" else ">"
    while end + 8 <= len(data) and (
        after := end + 8 + struct.unpack_from(order + "I", data, end + 4)[0]
    ) <= len(data):
        end = after
    with _reading(path, "MATLAB"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if end == _MATLAB_HEADER:
            raise ValueError("it holds no whole variable")
        content = loadmat(io.BytesIO(data[:end]), simplify_cells=True)
    source = _source(path, "matlab", {name: value for name, value in content.items() if name[:2] != "__"})
    if end < len(data):
        source.warnings.append("the file is cut short: its whole variables are read")
    return source


def _flat(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """The arrays of numbers in structs, arrays of structs and records."""
    if isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
        value = {key: [item.get(key) for item in value] for key in value[0]}
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {key: value[key] for key in value.dtype.names}
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flat(f"{name}/{key}" if name else key, item)
        return
    try:
        array = np.squeeze(value)
    except ValueError:  # rows of several lengths
        return
    if array.dtype.kind in "biuf" and array.size:
        yield name, array


def _source(path: Path, format: str, content: Mapping[str, Any]) -> Source:
    """Names lose the groups that all share, and time runs along the axis that is as long as the log."""
    arrays = dict(_flat("", content))
    if not arrays:
        raise HamadaptError(
            f"{path}: holds no arrays of numbers" + f"; {_SAVE_ARRAYS}" * (format == "matlab")
        )
    series = [name for name, value in arrays.items() if value.ndim]
    shared = os.path.commonprefix(series).rpartition("/")[0] + "/"  # noqa: RUF071
    lengths = {len(value) for value in arrays.values() if value.ndim == 1}

    def upright(value: Array) -> Array:
        if value.ndim != 2 or len(value) in lengths:
            return value
        return value.T if value.shape[1] in lengths or value.shape[1] > len(value) else value

    return from_arrays(str(path), {k.removeprefix(shared): upright(v) for k, v in arrays.items()}, format)
