"""PX4's ULog. A column is `topic.field`, or `topic.1.field` for a topic's second instance."""

import io
import mmap
from contextlib import redirect_stdout
from pathlib import Path

from ..._support.errors import HamadaptError
from . import _px4
from ._source import CRAFTS, Recorder, Request, Source
from ._topics import Table, Topics

MAGIC = b"ULog\x01\x12\x35"


def read_ulog(path: Path, request: Request) -> Source:
    from pyulog import ULog

    try:
        with path.open("rb") as file, redirect_stdout(io.StringIO()):  # pyulog prints its warnings
            ulog = ULog(file)
    except Exception as error:  # pyulog lets errors of any type out of a damaged file
        raise HamadaptError(f"{path}: the ULog file is damaged: {type(error).__name__}: {error}") from None
    tables = {
        f"{topic.name}.{topic.multi_id}" if topic.multi_id else topic.name: topic.data
        for topic in ulog.data_list
        if "timestamp" in topic.data
    }

    def read(topic: str) -> Table:
        return tables[topic]["timestamp"] * 1e-6, dict(tables[topic])

    topics = Topics(str(path), "ulog", tables, read)
    craft = CRAFTS.get(ulog.initial_parameters.get("MAV_TYPE"), "")
    topics.source.recorder = Recorder("PX4", dict(ulog.initial_parameters), onboard=True, craft=craft)
    _px4.describe(topics, request)
    changed = (
        name for _, name, value in ulog.changed_parameters if value != ulog.initial_parameters.get(name)
    )
    topics.warn_of_changes(changed, _px4.MOTOR_PARAMETERS)
    if ulog.file_corruption:
        topics.source.warnings.append("parts of the file are damaged, and are left out")
    elif not ulog.has_data_appended and _is_cut(path):
        topics.source.cut_short()
    return topics.source


def _is_cut(path: Path) -> bool:
    """Whether the last message, each a u16 size, a type and a body, runs past the end."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        offset, size = 16, len(data)
        while offset + 3 <= size:
            offset += 3 + (data[offset] | data[offset + 1] << 8)
    return offset != size
