"""The files of an export that are the same for every target."""

from pathlib import Path

from .._config import Settings
from .._gains import Gains
from .._paths import FIRMWARE, get_include
from ._constants import constants_header, sizes_header
from ._recording import record

_INTERFACE = ("CMakeLists.txt", "hamadapt_controller.cpp", "hamadapt_controller.h")


def _read_tree(folder: Path, prefix: str = "") -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    for path in sorted(folder.iterdir()):
        if path.is_dir():
            files |= _read_tree(path, f"{prefix}{path.name}/")
        else:
            files[prefix + path.name] = path.read_bytes()
    return files


def glue(target: str) -> dict[str, bytes]:
    """A target's own sources, by their paths in the export."""
    return _read_tree(FIRMWARE / "targets" / target)


def core(settings: Settings, tight: Gains | None = None) -> dict[str, bytes]:
    """The library behind the C interface, which builds alone. `tight` is its second set of gains."""
    recording = record(settings)
    return {
        **{name: (FIRMWARE / name).read_bytes() for name in _INTERFACE},
        "hamadapt_sizes.h": sizes_header(settings, recording).encode(),
        "hamadapt_constants.hpp": constants_header(settings, recording, tight).encode(),
        **_read_tree(Path(get_include()), "include/"),
    }
