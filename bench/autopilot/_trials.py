"""Flights of `hamadapt pilot` that an event strikes, over a link that can be cut, changed or made serial."""

import os
import select
import socket
import threading
import tty
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ._autopilots import MASSES, PILOT_PORT, Run, Station, vehicle_file

HEIGHT = 8.0  # m
LAP = 2 * np.pi  # s
TIMEOUT = 3.0  # s. On a busy machine the simulator itself can stand still for longer than the default.
NEAR_PORT = 14600
_LAST = 2.0  # s at the end of a watch, over which the speed is measured


class Relay(threading.Thread):
    """Carries the pilot's link to the UDP port `near` or, with `serial`, to a pseudo-terminal.

    Attributes:
        cut: Whether it drops everything.
        change: Is given each datagram and whether it goes to the autopilot, and gives what to send instead.
    """

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.cut = self.serial = self._closed = False
        self.near = NEAR_PORT
        self.change: Callable[[bytes, bool], bytes] = lambda data, _up: data
        self._terminal, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._terminal, False)
        self.start()

    @property
    def url(self) -> str:
        return os.ttyname(self._far) if self.serial else f"udpin:127.0.0.1:{NEAR_PORT}"

    def run(self) -> None:
        autopilot = None
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as port:
            port.bind(("127.0.0.1", PILOT_PORT))
            while not self._closed:
                for ready in select.select([port.fileno(), self._terminal], [], [], 0.1)[0]:
                    near = ("127.0.0.1", self.near)
                    data, source = (
                        port.recvfrom(65_535)
                        if ready != self._terminal
                        else (os.read(self._terminal, 4096), near)
                    )
                    up = source in (near, ("127.0.0.1", NEAR_PORT))
                    autopilot = autopilot if up else source
                    if self.cut or not autopilot:
                        continue
                    if up or not self.serial:
                        port.sendto(self.change(data, up), autopilot if up else near)
                    elif select.select([], [self._terminal], [], 0)[1]:  # A cable drops what nobody reads.
                        os.write(self._terminal, data)

    def close(self) -> None:
        self._closed = True
        self.join()
        os.close(self._terminal)
        os.close(self._far)


class Trials:
    """`options` go to every run of the command."""

    def __init__(self, station: Station, folder: Path, *options: object, mass: float | None = None) -> None:
        self.station, self.folder, self.options, self.relay = station, folder, options, Relay()
        self.vehicle = vehicle_file(mass or MASSES[station.kind], folder)

    def start(self, name: str, *options: object) -> Run:
        link = "--connect", self.relay.url, "--vehicle", self.vehicle, "--timeout", TIMEOUT
        log = ("--log", self.folder / f"{name}.csv") if "--trajectory" in options else ()
        return Run.start(self.folder / name, "pilot", *link, *log, *self.options, *options)

    def told(self, run: Run) -> dict[str, Any]:
        """What a run gave its user."""
        self.station.wait(lambda: run.ended)
        found = {"status": run.process.returncode, "said": run.said}
        return found | {
            "result": run.result(self.station) if run.stem.with_suffix(".json").stat().st_size else None
        }

    def run(self, name: str, *options: object) -> dict[str, Any]:
        return self.told(self.start(name, *options))

    def log(self, name: str) -> Any:
        return np.genfromtxt(self.folder / f"{name}.csv", delimiter=",", names=True, invalid_raise=False)

    def strike(
        self, name: str, event: Callable[[Run], object], after: float, watch: float, *options: object
    ) -> dict[str, Any]:
        """The event comes `after` seconds into the figure of eight. Then the truth is watched."""
        station, log = self.station, self.folder / f"{name}.csv"
        run = self.start(name, "--trajectory", "figure-eight", *options)
        station.wait(lambda: run.ended or (log.exists() and log.read_text().count("\n") > 1))
        if run.ended:
            raise RuntimeError(run.said)
        station.pass_time(float(log.read_text().splitlines()[1].split(",")[0]) + after - station.time)
        struck, known = station.time, len(station.modes)
        event(run)
        station.pass_time(watch)
        truth = station.truth_between(struck, station.time)
        moved, last = truth[:, 1:] - truth[0, 1:], truth[truth[:, 0] > truth[-1, 0] - _LAST]
        found: dict[str, Any] = {
            "struck": struck,
            "modes": [mode for _, mode in station.modes[known:]],
            "changed_after": station.modes[known][0] - struck if station.modes[known:] else None,
            "farthest": float(np.linalg.norm(moved[:, :2], axis=1).max()),
            "drop": float(-moved[:, 2].min()),
            "climb": float(moved[:, 2].max()),
            "last_speed": float(np.linalg.norm(last[-1, 1:] - last[0, 1:]) / (last[-1, 0] - last[0, 0])),
            "armed": station.armed,
        }
        self.relay.cut = False
        if station.armed and station.mode != station.stack.ours and not run.ended:
            run.process.terminate()  # It may be staying on the link, for ArduPilot's failsafe.
        return found | self.told(run) | {"log_ends_after": float(self.log(name)["time"][-1] - struck)}

    def hold(self) -> None:
        """As the pilot would, between two flights."""
        station = self.station
        station.switch(station.stack.holds[0])
        station.wait(lambda: station.state and station.state.speed < 0.25)
