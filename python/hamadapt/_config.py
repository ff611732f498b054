"""A controller's settings, resolved and laid out as the core takes them (cpp/include/hamadapt/config.hpp)."""

from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

from . import _core
from ._gains import Gains, GainsLike, MadeFor, merge_gains
from ._kinds import Kind
from ._model import Model, for_vehicle
from ._network import Network
from ._physics import observer_network
from ._support.errors import HamadaptError, suggest
from ._support.types import PathLike
from ._vehicle import Vehicle, as_vehicle

LAWS = ("none", "paper", "observer", "composite")  # in the order of hamadapt::Law
OUTPUTS = ("actuators", "rates", "attitude")  # of hamadapt::Output
STYLES = ("robust", "precise")  # of hamadapt::Style
LEARNED_LAWS = ("paper", "composite")


def vehicle_config(vehicle: Vehicle) -> dict[str, Any]:
    """The fields of hamadapt::Vehicle."""
    fields = {
        "multirotor": vehicle.tilts,
        "free_axes": vehicle.free_axes,
        "mass_matrix": vehicle.mass_matrix,
        "input_matrix": vehicle.input_matrix,
        "potential_position": vehicle.potential_position,
        "potential_rotation": vehicle.potential_rotation,
        "command_min": vehicle.command_min,
        "command_max": vehicle.command_max,
        "lag": vehicle.lag,
        "kind": list(Kind).index(vehicle._kind),
    }
    if vehicle._kind is not Kind.RIGID_BODY:
        return fields
    return fields | {
        "passive_axes": vehicle.free_axes & ~vehicle.driven_axes,
        "unmeasured_axes": ~vehicle.measured_axes,
        "look_ahead": vehicle.look_ahead,
        "wave_period": vehicle.wave_period,
        "speed_lag": vehicle.speed_lag,
        "dead_band": vehicle._curve.dead_band,
        "reverse_loss": 1 - vehicle._curve.reverse_gain,
        "expo": vehicle._curve.expo,
        "reverse_expo": vehicle._curve.reverse_expo,
    }


def _as_stepped(vehicle: Vehicle, period: float, delay: float) -> Vehicle:
    """A drive that settles within a step, or within the delay, is modelled as taking that long."""
    longest = max(period, delay)
    return vehicle.replace(actuators={"speed_lag": longest}) if 0 < vehicle.speed_lag < longest else vehicle


def _config(vehicle: Vehicle, gains: Gains | None, made_for: MadeFor) -> dict[str, Any]:
    inner = None if vehicle.owns_actuators else vehicle.autopilot
    return {
        "vehicle": vehicle_config(_as_stepped(vehicle, made_for.period, made_for.delay)),
        "gains": dict(vars(gains)) if gains else None,
        "law": LAWS.index(made_for.law),
        "period": made_for.period,
        "delay": made_for.delay,
        "output": OUTPUTS.index(made_for.output),
        "inner_loop": {name: getattr(inner, name, 0.0) for name in ("rate_lag", "attitude_lag")},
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
    output: str = "actuators"

    def network(self) -> Network | None:
        """The model's or, for some vehicles, the observer's own."""
        stepped = _as_stepped(self.vehicle, self.dt, self.delay)
        if self.model is None:
            return observer_network(stepped) if self.law == "observer" else None
        network = self.model._network
        if not self.vehicle.speed_lag:
            return network
        # Beside a drive, a force stands for a speed: the force times speed_lag, over the mass.
        scale = stepped.authority / self.model.vehicle.authority
        return replace(network, output_scale=network.output_scale * scale)

    def config(self) -> dict[str, Any]:
        """The fields of hamadapt::Config."""
        return _config(self.vehicle, self.gains, MadeFor(self.dt, self.delay, self.law, self.output))


def _choice(what: str, name: str, options: tuple[str, ...]) -> None:
    if name not in options:
        raise HamadaptError(f"unknown {what} {name!r}; {suggest(str(name), options)}")


def commanded(vehicle: Vehicle | PathLike, output: str | None) -> tuple[Vehicle, str]:
    """The vehicle as that output sees it. A vehicle without rotors gets "attitude" by default."""
    vehicle = as_vehicle(vehicle)
    if output is None:
        output = "actuators" if vehicle.owns_actuators else "attitude"
    _choice("output", output, OUTPUTS)
    if output != "actuators":
        return vehicle.above_autopilot(), output
    if not vehicle.owns_actuators:
        raise HamadaptError(f'vehicle {vehicle.name!r} has no rotors; use output "rates" or "attitude"')
    return vehicle, output


def default_gains(
    vehicle: Vehicle | PathLike,
    *,
    dt: float,
    law: str = "composite",
    delay: float | None = None,
    output: str | None = None,
    style: str = "robust",
) -> Gains:
    """The gains that a controller takes when given none or, with `style`, when given "precise"."""
    vehicle, output = commanded(vehicle, output)
    _choice("law", law, LAWS)
    _choice("style", style, STYLES)
    delay = vehicle.delay if delay is None else delay
    if not (isinstance(dt, Real) and 1e-5 <= float(dt) <= 1):
        raise HamadaptError(f"dt must be a period from 0.00001 to 1 s, not {dt!r}")
    if not (isinstance(delay, Real) and 0 <= float(delay) <= 60):
        raise HamadaptError(f"delay must be a time from 0 to 60 s, not {delay!r}")
    made_for = MadeFor(float(dt), float(delay), law, output)
    return Gains(**_core.default_gains(_config(vehicle, None, made_for), STYLES.index(style)))._for(made_for)


def resolve(
    vehicle: Vehicle | PathLike,
    model: Model | PathLike | None,
    dt: float,
    law: str | None = None,
    gains: GainsLike | None = None,
    delay: float | None = None,
    output: str | None = None,
) -> Settings:
    """Load what is named, fill in the defaults, and check that the parts belong together."""
    vehicle, output = commanded(vehicle, output)
    if model is not None:
        model = for_vehicle(model, vehicle)
    if law is None:
        law = "observer" if model is None else "composite"
    style = STYLES[0]
    if isinstance(gains, str | Path) and str(gains) in STYLES and not Path(gains).is_file():
        style, gains = str(gains), None
    defaults = default_gains(vehicle, dt=dt, law=law, delay=delay, output=output, style=style)
    if model is None and law in LEARNED_LAWS:
        raise HamadaptError(f"law {law!r} needs a model; without one, use 'observer'")
    return Settings(
        vehicle,
        model if law in LEARNED_LAWS else None,
        law,
        merge_gains(defaults, gains),
        float(dt),
        vehicle.delay if delay is None else float(delay),
        output,
    )
