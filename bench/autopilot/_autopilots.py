"""Start ArduPilot's or PX4's simulator, where it can reach no network, and watch it as a ground station."""

import argparse
import json
import math
import os
import socket
import struct
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from hamadapt.autopilot._link import Link, Message, mavlink
from hamadapt.autopilot._remote import Remote

PILOT_PORT = 14540
PILOT_URL = f"udpin:127.0.0.1:{PILOT_PORT}"
MASSES = {"ardupilot": 3.0, "px4": 1.0}  # kg, of the simulators' stock quadrotors: all that we tell hamadapt
STATION_ID = 250  # that no failsafe watches
_RC_PORT = 5501  # at which ArduPilot's simulator takes the channels of a transmitter
_STATION_URL = "udpin:127.0.0.1:14550"
_METRES_PER_UNIT = 6_378_137 * math.pi / 180e7  # of latitude, in MAVLink's 1e-7 degrees
_TRUTH_PERIOD = 0.035  # s
_INSIDE = "HAMADAPT_OWN_NETWORK"
# Its own position controller gets the jerk and acceleration that the path needs.
_ARDUPILOT = {"PSC_JERK_XY": 20, "WPNAV_ACCEL": 500, "SIM_WIND_T": 1}
_ARDUPILOT |= {"SERIAL0_BAUD": 921, "SERIAL1_BAUD": 921, "SERIAL1_PROTOCOL": 2, "FRAME_TYPE": 1}
# A drag like a real quadrotor's, and an estimator told the simulated sensors' noise. The timeout and the
# log's profile are the stock ones, which its start-up script would change.
_PX4 = {"SIH_KDV": 0.3, "EKF2_GYR_NOISE": 0.1, "EKF2_ACC_NOISE": 1.0, "COM_OF_LOSS_T": 1.0}
_PX4 |= {"SDLOG_PROFILE": 1, "SDLOG_MODE": 0}


def isolate() -> None:
    """Run this program again in a network namespace of its own. Both simulators listen on every interface."""
    if not os.environ.get(_INSIDE):
        user = ["--map-root-user"] if os.geteuid() else []
        os.execvpe("unshare", ["unshare", "--net", *user, *sys.orig_argv], os.environ | {_INSIDE: "1"})
    _require_isolated()
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # On one core, the simulator runs only while we wait for it. So a busy machine slows it, and not the link.
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, [cores[os.getpid() % len(cores)]])


def _require_isolated() -> None:
    if (names := [name for _, name in socket.if_nameindex()]) != ["lo"]:
        raise RuntimeError(
            f"a simulator runs only where lo is the one network interface, and here are {names}"
        )


@dataclass(frozen=True)
class Setup:
    """What differs from the stock quadrotor. `model`, `defaults` and `options` are ArduPilot's alone."""

    parameters: Mapping[str, float] = field(default_factory=dict)
    model: str = "x"
    defaults: tuple[str, ...] = ()
    options: tuple[str, ...] = ()


STOCK = Setup()


def _launch(
    kind: str, program: Path, folder: Path, speed: float, setup: Setup
) -> tuple[list[str], dict[str, str]]:
    """`program` lies where its build left it: build/sitl/bin/arducopter or build/px4_sitl_default/bin/px4."""
    if kind == "px4":
        settings = {"PX4_SIM_MODEL": "sihsim_quadx", "PX4_SIM_SPEED_FACTOR": f"{speed:g}"}
        settings |= {f"PX4_PARAM_{name}": str(value) for name, value in {**_PX4, **setup.parameters}.items()}
        return [str(program), "-d", "-w", str(folder), str(program.parents[1] / "etc")], settings
    ours = folder / "ours.parm"
    ours.write_text(
        "".join(f"{name} {value}\n" for name, value in {**_ARDUPILOT, **setup.parameters}.items())
    )
    files = [
        program.parents[3] / "Tools/autotest" / name
        for name in ("default_params/copter.parm", *setup.defaults)
    ]
    # The pilot gets the second port: the first is the USB cable, on which it never asks for a signature.
    ports = [f"--serial{n}=udpclient:127.0.0.1:{port}" for n, port in enumerate((14550, PILOT_PORT))]
    options = (
        f"--model={setup.model}",
        f"--speedup={speed:g}",
        f"--defaults={','.join(map(str, [*files, ours]))}",
    )
    return [str(program), *options, *ports, *setup.options], {}


