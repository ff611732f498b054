"""Copy the whole records of a bag whose recorder never closed it, so that rosbags can open it."""

import bz2
import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

MCAP_MAGIC = b"\x89MCAP0\r\n"
ROS1_MAGIC = b"#ROSBAG V2.0\n"
_MCAP_DATA_END = 0x0F
_MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"


def mcap_is_cut(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(-len(MCAP_MAGIC), io.SEEK_END)
        return file.read() != MCAP_MAGIC


def repair_mcap(path: Path, target: Path) -> None:
    """Records are an opcode, a u64 length and a body. A footer of zeros says that there is no index."""
    size = path.stat().st_size
    with path.open("rb") as file, target.open("wb") as out:
        out.write(file.read(len(MCAP_MAGIC)))
        while len(head := file.read(9)) == 9:
            opcode, length = struct.unpack("<BQ", head)
            if opcode in (0, _MCAP_DATA_END) or file.tell() + length > size:
                break
            out.write(head + file.read(length))
        out.write(struct.pack("<BQ", 0x02, 20) + bytes(20) + MCAP_MAGIC)


def ros1_is_cut(path: Path) -> bool:
    """Whether the index, which is written last, is missing or incomplete."""
    with path.open("rb") as file:
        file.seek(len(ROS1_MAGIC))
        header = _fields(_block(file) or b"")
        index, connections, chunks = (
            int.from_bytes(header.get(key, b""), "little")
            for key in (b"index_pos", b"conn_count", b"chunk_count")
        )
        file.seek(index)
        return not index or any(_block(file) is None for _ in range(2 * (connections + chunks)))


def repair_ros1(path: Path, target: Path) -> None:
    from rosbags.rosbag1 import Writer
    from rosbags.typesys.msg import normalize_msgtype

    connections: dict[bytes | None, Any] = {}
    with path.open("rb") as file, Writer(target) as writer:
        file.seek(len(ROS1_MAGIC))
        for header, body in _ros1_records(file):
            key = header.get(b"conn")
            if header[b"op"] == _CONNECTION and key not in connections:
                about = {name: value.decode() for name, value in _fields(body).items()}
                connections[key] = writer.add_connection(
                    header[b"topic"].decode(),
                    normalize_msgtype(about[b"type"]),
                    msgdef=about[b"message_definition"],
                    md5sum=about[b"md5sum"],
                    callerid=str(len(connections)),
                )
            elif header[b"op"] == _MESSAGE and key in connections:
                seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                writer.write(connections[key], seconds * 10**9 + nanoseconds, body)


def _ros1_records(file: IO[bytes]) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    """Each record is a block of fields and a block of data. A chunk's data is more records."""
    while (head := _block(file)) and b"op" in (header := _fields(head)):
        if header[b"op"] == _CHUNK and header[b"compression"] == b"none":
            file.read(4)  # an unfinished chunk does not know its length
        elif (body := _block(file)) is None:
            return
        elif header[b"op"] != _CHUNK:
            yield header, body
        elif body:
            from lz4.frame import decompress  # type: ignore[import-untyped]

            unpack = bz2.decompress if header[b"compression"] == b"bz2" else decompress
            yield from _ros1_records(io.BytesIO(unpack(body)))


def _block(file: IO[bytes]) -> bytes | None:
    """A u32 length and that many bytes; None where the file ends first."""
    head = file.read(4)
    length = int.from_bytes(head, "little")
    body = file.read(min(length, 2**30))
    return body if len(head) == 4 and len(body) == length else None


def _fields(data: bytes) -> dict[bytes, bytes]:
    file = io.BytesIO(data)
    return dict(field.partition(b"=")[::2] for field in iter(lambda: _block(file) or b"", b""))
