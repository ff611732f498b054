"""Builds and runs cpp/tests: unit tests and a fuzzer, under AddressSanitizer and UBSan."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

import hamadapt
from hamadapt import _core

ROOT = Path(__file__).parents[2]
SANITIZED = [
    "-O0",
    "-fsanitize=address,undefined,float-cast-overflow",
    "-fno-sanitize-recover=all",
    "-DHAMADAPT_SANITIZED",
]
AVX2 = ["-mavx2", "-mfma"] if _core.uses_avx2() else []
STAGES = sorted(
    set((ROOT / "cpp/tests").glob("*.cpp")) - {ROOT / "cpp/tests/fuzz.cpp", ROOT / "cpp/tests/main.cpp"}
)

pytestmark = pytest.mark.skipif(not shutil.which("c++"), reason="no C++ compiler")


def build(*arguments):
    includes = [f"-I{ROOT / 'cpp/include'}", "-isystem", str(hamadapt.get_include())]
    subprocess.run(["c++", "-std=c++17", "-Wall", "-Wextra", "-Werror", *includes, *arguments], check=True)


def run(*command):
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def doctest_main(tmp_path_factory):
    probe = ["c++", "-E", "-xc++", "-", "-o", os.devnull]
    if subprocess.run(probe, input=b"#include <doctest/doctest.h>", check=False).returncode:
        pytest.skip("needs the C++ library doctest: apt install doctest-dev, or brew install doctest")
    compiled = tmp_path_factory.mktemp("doctest") / "main.o"
    build("-c", ROOT / "cpp/tests/main.cpp", "-o", compiled)
    return compiled


@pytest.mark.parametrize("flags", [SANITIZED, SANITIZED + AVX2], ids=["portable", "avx2"])
def test_stages(flags, doctest_main, tmp_path):
    source = tmp_path / "stages.cpp"  # One file, so that Eigen is parsed once.
    source.write_text("".join(f'#include "{path}"\n' for path in STAGES))
    build(*flags, source, doctest_main, "-o", tmp_path / "test")
    cases = sum(path.read_text().count("TEST_CASE(") for path in STAGES)
    assert f" {cases} passed | 0 failed" in " ".join(run(tmp_path / "test").split())


@pytest.mark.parametrize("flags", [SANITIZED, SANITIZED + AVX2, ["-O2"]], ids=["portable", "avx2", "fast"])
def test_fuzz(flags, tmp_path):
    build(*flags, ROOT / "cpp/tests/fuzz.cpp", "-o", tmp_path / "fuzz")
    assert run(tmp_path / "fuzz", "20000").count("0 bad commands, 0 bad estimates") == 2
