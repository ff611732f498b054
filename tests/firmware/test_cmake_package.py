"""find_package(hamadapt), from the wheel with gcc and from a CMake install with clang."""

import shutil
import subprocess
from pathlib import Path

import pytest

from hamadapt import get_cmake_dir, get_include

ROOT = Path(__file__).parents[2]


def needs(*tools):
    return pytest.mark.skipif(not all(map(shutil.which, tools)), reason=f"needs {' and '.join(tools)}")


def cmake(*arguments):
    subprocess.run(["cmake", *map(str, arguments)], check=True)


def run_example(build, *options):
    cmake("-S", ROOT / "examples" / "cpp", "-B", build, "-DCMAKE_CXX_FLAGS=-Wall -Wextra -Werror", *options)
    cmake("--build", build)
    assert "distance to the reference" in subprocess.check_output(build / "hover", text=True)


@needs("cmake", "g++")
def test_the_example_builds_against_the_wheel(tmp_path):
    run_example(tmp_path, "-DCMAKE_CXX_COMPILER=g++", f"-Dhamadapt_DIR={get_cmake_dir()}")


@needs("cmake", "clang++")
def test_the_example_builds_against_a_moved_cmake_install(tmp_path):
    eigen = tmp_path / "eigen"  # stands for the system's
    shutil.copytree(Path(get_include()) / "Eigen", eigen / "Eigen")
    (eigen / "Eigen3Config.cmake").write_text(
        "add_library(Eigen3::Eigen INTERFACE IMPORTED)\n"
        "target_include_directories(Eigen3::Eigen INTERFACE ${CMAKE_CURRENT_LIST_DIR})\n"
    )
    options = "-DCMAKE_CXX_COMPILER=clang++", f"-DEigen3_DIR={eigen}"
    cmake("-S", ROOT, "-B", tmp_path / "core", *options)
    cmake("--install", tmp_path / "core", "--prefix", tmp_path / "prefix")
    (tmp_path / "prefix").rename(tmp_path / "moved")
    run_example(tmp_path / "example", *options, f"-DCMAKE_PREFIX_PATH={tmp_path / 'moved'}")
