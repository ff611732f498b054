"""An export, built for this machine and called through its C interface."""

import ctypes
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import hamadapt
from hamadapt import sim
from hamadapt._support.types import Array


def build(export: Path, compiler: str = "g++", level: str = "-O2") -> Path:
    """A shared library of the export and hover_probe.cpp, beside the export."""
    library = export.with_suffix(".so")
    flags = ["-std=c++17", level, "-Wall", "-Wextra", "-Werror", "-fPIC", "-shared"]
    paths = [f"-I{export}", f"-I{export / 'include'}", str(Path(__file__).with_name("hover_probe.cpp"))]
    subprocess.run([compiler, *flags, *paths, "-o", str(library)], check=True)
    return library


def load(library: Path) -> ctypes.CDLL:
    """A private copy, as a library holds one controller."""
    with tempfile.NamedTemporaryFile(suffix=".so", dir=library.parent, delete=False) as copy:
        shutil.copyfile(library, copy.name)
    c = ctypes.CDLL(copy.name)
    c.hamadapt_init.restype = c.hamadapt_self_test.restype = ctypes.c_char_p
    c.hamadapt_scale_gains.restype = ctypes.c_bool
    return c


def structure(**fields: Any) -> Any:
    return type("Structure", (ctypes.Structure,), {"_fields_": list(fields.items())})


def floats(*parts: ArrayLike) -> Any:
    """A C array, or a structure of floats."""
    return np.ctypeslib.as_ctypes(np.hstack(parts).astype(np.float32))


class CController:
    """Steps like hamadapt.Controller, so that sim.fly can fly it."""

    def __init__(
        self, library: Path, vehicle: hamadapt.Vehicle, dt: float, output: str = "actuators"
    ) -> None:
        self.c, self.vehicle, self.dt, self.output = load(library), vehicle, dt, output
        self.adapting, self.status = True, 0
        if error := self.c.hamadapt_init():
            raise RuntimeError(error)

    def step(
        self,
        position: ArrayLike,
        quaternion_xyzw: ArrayLike,
        velocity_world: ArrayLike,
        rate_body: ArrayLike,
        reference: hamadapt.Reference,
        dt: float | None = None,
        signals: ArrayLike | None = None,
        specific_force: ArrayLike | None = None,
    ) -> Array:
        command = floats(np.zeros({"rates": 4, "attitude": 5}.get(self.output, self.vehicle.actuators)))
        given = [None if each is None else floats(each) for each in (signals, specific_force)]
        extras = (ctypes.c_void_p * 2)(*(None if each is None else ctypes.addressof(each) for each in given))
        plain = signals is None and specific_force is None
        self.status = (self.c.hamadapt_step if plain else self.c.hamadapt_step_with)(
            floats(position, quaternion_xyzw, velocity_world, rate_body),
            floats(reference._rows()),
            ctypes.c_float(self.dt if dt is None else dt),
            ctypes.c_bool(self.adapting),
            *([] if plain else [extras]),
            command,
        )
        return np.array(command, dtype=float)

    @property
    def disturbance(self) -> Array:
        wrench = floats(np.full(6, np.nan))
        self.c.hamadapt_disturbance(wrench)
        return np.array(wrench, dtype=float)


def hover_for_an_hour(controller: CController, features: int, noise: float) -> dict[str, Any]:
    """The covariance is sampled each second, and scaled to a unit diagonal at the start."""
    size = 6 + controller.vehicle.actuators + features
    covariance, distance, seen = np.zeros((3601, size, size)), ctypes.c_double(), 0
    for second, sample in enumerate(covariance):
        steps = round(1 / controller.dt) if second else 0
        seen |= controller.c.probe_hover(
            steps, ctypes.c_double(noise), np.ctypeslib.as_ctypes(sample), ctypes.byref(distance)
        )
    deviation = np.sqrt(np.diag(covariance[0]))
    scaled = covariance / np.outer(deviation, deviation)
    return {
        "symmetric": np.array_equal(covariance, covariance.swapaxes(1, 2)),
        "least_eigenvalue": float(np.linalg.eigvalsh(scaled).min()),
        "greatest_variance": float(scaled.max()),
        "was_reset": bool(seen & hamadapt.Status.NUMERICAL),
        "final_distance": distance.value,
    }


def path_after_a_hover(library: Path, dt: float, seconds: float) -> dict[str, float]:
    """A hover in gusts and then a circle, beside the circle of a fresh controller."""

    def fly(c: ctypes.CDLL, duration: float, gusts: float, radius: float) -> tuple[float, float]:
        wrong, c.probe_fly.restype = ctypes.c_double(), ctypes.c_double
        numbers = map(ctypes.c_double, (gusts, radius))
        return c.probe_fly(round(duration / dt), *numbers, ctypes.byref(wrong)), wrong.value

    used, fresh = load(library), load(library)
    if error := used.hamadapt_init() or fresh.hamadapt_init():
        raise RuntimeError(error)
    _, wrong = fly(used, seconds, 1.5, 0)
    return {"efficiency_error": wrong, "error_ratio": fly(used, 20, 0, 1)[0] / fly(fresh, 20, 0, 1)[0]}


def windy_flight(controller: Any, path: sim.Trajectory, fault_time: float, seed: int) -> sim.Flight:
    """A flight of the paper's quadrotor benchmark, in gym-pybullet-drones."""
    rng = np.random.default_rng(seed)
    condition = sim.Condition(
        force_world=[*rng.uniform(0, 0.075, 2), 0],
        efficiency=rng.uniform(0.8, 0.99, 2),
        fault_time=fault_time,
    )
    start = [0, 0, 1, 0, 0, 0, 1, *[0] * 6]
    return sim.fly(controller, path, 15.0, simulator="pybullet", condition=condition, start=start)
