"""The controller, for one vehicle or many. Each step runs in the C++ core."""

from __future__ import annotations

import os
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _core
from ._config import Settings, resolve
from ._gains import Gains, GainsLike
from ._model import Model
from ._reference import Reference, ReferenceBatch
from ._status import Status
from ._support.errors import HamadaptError
from ._support.types import Array, PathLike
from ._vehicle import Vehicle
from ._version import __version__

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Self

_AIRBORNE: tuple[bool | None, ...] = (None, True, False)  # in the order of hamadapt::Airborne

_MOST_THREADS = 1024


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _airborne_code(airborne: object) -> int:
    if airborne not in _AIRBORNE:
        raise HamadaptError(f"airborne must be True, False or None, not {airborne!r}")
    return _AIRBORNE.index(airborne)


class _Controllers(_core.Controllers):
    """What one controller and a batch share: settings, copying and pickling."""

    def __init__(self, settings: Settings, count: int) -> None:
        network, own = settings.network(), {"for_observer": True} if settings.model is None else {}
        tensors = None if network is None else network.tensors() | own
        super().__init__(settings.config(), tensors, count)
        self._settings, self._count = settings, count

    @property
    def vehicle(self) -> Vehicle:
        """The vehicle or, above an autopilot, its `above_autopilot()`."""
        return self._settings.vehicle

    @property
    def law(self) -> str:
        return self._settings.law

    @property
    def output(self) -> str:
        return self._settings.output

    @property
    def gains(self) -> Gains:
        return self._settings.gains

    @property
    def dt(self) -> float:
        """The usual time between steps, in s."""
        return self._settings.dt

    @property
    def delay(self) -> float:
        """The age of the state at a step, in s."""
        return self._settings.delay

    def __reduce__(self) -> tuple[Any, ...]:
        return (
            self._unpickle,
            (__version__, self._settings, self._count, self._save(), self._threads),
            vars(self).copy(),
        )

    @classmethod
    def _unpickle(cls, version: str, settings: Settings, count: int, memory: bytes, threads: int = 1) -> Self:
        if version != __version__:
            raise HamadaptError(
                f"the controller was pickled by hamadapt {version}, and this is {__version__}"
            )
        controller = cls.__new__(cls)
        _Controllers.__init__(controller, settings, count)
        controller._restore(memory)
        controller._threads = threads
        return controller


class Controller(_Controllers):
    """An adaptive geometric controller. It can be copied and pickled with its state.

    Args:
        vehicle: A Vehicle, a preset's name or a path.
        model: A Model, a shipped model's name or a path.
        dt: The time between steps, in s.
        law: "composite" (the default with a model), "observer" (the default without), "paper" or "none".
        gains: "robust" (the default), "precise", Gains, or a mapping or gains file that names some.
        delay: The age of the state at a step, in s. By default the vehicle file's.
        output: What a step gives. "actuators": a command for each. "rates": the thrust in N, then
            rate_body. "attitude", the default for a vehicle without rotors: the thrust, then quaternion_xyzw.
    """

    def __init__(
        self,
        vehicle: Vehicle | PathLike,
        model: Model | PathLike | None = None,
        *,
        dt: float,
        law: str | None = None,
        gains: GainsLike | None = None,
        delay: float | None = None,
        output: str | None = None,
    ) -> None:
        super().__init__(resolve(vehicle, model, dt, law, gains, delay, output), 1)

    if TYPE_CHECKING:

        def step(
            self,
            position: ArrayLike,
            quaternion_xyzw: ArrayLike,
            velocity_world: ArrayLike,
            rate_body: ArrayLike,
            reference: Reference,
            *,
            dt: float | None = None,
            out: Array | None = None,
            signals: ArrayLike | None = None,
            specific_force: ArrayLike | None = None,
        ) -> Array: ...

        @property
        def status(self) -> Status:
            """What happened in the last step."""

    @property
    def weights(self) -> Array:
        """World force (3), body torque (3), each actuator's efficiency minus 1, the learned weights."""
        return self._weights()[0]

    @property
    def disturbance(self) -> Array:
        """The estimated body force and torque, (6,)."""
        return self._disturbance()[0]

    @property
    def wrench(self) -> Array:
        """The body force and torque that the last command gives on healthy actuators, (6,)."""
        return self._wrench()[0]

    @property
    def adapting(self) -> bool:
        """Clear this while the commands do not reach the actuators."""
        return bool(self._adapting()[0, 0])

    @adapting.setter
    def adapting(self, adapting: bool) -> None:
        self._set_adapting([bool(adapting)])

    @property
    def airborne(self) -> bool | None:
        """Set this if you know whether the vehicle is off the ground. None, the default, detects it."""
        return _AIRBORNE[self._airborne()[0, 0]]

    @airborne.setter
    def airborne(self, airborne: bool | None) -> None:
        self._set_airborne([_airborne_code(airborne)])

    def reset(self) -> None:
        """Forget the flight so far. `adapting` and `airborne` stay as they are."""
        self._reset([True])

    def __repr__(self) -> str:
        return f"<Controller for {self.vehicle.name!r}: {self.law}, {1 / self.dt:g} Hz>"


