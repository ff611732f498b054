"""The paper's Theorem 1 as a tool: do these gains make `law="paper"` stable, and from where?

The bounds are derived in docs/paper.md, and differ from the printed ones. They hold in continuous
time, for exact features, and while the actuators follow their commands without lag or saturation.
"""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ._config import default_gains
from ._gains import Gains, GainsLike, merge_gains
from ._reference import Reference
from ._support.errors import HamadaptError
from ._support.types import Array, PathLike
from ._vehicle import Vehicle, as_vehicle

__all__ = ["Stability", "stability"]

_BRAKING = 4.0  # 1/s, kBraking of control_law.hpp
_LARGEST_ALPHA = 1.99  # Nearer half a turn, the controller's attitude error is not the paper's.


@dataclass(frozen=True, eq=False)
class Stability:
    """With z = (|e|, |P_e|) and A = |a - a*|² / (2 c₂), the Lyapunov function V obeys

        z' q1 z / 2 + A  <=  V  <=  z' q2 z / 2 + A,        dV/dt  <=  -z' q3 z.

    Attributes:
        holds: Whether all three matrices are positive definite.
        ratio: c₁ / c₂.
        largest_ratio: The conditions hold for every ratio below this one.
        level: The region of attraction is `lyapunov(...) < level`; 0 unless the conditions hold.
        position_radius, attitude_radius: The largest errors in that region, in m and rad. A start at
            the reference's velocity with exact weights, and only one such error, lies inside up to
            about these values.
    """

    vehicle: Vehicle
    gains: Gains
    q1: Array
    q2: Array
    q3: Array
    holds: bool
    ratio: float
    largest_ratio: float
    level: float
    position_radius: float
    attitude_radius: float

    def lyapunov(
        self,
        position: ArrayLike,
        quaternion_xyzw: ArrayLike,
        velocity_world: ArrayLike,
        rate_body: ArrayLike,
        reference: Reference,
        weight_error: ArrayLike = 0.0,
    ) -> float:
        """V, in J, of a state as `Controller.step` takes it. `weight_error` is a - a*, or its norm."""
        free, (k_p, _, k_r, _, _, c2) = self.vehicle.free_axes, _scalar_gains(self.vehicle, self.gains)
        rotation = _rotation(_vector("quaternion_xyzw", quaternion_xyzw, 4))
        heading = _rotation(np.array([0, 0, math.sin(reference.yaw / 2), math.cos(reference.yaw / 2)]))
        target = heading @ _rotation(reference.quaternion_xyzw)
        relative = target.T @ rotation
        skew = (relative - relative.T)[[2, 0, 1], [1, 2, 0]] / 2
        offset = (_vector("position", position, 3) - reference.position) @ rotation * free[:3]
        target_rate = target @ reference.rate_body + [0, 0, reference.yaw_rate]
        twist_error = free * np.concatenate(
            [
                (_vector("velocity_world", velocity_world, 3) - reference.velocity) @ rotation,
                _vector("rate_body", rate_body, 3) - target_rate @ rotation,
            ]
        )
        momentum_error = free * (self.vehicle.mass_matrix @ twist_error)
        energy = k_p * offset @ offset + k_r * (3 - np.trace(relative)) + twist_error @ momentum_error
        coupling = self.ratio * np.concatenate([k_p * offset, k_r * skew]) @ momentum_error
        return float(energy / 2 + coupling + np.square(weight_error).sum() / (2 * c2))

    def __repr__(self) -> str:
        ratio = f"c1/c2 = {self.ratio:.3g} must be below {self.largest_ratio:.3g}"
        if not self.holds:
            return f"<Theorem 1 does not apply: {ratio}>"
        return f"<Theorem 1 holds where V < {self.level:.3g} J; {ratio}>"


