"""A body that actuates every axis along which it can move."""

from .._support.types import Array
from ._kind import COMMON_KEYS, Kind


class RigidBody(Kind):
    name = "rigid_body"
    keys = (
        *COMMON_KEYS,
        "free_axes",
        "center_of_mass",
        "added_mass",
        "buoyancy",
        "center_of_buoyancy",
        "actuator",
    )
    tilts = False

    @property
    def driven_axes(self) -> Array:
        return self.free_axes
