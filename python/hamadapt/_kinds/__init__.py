"""The kinds of vehicle. Each reads its own keys of a vehicle file, and checks what it needs to fly."""

from .._support.toml import Table
from ._autopilot import AboveAutopilot
from ._kind import AXES, MAX_ACTUATORS, Autopilot, Kind
from ._multirotor import Multirotor
from ._rigid_body import RigidBody

KEYS = tuple(dict.fromkeys(Multirotor.keys + RigidBody.keys))

__all__ = ["AXES", "KEYS", "MAX_ACTUATORS", "Autopilot", "Kind", "read_kind"]


def read_kind(table: Table) -> Kind:
    """The vehicle that a file's table describes."""
    if table.choice("kind", (Multirotor.name, RigidBody.name), Multirotor.name) == RigidBody.name:
        return RigidBody(table)
    return AboveAutopilot(table) if "autopilot" in table and "rotor" not in table else Multirotor(table)
