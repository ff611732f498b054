"""What happens when a flight of `hamadapt pilot` goes wrong, in ArduPilot's or PX4's simulator.

    python -m bench.autopilot.conduct ardupilot PATH/build/sitl/bin/arducopter
    python -m bench.autopilot.conduct px4 PATH/build/px4_sitl_default/bin/px4

Each event strikes in the figure of eight, in 5 m/s of wind. The vehicle is then watched from the truth.
"""

import argparse
import json
import select
import signal
import socket
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hamadapt.logs import read_log

from ._autopilots import MASSES, PILOT_PORT, Run, Station, isolate, simulator, vehicle_file

HEIGHT = 8.0  # m
WATCH = 15.0  # s after an event
LAP = 2 * np.pi  # s
STRIKE = 1 + 2 * LAP  # s into the flight: the crossing of the eight, where it is fastest
TIMEOUT = 1.0  # s. On a busy machine the simulator itself can stand still for longer than the default.
_RELAY_PORT = 14600


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


class Relay(threading.Thread):
    """Carries the pilot's link, unless it is `cut`."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.cut = False
        self.start()

    def run(self) -> None:
        near, autopilot = ("127.0.0.1", _RELAY_PORT), None
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as port:
            port.bind(("127.0.0.1", PILOT_PORT))
            while select.select([port], [], []):
                data, source = port.recvfrom(65_535)
                autopilot = autopilot if source == near else source
                if autopilot and not self.cut:
                    port.sendto(data, autopilot if source == near else near)


class Trials:
    def __init__(self, station: Station, folder: Path, output: str) -> None:
        self.station, self.folder, self.output, self.relay = station, folder, output, Relay()
        self.vehicle = vehicle_file(station.kind, folder)

    def start(self, name: str, *options: object) -> Run:
        link = (
            "--connect",
            f"udpin:127.0.0.1:{_RELAY_PORT}",
            "--vehicle",
            self.vehicle,
            "--output",
            self.output,
        )
        flight = "--trajectory", "figure-eight", "--log", self.folder / f"{name}.csv"
        return Run.start(self.folder / name, "pilot", *link, *flight, "--timeout", TIMEOUT, *options)

    def wrong_parameter(self) -> dict[str, Any]:
        name, value = ("COM_OBL_RC_ACT", 7) if self.station.kind == "px4" else ("GUID_OPTIONS", 0)
        self.station.set(**{name: value})
        run = self.start("wrong", "--take-off", HEIGHT)
        self.station.wait(lambda: run.ended)
        self.station.refresh_mode()
        found = {"status": run.process.returncode, "said": run.said, "armed": self.station.armed}
        return found | {"name": name, "unchanged": self.station.parameter(name) == value}

    def take_off(self) -> dict[str, Any]:
        run = self.start("first", "--take-off", HEIGHT, "--set-parameters", "--duration", 4)
        return run.result(self.station)

    def strike(self, name: str, event: Callable[[Run], object], *options: object) -> dict[str, Any]:
        station, log = self.station, self.folder / f"{name}.csv"
        run = self.start(name, *options)
        station.wait(lambda: run.ended or (log.exists() and log.read_text().count("\n") > 1))
        if run.ended:
            raise RuntimeError(run.said)
        station.pass_time(float(log.read_text().splitlines()[1].split(",")[0]) + STRIKE - station.time)
        struck, known = station.time, len(station.modes)
        event(run)
        station.pass_time(WATCH)
        truth = station.truth_between(struck, station.time)
        moved, last = truth[:, 1:] - truth[0, 1:], truth[truth[:, 0] > truth[-1, 0] - LAP]
        found: dict[str, Any] = {
            "modes": [mode for _, mode in station.modes[known:]],
            "changed_after": station.modes[known][0] - struck if station.modes[known:] else None,
            "farthest": float(np.linalg.norm(moved[:, :2], axis=1).max()),
            "drop": float(-moved[:, 2].min()),
            "last_speed": float(np.linalg.norm(last[-1, 1:] - last[0, 1:]) / (last[-1, 0] - last[0, 0])),
            "armed": station.armed,
        }
        self.relay.cut = False
        if station.mode != station.stack.ours:
            station.switch(station.stack.holds[0])
        station.wait(lambda: run.ended)
        found |= {"outcome": run.result(station) if run.process.returncode >= 0 else None}
        flown = read_log(log, self.vehicle)
        reference = np.column_stack([flown.signals[f"reference_{axis}"] for axis in "xyz"])
        errors, since = np.linalg.norm(flown.position - reference, axis=1), flown.time - struck
        # The lap before the event, and the two after it.
        laps = [abs(since - middle * LAP) < LAP / 2 for middle in (-0.5, 0.5, 1.5)]
        laps = laps if since[-1] > 2 * LAP else laps[:1]
        found["lap_errors"] = [_rms(errors[lap]) for lap in laps]
        found["lap_thrusts"] = [float(flown.command[lap].mean()) for lap in laps]
        return found | {"log_ends_after": float(since[-1])}

    def all(self) -> dict[str, Any]:
        station = self.station
        station.set_wind(5.0, 60.0)
        found = {"wrong parameter": self.wrong_parameter(), "take-off": self.take_off()}
        found["link cut"] = self.strike("cut", lambda _: setattr(self.relay, "cut", True))
        found["killed"] = self.strike("killed", lambda run: run.process.kill())
        found["Ctrl-C"] = self.strike("interrupted", lambda run: run.process.send_signal(signal.SIGINT))
        if station.kind == "ardupilot":
            station.set(SIM_ENGINE_FAIL=1, SIM_ENGINE_MUL=1)
            found["weak rotor"] = self.strike(
                "rotor", lambda _: station.set(SIM_ENGINE_MUL=0.85), "--duration", 26
            )
            station.set(SIM_ENGINE_MUL=1)
        found["mode changed"] = self.mode_changed()
        return found

    def mode_changed(self) -> dict[str, Any]:
        """To Land, which needs no sticks, and which neither a hand-back nor our leaving may undo."""
        station, log = self.station, self.folder / "mode.csv"
        run = self.start("mode")
        station.wait(lambda: run.ended or (log.exists() and log.read_text().count("\n") > 300))
        struck, known = station.time, len(station.modes)
        station.switch("Land")
        station.wait(lambda: not station.armed, 300.0)
        modes = [mode for time, mode in station.modes[known:] if time < station.time - 1]
        ends = float(read_log(log, self.vehicle).time[-1] - struck)
        return {"outcome": run.result(station), "modes": modes, "log_ends_after": ends}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("kind", choices=list(MASSES))
    parser.add_argument("program", type=Path)
    parser.add_argument("--output", choices=("attitude", "rates"), default="attitude")
    parser.add_argument("--speed", type=float, default=1.0, help="times real time")
    parser.add_argument("--keep", type=Path, help="a new folder for the logs")
    options = parser.parse_args()
    isolate()
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.keep or Path(temporary)
        with simulator(options.kind, options.program, folder, options.speed) as station:
            print(json.dumps(Trials(station, folder, options.output).all(), indent=2))


if __name__ == "__main__":
    main()