class Station(Remote):
    """A second link, which gives the truth, sets the wind and plays the pilot.

    With `sticks`, it is the pilot's RC too. With `tracking`, it sends PX4 the truth as motion capture.
    Each row of `truth` is the autopilot's time, then metres east, north and up of where the vehicle started.
    """

    def __init__(self, kind: str, speed: float) -> None:
        self.kind, self.speed = kind, speed
        self.truth: list[list[float]] = []
        self.modes: list[tuple[float, str]] = []
        self._clock, self._asked = math.nan, -math.inf
        self._origin: tuple[int, int, float] | None = None
        self.sticks: dict[str, float] | None = None
        self.tracking = False
        super().__init__(Link(_STATION_URL), None, 120.0, 2.0, STATION_ID)
        self.link.codec.srcComponent = mavlink.MAV_COMP_ID_MISSIONPLANNER
        self._truth = (
            mavlink.MAVLINK_MSG_ID_HIL_STATE_QUATERNION if kind == "px4" else mavlink.MAVLINK_MSG_ID_SIM_STATE
        )
        self.link.codec.wanted = frozenset({self._truth, *(self.link.codec.wanted or ())})

    @property
    def time(self) -> float:
        return max(self.state.stamp if self.state else 0.0, self.truth[-1][0] if self.truth else 0.0)

    def poll(self) -> Any:
        state = super().poll()
        if (now := self.link.now()) - self._asked > _TRUTH_PERIOD / self.speed:
            if self.sticks is not None:
                self._send_sticks(**self.sticks)
            # The truth has no stamp, so an echo just before it gives one.
            self._asked = now
            self.link.codec.timesync_send(0, 1)
            self.send_command(mavlink.MAV_CMD_REQUEST_MESSAGE, self._truth)
        if not self.modes or self.modes[-1][1] != self.mode:
            self.modes.append((self.time, self.mode))
        return state

    def _send_sticks(self, roll: float = 0.0, kill: float = 0.0) -> None:
        """From -1 to 1. The throttle is in the middle once it is armed. `kill` is ArduPilot's channel 8."""
        if self.kind == "px4":
            self.link.codec.manual_control_send(self.target[0], 0, round(1000 * roll), 500, 0, 0)
            return
        channels = [
            1500 + 500 * roll,
            1500,
            1000 + 500 * self.armed,
            1500,
            1800,
            1000,
            1000,
            1000 + 1000 * kill,
        ]
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as port:
            port.sendto(struct.pack("<8H", *map(round, channels)), ("127.0.0.1", _RC_PORT))

    def _read(self, message: Message) -> None:
        super()._read(message)
        match message.get_type():
            case "TIMESYNC" if message.ts1 == 1:
                self._clock = message.tc1 / 1e9
            case "SIM_STATE":
                self._add_truth(message.lat_int, message.lon_int, message.alt)
            case "HIL_STATE_QUATERNION":
                self._add_truth(message.lat, message.lon, message.alt / 1e3)
                if self.tracking and self.truth:
                    time, east, north, up = self.truth[-1]
                    w, x, y, z = message.attitude_quaternion
                    angles = Rotation.from_quat([x, y, z, w]).as_euler("xyz")
                    self.link.codec.vision_position_estimate_send(
                        round(time * 1e6), north, east, -up, *angles, [math.nan] * 21
                    )

    def _add_truth(self, latitude: int, longitude: int, altitude: float) -> None:
        if math.isnan(self._clock):
            return
        self._origin = self._origin or (latitude, longitude, altitude)
        north, east = (
            (latitude - self._origin[0]) * _METRES_PER_UNIT,
            (longitude - self._origin[1]) * _METRES_PER_UNIT,
        )
        east *= math.cos(math.radians(latitude / 1e7))
        self.truth.append([self._clock, east, north, altitude - self._origin[2]])
        self._clock = math.nan

    def truth_between(self, start: float, end: float) -> Any:
        rows = np.array(self.truth)
        return rows[(rows[:, 0] >= start) & (rows[:, 0] <= end)]

    def wait(self, done: Callable[[], object], seconds: float = 600.0) -> None:
        if not self.until(done, seconds):
            raise RuntimeError(f"gave up waiting, in {self.mode}{self.said()}")

    def pass_time(self, seconds: float) -> None:
        end = self.time + seconds
        self.wait(lambda: self.time >= end)

    def set(self, **values: float) -> None:
        for name, value in values.items():
            if self.parameter(name) is None or self.set_parameter(name, value) is None:
                raise RuntimeError(f"cannot set {name}")

    def set_wind(self, speed: float, degrees: float) -> None:
        """Where it blows from, clockwise from north."""
        if self.kind == "px4":
            angle = math.radians(degrees)
            self.set(SIH_WIND_N=speed * math.cos(angle), SIH_WIND_E=speed * math.sin(angle))
        else:
            self.set(SIM_WIND_SPD=speed, SIM_WIND_DIR=degrees)

    def switch(self, mode: str) -> None:
        fields = self.stack.mode_fields(self.stack.modes[mode])
        self.command(mavlink.MAV_CMD_DO_SET_MODE, 1, *fields)
        self.wait(lambda: self.mode == mode, 10.0)


