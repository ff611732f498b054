"""Builds and runs cpp/tests: unit tests and a fuzzer, under AddressSanitizer and UBSan."""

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


@pytest.mark.skipif(not shutil.which("c++"), reason="no C++ compiler")
@pytest.mark.parametrize(
    ("source", "flags"),
    [
        ("core", SANITIZED),
        ("core", SANITIZED + AVX2),
        ("fuzz", SANITIZED),
        ("fuzz", SANITIZED + AVX2),
        ("fuzz", ["-O2"]),
    ],
    ids=["core", "core-avx2", "fuzz-sanitized", "fuzz-sanitized-avx2", "fuzz"],
)
def test_cpp(source, flags, tmp_path):
    includes = [f"-I{ROOT / 'cpp/include'}", "-isystem", str(hamadapt.get_include())]
    build = ["c++", "-std=c++17", "-Wall", "-Wextra", "-Werror", *flags, *includes]
    subprocess.run([*build, ROOT / f"cpp/tests/{source}.cpp", "-o", tmp_path / "test"], check=True)
    result = subprocess.run([tmp_path / "test", "20000"], capture_output=True, text=True, check=False)
    assert result.returncode == 0 and "checks held, 0 did not" in result.stdout, result.stdout + result.stderr
