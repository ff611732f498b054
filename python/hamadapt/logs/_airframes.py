"""The rotors of a multirotor, from the parameters of its autopilot."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from ._formats._source import Recorder

# In the order of the motors' numbers: degrees clockwise from the nose, and + for a rotor that turns
# counter-clockwise seen from above. By ArduPilot's FRAME_CLASS and FRAME_TYPE.
_LAYOUTS = {
    (1, 0): "90+ 270+ 0- 180-",
    (1, 1): "45+ 225+ 315- 135-",
    (1, 3): "45- 225- 315+ 135+",
    (1, 6): "90- 270- 0+ 180+",
    (1, 12): "135- 45+ 225+ 315-",
    (1, 13): "45+ 315- 225+ 135-",
    (1, 14): "45+ 135- 225+ 315-",
    (1, 18): "135+ 45- 225- 315+",
    (2, 0): "0- 180+ 240- 60+ 300+ 120-",
    (2, 1): "90- 270+ 330- 150+ 30+ 210-",
    (2, 13): "30+ 330- 270+ 210- 150+ 90-",
    (2, 14): "30+ 90- 150+ 210- 270+ 330-",
    (3, 0): "0- 180- 45+ 135+ 315+ 225+ 270- 90-",
    (3, 1): "22.5- 202.5- 67.5+ 157.5+ 337.5+ 247.5+ 292.5- 112.5-",
    (3, 13): "22.5+ 337.5- 292.5+ 247.5- 202.5+ 157.5- 112.5+ 67.5-",
    (3, 14): "22.5+ 67.5- 112.5+ 157.5- 202.5+ 247.5- 292.5+ 337.5-",
    (4, 0): "0+ 270- 180+ 90- 270+ 0- 90+ 180-",
    (4, 1): "45+ 315- 225+ 135- 315+ 45- 135+ 225-",
    (4, 3): "45- 315+ 225- 135+ 315- 45+ 135- 225+",
    (4, 12): "135- 45+ 225+ 315- 135+ 45- 225- 315+",
    (4, 14): "45+ 45- 135- 135+ 225+ 225- 315- 315+",
    (4, 18): "135+ 45- 225- 315+ 135- 45+ 225+ 315-",
    (5, 10): "60- 60+ 180- 180+ 300- 300+",
    (5, 11): "180+ 60+ 300+ 180- 60- 300-",
    (12, 0): "0+ 0- 60- 60+ 120+ 120- 180- 180+ 240+ 240- 300- 300+",
    (12, 1): "30+ 30- 90- 90+ 150+ 150- 210- 210+ 270+ 270- 330- 330+",
    (14, 0): "0+ 36- 72+ 108- 144+ 180- 216+ 252- 288+ 324-",
    (14, 1): "18+ 54- 90+ 126- 162+ 198- 234+ 270- 306+ 342-",
}
# Before control allocation, PX4's SYS_AUTOSTART chose a mixer. These have one of the layouts above.
_MIXERS = dict.fromkeys([*range(4001, 4040), 4050, 4052, 4053, 4060, 4061, 4080], (1, 1))
_MIXERS |= {4040: (1, 3), 4041: (1, 3), 4900: (1, 14), 4901: (1, 14), 5001: (1, 0)}
_MIXERS |= {6001: (2, 1), 6002: (2, 1), 7001: (2, 0), 8001: (3, 1), 9001: (3, 0)}
_UNSCALED = 0.99  # m. PX4's generic airframes put the rotors at ±1, since only the proportions matter to it.


class Rotor(NamedTuple):
    """In our body frame. The sign of `spin` is that of `torque_ratio`."""

    position: tuple[float, float, float]
    spin: float
    axis: tuple[float, float, float] = (0.0, 0.0, 1.0)


def rotors(recorder: Recorder) -> tuple[list[Rotor], bool]:
    """The rotors, or none if the parameters do not give them; and whether their positions are in metres."""
    parameters = recorder.parameters
    if recorder.autopilot == "ArduCopter":
        return _layout(int(parameters.get("FRAME_CLASS", 0)), int(parameters.get("FRAME_TYPE", 1))), False
    if parameters.get("CA_ROTOR_COUNT") and parameters.get("SYS_CTRL_ALLOC", 1):
        count = int(parameters["CA_ROTOR_COUNT"]) if parameters.get("CA_AIRFRAME", 0) == 0 else 0
        found = [_allocated(parameters, f"CA_ROTOR{i}_") for i in range(count)]
        return found, 0 < max((math.hypot(*rotor.position) for rotor in found), default=0) < _UNSCALED
    return _layout(*_MIXERS.get(int(parameters.get("SYS_AUTOSTART", 0)), (0, 0))), False


def _layout(frame_class: int, frame_type: int) -> list[Rotor]:
    words = _LAYOUTS.get((frame_class, frame_type), "").split()
    places = [(math.radians(float(word[:-1])), -1.0 if word[-1] == "+" else 1.0) for word in words]
    return [Rotor((math.cos(angle), -math.sin(angle), 0.0), spin) for angle, spin in places]


def _allocated(parameters: Mapping[str, float], stem: str) -> Rotor:
    def vector(letter: str, default_z: float) -> tuple[float, float, float]:
        x, y, z = (parameters.get(stem + letter + axis, default_z * (axis == "Z")) for axis in "XYZ")
        return x, -y, -z

    return Rotor(vector("P", 0.0), -math.copysign(1.0, parameters.get(stem + "KM", 1.0)), vector("A", -1.0))
