"""What a controller tracks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from . import _core
from ._support.types import Array

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Self

# Where each field lies in a row, in the order of hamadapt::Reference.
FIELDS: dict[str, slice | int] = {
    "position": slice(0, 3),
    "velocity": slice(3, 6),
    "acceleration": slice(6, 9),
    "jerk": slice(9, 12),
    "snap": slice(12, 15),
    "yaw": 15,
    "yaw_rate": 16,
    "quaternion_xyzw": slice(17, 21),
    "rate_body": slice(21, 24),
    "angular_acceleration_body": slice(24, 27),
    "velocity_only": slice(27, 30),
}
SIZE = 30
_QUATERNION_W = 20


class _Field:
    """A view of a batch's storage. Assignment copies into it. A Reference's are in the extension."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name, self.index = name, FIELDS[name]

    def __get__(self, reference: _Storage | None, owner: type) -> Any:
        return self if reference is None else reference._rows()[..., self.index]

    def __set__(self, reference: _Storage, value: ArrayLike) -> None:
        view, given = reference._rows()[..., self.index], np.asarray(value)
        if given.dtype.kind not in "fiub":
            raise TypeError(f"{self.name} must be real numbers")
        if given.shape not in (view.shape, view.shape[1:]) and not given.size == view.size == 1:
            raise ValueError(f"{self.name} must have shape {view.shape}, not {given.shape}")
        view[...] = given


class _Storage(_core.References):
    __slots__ = ("_count",)  # With no __dict__, a misspelt field is an error.

    position = _Field()
    velocity = _Field()
    acceleration = _Field()
    jerk = _Field()
    snap = _Field()
    yaw = _Field()
    yaw_rate = _Field()
    quaternion_xyzw = _Field()
    rate_body = _Field()
    angular_acceleration_body = _Field()
    velocity_only = _Field()

    def __init__(self, count: int | None, fields: dict[str, ArrayLike | None]) -> None:
        super().__init__(-1 if count is None else count)
        self._count = count
        self._values()[_QUATERNION_W::SIZE] = 1.0
        for name, value in fields.items():
            if name not in FIELDS:
                raise TypeError(f"a reference has no field {name!r}")
            if value is not None:
                setattr(self, name, value)

    def _rows(self) -> Array:
        return self._values() if self._count is None else self._values().reshape(-1, SIZE)

    @classmethod
    def _from_rows(cls, rows: Array) -> Self:
        reference = cls.__new__(cls)
        _Storage.__init__(reference, len(rows) if rows.ndim == 2 else None, {})
        reference._rows()[...] = rows
        return reference

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_rows, (self._rows().copy(),)


class Reference(_Storage):
    """Where to be, in SI units. Its fields can be assigned, or changed in place.

    `position` and its derivatives are in the world frame; `yaw` is that of the Z-Y-X Euler angles. A
    body that controls its attitude freely tracks Rz(yaw) R(quaternion_xyzw); a multirotor ignores that
    quaternion and its rates. `velocity_only` flags the world axes whose position is not tracked. What is
    left out is zero, or the identity.
    """

    __slots__ = ()

    def __init__(
        self,
        position: ArrayLike | None = None,
        *,
        velocity: ArrayLike | None = None,
        acceleration: ArrayLike | None = None,
        jerk: ArrayLike | None = None,
        snap: ArrayLike | None = None,
        yaw: float | None = None,
        yaw_rate: float | None = None,
        quaternion_xyzw: ArrayLike | None = None,
        rate_body: ArrayLike | None = None,
        angular_acceleration_body: ArrayLike | None = None,
        velocity_only: ArrayLike | None = None,
    ) -> None:
        path = (position, velocity, acceleration, jerk, snap)
        attitude = (yaw, yaw_rate, quaternion_xyzw, rate_body, angular_acceleration_body)
        super().__init__(None, dict(zip(FIELDS, (*path, *attitude, velocity_only), strict=True)))

    def __repr__(self) -> str:
        return f"<Reference at {self.position.tolist()}, yaw {self.yaw:g}>"


class ReferenceBatch(_Storage):
    """`count` references, for a ControllerBatch. Each field of Reference has one row for each vehicle."""

    __slots__ = ()

    def __init__(self, count: int, **fields: ArrayLike) -> None:
        if count < 1:
            raise ValueError(f"count must be at least 1, not {count}")
        super().__init__(count, dict(fields))


for _name, _index in FIELDS.items():
    if isinstance(_index, slice):
        _core.add_field(Reference, _name, _index.start, _index.stop - _index.start)
    else:
        _core.add_field(Reference, _name, _index, 0)