class ControllerBatch(_Controllers):
    """`count` independent controllers with the settings of Controller, stepped in one call without the GIL.

    Each array has one row for each vehicle, and the results equal those of single controllers. A large
    batch is shared among `threads`: by default one for each core that the process may use.
    """

    def __init__(
        self,
        vehicle: Vehicle | PathLike,
        model: Model | PathLike | None = None,
        *,
        count: int,
        dt: float,
        law: str | None = None,
        gains: GainsLike | None = None,
        delay: float | None = None,
        output: str | None = None,
        threads: int | None = None,
    ) -> None:
        if threads is not None and not (
            isinstance(threads, int | np.integer) and 1 <= threads <= _MOST_THREADS
        ):
            raise HamadaptError(f"threads must be a whole number from 1 to {_MOST_THREADS}, not {threads!r}")
        if not isinstance(count, int | np.integer) or count < 1:
            raise HamadaptError(f"count must be a whole number from 1, not {count!r}")
        super().__init__(resolve(vehicle, model, dt, law, gains, delay, output), int(count))
        self._threads = _cores() if threads is None else int(threads)

    if TYPE_CHECKING:

        def step(
            self,
            position: ArrayLike,
            quaternion_xyzw: ArrayLike,
            velocity_world: ArrayLike,
            rate_body: ArrayLike,
            reference: Reference | ReferenceBatch,
            *,
            dt: float | None = None,
            out: Array | None = None,
            signals: ArrayLike | None = None,
            specific_force: ArrayLike | None = None,
        ) -> Array: ...

    def __len__(self) -> int:
        return self._count

    @property
    def status(self) -> Array:
        """The Status bits of each vehicle's last step."""
        return self._status()[:, 0]

    @property
    def weights(self) -> Array:
        return self._weights()

    @property
    def disturbance(self) -> Array:
        return self._disturbance()

    @property
    def wrench(self) -> Array:
        return self._wrench()

    @property
    def adapting(self) -> Array:
        """A read-only copy. Assign one flag for all, or one for each vehicle."""
        flags = self._adapting()[:, 0]
        flags.setflags(write=False)
        return flags

    @adapting.setter
    def adapting(self, adapting: ArrayLike) -> None:
        self._set_adapting(np.broadcast_to(adapting, self._count))

    @property
    def airborne(self) -> tuple[bool | None, ...]:
        """True, False or None for each vehicle. Assign one value for all, or one for each."""
        return tuple(_AIRBORNE[code] for code in self._airborne()[:, 0].tolist())

    @airborne.setter
    def airborne(self, airborne: Any) -> None:
        each = np.broadcast_to(np.asarray(airborne, dtype=object), self._count)
        self._set_airborne(list(map(_airborne_code, each)))

    def reset(self, which: Any = slice(None)) -> None:
        """Reset the controllers that an index, a slice or a mask picks; by default all."""
        mask = np.zeros(self._count, dtype=bool)
        mask[which] = True
        self._reset(mask)


_core.add_step(Controller)
_core.add_status(Controller, cache(Status))  # An enum is slow to look its members up.
_core.add_batch_step(ControllerBatch)
