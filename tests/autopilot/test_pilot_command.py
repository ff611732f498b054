"""`hamadapt pilot` as a process of its own, and the files that it reads."""

import json
import os
import select
import socket
import subprocess
import sys

import numpy as np
import pytest

from autopilot.stand_ins import KINDS, QUAD, hovering
from hamadapt import HamadaptError
from hamadapt.autopilot import Pilot
from hamadapt.logs import read_log
from helpers import run_cli

PATIENCE = 300  # s. The stand-in waits for each command, so a busy machine only makes these tests slower.


@pytest.fixture
def vehicle(tmp_path):
    QUAD.save(tmp_path / "quad.toml")
    return tmp_path / "quad.toml"


def test_it_loads_no_simulator_and_no_log_reader_even_to_write_a_log(tmp_path):
    program = "import sys, hamadapt.autopilot as a; a._log_writer.LogWriter('a.csv', 1); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True).split()
    parts = {name.split(".")[1] for name in loaded if name.startswith("hamadapt.")}
    assert "autopilot" in parts and not parts & {"sim", "logs", "learn", "_stand_in"}


def test_a_whole_flight_needs_neither_torch_nor_scipy(vehicle, tmp_path):
    (tmp_path / "path.csv").write_text("x,y,z\n0.5,0,0\n")
    arguments = ["pilot", "--connect", "stand-in:ardupilot", "--vehicle", str(vehicle), "--model", "physics"]
    arguments += ["--trajectory", "path.csv", "--take-off", "2", "--land", "--log", "log.csv", "--json"]
    program = (
        "import sys; sys.modules.update(dict.fromkeys(['torch', 'scipy', 'pandas', 'matplotlib']));"
        "from hamadapt.cli import main; main()"
    )
    refused, flown = (
        subprocess.run(
            [sys.executable, "-c", program, *arguments, *more], cwd=tmp_path, capture_output=True, text=True
        )
        for more in ([], ["--set-parameters"])
    )
    assert refused.returncode == 2 and "set GUID_OPTIONS to 8" in refused.stderr
    assert flown.returncode == 0, flown.stderr
    assert json.loads(flown.stdout)["cause"] == "finished"
    assert "set ATC_ANGLE_BOOST from 1 to 0" in flown.stderr and "100 Hz, 10 ms, 0.0% lost" in flown.stderr
    assert len((tmp_path / "log.csv").read_text().splitlines()) > 390
    (backup,) = tmp_path.glob("parameters-ardupilot-1-*.toml")
    assert f"--restore-parameters {backup.name}" in flown.stderr and "old = 5.0" in backup.read_text()
    assert "DRIFTS" in refused.stderr and "brakes" in json.loads(flown.stdout)["preflight"]["program_dies"]


def test_an_exception_in_the_users_function_is_shown_after_the_hand_back(vehicle, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from hamadapt import Reference\n\ndef up(time):\n    return Reference([0, 0, [0, 0][int(time)]])\n"
    )
    flight = "--trajectory", f"{tmp_path / 'mine.py'}:up", "--take-off", 2, "--rate", 50
    result = run_cli("pilot", "--connect", "stand-in:px4", "--vehicle", vehicle, *flight)
    assert result.returncode == 1 and 'mine.py", line 4' in result.stderr
    assert "IndexError: list index out of range; the autopilot has the vehicle, in Hold" in result.stderr


def serve(autopilot, port, read, write, done):
    """Run the stand-in for another process. While that sends setpoints, each state waits for its answer."""
    while not done():
        if sent := autopilot.advance():
            write(sent)
        state_sent = round(autopilot.time * 200) % 4 == 0
        answered = autopilot.target
        wait = PATIENCE if state_sent and answered else 0.002
        while select.select([port], [], [], wait)[0]:
            autopilot.feed(read())
            wait = wait if wait == PATIENCE and autopilot.target is answered else 0


def start(url, vehicle, *more):
    arguments = ["pilot", "--connect", url, "--vehicle", vehicle, "--rate", 50, "--json", *more]
    arguments += ["--timeout", PATIENCE, "--wait", PATIENCE]
    command = [sys.executable, "-m", "hamadapt", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


@KINDS
def test_a_killed_program_leaves_a_holding_vehicle_and_a_whole_log(kind, vehicle, tmp_path):
    autopilot, log = hovering(kind), tmp_path / "log.csv"
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as port:
        port.bind(("127.0.0.1", 0))
        url = f"udpout:127.0.0.1:{port.getsockname()[1]}"
        with start(url, vehicle, "--trajectory", "figure-eight", "--duration", 9000, "--log", log) as process:
            try:
                port.settimeout(PATIENCE)
                port.connect(port.recvfrom(4096)[1])

                def done():
                    return process.poll() is not None or (log.exists() and log.stat().st_size > 80_000)

                serve(autopilot, port, lambda: port.recv(4096), port.send, done)
                assert process.poll() is None and autopilot.mode == "ours"
            finally:
                process.kill()
    killed = autopilot.time
    while autopilot.time < killed + 12:
        autopilot.advance()
    assert autopilot.mode == "hold" and np.linalg.norm(autopilot.body.velocity) < 0.05
    assert autopilot.body.position[2] < -2
    assert len(read_log(log, QUAD).time) > 200


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_the_check_over_a_serial_port_moves_nothing(vehicle):
    autopilot, (port, far) = hovering("px4"), os.openpty()
    with start(os.ttyname(far), vehicle) as process:
        try:
            assert select.select([port], [], [], PATIENCE)[0]  # It has opened the port.
            write, read = lambda data: os.write(port, data), lambda: os.read(port, 4096)
            serve(autopilot, port, read, write, lambda: process.poll() is not None)
            found = json.load(process.stdout)
        finally:
            process.kill()
            os.close(port), os.close(far)
    assert (found["autopilot"], found["mode"], found["armed"]) == ("PX4", "Position", True)
    assert autopilot.mode == "pilot" and autopilot.target is None


def test_what_is_no_link_is_not_opened(vehicle):
    for url in (str(vehicle), "udpin:127.0.0.1", "udpin:127.0.0.1:99999", ""):
        with pytest.raises(HamadaptError, match="is no link"):
            Pilot(url, QUAD)
    with pytest.raises(HamadaptError, match="no heartbeat"):
        Pilot("udpin:127.0.0.1:0", QUAD, wait=0.05)
