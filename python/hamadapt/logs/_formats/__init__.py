"""Find a log's format from its content, and open it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..._errors import HamadaptError
from ..._types import Array, PathLike
from .._log import Log, saved_arrays
from . import _ros
from ._arrays import from_arrays, read_logger_folder, read_numpy
from ._crazyflie import read_sd_card
from ._source import Source, check_size
from ._text import is_text, read_text
from ._ulog import read_ulog

LogSource: TypeAlias = PathLike | Mapping[str, Any] | Array
_SUFFIXES = (".csv", ".tsv", ".npy", ".npz", ".ulg", ".bag", ".mcap", ".db3")
_SD_CARD = b"\xbc"


def as_list(sources: Any) -> list[Any]:
    """Several logs, from several or one. A folder stands for the logs in it, in the order of their names."""
    single = isinstance(sources, str | os.PathLike | Mapping | np.ndarray | Log)
    items: list[Any] = []
    for source in [sources] if single else sources:
        items += _in_folder(Path(source)) if isinstance(source, str | os.PathLike) else [source]
    if not items:
        raise HamadaptError("no logs were given")
    return items


def _in_folder(path: Path) -> list[Path]:
    try:
        if not path.is_dir() or _is_log(path):
            return [path]
        found = [item for item in sorted(path.iterdir()) if not item.name.startswith(".") and _is_log(item)]
    except OSError as error:
        raise HamadaptError(f"{path}: cannot read: {error.strerror}") from None
    if not found:
        raise HamadaptError(f"{path}: the folder holds no logs ({', '.join(_SUFFIXES)} or SD-card logs)")
    return found


def _is_log(path: Path) -> bool:
    if not path.is_file():
        return (path / "metadata.yaml").is_file() or (path / "rpm0-0.csv").is_file()
    if path.suffix:
        return path.suffix.lower() in _SUFFIXES
    with path.open("rb") as file:
        return file.read(1) == _SD_CARD


def open_source(source: LogSource | Log) -> Source:
    if isinstance(source, Log):
        return from_arrays(source.name, saved_arrays(source))
    if isinstance(source, Mapping | np.ndarray):
        return from_arrays("arrays", source)
    if not isinstance(source, str | os.PathLike):
        raise HamadaptError(f"a log is a path, an array or a dict of arrays, not a {type(source).__name__}")
    path = Path(source)
    try:
        return _open_path(path)
    except FileNotFoundError:
        raise HamadaptError(f"{path}: log file not found") from None
    except OSError as error:
        raise HamadaptError(f"{path}: cannot read the log: {error.strerror or error}") from None


def _open_path(path: Path) -> Source:
    size = path.stat().st_size
    if path.is_dir():
        if (path / "rpm0-0.csv").is_file():
            return read_logger_folder(path)
        if _ros.storage_files(path):
            return _ros.read_bag(path)
        raise HamadaptError(f"{path}: is a folder and not a ROS 2 bag; name the logs in it")
    if not path.is_file():
        raise HamadaptError(f"{path}: is not a regular file; save the log to one")
    check_size(str(path), size)
    with path.open("rb") as file:
        head = file.read(4096)
    if not head:
        raise HamadaptError(f"{path}: the file is empty")
    if head.startswith((b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06")):
        return read_numpy(path)
    if head.startswith(_SD_CARD):
        return read_sd_card(path)
    if head.startswith(b"ULog\x01\x12\x35"):
        return read_ulog(path)
    if head.startswith(_ros.MAGICS):
        return _ros.read_bag(path)
    if is_text(head):
        return read_text(path, head)
    raise HamadaptError(
        f"{path}: not a known log format (CSV, TSV, NumPy, Crazyflie SD card, ULog, ROS bag or MCAP)"
    )
