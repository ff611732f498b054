"""How the flight loop calls a controller: natively where it can, and else through Python."""

from collections.abc import Callable, Mapping
from inspect import Parameter, signature
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._controller import Controller
from .._reference import FIELDS, Reference
from .._status import Status
from .._support.errors import HamadaptError
from .._support.types import Array
from .._vehicle import Vehicle
from ._pid import CascadedPid

Airborne: TypeAlias = Literal["feet"] | Callable[[float], bool | Literal["feet"] | None] | None
_TELLINGS = (None, True, False, "feet", "take-off")  # in the order of Telling, in cpp/bindings/simulation.cpp
_RISEN = 0.01  # m above the start: a reference there asks for a take-off
_LONGEST_LIFT = (
    2.0  # s from then on. A controller that is told of the ground ignores a reference just above it.
)
_SETPOINT_SIZES = {"rates": 4, "attitude": 5}


class ControllerLike(Protocol):
    """A Controller, or anything else with these members.

    `fly` also uses these, where it has them: `output`; `signals`, the names of those that it wants; the
    keywords `dt`, `signals` and `specific_force` of `step`; and, to record them, `status` and `disturbance`.
    """

    @property
    def vehicle(self) -> Vehicle: ...

    @property
    def dt(self) -> float: ...

    def step(
        self,
        position: Array,
        quaternion_xyzw: Array,
        velocity_world: Array,
        rate_body: Array,
        reference: Reference,
        /,
    ) -> ArrayLike: ...


def keywords(function: Callable[..., Any], *names: str, named: bool = False) -> set[str]:
    """Those of `names` that `function` takes as keywords or, with `named`, that its signature spells out."""
    try:
        parameters = signature(function).parameters
    except (TypeError, ValueError):  # It is compiled, and does not say.
        return set()
    if not named and any(parameter.kind is Parameter.VAR_KEYWORD for parameter in parameters.values()):
        return set(names)
    return {name for name in names if name in parameters}


def output_of(controller: ControllerLike | CascadedPid) -> tuple[str, int]:
    """The level of the controller's commands, and their size."""
    output, vehicle = getattr(controller, "output", None), controller.vehicle
    if not (isinstance(output, str) and output in _SETPOINT_SIZES):
        if not vehicle.owns_actuators:
            raise HamadaptError(f'{vehicle.name!r} has no rotors, so it needs output "rates" or "attitude"')
        return "actuators", vehicle.actuators
    return output, _SETPOINT_SIZES[output]


def wanted_signals(controller: ControllerLike | CascadedPid) -> tuple[str, ...]:
    source = controller._settings.model if isinstance(controller, Controller) else controller
    names = getattr(source, "signals", ())
    return tuple(names) if isinstance(names, tuple | list) and all(isinstance(n, str) for n in names) else ()


def tellings(airborne: Airborne, times: Array) -> Array | None:
    """What each step tells the controller of the ground."""
    if airborne is None:
        return None
    if callable(airborne):
        told = (airborne(time) for time in times.tolist())
        return np.array(
            [_TELLINGS.index(each if each is None or each == "feet" else bool(each)) for each in told],
            np.int8,
        )
    if airborne != "feet":
        raise HamadaptError(f'airborne must be "feet" or a function of time, not {airborne!r}')
    return np.full(len(times), _TELLINGS.index("feet"), np.int8)


def take_off_tellings(sent: Array, height: float, times: Array) -> Array:
    """Those of a vehicle that starts on the ground at `height`, and is `sent` these references."""
    asked = times[(sent[:, 2] > height + _RISEN) | (sent[:, FIELDS["velocity"]][:, 2] > 0)].min(
        initial=np.inf
    )
    return np.where(times < asked + _LONGEST_LIFT, _TELLINGS.index("take-off"), 0).astype(np.int8)


def as_control(controller: ControllerLike | CascadedPid, arrays: Mapping[str, Any]) -> Any:
    """What `_core.fly` takes for the controller."""
    if isinstance(controller, CascadedPid):
        return controller.description()
    if (
        isinstance(controller, Controller)
        and type(controller).step is Controller.step
        and "step" not in vars(controller)
    ):
        return controller
    return _stepper(controller, arrays)


def _stepper(controller: Any, arrays: Mapping[str, Any]) -> Callable[[int], ArrayLike]:
    wanted = len(wanted_signals(controller))
    offered = {
        "dt": np.diff(arrays["time"], prepend=-controller.dt).tolist(),
        "signals": arrays["signals"][:, :wanted] if wanted else None,
        "specific_force": arrays["specific_force"],
    }
    # Only a Controller's `**options` are known to end at a step that takes these.
    taken = keywords(controller.step, *offered, named=not (isinstance(controller, Controller) or wanted))
    if wanted and "signals" not in taken:
        raise HamadaptError("the controller names signals, but its step has no keyword `signals`")
    extras = {name: rows for name, rows in offered.items() if name in taken and rows is not None}

    def control(k: int) -> ArrayLike:
        if arrays["telling"] is not None:
            controller.airborne = _TELLINGS[arrays["telling"][k]]
        x, reference = arrays["measured"][k], Reference._from_rows(arrays["sent"][k])
        command: ArrayLike = controller.step(
            x[:3], x[3:7], x[7:10], x[10:], reference, **{name: rows[k] for name, rows in extras.items()}
        )
        if isinstance(status := getattr(controller, "status", None), Status):
            arrays["status"][k] = status
        if np.shape(estimate := getattr(controller, "disturbance", None)) == (6,):  # type: ignore[arg-type]
            arrays["estimate"][k] = estimate
        return command

    return control
