"""Controller and estimator gains, and their file."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ._toml import Table, read_toml, write_toml
from ._types import PathLike

FORMAT = 1
_PER_AXIS = ("position", "velocity", "attitude", "rate")
Triple: TypeAlias = tuple[float, float, float]


@dataclass(frozen=True, kw_only=True)
class Gains:
    """A full set of gains, from `default_gains`, `controller.gains` or tuning. See docs/tuning.md."""

    position: Triple
    velocity: Triple
    attitude: Triple
    rate: Triple
    response_time: float
    smoothing_time: float
    filter_bandwidth: float
    force_adaptation: float
    torque_adaptation: float
    actuator_adaptation: float
    feature_adaptation: float
    tracking_share: float
    rate_feedforward: float
    c_position: float
    c_velocity: float
    c_attitude: float
    c_rate: float
    max_tilt: float
    max_speed: float

    def replace(self, **changes: Any) -> "Gains":
        """A copy with some gains changed. One number stands for all three axes."""
        return merge_gains(self, changes)

    def save(self, path: PathLike) -> None:
        """Write, atomically, a file that `gains=` takes."""
        write_toml(path, {"format": FORMAT, **asdict(self)}, ["hamadapt gains, in SI units"])


GainsLike: TypeAlias = Gains | Mapping[str, Any] | PathLike


def merge_gains(base: Gains, changes: GainsLike | None) -> Gains:
    """`base` with the gains that a mapping or a file names."""
    if changes is None or isinstance(changes, Gains):
        return changes or base
    names = [field.name for field in fields(Gains)]
    if isinstance(changes, Mapping):
        table = Table(changes, "gains", names, FORMAT)
    else:
        table = Table(read_toml(Path(changes), "gains"), str(changes), names, FORMAT)
    values = asdict(base)
    for name in filter(table.__contains__, names):
        if name in _PER_AXIS:
            values[name] = tuple((table.array(name, (), (3,)) * np.ones(3)).tolist())
        else:
            values[name] = table.number(name)
    return Gains(**values)
