"""The secret key of MAVLink 2 signing, from a file. No message shows any part of it."""

import hashlib
import re
from pathlib import Path

from .._support.errors import HamadaptError
from .._support.files import read_bytes, text_encoding
from .._support.types import PathLike

_KEY_BYTES = 32


def read_key(path: PathLike) -> bytes:
    """The file has the key's 64 hex digits or its 32 bytes; or a passphrase, as ground stations take."""
    data = read_bytes(Path(path), "signing key", 4096)
    try:
        text = data.decode(text_encoding(data)).strip("\r\n")
    except UnicodeDecodeError:
        text = ""
    if re.fullmatch(r"[0-9a-fA-F]{64}", text.strip()):
        return bytes.fromhex(text)
    if text.strip() and text.isprintable():
        return hashlib.sha256(text.encode()).digest()
    if len(data) == _KEY_BYTES:
        return data
    raise HamadaptError(f"{path}: a signing key is one line with a passphrase or 64 hex digits, or 32 bytes")
