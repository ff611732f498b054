"""The nominal body (M, V, g) and Hamilton's equations for its momentum, differentiable."""

import torch
from torch import Tensor
from torch.linalg import cross

from .._support.errors import HamadaptError
from .._support.types import PathLike
from .._vehicle import Vehicle, as_vehicle
from ._geometry import Bilinear, hat, times


class Body:
    """A body whose mass, potential or input matrix depends on its pose, for `train(..., body=)`.

    Override any of the three methods; the others keep the vehicle's values. Each takes `position`
    (n, 3) and `rotation` (n, 3, 3, body to world), and computes with torch in their dtype and on
    their device. The forces that follow from M(q) and V(q) come from autograd. Free axes, actuator
    limits and lag stay the vehicle's.
    """

    def __init__(self, vehicle: Vehicle | PathLike) -> None:
        self.vehicle = as_vehicle(vehicle)

    def mass(self, position: Tensor, rotation: Tensor) -> Tensor:
        """The generalized mass M, (n, 6, 6)."""
        return position.new_tensor(self.vehicle.mass_matrix).repeat(len(position), 1, 1)

    def potential(self, position: Tensor, rotation: Tensor) -> Tensor:
        """The potential energy V in J, (n,)."""
        of_position = position @ position.new_tensor(self.vehicle.potential_position)
        return of_position + (rotation * rotation.new_tensor(self.vehicle.potential_rotation)).sum((1, 2))

    def input_matrix(self, position: Tensor, rotation: Tensor) -> Tensor:
        """g, (n, 6, actuators): the body wrench of one unit of each actuator's output."""
        return position.new_tensor(self.vehicle.input_matrix).repeat(len(position), 1, 1)


def _gyroscopic(momentum: Tensor, twist: Tensor) -> Tensor:
    """𝔭× ζ."""
    (linear, angular), (velocity, rate) = momentum.split(3, -1), twist.split(3, -1)
    return torch.cat([cross(linear, rate), cross(angular, rate) + cross(linear, velocity)], -1)


def _pose_rate(rows: Tensor, twist: Tensor) -> Tensor:
    """q× ζ: R v, and R hat(ω) row by row."""
    rotation = rows.unflatten(1, (3, 3))
    return torch.cat([times(rotation, twist[:, :3]), (rotation @ hat(twist[:, 3:])).flatten(1)], 1)


class Dynamics:
    """The vehicle's own body: constant M and g, and V linear in the pose. All vectors are (n, 6)."""

    def __init__(self, vehicle: Vehicle, dtype: torch.dtype, device: torch.device | str = "cpu") -> None:
        def tensor(array: object) -> Tensor:
            return torch.tensor(array, dtype=dtype, device=device)

        self.vehicle = vehicle
        self.free = tensor(vehicle.free_axes)
        self.estimated = tensor(vehicle.estimated_axes)
        self._mass = tensor(vehicle.mass_matrix)
        self._inverse_mass = torch.linalg.inv(self._restrict(self._mass)) * self.free
        self._input = tensor(vehicle.input_matrix)
        # q×ᵀ ∂V/∂q is linear in R: the force Rᵀ ∂V/∂p, and the torque Σ ∂V/∂r × r over its rows r.
        force = tensor(vehicle.potential_position)[:, None, None] * torch.eye(3).to(self.free)
        self._of_rotation = torch.cat([force, -hat(tensor(vehicle.potential_rotation))], -1).reshape(9, 6)
        self._drive_rate = 1 / vehicle.speed_lag if vehicle.speed_lag else 0.0
        self._gyroscopic = Bilinear(_gyroscopic, 6, 6, self.free)
        self.pose_rate = Bilinear(_pose_rate, 9, 6, self.free)

    def momentum(self, position: Tensor, rotation: Tensor, twist: Tensor) -> Tensor:
        """M ζ, on all six axes."""
        return twist @ self._mass

    def twist(self, position: Tensor, rotation: Tensor, momentum: Tensor) -> Tensor:
        """M⁻¹ 𝔭 on the free axes, and zero on the others."""
        return momentum @ self._inverse_mass

    def input_matrix(self, position: Tensor, rotation: Tensor) -> Tensor:
        """g, (n, 6, actuators) or (6, actuators)."""
        return self._input

    def actuator_wrench(self, position: Tensor, rotation: Tensor, output: Tensor) -> Tensor:
        """g f."""
        return output @ self._input.T

    def drift(self, position: Tensor, rotation: Tensor, twist: Tensor) -> Tensor:
        """The rate of the momentum without input or disturbance: 𝔭× ζ − q×ᵀ ∂H/∂q.

        A drive's own speed loop also pulls the momentum towards zero.
        """
        momentum = self.momentum(position, rotation, twist)
        drift = self._gyroscopic(momentum, twist) - self._pose_gradient(position, rotation, twist)
        return drift - self._drive_rate * momentum if self._drive_rate else drift

    def _pose_gradient(self, position: Tensor, rotation: Tensor, twist: Tensor) -> Tensor:
        return rotation.flatten(1) @ self._of_rotation

    def _restrict(self, mass: Tensor) -> Tensor:
        return mass * self.free * self.free[:, None] + torch.diag(1 - self.free)


