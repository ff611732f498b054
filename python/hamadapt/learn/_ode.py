"""The Hamiltonian neural ODE: short rollouts through torchdiffeq, and the geometric error at their end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

import numpy as np
import torch
from torch import Tensor
from torchdiffeq import odeint, odeint_adjoint

from .._support.types import Array
from ._body import Dynamics
from ._geometry import rotation_log
from ._timeline import Timeline

Disturbance = Callable[[Tensor, Tensor, Tensor, Tensor], Tensor]
"""The wrench (n, 6), from position, rotation, twist and the actuators' outputs."""


@dataclass(frozen=True, eq=False)
class Rollouts:
    """Logged stretches of a few solver steps each. Step lengths may differ everywhere.

    Attributes:
        origin: (n, 3), the position at the start.
        start, end: (n, 18), the position relative to `origin`, R row by row, and the momentum.
        duration: (n, steps), in s.
        output, ramp: (n, steps, actuators), the mean of the actuators' outputs and their rise.
        extra: (n, signals), the mean of the user's signals at both ends.
    """

    origin: Tensor
    start: Tensor
    end: Tensor
    duration: Tensor
    output: Tensor
    ramp: Tensor
    extra: Tensor

    @property
    def rotation(self) -> Tensor:
        """R at the start."""
        return self.start[:, 3:12].unflatten(1, (3, 3))

    def __len__(self) -> int:
        return len(self.origin)

    def __getitem__(self, index: Tensor | slice) -> "Rollouts":
        return Rollouts(*(getattr(self, field.name)[index] for field in fields(self)))


def join(parts: Sequence[Rollouts]) -> Rollouts:
    return Rollouts(*(torch.cat([getattr(part, field.name) for part in parts]) for field in fields(Rollouts)))


@torch.no_grad()
def cut_rollouts(timeline: Timeline, dynamics: Dynamics, starts: Array, steps: int, block: int) -> Rollouts:
    """Rollouts from the rows `starts`, of `steps` steps that each cover `block` transitions.

    Within a step, the outputs are the ramp with their mean and their first moment.
    """
    rows = starts[:, None, None] + np.arange(steps * block).reshape(steps, block)
    begin, end = timeline.time[rows][..., None], timeline.time[rows + 1][..., None]
    duration = end[:, :, -1:] - begin[:, :, :1]
    share, centre = (end - begin) / duration, ((begin + end) / 2 - begin[:, :, :1]) / duration - 0.5
    output = (share * timeline.output[rows]).sum(2)
    ramp = (12 * share * centre * timeline.output[rows] + share**2 * timeline.ramp[rows]).sum(2)

    free = dynamics.free.cpu().numpy()
    before, after = timeline.states(starts, free), timeline.states(starts + steps * block, free)
    states = []
    for state in before, after:
        position, rotation, twist = (part.to(dynamics.free) for part in state)
        momentum = dynamics.momentum(position, rotation, twist) * dynamics.free
        states.append(torch.cat([(state[0] - before[0]).to(position), rotation.flatten(1), momentum], 1))
    extra = (timeline.extra[starts] + timeline.extra[starts + steps * block]) / 2
    inputs = (torch.from_numpy(a).to(dynamics.free) for a in (duration[..., 0, 0], output, ramp, extra))
    return Rollouts(before[0].to(dynamics.free), *states, *inputs)


def predict(
    dynamics: Dynamics,
    rollouts: Rollouts,
    disturbance: Disturbance | None,
    adjoint: Sequence[Tensor] | None = None,
    spin: Tensor | None = None,
) -> Tensor:
    """The state (n, 18) at the end of each rollout, by rk4.

    Gradients are direct, unless `adjoint` lists the parameters to find them for by the adjoint method.
    With `spin` (n, 3), the angular momentum changes at that rate, whatever the torques are.
    """
    state = rollouts.start
    grid = state.new_tensor([0.0, 1.0])
    for step in range(rollouts.duration.shape[1]):
        field = _vector_field(dynamics, rollouts, step, disturbance, spin)
        if adjoint is None:
            state = odeint(field, state, grid, method="rk4")[1]
        else:
            state = odeint_adjoint(field, state, grid, method="rk4", adjoint_params=tuple(adjoint))[1]
    return state


def _vector_field(
    dynamics: Dynamics, rollouts: Rollouts, step: int, disturbance: Disturbance | None, spin: Tensor | None
) -> Callable[[Tensor, Tensor], Tensor]:
    """Hamilton's equations in a time that runs from 0 to 1 over the step, whatever its length."""

    def field(time: Tensor, state: Tensor) -> Tensor:
        moved, rows, momentum = state.split([3, 9, 6], 1)
        position, rotation = rollouts.origin + moved, rows.unflatten(1, (3, 3))
        twist = dynamics.twist(position, rotation, momentum)
        output = rollouts.output[:, step] + (time - 0.5) * rollouts.ramp[:, step]
        wrench = dynamics.drift(position, rotation, twist) + dynamics.actuator_wrench(
            position, rotation, output
        )
        if disturbance is not None:
            wrench = wrench + disturbance(position, rotation, twist, output)
        if spin is not None:
            wrench = torch.cat([wrench[:, :3], spin], 1)
        rates = torch.cat([dynamics.pose_rate(rows, twist), wrench * dynamics.free], 1)
        return rollouts.duration[:, step, None] * rates

    return field


def geometric_error(predicted: Tensor, logged: Tensor) -> Tensor:
    """(n, 12): the errors of position, of attitude as log(R̄ Rᵀ), and of momentum."""
    relative = predicted[:, 3:12].unflatten(1, (3, 3)) @ logged[:, 3:12].unflatten(1, (3, 3)).mT
    difference = predicted - logged
    return torch.cat([difference[:, :3], rotation_log(relative), difference[:, 12:]], 1)
