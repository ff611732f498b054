"""Put an export together."""

from pathlib import Path
from typing import Any
from warnings import catch_warnings, simplefilter

from .._config import resolve
from .._gains import GainsLike, MadeFor
from .._model import Model, as_model
from .._support.errors import HamadaptError, HamadaptWarning, suggest
from .._support.files import PRESETS
from .._support.types import PathLike
from .._vehicle import Vehicle
from . import _crazyflie, _generic, _px4
from ._folder import write_folder

# Each has its default OUTPUT (None for the vehicle's own), check(settings), which refuses or warns, and
# files(settings, default_gains).
_TARGETS = {"generic": _generic, "crazyflie": _crazyflie, "px4": _px4}


def _is_vehicle_preset(name: object) -> bool:
    """Whether it names a shipped vehicle that has no shipped model."""
    vehicles, models = ({path.stem for path in PRESETS.glob(kind)} for kind in ("*.toml", "*.safetensors"))
    return isinstance(name, str) and name in vehicles - models and not Path(name).is_file()


def export(
    model: Model | PathLike | None = None,
    *,
    out: PathLike,
    vehicle: Vehicle | PathLike | None = None,
    dt: float = 0.002,
    delay: float | None = None,
    law: str | None = None,
    gains: GainsLike | None = None,
    target: str = "generic",
    output: str | None = None,
) -> dict[str, Any]:
    """Write a controller as a folder that builds alone. See docs/embedding.md.

    Args:
        model: A Model, a shipped model's name or a path. Without one, the controller is an observer,
            as it is for the name of a preset that has no model.
        out: The folder. An earlier export in it is replaced; other files stay.
        vehicle: By default, the one that the model was trained for.
        dt, delay, law, gains, output: As for Controller.
        target: "crazyflie" adds an out-of-tree controller for Bitcraze's firmware. "px4" writes an
            out-of-tree module for PX4, whose output is "rates" by default.

    Returns:
        What was exported: "out", "target", "vehicle", "law", "output", "actuators", "features", "signals",
        "dt", "delay" and "lag", and "warnings", a list of texts to read before flying.
    """
    if not isinstance(target, str) or target not in _TARGETS:
        raise HamadaptError(f"unknown target {target!r}; {suggest(str(target), _TARGETS)}")
    if vehicle is None and _is_vehicle_preset(model):
        model, vehicle = None, str(model)
    model = None if model is None else as_model(model, vehicle)
    if vehicle is None:
        if model is None:
            raise HamadaptError("give a model to export, or a vehicle alone for an observer")
        vehicle = model.vehicle
    output = _TARGETS[target].OUTPUT if output is None else output
    with catch_warnings():
        simplefilter("ignore", HamadaptWarning)  # It goes into the result instead.
        settings = resolve(vehicle, model, dt, law, gains, delay, output)
    warnings = _TARGETS[target].check(settings)
    made_for, used = (
        settings.gains._made_for,
        MadeFor(settings.dt, settings.delay, settings.law, settings.output),
    )
    if made_for and (mismatch := made_for.mismatch(used, "the gains")):
        warnings.append(mismatch)
    default_gains = gains is None or (isinstance(gains, str | Path) and str(gains) == "robust")
    write_folder(Path(out), _TARGETS[target].files(settings, default_gains))
    return {
        "out": str(out),
        "target": target,
        "vehicle": settings.vehicle.name,
        "law": settings.law,
        "output": settings.output,
        "actuators": settings.vehicle.actuators,
        "features": 0 if settings.model is None else settings.model.features,
        "signals": [] if settings.model is None else list(settings.model.signals),
        "dt": settings.dt,
        "delay": settings.delay,
        "lag": settings.vehicle.lag,
        "warnings": warnings,
    }
