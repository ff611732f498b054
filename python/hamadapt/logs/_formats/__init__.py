"""Find a log's format from its content, and open it. Each format has one reader in this package."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..._support.errors import HamadaptError
from ..._support.tables import is_text
from ..._support.types import Array, PathLike
from .._log import Log, saved_arrays
from . import _crazyflie, _dataflash, _ros, _tables, _tlog, _ulog
from ._arrays import from_arrays, read_logger_folder, read_numpy
from ._parts import Parts, group_exports, group_folders, read_parts
from ._source import Request, Source, check_size
from ._text import read_text

LogSource: TypeAlias = PathLike | Mapping[str, Any] | Array
_SUFFIXES = (".csv", ".tsv", ".npy", ".npz", ".ulg", ".bag", ".mcap", ".db3", ".tlog")
_CONTAINERS = (".parquet", ".h5", ".hdf5", ".mat")  # beside other logs, such files are seldom logs too
_HEAD_BYTES = 4096
_UNPACK = "compressed; unpack it first"
_SHEET = "a spreadsheet; save it as CSV"
_UNREAD = {  # by how a file begins
    rb"H Product:Blackbox": "a Betaflight or INAV blackbox log; convert it to CSV with blackbox_decode, and "
    "join a position to it, which that log lacks indoors",
    rb"ULogEnc": "an encrypted ULog; decrypt it with PX4's Tools/log_encryption",
    rb"#ROS(BAG|RECORD) V1": "a ROS bag of version 1; convert it with `rosbag fix`",
    rb"\x1f\x8b|BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!|\x04\x22\x4d\x18": _UNPACK,
    rb"(?s)PK\x03\x04.{26}(\[Content_Types\]\.xml|xl/|docProps/|_rels/|mimetypeapp)": _SHEET,
    rb"\xd0\xcf\x11\xe0": _SHEET,
    rb"ARROW1|FEA1": "an Arrow or Feather file; save it as Parquet",
    rb"\x80[\x02-\x05]": "a Python pickle, which is unsafe to open; save its arrays with numpy.savez",
    rb"(?s).Itick": "a Crazyflie SD-card log from before June 2018, which holds no position to learn from",
    rb"(?s)(?=.*\x00).{16}BUILD": "a DJI flight record; convert it to CSV with DatCon",
    rb'(?s)(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"(?!.*[\r\n]-?\d)': "JSON; convert it to CSV",
    rb"version https://git-lfs": "a Git LFS pointer; get the file itself with `git lfs pull`",
}


def as_list(sources: Any, join: bool = False) -> list[Any]:
    """Several logs, from several or one. A folder stands for the logs in it, in the order of their names.

    The files of an exported ULog become one log. With `join`, so do the files in each folder.
    """
    single = isinstance(sources, str | os.PathLike | Mapping | np.ndarray | Log)
    items: list[Any] = []
    for source in [sources] if single else sources:
        is_path = isinstance(source, str | os.PathLike) and not isinstance(source, Parts)
        items += _in_folder(Path(source)) if is_path else [source]
    if not items:
        raise HamadaptError("no logs were given")
    return group_folders(items) if join else group_exports(items)


def _in_folder(path: Path) -> list[Path]:
    try:
        if not path.is_dir() or _is_log(path):
            return [path]
        items = [item for item in sorted(path.iterdir()) if not item.name.startswith(".")]
        found = [item for item in items if _is_log(item)]
    except OSError as error:
        raise HamadaptError(f"{path}: cannot read: {error.strerror}") from None
    if not (found := found or [item for item in items if item.suffix.lower() in _CONTAINERS]):
        suffixes = ", ".join(_SUFFIXES + _CONTAINERS)
        raise HamadaptError(f"{path}: the folder holds no logs ({suffixes}, DataFlash or SD-card logs)")
    return found


def _is_log(path: Path) -> bool:
    if not path.is_file():
        return (path / "metadata.yaml").is_file() or (path / "rpm0-0.csv").is_file()
    if path.suffix.lower() not in ("", ".bin", ".log"):
        return path.suffix.lower() in _SUFFIXES
    head = _head(path)
    return (
        _dataflash.is_binary(head) or _dataflash.is_text(head) if path.suffix else _crazyflie.is_sd_card(head)
    )


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def open_source(source: LogSource | Log, request: Request | None = None) -> Source:
    request = request or Request()
    if isinstance(source, Log):
        return from_arrays(source.name, saved_arrays(source))
    if isinstance(source, Mapping | np.ndarray):
        return from_arrays("arrays", source)
    if isinstance(source, Parts):
        return read_parts(source, request, open_source)
    if not isinstance(source, str | os.PathLike):
        raise HamadaptError(f"a log is a path, an array or a dict of arrays, not a {type(source).__name__}")
    path = Path(source)
    try:
        return _open_folder(path, request) if path.is_dir() else _open_file(path, request)
    except FileNotFoundError:
        raise HamadaptError(f"{path}: log file not found") from None
    except OSError as error:
        raise HamadaptError(f"{path}: cannot read the log: {error.strerror or error}") from None


def _open_folder(path: Path, request: Request) -> Source:
    if (path / "rpm0-0.csv").is_file():
        return read_logger_folder(path)
    if _ros.storage_files(path):
        return _ros.read_bag(path, request)
    if len(items := group_exports(sorted(path.glob("*.csv")))) == 1 and isinstance(items[0], Parts):
        return open_source(items[0], request)
    raise HamadaptError(f"{path}: is a folder and not a ROS 2 bag; name the logs in it")


def _open_file(path: Path, request: Request) -> Source:
    size = path.stat().st_size
    if not path.is_file():
        raise HamadaptError(f"{path}: is not a regular file; save the log to one")
    check_size(str(path), size)
    if not (head := _head(path)):
        raise HamadaptError(f"{path}: the file is empty")
    for pattern, what in _UNREAD.items():
        if re.match(pattern, head):
            raise HamadaptError(f"{path}: is {what}")
    if head.startswith((b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06")):
        return read_numpy(path)
    if _crazyflie.is_sd_card(head):
        return _crazyflie.read_sd_card(path)
    if head.startswith(_ulog.MAGIC):
        return _ulog.read_ulog(path, request)
    if head.startswith(_ros.MAGICS):
        return _ros.read_bag(path, request)
    if head.startswith(_tables.PARQUET_MAGIC) and not is_text(head):
        return _tables.read_parquet(path)
    if head.startswith(_tables.MATLAB_MAGIC) and head[126:128] in (b"IM", b"MI"):
        return _tables.read_matlab(path, head)
    if any(head.startswith(_tables.HDF5_MAGIC, offset) for offset in (0, 512, 1024, 2048)):
        return _tables.read_hdf5(path)
    if _tlog.is_tlog(head):
        return _tlog.read_tlog(path, request)
    if _dataflash.is_binary(head) or _dataflash.is_text(head):
        return _dataflash.read_dataflash(path, head, request)
    if is_text(head):
        return read_text(path, head)
    raise HamadaptError(
        f"{path}: not a known log format (CSV, TSV, NumPy, Parquet, HDF5, MATLAB, Crazyflie SD card, ULog, "
        "DataFlash, MAVLink telemetry, ROS bag or MCAP)"
    )
