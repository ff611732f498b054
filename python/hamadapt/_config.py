"""A controller's settings, resolved and laid out as the core takes them (cpp/include/hamadapt/config.hpp)."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

from . import _core
from ._errors import HamadaptError, suggest
from ._gains import Gains, GainsLike, MadeFor, merge_gains
from ._model import Model, for_vehicle
from ._types import PathLike
from ._vehicle import Vehicle, as_vehicle

LAWS = ("none", "paper", "observer", "composite")  # in the order of hamadapt::Law
LEARNED_LAWS = ("paper", "composite")


def vehicle_config(vehicle: Vehicle) -> dict[str, Any]:
    """The fields of hamadapt::Vehicle."""
    return {
        "multirotor": vehicle.tilts,
        "free_axes": vehicle.free_axes,
        "mass_matrix": vehicle.mass_matrix,
        "input_matrix": vehicle.input_matrix,
        "potential_position": vehicle.potential_position,
        "potential_rotation": vehicle.potential_rotation,
        "command_min": vehicle.command_min,
        "command_max": vehicle.command_max,
        "lag": vehicle.lag,
    }


@dataclass(frozen=True)
class Settings:
    """All that defines a controller. `model` is None when the law does not use one."""

    vehicle: Vehicle
    model: Model | None
    law: str
    gains: Gains
    dt: float
    delay: float

    def config(self) -> dict[str, Any]:
        """The fields of hamadapt::Config."""
        return {
            "vehicle": vehicle_config(self.vehicle),
            "gains": dict(vars(self.gains)),
            "law": LAWS.index(self.law),
            "period": self.dt,
            "delay": self.delay,
        }


def default_gains(
    vehicle: Vehicle | PathLike, *, dt: float, law: str = "composite", delay: float | None = None
) -> Gains:
    """The gains that a controller takes when given none."""
    vehicle = as_vehicle(vehicle)
    if law not in LAWS:
        raise HamadaptError(f"unknown law {law!r}; {suggest(str(law), LAWS)}")
    delay = vehicle.delay if delay is None else delay
    if not (isinstance(dt, Real) and 1e-5 <= float(dt) <= 1):
        raise HamadaptError(f"dt must be a period from 0.00001 to 1 s, not {dt!r}")
    if not (isinstance(delay, Real) and 0 <= float(delay) <= 60):
        raise HamadaptError(f"delay must be a time from 0 to 60 s, not {delay!r}")
    gains = Gains(**_core.default_gains(vehicle_config(vehicle), LAWS.index(law), float(dt), float(delay)))
    return gains._for(MadeFor(float(dt), float(delay), law))


def resolve(
    vehicle: Vehicle | PathLike,
    model: Model | PathLike | None,
    dt: float,
    law: str | None = None,
    gains: GainsLike | None = None,
    delay: float | None = None,
) -> Settings:
    """Load what is named, fill in the defaults, and check that the parts belong together."""
    vehicle = as_vehicle(vehicle)
    if model is not None:
        model = for_vehicle(model, vehicle)
    if law is None:
        law = "observer" if model is None else "composite"
    defaults = default_gains(vehicle, dt=dt, law=law, delay=delay)
    if model is None and law in LEARNED_LAWS:
        raise HamadaptError(f"law {law!r} needs a model; without one, use 'observer'")
    return Settings(
        vehicle,
        model if law in LEARNED_LAWS else None,
        law,
        merge_gains(defaults, gains),
        float(dt),
        vehicle.delay if delay is None else float(delay),
    )