def stability(
    vehicle: Vehicle | PathLike,
    gains: GainsLike,
    *,
    alpha: float = 1.0,
    beta: float = 1.0,
    gamma: float = 1.0,
) -> Stability:
    """Check the theorem's conditions, and find its region of attraction.

    Args:
        vehicle: A fully actuated one.
        gains: As for `Controller`, where those left out are the defaults at 100 Hz. Each of `position`,
            `velocity`, `attitude` and `rate` must be equal on all free axes. On a body that both moves
            and turns, `c_position` must equal `c_attitude` (c₁), and `c_velocity` `c_rate` (c₂).
        alpha: The domain's bound on Ψ = 1 - cos(attitude error), below 1.99.
        beta: The domain's bound on the error in angular velocity, in rad/s.
        gamma: The reference's largest angular speed, in rad/s.
    """
    vehicle = as_vehicle(vehicle)
    _require_covered(vehicle)
    if not (isinstance(alpha, Real) and 0 < alpha < _LARGEST_ALPHA):
        raise HamadaptError(f"alpha must be above 0 and below {_LARGEST_ALPHA}, not {alpha!r}")
    if not all(isinstance(x, Real) and 0 <= x < math.inf for x in (beta, gamma)) or beta == 0:
        raise HamadaptError(f"beta must be positive and gamma not negative, not {beta!r} and {gamma!r}")
    gains = merge_gains(default_gains(vehicle, dt=0.01, law="paper")._for(None), gains)
    k_p, k_v, k_r, k_omega, c1, c2 = _scalar_gains(vehicle, gains)

    free, ratio = vehicle.free_axes, c1 / c2
    turning = np.arange(6)[free] >= 3
    moves, turns = not turning.all(), turning.any()
    inverse_mass = np.linalg.inv(vehicle.mass_matrix[np.ix_(free, free)])
    least, most = np.linalg.eigvalsh(inverse_mass)[[0, -1]]
    stiffness = np.where(turning, k_r, k_p)
    damping = np.where(turning, k_omega, k_v)[:, None] * inverse_mass
    # e_p turns with the body, which matters only if the body both moves and turns.
    cross = np.linalg.norm(damping, 2) + (beta + gamma) * (moves and turns)
    dissipation, feedback = np.linalg.eigvalsh(inverse_mass @ damping)[0], stiffness.max() * most

    q1 = np.array([[1 / stiffness.max(), -ratio], [-ratio, least]])
    q2 = np.array([[np.where(turning, 2 / (2 - alpha) / k_r, 1 / k_p).max(), ratio], [ratio, most]])
    q3 = np.array([[ratio, -ratio * cross / 2], [-ratio * cross / 2, dissipation - ratio * feedback]])
    largest_ratio = min(math.sqrt(q1[0, 0] * least), dissipation / (feedback + cross**2 / 4))
    holds = bool(ratio < largest_ratio)

    # V is at least `share` of the potential part of H_d, and of its kinetic part.
    share = 1 - ratio**2 / (q1[0, 0] * least)
    limits = [k_r * alpha] if turns else []
    if moves:  # Beyond this distance, the controller limits its speed of approach.
        reach = gains.max_speed * k_v / k_p * min(1, _BRAKING * k_v / k_p)
        limits.append(k_p * reach**2 / 2)
    if moves and turns:
        limits.append(beta**2 / (2 * np.linalg.eigvalsh(inverse_mass[np.ix_(turning, turning)])[-1]))
    energy = float(min(limits)) * holds
    return Stability(
        vehicle=vehicle,
        gains=gains,
        q1=q1,
        q2=q2,
        q3=q3,
        holds=holds,
        ratio=ratio,
        largest_ratio=float(largest_ratio),
        level=float(share * energy) if holds else 0.0,
        position_radius=math.sqrt(2 * energy / k_p) if moves else 0.0,
        attitude_radius=math.acos(1 - energy / k_r) if turns else 0.0,
    )


def _require_covered(vehicle: Vehicle) -> None:
    if vehicle.tilts:
        raise HamadaptError(
            f"Theorem 1 does not cover {vehicle.name!r}: it needs a fully actuated body, "
            "and a multirotor cannot push sideways"
        )
    slides, axes = vehicle.free_axes[:3], np.flatnonzero(vehicle.free_axes[3:])
    if len(axes) == 2 or any(slides[axis - 1] != slides[axis - 2] for axis in axes):
        raise HamadaptError(
            f"Theorem 1 does not cover {vehicle.name!r}: its free axes reach poses "
            "that it cannot push towards directly"
        )


def _scalar_gains(vehicle: Vehicle, gains: Gains) -> list[float]:
    """k_p, k_v, k_R, k_ω, c₁ and c₂. Those of a part that is locked are 1, and have no effect."""
    slides, axes = vehicle.free_axes[:3], vehicle.free_axes[3:]
    parts = [slides.any(), axes.any()]
    groups = {
        "'position' on all free axes": np.array(gains.position)[slides],
        "'velocity' on all free axes": np.array(gains.velocity)[slides],
        "'attitude' on all free axes": np.array(gains.attitude)[axes],
        "'rate' on all free axes": np.array(gains.rate)[axes],
        "'c_position' and 'c_attitude'": np.array([gains.c_position, gains.c_attitude])[parts],
        "'c_velocity' and 'c_rate'": np.array([gains.c_velocity, gains.c_rate])[parts],
    }
    for name, values in groups.items():
        if not (np.isfinite(values) & (values > 0)).all() or not np.allclose(values, values[:1], 1e-9, 0):
            raise HamadaptError(f"Theorem 1 needs one positive value for {name}, not {values.tolist()}")
    return [float(values[0]) if len(values) else 1.0 for values in groups.values()]


def _vector(name: str, value: ArrayLike, size: int) -> Array:
    array = np.asarray(value, dtype=float)
    if array.shape != (size,) or not np.isfinite(array).all() or (size == 4 and not array.any()):
        raise HamadaptError(f"{name} must be {size} finite numbers{', not all zero' * (size == 4)}")
    return array


def _rotation(quaternion_xyzw: Array) -> Array:
    skew = np.cross(np.eye(3), quaternion_xyzw[:3])
    return np.eye(3) + 2 * (quaternion_xyzw[3] * skew + skew @ skew) / (quaternion_xyzw @ quaternion_xyzw)
