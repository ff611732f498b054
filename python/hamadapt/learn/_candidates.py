"""Many candidate bodies at once: the unknowns of a rigid body's calibration, and the motion that each gives.

Beside the vehicle's own figures the unknowns hold a plain model of drag, friction and current. Without it,
those forces would pass for mass or for weak actuators.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._support.types import Array
from .._vehicle import Vehicle
from ._body import Dynamics
from ._ode import Rollouts, predict

PER_LOG = ("current", "slope")
_FACTOR_SPREAD = 1.0  # of a logarithm: a file's figure may be wrong by a factor of e
_SLIP = 0.05  # m/s or rad/s, over which dry friction builds up
_TIME_SPREAD = 0.3  # s. With more, the first steps of a slow body take a wrong mass for a long lag.
_Y, _YAW = 1, 5


class Unknown(NamedTuple):
    """Its value in the vehicle file, how far off that may be, and its bounds. No spread: it is known."""

    start: Array
    spread: Array
    low: float = -np.inf
    high: float = np.inf


def moving_axes(vehicle: Vehicle) -> Array:
    """The axes that are integrated. Wheels hold the body sideways, whatever its mass."""
    return vehicle.estimated_axes & (vehicle.driven_axes | (vehicle.medium != "ground"))


def unknowns_of(vehicle: Vehicle, delay: float, step: float, window: float) -> dict[str, Unknown]:
    """`step` and `window` are those of the solver, in s. Factors are held as their logarithms.

    Drag, friction and constant forces are for each unit of the axis's mass in the file.
    """
    axes, curve, speeds = moving_axes(vehicle), vehicle._curve, bool(vehicle.speed_lag)
    fluid = vehicle.medium in ("water", "air") and not speeds
    reach = vehicle.authority / np.diag(vehicle.mass_matrix).clip(1e-30) * axes
    each, reverses = np.ones(vehicle.actuators), (vehicle.command_min < 0).any()
    drags, moves = axes * (not speeds), axes[:2] * 1.0

    def unknown(start: object, spread: object, low: float = -np.inf, high: float = np.inf) -> Unknown:
        values, spreads = np.broadcast_arrays(np.array(start, float, ndmin=1), np.array(spread, float))
        return Unknown(values, spreads, low, high)

    return {
        "mass": unknown(0, _FACTOR_SPREAD * drags * (fluid | (np.arange(6) >= 3))),
        "coupling": unknown(0, 0.3 * (fluid and axes[_Y] and axes[_YAW]), -0.7, 0.7),  # of sway and yaw
        "gain": unknown(0, _FACTOR_SPREAD * each * vehicle.input_matrix[axes].any(axis=0)),
        "turning": unknown(
            0, _FACTOR_SPREAD * (speeds and axes[0] and axes[_YAW])
        ),  # skidding wheels lose some
        "dead_band": unknown(curve.dead_band, 0.1, 0, 0.5),
        "reverse_gain": unknown(curve.reverse_gain, 0.3 * reverses, 0.1, 2),
        "expo": unknown(curve.expo, 0.3 * (not speeds), 0, 1),
        "lag": unknown(
            vehicle.lag, min(window / 5, _TIME_SPREAD + vehicle.lag / 2) * (not speeds), 0, window
        ),
        # A propeller's lag is that of its speed, whose square is the thrust. This is that power.
        "shaft": unknown(1.5 if fluid else 1, 0.5 * fluid, 1, 2),
        "speed_lag": unknown(max(vehicle.speed_lag, step / 2), window / 2 * speeds, step / 2, 10),
        "delay": unknown(delay, min(window / 10, _TIME_SPREAD), 0, window),
        "lift": unknown(0, 3 * reach[2] * fluid),  # along the world's z
        "righting": unknown(
            0, _FACTOR_SPREAD * (fluid and (axes[3:5] * vehicle.potential_rotation.any()).any())
        ),
        "constant": unknown(0, 0.03 * reach),
        "linear_drag": unknown(0, 3 / window * drags, 0, 2 / step),
        "quadratic_drag": unknown(0, 30 / (reach * window**2).clip(1e-9, 1) * drags * fluid, 0),
        "cross_drag": unknown([0, 0], 1 / window * (fluid and axes[_Y] and axes[_YAW])),
        "friction": unknown(0, 0.3 * reach * (not fluid), 0),
        "carried": unknown(
            1, 0.5 * (fluid and moves.any()), 0, 1
        ),  # how far the added mass drifts with the flow
        "current": unknown(0, 0.5 * moves * fluid),
        "slope": unknown(0, 0.3 * moves * (vehicle.medium == "ground")),
    }


def mass_matrix_of(vehicle: Vehicle, values: Mapping[str, Array]) -> Array:
    """M for each row of the values. The file's couplings keep their share of it."""
    root = np.exp(values["mass"] / 2)
    mass = vehicle.mass_matrix * root[..., :, None] * root[..., None, :]
    coupling = values["coupling"][..., 0] * np.sqrt(mass[..., _Y, _Y] * mass[..., _YAW, _YAW])
    mass[..., _Y, _YAW] += coupling
    mass[..., _YAW, _Y] += coupling
    return mass


