"""Runs clang-tidy on the C and C++, on all cores."""

import os
import platform
import subprocess
import sys
import sysconfig
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pybind11

from hamadapt.export import export

LINT = Path("build/lint")
PX4_MODULE = "src/modules/hamadapt"
# By a source's folder, where its generated headers are.
GENERATED = {"custom_body": LINT / "custom_body", "px4_mode": LINT / "px4" / PX4_MODULE}


def tidy(source: Path, *flags: str) -> list[str]:
    generated = GENERATED.get(source.parent.name, LINT)
    system = (generated, LINT / "include", pybind11.get_include(), sysconfig.get_path("include"))
    standard = "-std=c11" if source.suffix == ".c" else "-std=c++17"
    includes = [
        "-Icpp",
        "-Icpp/include",
        "-Icpp/firmware",
        "-Icpp/firmware/targets/crazyflie",
        *(f"-isystem{path}" for path in system),
    ]
    return ["clang-tidy", "--quiet", str(source), "--", standard, "-Wall", "-Wextra", *includes, *flags]


def joined(name: str, sources: Iterable[Path]) -> Path:
    """One file that includes them all, so that their libraries are parsed once."""
    unit = LINT / f"{name}.cpp"
    unit.write_text("".join(f'#include "{path.resolve()}"  // NOLINT\n' for path in sorted(sources)))
    return unit


def has_doctest() -> bool:
    probe = ["c++", "-E", "-xc++", "-", "-o", os.devnull]
    return subprocess.run(probe, input=b"#include <doctest/doctest.h>", check=False).returncode == 0


def run(command: list[str]) -> bool:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    print(
        " ".join(command[:3]),
        "passed" if done.returncode == 0 else f"failed\n{done.stdout}{done.stderr}",
        flush=True,
    )
    return done.returncode == 0


def main() -> None:
    # The C interface, the PX4 module and the example of a custom body include generated headers.
    export("crazyflie", out=LINT)
    export(vehicle="examples/custom_body/vehicle.toml", out=LINT / "custom_body")
    export(vehicle="examples/px4/vehicle.toml", out=LINT / "px4", target="px4")
    fuzz = Path("cpp/tests/fuzz.cpp")
    stages = set(Path("cpp/tests").glob("*.cpp")) - {fuzz, Path("cpp/tests/main.cpp")}
    sources = ["cpp/host/engine.cpp", "tests/firmware/hover_probe.cpp", "tests/firmware/pilot/pilot.c"]
    others = [*map(Path, sources), fuzz, *Path("examples").rglob("*.cpp")]
    commands = [tidy(joined("bindings", Path("cpp/bindings").glob("*.cpp"))), *map(tidy, others)]
    px4 = f"-Icpp/firmware/targets/px4/{PX4_MODULE}", f"-isystem{LINT}/px4/src/core"
    commands.append(tidy(Path("tests/firmware/px4_mode/probe.cpp"), *px4))
    if has_doctest():
        commands.append(tidy(joined("stages", stages)))
    if platform.machine() == "x86_64":
        commands.append(tidy(Path("cpp/host/engine_avx2.cpp"), "-mavx2", "-mfma"))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        sys.exit(not all(list(pool.map(run, commands))))


if __name__ == "__main__":
    main()