def _yield_to_us(process: int, clock: str) -> None:
    """The thread that advances the simulator's `clock` runs only while all else on its core waits."""
    threads = Path(f"/proc/{process}/task").iterdir()
    first = min(int(thread.name) for thread in threads if (thread / "comm").read_text().strip() == clock)
    os.sched_setscheduler(first, os.SCHED_IDLE, os.sched_param(0))


@contextmanager
def simulator(
    kind: str, program: Path, folder: Path, speed: float, setup: Setup = STOCK
) -> Iterator[Station]:
    _require_isolated()
    folder.mkdir(parents=True, exist_ok=True)
    command, settings = _launch(kind, program.resolve(), folder.resolve(), speed, setup)
    # With CAP_SYS_NICE, PX4 takes real-time priority and can starve the machine.
    limits = ["setpriv", "--bounding-set=-sys_nice", "--inh-caps=-sys_nice", "--pdeathsig=KILL"]
    with (folder / "simulator.txt").open("w") as text:
        process = subprocess.Popen(
            [*limits, *command],
            cwd=folder,
            env=os.environ | settings,
            stdin=subprocess.DEVNULL,
            stdout=text,
            stderr=text,
        )
    try:
        station = Station(kind, speed)
        station.wait(
            lambda: (
                station.command(mavlink.MAV_CMD_REQUEST_MESSAGE, 0)
                and station.parameter("SIH_KDV" if kind == "px4" else "GUID_OPTIONS") is not None
            )
        )
        _yield_to_us(process.pid, "sih" if kind == "px4" else program.name)
        station.request_streams(25.0)
        with closing(station.link):
            yield station
    finally:
        process.kill()
        process.wait()


@dataclass
class Run:
    """A `hamadapt` command, with its output in files."""

    process: subprocess.Popen[bytes]
    stem: Path

    @classmethod
    def start(cls, stem: Path, *arguments: object) -> "Run":
        command = [sys.executable, "-m", "hamadapt", *map(str, arguments), "--json"]
        env = os.environ | {"OMP_NUM_THREADS": "1"}
        with stem.with_suffix(".json").open("w") as out, stem.with_suffix(".txt").open("w") as err:
            return cls(
                subprocess.Popen(
                    ["setpriv", "--pdeathsig=KILL", *command],
                    stdout=out,
                    stderr=err,
                    cwd=stem.parent,
                    env=env,
                ),
                stem,
            )

    @property
    def ended(self) -> bool:
        return self.process.poll() is not None

    @property
    def said(self) -> str:
        return self.stem.with_suffix(".txt").read_text()

    def result(self, station: Station) -> dict[str, Any]:
        station.wait(lambda: self.ended, 1800.0)
        if not (text := self.stem.with_suffix(".json").read_text()):
            raise RuntimeError(f"hamadapt failed: {self.said}")
        return dict(json.loads(text))


def vehicle_file(mass: float, folder: Path) -> Path:
    path = folder / "vehicle.toml"
    path.write_text(f"mass = {mass}\n\n[autopilot]\n")
    return path


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("kind", choices=list(MASSES))
    parser.add_argument("program", type=Path)
    parser.add_argument("--speed", type=float, default=1.0, help="times real time, at most")
    parser.add_argument("--keep", type=Path, help="a new folder for the logs")
    return parser


@contextmanager
def workplace(keep: Path | None) -> Iterator[Path]:
    """A folder for the logs, in a network of its own."""
    isolate()
    with tempfile.TemporaryDirectory() as temporary:
        folder = (keep or Path(temporary)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        yield folder