class Candidates(Dynamics):
    """Each vector holds all windows of the first candidate, then those of the second, and so on."""

    def __init__(
        self, vehicle: Vehicle, shared: Mapping[str, Array], per_window: Mapping[str, Array]
    ) -> None:
        """`shared` values are (candidates, size); those `per_window` are (candidates, windows, 2)."""
        super().__init__(vehicle, torch.float64)
        self.free, self._drive_rate = torch.tensor(moving_axes(vehicle) * 1.0), 0.0
        self._values = {name: torch.tensor(value)[:, None] for name, value in shared.items()}
        self._count = len(shared["mass"])
        self._mass = torch.tensor(mass_matrix_of(vehicle, shared))
        self._inverse_mass = torch.linalg.inv_ex(self._restrict(self._mass)).inverse * self.free
        # Steady motion fixes the drag beside the thrust far better than the mass, so it is held that way.
        strength = self._values["gain"].mean(-1, keepdim=True).exp()
        self._inertia = torch.tensor(np.diag(vehicle.mass_matrix)) * (1.0 if vehicle.speed_lag else strength)
        self._input = self._input * self._values["gain"].exp()
        if vehicle.speed_lag:
            self._input = self._input * (vehicle.speed_lag / self._values["speed_lag"])
            self._input[:, _YAW] *= self._values["turning"][:, 0].exp()
        self._current, self._slope = (
            torch.nn.functional.pad(torch.tensor(per_window[name]), (0, 1)) for name in PER_LOG
        )
        self._slope[..., 2] += self._values["lift"][..., 0]

    def _each(self, vectors: Tensor) -> Tensor:
        return vectors.unflatten(0, (self._count, -1))

    def momentum(self, position: Tensor, rotation: Tensor, twist: Tensor) -> Tensor:
        return (self._each(twist) @ self._mass).flatten(0, 1)

    def twist(self, position: Tensor, rotation: Tensor, momentum: Tensor) -> Tensor:
        return (self._each(momentum) @ self._inverse_mass).flatten(0, 1)

    def actuator_wrench(self, position: Tensor, rotation: Tensor, output: Tensor) -> Tensor:
        return (self._each(output) @ self._input.mT).flatten(0, 1)

    def _pose_gradient(self, position: Tensor, rotation: Tensor, twist: Tensor) -> Tensor:
        gradient = self._each(super()._pose_gradient(position, rotation, twist))
        gradient[..., 3:] *= self._values["righting"].exp()
        return gradient.flatten(0, 1)

    def _in_body(self, rotation: Tensor, vectors: Tensor) -> Tensor:
        """World vectors (candidates, windows, 3), as the linear part of a body six-vector."""
        rows = self._each(rotation)
        turned = sum(rows[..., i, :] * vectors[..., i, None] for i in range(3))
        return torch.nn.functional.pad(turned, (0, 3)) * self.free  # type: ignore[arg-type]

    def follow(self, rollouts: Rollouts, rotation: Tensor, twist: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The displacement, rotation and twist at the start and after each step, (n, steps + 1, ...).

        Hamilton's equations hold in a frame that drifts with the water, so they are integrated there.
        """
        values, step = self._values, float(rollouts.duration.median())
        drift = self._current * values["carried"]
        slip = (values["friction"] * step).clamp(min=_SLIP)  # so that the solver stays stable
        linear = values["linear_drag"] + (self.vehicle.speed_lag > 0) / values["speed_lag"]

        def disturbance(position: Tensor, rotation: Tensor, twist: Tensor, output: Tensor) -> Tensor:
            flow = self._each(twist) - self._in_body(rotation, self._current - drift)
            per_mass = values["constant"] - (linear + values["quadratic_drag"] * flow.abs()) * flow
            per_mass[..., [_Y, _YAW]] -= values["cross_drag"] * flow[..., [_YAW, _Y]]
            if values["friction"].any():
                per_mass -= values["friction"] * torch.tanh(flow / slip)
            pulled = self._in_body(rotation, self._slope) * self.vehicle.mass
            return (per_mass * self._inertia + pulled).flatten(0, 1)

        def carried(rotation: Tensor) -> Tensor:
            return self._in_body(rotation, drift).flatten(0, 1)

        moved, elapsed = torch.zeros_like(rollouts.origin), rollouts.duration.cumsum(1)
        state = torch.cat(
            [moved, rotation.flatten(1), self.momentum(moved, rotation, twist - carried(rotation))], 1
        )
        nodes = [(moved, rotation, twist)]
        for k in range(rollouts.duration.shape[1]):
            one = {name: getattr(rollouts, name)[:, k : k + 1] for name in ("duration", "output", "ramp")}
            state = predict(self, replace(rollouts, start=state, **one), disturbance)
            rotation = state[:, 3:12].unflatten(1, (3, 3))
            moved = state[:, :3] + drift.flatten(0, 1) * elapsed[:, k, None]
            nodes.append((moved, rotation, self.twist(moved, rotation, state[:, 12:]) + carried(rotation)))
        return tuple(torch.stack(part, 1) for part in zip(*nodes, strict=True))  # type: ignore[return-value]
