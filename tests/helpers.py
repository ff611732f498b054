"""What several test files share."""

import subprocess
import sys

import numpy as np

import hamadapt

DT = 1 / 200
LEVEL = np.array([0.0, 0.0, 0.0, 1.0])
ZERO = np.zeros(3)
ORIGIN = hamadapt.Reference()


def controller(name="crazyflie-rotorpy", **options):
    return hamadapt.Controller(name, name, **{"dt": DT} | options)


def at_rest(position=(0, 0, 1), quaternion=LEVEL):
    return [*position, *quaternion, *ZERO, *ZERO]


def steps_of(flight):
    """The arguments of each step of a flight."""
    return [
        (*np.split(state, [3, 7, 10]), hamadapt.Reference._from_rows(row))
        for state, row in zip(flight._measured, flight._reference, strict=True)
    ]


def tilt(flight):
    return np.arccos(1 - 2 * (flight.state[:, 3] ** 2 + flight.state[:, 4] ** 2))


def run_cli(*arguments, cwd=None):
    command = [sys.executable, "-m", "hamadapt", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, check=False)