class BodyDynamics(Dynamics):
    """The same equations for a user's `Body`."""

    def __init__(
        self, body: Body, vehicle: Vehicle, dtype: torch.dtype, device: torch.device | str = "cpu"
    ) -> None:
        super().__init__(vehicle, dtype, device)
        self._body = body
        self._shapes = {"mass": (6, 6), "potential": (), "input_matrix": (6, vehicle.actuators)}

    def momentum(self, position: Tensor, rotation: Tensor, twist: Tensor) -> Tensor:
        return times(self._call("mass", position, rotation), twist)

    def twist(self, position: Tensor, rotation: Tensor, momentum: Tensor) -> Tensor:
        factor, failed = torch.linalg.cholesky_ex(self._restrict(self._call("mass", position, rotation)))
        if failed.any():
            raise HamadaptError("the body's mass() is not positive definite at every logged pose")
        return torch.cholesky_solve((momentum * self.free)[..., None], factor)[..., 0]

    def input_matrix(self, position: Tensor, rotation: Tensor) -> Tensor:
        return self._call("input_matrix", position, rotation)

    def actuator_wrench(self, position: Tensor, rotation: Tensor, output: Tensor) -> Tensor:
        return times(self.input_matrix(position, rotation), output)

    def _pose_gradient(self, position: Tensor, rotation: Tensor, twist: Tensor) -> Tensor:
        """At constant momentum, ∂H/∂q is the gradient of V − ζᵀ M ζ / 2 at constant twist."""
        differentiable = torch.is_grad_enabled()
        with torch.enable_grad():
            step = torch.zeros_like(twist, requires_grad=True)
            pose = position + times(rotation, step[:, :3]), rotation + rotation @ hat(step[:, 3:])
            energy = self._call("potential", *pose) - (twist * self.momentum(*pose, twist)).sum(-1) / 2
            total = energy.sum() + 0 * step.sum()  # The energy need not depend on the pose.
            return torch.autograd.grad(total, step, create_graph=differentiable)[0]

    def _call(self, name: str, position: Tensor, rotation: Tensor) -> Tensor:
        value = getattr(self._body, name)(position, rotation)
        shape = self._shapes[name]
        if not isinstance(value, Tensor) or value.shape not in (shape, (len(position), *shape)):
            found = f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else type(value).__name__
            wanted = ", ".join(map(str, ("n", *shape)))
            raise HamadaptError(f"the body's {name}() must return a tensor of shape ({wanted}), not {found}")
        return value.to(position)


def dynamics_of(
    vehicle: Vehicle, body: Body | None, dtype: torch.dtype, device: torch.device | str = "cpu"
) -> Dynamics:
    """The dynamics of the user's body if there is one, and else of the vehicle's."""
    if body is None:
        return Dynamics(vehicle, dtype, device)
    if not isinstance(body, Body):
        raise HamadaptError(f"'body' must be an instance of hamadapt.learn.Body, not {body!r}")
    return BodyDynamics(body, vehicle, dtype, device)
