"""The kinds of vehicle. Each reads its own keys of a vehicle file, and checks what it needs to fly."""

from enum import Enum

from .._support.toml import Table
from ._autopilot import AboveAutopilot
from ._curve import ActuatorCurve
from ._description import AXES, MAX_ACTUATORS, Autopilot, Description
from ._multirotor import Multirotor
from ._rigid_body import RigidBody, refuse_steering

__all__ = ["AXES", "MAX_ACTUATORS", "ActuatorCurve", "Autopilot", "Kind", "read_kind"]


class Kind(Enum):
    """Each kind, with the class that reads its file. They are the members of hamadapt::Kind."""

    RIGID_BODY = RigidBody
    MULTIROTOR = Multirotor
    ABOVE_AUTOPILOT = AboveAutopilot


def read_kind(data: object, where: str, version: int) -> tuple[Kind, Description, Table]:
    """The vehicle that the content of a file describes."""
    refuse_steering(data, where)
    readers = [kind.value for kind in Kind]
    table = Table(data, where, (key for reader in readers for key in reader.keys), version)
    name = table.choice("kind", dict.fromkeys(reader.name for reader in readers), Multirotor.name)
    kind = next(kind for kind in Kind if kind.value.name == name and kind.value.describes(table))
    for key in table.to_dict():
        if key not in kind.value.keys:
            raise table.error(f'{key!r} needs kind = "{next(r.name for r in readers if key in r.keys)}"')
    return kind, kind.value(table), table
