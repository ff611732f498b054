"""Runs the commands and examples of the README and the tutorials, in order, as a reader would.

A block is skipped only after a line `<!-- not run: REASON -->`. After "Save this as `NAME`:" it is a file.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"([^\n]*)\n\n?```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def follow(page, folder):
    """All that the page's blocks print."""
    text = (ROOT / page).read_text(encoding="utf-8")
    blocks = BLOCK.findall(text)
    assert 2 * len(blocks) == text.count("```") > 0
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    printed = ""
    for before, language, code in blocks:
        if re.fullmatch(r"<!-- not run: .+ -->", before):
            continue
        if name := re.search(r"Save this as `(.+)`:$", before):
            (folder / name[1]).write_text(code, encoding="utf-8")
            continue
        runner = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"]}[language]
        done = subprocess.run(
            [*runner, code], cwd=folder, env=environment, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, f"{code}\n{done.stdout}{done.stderr}"
        assert "warning:" not in done.stderr.lower(), f"{code}\n{done.stderr}"
        printed += done.stdout
    return printed


def numbers(pattern, printed):
    return [float(found) for found in re.findall(pattern.replace("#", r"(-?[\d.]+)"), printed)]


def test_each_tutorial_has_a_test():
    assert {f"test_{page.stem}" for page in (ROOT / "docs/tutorials").glob("*.md")} <= globals().keys()


def test_readme(tmp_path):
    assert "finished" in follow("README.md", tmp_path)
    assert (tmp_path / "out/firmware/hamadapt_controller.cpp").exists()


def test_the_readmes_python_lifts_the_vehicle():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)
    names = {}
    exec(code, names)
    assert names["thrusts"].shape == (4,) and names["thrusts"].sum() > 0.027 * 9.8


def test_autopilot(tmp_path):
    printed = follow("docs/tutorials/autopilot.md", tmp_path)
    (error,) = numbers("finished, RMS error: # mm", printed)
    assert error < 100 and (tmp_path / "corner-log.csv").exists()


def test_firmware(tmp_path):
    printed = follow("docs/tutorials/firmware.md", tmp_path)
    thrusts = numbers(r"rotor \d: # N", printed)
    assert "status 0\n" in printed and thrusts == [thrusts[0]] * 4 and thrusts[0] > 0.05


def test_simulator(tmp_path):
    pytest.importorskip("rotorpy")
    printed = follow("docs/tutorials/simulator.md", tmp_path)
    own_loop, observer, physics, rotorpy = numbers("error: # mm", printed)
    assert own_loop < 1 and physics < 0.5 * observer and rotorpy < 20
    assert numbers("estimated force: #", printed) == pytest.approx(numbers("true: #", printed), rel=0.05)
    assert "status: OK" in printed and (tmp_path / "fly.png").exists()


def test_logs(tmp_path):
    printed = follow("docs/tutorials/logs.md", tmp_path)
    (gain,) = numbers(r"thrust_curve\.gain\W+#", printed)
    assert 0.85 < gain < 1 and re.search("^Fly ", printed, re.MULTILINE)
