"""Reading users' files with clear errors, and writing files atomically."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import HamadaptError, suggest
from .types import PathLike

PRESETS = Path(__file__).parents[1] / "presets"


def resolve(source: PathLike, suffix: str, what: str, built_in: tuple[str, ...] = ()) -> Path:
    """The shipped file that a bare name stands for, or else the path itself."""
    shipped = {path.stem: path for path in PRESETS.glob(f"*{suffix}")}
    if isinstance(source, str) and source in shipped:
        return shipped[source]
    path = Path(source)
    is_name = not path.suffix or path.suffix[1].isdigit()  # as in crazyflie-2.1
    if not path.exists() and is_name and len(path.parts) == 1:
        hint = suggest(path.name, [*shipped, *built_in])
        raise HamadaptError(f"no {what} file or preset named {path.name!r}; {hint}")
    return path


def read_bytes(path: Path, what: str, limit: int) -> bytes:
    """The content of a regular file of at most `limit` bytes."""
    try:
        if path.is_dir():
            raise HamadaptError(f"{path}: is a folder, not a {what} file")
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            data = b"" if too_large else file.read(limit + 1)
    except FileNotFoundError:
        raise HamadaptError(f"{path}: {what} file not found") from None
    except OSError as error:
        raise HamadaptError(f"{path}: cannot read the {what} file: {error.strerror}") from None
    if too_large or len(data) > limit:
        raise HamadaptError(f"{path}: too large for a {what} file (the limit is {limit / 2**20:g} MiB)")
    return data


def text_encoding(head: bytes) -> str:
    """The encoding that the first bytes of a text file show; UTF-8 when they show none."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if len(head) >= 4 and head[1] == head[3] == 0 and head[0] and head[2]:
        return "utf-16-le"
    if len(head) >= 4 and head[0] == head[2] == 0 and head[1] and head[3]:
        return "utf-16-be"
    return "utf-8-sig"


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary name beside `path`, with the same suffix, which replaces it on success."""
    target = Path(path)
    temporary = target.parent / f".{os.urandom(6).hex()}.partial{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise HamadaptError(f"{target}: cannot write: {error.strerror or error}") from None


def write_bytes(path: PathLike, data: bytes) -> None:
    """Write a file whole, or leave the earlier one as it was."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(data)
