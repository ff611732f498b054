"""A vehicle file from an autopilot's own parameters, with a marked guess for what no log knows."""

import math
from collections.abc import Iterable

import numpy as np

from .._support.errors import HamadaptError
from .._support.toml import tomllib
from .._support.types import PathLike
from .._vehicle import Vehicle
from ._airframes import Rotor, rotors
from ._cleaning._track import Track, extract, lacking
from ._columns import GRAVITY, load_columns
from ._examine import in_flight
from ._formats import LogSource
from ._read import needed_state, opened_with

_ARM = 0.2  # m at 1 kg, growing with the cube root of the mass: typical from a 250 to a 650 frame
_GYRATION = (0.5, 0.5, 0.68)  # of the arm: a third of the mass at the motors, the rest near the middle
_TORQUE_RATIO = 0.065  # of the arm, which is 0.016 m on a 500 frame
_LEAST_HOVER_SAMPLES = 20


def draft_vehicle(source: LogSource, columns: PathLike | None = None, mass: float | None = None) -> str:
    """The text of a vehicle file. Without `mass`, it is for 1 kg."""
    if mass is not None and not 0 < mass < math.inf:
        raise HamadaptError(f"the mass is in kg, and must be positive, not {mass:g}")
    opened, specs = opened_with(source, None, load_columns(columns))
    recorder = opened.recorder
    if recorder.autopilot == "ArduSub":
        raise HamadaptError(
            f"{opened.name}: ArduSub's parameters hold no geometry; start from the preset 'rov'"
        )
    if recorder.craft:
        raise HamadaptError(
            f"{opened.name}: is the log of {recorder.craft}; only a multirotor can be drafted"
        )
    if recorder.autopilot not in ("PX4", "ArduCopter") or not recorder.parameters:
        raise HamadaptError(
            f"{opened.name}: a vehicle is drafted from a PX4 or ArduCopter log with its parameters"
        )
    flown = None if lacking(opened, specs, needed_state(None)) else in_flight(extract(opened, specs), True)
    hover, origin = _hover_throttle(flown, recorder.parameters)
    kilograms = mass or 1.0
    lift = kilograms * GRAVITY / hover
    found, measured = rotors(recorder)
    lines = [f"# Drafted from a log of {recorder.autopilot}. Check each line marked GUESS, then calibrate."]
    if mass is None:
        lines.append(
            "# No log knows the mass. Draft again with --mass KG: the thrusts and the inertia scale with it."
        )
    lines += ["format = 2", 'kind = "multirotor"', f"mass = {kilograms:.6g}" + "  # GUESS" * (mass is None)]
    if found:
        lines += _rotor_lines(found, measured, kilograms, lift)
    else:
        lines.append(
            "# The parameters give no layout of rotors that we know. Flying above the autopilot needs none."
        )
    lines += [
        "",
        "[autopilot]",
        f"max_thrust = {lift:.4g}  # N: it hovers at a throttle of {hover:.3f}, {origin}",
    ]
    text = "\n".join(lines) + "\n"
    Vehicle(tomllib.loads(text), _where=f"{opened.name}: the drafted vehicle")
    return text


def _hover_throttle(track: Track | None, parameters: dict[str, float]) -> tuple[float, str]:
    if track is not None:
        throttle = track.command[:, 0] if track.kind == "throttle" else track.throttle
        if throttle is not None and np.isfinite(throttle).sum() >= _LEAST_HOVER_SAMPLES:
            upward = 1 - 2 * (track.attitude[:, :2] ** 2).sum(axis=1)
            if 0.05 < (hover := float(np.nanmedian(throttle * upward))) < 0.95:
                return hover, "as flown"
    name = next((name for name in ("MPC_THR_HOVER", "MOT_THST_HOVER") if 0 < parameters.get(name, 0) < 1), "")
    return (parameters[name], f"by {name}") if name else (0.5, "GUESS")


def _numbers(values: Iterable[float]) -> str:
    return f"[{', '.join(repr(float(f'{round(value, 9) + 0.0:.4g}')) for value in values)}]"


def _rotor_lines(found: list[Rotor], measured: bool, mass: float, lift: float) -> list[str]:
    reach = max(math.hypot(*rotor.position[:2]) for rotor in found) or 1.0
    arm = reach if measured else _ARM * mass ** (1 / 3)
    inertia = _numbers(mass * (share * arm) ** 2 for share in _GYRATION)
    lines = [f"inertia = {inertia}  # GUESS, which calibrate fits from motors logged at 40 Hz or more"]
    lines += [
        "",
        "[actuators]",
        "min = 0.0",
        f"max = {lift / len(found):.4g}  # N: max_thrust, shared by the rotors",
        "",
    ]
    if measured:
        lines.append(
            "# GUESS: CA_ROTORn_P* are taken as metres. PX4 flies as well on their proportions alone."
        )
    else:
        lines.append(
            f"# GUESS: the parameters give only the layout, so the arms are taken as {arm:.2f} m long."
        )
    lines.append("# GUESS: the size of torque_ratio. Its sign is from the parameters.")
    for number, rotor in enumerate(found, 1):
        lines += [
            f"[[rotor]]  # motor {number}",
            f"position = {_numbers(x * arm / reach for x in rotor.position)}",
        ]
        lines.append(f"torque_ratio = {rotor.spin * _TORQUE_RATIO * arm:.2g}")
        lines += [f"axis = {_numbers(rotor.axis)}"] * any(rotor.axis[:2]) + [""]
    return lines[:-1]
