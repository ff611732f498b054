"""Controller and estimator gains, and their file."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import MISSING, asdict, dataclass, fields
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ._support.errors import HamadaptWarning
from ._support.toml import Table, canonical, read_toml, write_toml
from ._support.types import PathLike

FORMAT = 3  # 2 adds [made_for], and the gains that have a default value below; 3 adds those from warm_up on
_SWITCHES = ("derive_velocity", "detect_landing", "detect_oscillation", "detect_surface")
_FORMAT_3 = ("warm_up", "feature_period", *_SWITCHES)
_PER_AXIS = ("position", "velocity", "attitude", "rate")
_SAME_PERIOD = 0.02  # relative: 1/240 s may be written 0.0042
_SAME_DELAY = 0.0005  # s
Triple: TypeAlias = tuple[float, float, float]


@dataclass(frozen=True)
class MadeFor:
    """The controller that a set of gains was computed or tuned for. Times are in s."""

    period: float
    delay: float
    law: str
    output: str = "actuators"

    def mismatch(self, used: "MadeFor", what: str) -> str | None:
        """What to tell someone who uses the gains called `what` in another controller."""
        differences = []
        if not math.isclose(self.period, used.period, rel_tol=_SAME_PERIOD):
            differences.append(f"a period of {self.period:.3g} s, not {used.period:.3g}")
        if abs(self.delay - used.delay) > _SAME_DELAY:
            differences.append(f"a delay of {self.delay:.3g} s, not {used.delay:.3g}")
        if self.law != used.law:
            differences.append(f"law {self.law!r}, not {used.law!r}")
        if self.output != used.output:
            differences.append(f"output {self.output!r}, not {used.output!r}")
        if not differences:
            return None
        return f"{what} were made for {', and '.join(differences)}; use those settings, or tune again"


class _Recorded:
    """Keeps the record in a slot, so that `vars`, `asdict` and `==` see the gains alone."""

    __slots__ = ("_record",)

    @property
    def _made_for(self) -> MadeFor | None:
        return getattr(self, "_record", None)


@dataclass(frozen=True, kw_only=True)
class Gains(_Recorded):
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
    max_acceleration: float = 0.0
    max_jerk: float = 0.0
    torque_bandwidth: float = 0.0
    attitude_smoothing_time: float = 0.0
    accelerometer_bandwidth: float = 0.0
    max_yaw_feedback: float = 0.0
    velocity_trim: float = 0.0
    max_tilt_acceleration: float = 0.0
    yaw_adaptation: float = 0.0
    max_backoff: float = 0.0
    warm_up: float = 0.0
    feature_period: float = 0.0
    derive_velocity: bool = False
    detect_landing: bool = True
    detect_oscillation: bool = True
    detect_surface: bool = True

    def replace(self, **changes: Any) -> "Gains":
        """A copy with some gains changed. One number stands for all three axes."""
        return merge_gains(self, changes)

    def save(self, path: PathLike) -> None:
        """Write, atomically, a file that `gains=` takes, in the oldest format that holds it."""
        unused = {field.name: field.default for field in fields(self) if field.name not in _FORMAT_1}
        content = {
            name: gain for name, gain in asdict(self).items() if name in _FORMAT_1 or gain != unused[name]
        }
        if self._made_for is not None:
            content["made_for"] = asdict(self._made_for)
        version = 1 if content.keys() == _FORMAT_1 else 2 if content.keys().isdisjoint(_FORMAT_3) else FORMAT
        write_toml(path, {"format": version, **content}, ["hamadapt gains, in SI units"])

    def _for(self, made_for: MadeFor | None) -> "Gains":
        """A copy with this record."""
        return _recorded(type(self), vars(self), made_for)

    def __reduce__(self) -> tuple[Any, ...]:
        return _recorded, (type(self), vars(self).copy(), self._made_for)


GainsLike: TypeAlias = Gains | Mapping[str, Any] | PathLike
_FORMAT_1 = {field.name for field in fields(Gains) if field.default is MISSING}


def _recorded(kind: type[Gains], values: Mapping[str, Any], made_for: MadeFor | None) -> Gains:
    gains = kind(**values)
    object.__setattr__(gains, "_record", made_for)
    return gains


def _read_made_for(gains: Table) -> MadeFor:
    table = gains.table("made_for", (field.name for field in fields(MadeFor)))
    return MadeFor(
        table.number("period", positive=True),
        table.number("delay"),
        canonical(table.text("law")),
        canonical(table.text("output", MadeFor.output)),
    )


def merge_gains(base: Gains, changes: GainsLike | None) -> Gains:
    """`base` with the gains that a mapping or a file names. Warns if it was made for other settings."""
    if changes is None or isinstance(changes, Gains):
        return changes or base
    names = [field.name for field in fields(Gains)]
    is_file = not isinstance(changes, Mapping)
    content = changes if isinstance(changes, Mapping) else read_toml(Path(changes), "gains")
    table = Table(content, str(changes) if is_file else "gains", [*names, "made_for"], FORMAT)
    # A whole file owes nothing to `base`, so that it flies the same when the defaults change.
    whole = is_file and all(map(table.__contains__, _FORMAT_1))
    values, made_for = ({}, None) if whole else (asdict(base), base._made_for)
    for name in filter(table.__contains__, names):
        if name in _PER_AXIS:
            values[name] = tuple((table.array(name, (), (3,)) * np.ones(3)).tolist())
        elif name in _SWITCHES:
            if np.ndim(switch := table.get(name)) or switch not in (False, True):
                raise table.error(f"{name!r} must be true or false, not {switch!r}")
            values[name] = bool(switch)
        else:
            values[name] = table.number(name)
    if "made_for" in table:
        made_for = _read_made_for(table)
        if base._made_for and (text := made_for.mismatch(base._made_for, f"{table.where}: these gains")):
            warnings.warn(text, HamadaptWarning, stacklevel=4)
    return _recorded(Gains, values, made_for)
