"""Where the installed package keeps what C++ builds need."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
FIRMWARE = _PACKAGE / "firmware"


def get_include() -> str:
    """The folder to put on a C++ compiler's include path. It holds the core's headers, and Eigen's."""
    return str(_PACKAGE / "include")


def get_cmake_dir() -> str:
    """The value of `hamadapt_DIR` with which CMake's `find_package(hamadapt)` finds this package."""
    return str(_PACKAGE / "cmake")
