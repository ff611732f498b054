"""The command line's trajectory: a name, a file of waypoints or the user's function."""

import re
import runpy
from pathlib import Path
from typing import Any

import numpy as np

from .._reference import FIELDS
from .._support.errors import HamadaptError
from .._support.files import read_bytes
from .._vehicle import Vehicle
from ..trajectories._shapes import Trajectory, diamond, named, sample, waypoints
from ._waypoints import load_waypoints


def _users_function(path: Path, name: str) -> Trajectory:
    read_bytes(path, "Python", 2**24)
    function = runpy.run_path(str(path)).get(name)
    if not callable(function):
        raise HamadaptError(f"{path}: defines no function {name!r}")
    return function


def chosen(text: str, vehicle: Vehicle, seed: int, **options: Any) -> tuple[Trajectory, float | None]:
    """The trajectory, and its own duration if it has one. The `options` are those of `load_waypoints`."""
    function = re.fullmatch(r"(.+\.py)(?::(\w+))?", text)
    if Path(text).suffix and not function:
        return load_waypoints(text, **options)
    if options.get("speed") is not None:
        raise HamadaptError(f"--speed is for a file of waypoints, and {text!r} has its own pace")
    if function:
        return _users_function(Path(function[1]), function[2] or "trajectory"), None
    if text == "diamond":  # The simulators' has corners that no vehicle can fly; this one stops at each.
        times = 3.75 * np.arange(5)
        return waypoints(sample(diamond(), times)[:, FIELDS["position"]], times), float(times[-1])
    return named(text, vehicle, seed), None
