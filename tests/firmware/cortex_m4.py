"""Build an export into the bare-metal test image, and run it on QEMU's STM32F405."""

import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import hamadapt
from hamadapt import sim
from hamadapt._support.types import Array

_SOURCES = Path(__file__).parent / "image"
CPU = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
CXX = ["-std=c++17", "-fno-exceptions", "-fno-rtti", "-fno-threadsafe-statics", "-fno-math-errno"]
_STRICT = ["-Wall", "-Wextra", "-Wdouble-promotion", "-Werror"]
_LINK = ["-nostartfiles", "--specs=nano.specs", "--specs=nosys.specs", "-Wl,--gc-sections"]
_QEMU = "qemu-system-arm -M netduinoplus2 -nodefaults -nic none -display none -icount shift=3"
_NOPS = 10_000
_FORBIDDEN = re.compile(
    r"_*(malloc|calloc|realloc|free|sbrk)(_r)?|_Z(nw|na|dl|da).*"  # the heap
    r"|__cxa_.*|_Unwind_.*|__gxx_personality.*|__aeabi_unwind.*|.*__throw_.*"  # exceptions
    r"|__aeabi_(c?d[a-z0-9]+|[a-z]+2d)|__[a-z]+df[a-z]*[0-9]?"  # double precision
    r"|_GLOBAL__sub_I.*"  # global constructors
)


def missing_tools() -> list[str]:
    return [tool for tool in ("arm-none-eabi-g++", "qemu-system-arm") if shutil.which(tool) is None]


def _run(command: list[Any], folder: Path) -> str:
    done = subprocess.run(list(map(str, command)), cwd=folder, capture_output=True, text=True, timeout=900)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def forbidden_symbols(binary: Path) -> list[str]:
    """Those of the heap, exceptions, double precision and global constructors."""
    names = _run(["arm-none-eabi-nm", "--just-symbols", binary], binary.parent).split()
    return sorted(filter(_FORBIDDEN.fullmatch, names))


@dataclass(frozen=True)
class Replay:
    """`command`, `status` and `instructions` have a row for each step. `stack` is in bytes."""

    self_test_passed: bool
    command: Array
    status: Array
    instructions: Array
    stack: dict[str, int]


class Image:
    """The export in `export`, built in `folder` at an optimisation `level` such as "-Os"."""

    def __init__(self, export: Path, level: str, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder, self.level = folder, level
        source = [export / "hamadapt_controller.cpp", "-I", export / "include"]
        _run(["arm-none-eabi-g++", *CPU, *CXX, *_STRICT, level, "-fstack-usage", "-c", *source], folder)
        link = ["arm-none-eabi-gcc", *CPU, *_LINK, "-T", _SOURCES / "stm32f405.ld", "hamadapt_controller.o"]
        harness = ["-std=gnu11", "-O2", *_STRICT, "-I", export, _SOURCES / "board.c", _SOURCES / "replay.c"]
        _run([*link, *harness, "-lm", "-o", "image.elf"], folder)
        # Without the harness, to weigh the controller and what it takes from the C library.
        _run([*link, "-Wl,--entry=hamadapt_step", "-lm", "-o", "alone.elf"], folder)
        text, data, bss = map(int, _run(["arm-none-eabi-size", "alone.elf"], folder).split()[6:9])
        self.flash, self.ram = text + data, data + bss
        self.forbidden_symbols = forbidden_symbols(folder / "image.elf")
        self.symbols = _run(["arm-none-eabi-nm", "--just-symbols", "--demangle", "alone.elf"], folder)

    def _frame(self, function: str) -> int:
        """The compiler's own figure, which counts what a function reserves and never touches."""
        rows = (self._folder / "hamadapt_controller.su").read_text().splitlines()
        return next(int(row.split("\t")[1]) for row in rows if f" {function}(" in row)

    def replay(self, inputs: Array, actuators: int) -> Replay:
        """Run init and the self-test, then a step for each row of `inputs`."""
        inputs.astype("<f4").tofile(self._folder / "inputs.bin")
        host = ["-semihosting-config", "enable=on,target=native", "-kernel", "image.elf"]
        _run([*_QEMU.split(), *host], self._folder)
        words = np.fromfile(self._folder / "outputs.bin", dtype="<u4")
        (nothing, _), (nops, _), (_, init), (_, self_test) = words[:8].reshape(4, 2).tolist()
        steps = words[9:].reshape(len(inputs), 3 + actuators)
        ticks = steps[:, 0].astype(float) - nothing
        painted = {"init": init, "self_test": self_test, "step": int(steps[:, 1].max())}
        return Replay(
            self_test_passed=bool(words[8]),
            command=steps[:, 3:].view("<f4"),
            status=steps[:, 2],
            instructions=np.rint(ticks * _NOPS / (nops - nothing)).astype(int),
            stack={name: max(used, self._frame(f"hamadapt_{name}")) for name, used in painted.items()},
        )


def inputs_of(flight: sim.Flight, dt: float) -> Array:
    """What the controller was given: a row of state, reference and period for each step flown."""
    periods = np.diff(flight.time, prepend=-dt)
    return np.column_stack([flight._measured, flight._reference, periods])[: flight._flown].astype(np.float32)


def fault_flight(controller: hamadapt.Controller) -> sim.Flight:
    """15 s of the spiral from rest in a wind, with noise, and two rotors at 80% from 8 s."""
    condition = sim.Condition(force_world=(0.075, 0.075, 0), efficiency=(0.8, 0.8), fault_time=8.0)
    sensing = sim.Sensing(position=0.001, velocity=0.01, rate=0.01, delay=controller.delay)
    start = [0, 0, 1, 0, 0, 0, 1, *[0] * 6]
    return sim.fly(controller, sim.spiral(), 15.0, condition=condition, sensing=sensing, start=start)


def rough_inputs(controller: hamadapt.Controller) -> Array:
    """Inputs that take the step's long branches: every limit, jumps, dropouts, and standing still."""
    sensing = sim.Sensing(rate=0.05, delay=controller.delay, dropouts=1, spikes=3, jitter=0.4)
    flight = sim.fly(
        controller,
        sim.wander(controller.vehicle, effort=4),
        5.0,
        condition=sim.Condition(efficiency=(0.5, 0.8), fault_time=1.0),
        sensing=sensing,
        start=[2, -2, 0, 0.9, 0.3, 0, 0.2, 8, 0, 0, 9, -9, 9],
        lost_distance=1e3,
    )
    held = np.zeros((round(3 / controller.dt), 44), dtype=np.float32)
    held[:, [6, 33]], held[:, 13:16], held[:, 43] = 1, (3, 3, 3), controller.dt
    held[:, 28] = np.linspace(2, 3, len(held))  # a new yaw at each step
    held[-3, 6], held[-2, 33], held[-1, 43] = 9, 9, -1  # bad quaternions, and a bad period
    return np.vstack([inputs_of(flight, controller.dt), held])
