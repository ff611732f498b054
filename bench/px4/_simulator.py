"""Run a PX4 that has the module, where it can reach no network, and play its companion computer."""

import argparse
import math
import os
import shutil
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pymavlink.dialects.v20 import common as mavlink
from pyulog import ULog

from hamadapt import Reference

from ..autopilot._autopilots import isolate

HEIGHT = 10.0  # m
WIND = 5.0  # m/s
# A drag like a real quadrotor's, and an estimator told the simulated sensors' noise. We start the logger.
_PARAMETERS = {"SIH_KDV": 0.3, "EKF2_GYR_NOISE": 0.1, "EKF2_ACC_NOISE": 1.0, "SDLOG_BACKEND": 0}
_TOPICS = Path(__file__).parents[2] / "cpp/firmware/targets/px4/etc/logging"
_PORT = 14540
_PATIENCE = 60.0  # s of the wall clock in which the simulator's own must move
_TO_NED = np.array([1, -1, -1])  # A path's x points north, and its z up.
NOTHING = (math.nan,) * 3

Array = NDArray[np.float64]
Setpoint = tuple[ArrayLike, ArrayLike, ArrayLike, float]  # position, velocity, acceleration and yaw, in NED


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("program", type=Path, help="build/px4_sitl_default/bin/px4, built with an export")
    parser.add_argument("--set", nargs="+", default=[], metavar="NAME=VALUE", help="more of PX4's parameters")
    parser.add_argument("--keep", type=Path, help="a new folder for the logs")
    return parser


def along(path: Callable[[float], Reference], origin: Array, start: float) -> Callable[[float], Setpoint]:
    """The setpoints of a path that leaves `origin` at the time `start`."""
    first = path(0.0).position

    def setpoint(now: float) -> Setpoint:
        at = path(now - start)
        place = origin + (at.position - first) * _TO_NED
        return place, at.velocity * _TO_NED, at.acceleration * _TO_NED, -at.yaw

    return setpoint


class Flight:
    """A ULog, with times in s on the clock that MAVLink's messages carry."""

    def __init__(self, path: Path) -> None:
        self.path, self._log = path, ULog(str(path))

    def table(self, topic: str, *fields: str) -> Array:
        data = self._log.get_dataset(topic).data
        return np.column_stack([data["timestamp"] % (1000 << 32) / 1e6, *(data[field] for field in fields)])

    def truth(self, since: float = 0.0) -> Array:
        """Time, position and velocity."""
        rows = self.table("vehicle_local_position_groundtruth", "x", "y", "z", "vx", "vy", "vz")
        return rows[rows[:, 0] >= since]

    @property
    def messages(self) -> list[str]:
        return [each.message.strip() for each in self._log.logged_messages]


