"""Tries an installed hamadapt[mavlink] outside the checkout, and takes any warning for an error.

It runs a control loop, flies `pilot` against both stand-ins, and writes an export.
"""

import json
import platform
import re
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LOOP_ERROR = 10  # mm, at the end of the example's flight
PILOT_ERROR = 0.2  # m RMS, on the figure of eight


def python(folder: str, *arguments: str) -> str:
    command = [sys.executable, "-W", "error", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode or "Warning" in done.stderr:
        sys.exit(f"{' '.join(command)} failed\n{done.stdout}{done.stderr}")
    return done.stdout


def report(name: str, error: float, limit: float, unit: str) -> None:
    print(f"{name}: error {error:.3g} {unit}", flush=True)
    if not error < limit:
        sys.exit(f"that is over the limit of {limit} {unit}")


def main() -> None:
    torch = "with" if find_spec("torch") else "without"
    print(f"Python {platform.python_version()} on {platform.machine()}, {torch} torch", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        printed = python(folder, str(ROOT / "examples" / "01_control_loop.py"))
        report("control loop", float(re.findall(r"error: (\S+) mm", printed)[0]), LOOP_ERROR, "mm")

        Path(folder, "quad.toml").write_text("mass = 2.0\n[autopilot]\n")
        flight = "--vehicle quad.toml --model physics --trajectory figure-eight --duration 8 --take-off 3"
        for link in ("stand-in:px4", "stand-in:ardupilot"):
            options = ["--connect", link, *flight.split(), "--set-parameters", "--json"]
            outcome = json.loads(python(folder, "-m", "hamadapt", "pilot", *options))
            report(f"pilot on {link}", outcome["rms_error"], PILOT_ERROR, "m")

        python(folder, "-m", "hamadapt", "export", "physics", "--vehicle", "crazyflie-2.1", "--out", "export")
        if not Path(folder, "export", "include", "Eigen", "Core").exists():
            sys.exit("the export lacks Eigen")


if __name__ == "__main__":
    main()
