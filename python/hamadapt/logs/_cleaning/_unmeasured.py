"""An axis without a sensor is zero in a log, whatever was recorded for it."""

from dataclasses import replace

import numpy as np

from ..._support.types import Array
from ..._vehicle import Vehicle
from .._columns import Spec
from .._log import Log


def without_unmeasured(specs: dict[str, Spec], vehicle: Vehicle | None) -> dict[str, Spec]:
    """`specs` with no column for such an axis, so that one of NaN costs the log no rows."""
    if vehicle is None or vehicle.measured_axes.all():
        return specs
    moving, turning = np.split(vehicle.measured_axes, 2)
    kept = {"position": moving, "velocity": moving}
    if "attitude" in specs and specs["attitude"].kind == "euler":
        kept |= {"attitude": turning, "rate": turning}
    elif not turning.all():  # A quaternion has no column for one axis. The rate must follow from it.
        specs = {name: spec for name, spec in specs.items() if name != "rate"}
    return specs | {name: _only(specs[name], axes) for name, axes in kept.items() if name in specs}


def _only(spec: Spec, axes: Array) -> Spec:
    return replace(
        spec, columns=tuple(name * int(kept) for name, kept in zip(spec.columns, axes, strict=True))
    )


def zero_unmeasured(log: Log, vehicle: Vehicle) -> Log:
    """The same for a `Log` that a user built."""
    if vehicle.measured_axes.all():
        return log
    moving, turning = np.split(vehicle.measured_axes, 2)
    return replace(
        log,
        position=np.where(moving, log.position, 0.0),
        velocity_world=np.where(moving, log.velocity_world, 0.0),
        rate_body=np.where(turning | np.isfinite(log.rate_body), log.rate_body, 0.0),
    )