class Px4:
    """`stream` is a function of time. Its setpoint is sent in answer to each estimate, at about 100 Hz."""

    def __init__(self, program: Path, folder: Path, instance: int) -> None:
        self._programs, self.folder, self._instance = program.parent, folder, instance
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", _PORT))
        self._socket.settimeout(0.05)
        self._codec = mavlink.MAVLink(None, 254, mavlink.MAV_COMP_ID_ONBOARD_COMPUTER)
        self.stream: Callable[[float], Setpoint] | None = None
        self.sticks: tuple[int, int, int, int] | None = None
        self.time, self.position, self.velocity = 0.0, np.zeros(3), np.zeros(3)
        self.armed = False

    def _send(self, message: Any) -> None:
        self._socket.sendto(message.pack(self._codec), ("127.0.0.1", _PORT + 1))

    def _answer(self) -> None:
        if self.sticks:
            self._send(self._codec.manual_control_encode(self._instance + 1, *self.sticks, 0))
        if self.stream:
            numbers = np.hstack(self.stream(self.time))
            unused = sum(1 << bit for bit, x in zip((*range(9), 10), numbers, strict=True) if math.isnan(x))
            frame = mavlink.MAV_FRAME_LOCAL_NED
            self._send(self._codec.set_position_target_local_ned_encode(0, 0, 0, frame, unused, *numbers, 0))

    def _poll(self) -> None:
        try:
            data = self._socket.recv(4096)
        except TimeoutError:
            return
        for message in self._codec.parse_buffer(data) or ():
            if message.get_type() == "HEARTBEAT":
                self.armed = bool(message.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
            elif message.get_type() == "LOCAL_POSITION_NED":
                self.time = message.time_boot_ms / 1000
                self.position = np.array([message.x, message.y, message.z])
                self.velocity = np.array([message.vx, message.vy, message.vz])
                self._answer()

    def wait(self, done: Callable[[], object], seconds: float = 60.0) -> bool:
        """False if `seconds` of the simulator's time pass first."""
        start, last, heard = self.time, self.time, time.monotonic()
        while not done():
            self._poll()
            if self.time != last:
                start, last, heard = start or self.time, self.time, time.monotonic()
            if self.time - start > seconds:
                return False
            if time.monotonic() - heard > _PATIENCE:
                raise RuntimeError(f"the simulator stands still; see {self.folder / 'simulator.txt'}")
        return True

    def pass_time(self, seconds: float) -> None:
        self.wait(lambda: False, seconds)

    def shell(self, line: str) -> str:
        """A command of PX4's own shell."""
        name, *words = line.split()
        command = [str(self._programs / f"px4-{name}"), "--instance", str(self._instance), *words]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as client:
            self.wait(lambda: client.poll() is not None)
            return client.communicate()[0]

    def status(self) -> dict[str, str]:
        """The lines of `hamadapt status`; the first is the export's description."""
        first, *lines = (line.partition("] ")[2] for line in self.shell("hamadapt status").splitlines())
        return {"export": first} | dict(line.split(": ", 1) for line in lines if ": " in line)

    def set_wind(self, speed: float, degrees: float) -> None:
        """Where it blows from, clockwise from north."""
        self.shell(f"param set SIH_WIND_N {speed * math.cos(math.radians(degrees)):.3f}")
        self.shell(f"param set SIH_WIND_E {speed * math.sin(math.radians(degrees)):.3f}")

    def hold(self, place: ArrayLike) -> None:
        self.stream = lambda now: (place, NOTHING, NOTHING, 0.0)

    def arm(self, mode: str) -> None:
        for _ in range(30):  # until the estimator has settled
            self.shell(f"commander mode {mode}")
            self.shell("commander arm")
            if self.wait(lambda: self.armed, 1.5):
                return
        raise RuntimeError(f"PX4 does not arm; see {self.folder / 'simulator.txt'}")

    def take_off(self) -> Array:
        """On PX4's own controllers, in Offboard mode. Returns where it hovers."""
        place = np.array([0, 0, -HEIGHT])
        self.hold(place)
        self.pass_time(1.0)
        self.arm("offboard")
        self.settle(place)
        return place

    def settle(self, place: Array) -> None:
        self.hold(place)
        self.wait(lambda: np.linalg.norm(self.position - place) + np.linalg.norm(self.velocity) < 0.4)

    def start_log(self) -> None:
        self.shell("logger start -f -b 1000 -p vehicle_angular_velocity")
        self.pass_time(0.5)

    def end_log(self, name: str) -> Path:
        self.shell("logger stop")
        return next(self.folder.glob("log/*/*.ulg")).rename(self.folder / f"{name}.ulg")


@contextmanager
def simulator(program: Path, folder: Path, parameters: Mapping[str, object]) -> Iterator[Px4]:
    """SIH's quadrotor, on the ground, with the module started."""
    isolate()
    program, folder = program.resolve(), folder.resolve()
    shutil.copytree(program.parents[1] / "etc", folder / "romfs")
    shutil.copytree(_TOPICS, folder / "romfs" / "logging", dirs_exist_ok=True)
    # PX4's shell is a socket in /tmp that is named by the instance, so this one must be no other's.
    instance = next(
        n for n in np.random.permutation(range(10, 250)) if not Path(f"/tmp/px4_lock-{n}").exists()
    )
    settings = {f"PX4_PARAM_{name}": str(value) for name, value in (_PARAMETERS | dict(parameters)).items()}
    # With CAP_SYS_NICE, PX4 takes real-time priority and can starve the machine.
    limits = ["setpriv", "--bounding-set=-sys_nice", "--inh-caps=-sys_nice", "--pdeathsig=KILL"]
    said = folder / "simulator.txt"
    with said.open("w") as text:
        process = subprocess.Popen(
            [*limits, program, "-d", "-i", str(instance), "-w", folder, folder / "romfs"],
            env=os.environ | settings | {"PX4_SIM_MODEL": "sihsim_quadx"},
            stdin=subprocess.DEVNULL,
            stdout=text,
            stderr=text,
        )
    px4 = Px4(program, folder, int(instance))
    try:
        px4.wait(lambda: "Startup script returned" in said.read_text())
        if "returned successfully" not in said.read_text():
            raise RuntimeError(f"PX4 did not start:\n{said.read_text()}")
        px4.shell("mavlink stop-all")
        px4.shell(f"mavlink start -u {_PORT + 1} -o {_PORT} -r 4000000 -m custom")
        px4.shell(f"mavlink stream -u {_PORT + 1} -s HEARTBEAT -r 10")
        px4.shell(f"mavlink stream -u {_PORT + 1} -s LOCAL_POSITION_NED -r 100")
        px4.shell("hamadapt start")
        px4.wait(lambda: px4.time)
        yield px4
    finally:
        process.kill()
        process.wait()
        px4._socket.close()
        for name in (f"px4_lock-{instance}", f"px4-sock-{instance}"):
            Path("/tmp", name).unlink(missing_ok=True)
