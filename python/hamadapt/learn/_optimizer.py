"""One step of gradient descent, which stops training rather than take a step that is not finite."""

from collections.abc import Iterable

import torch
from torch import Tensor
from torch.optim.adam import adam

from .._support.errors import HamadaptError


class Adam:
    """Torch's functional Adam. Its optimizer classes import the compiler, which takes seconds."""

    def __init__(self, parameters: Iterable[Tensor], doing: str) -> None:
        self._parameters, self._doing = list(parameters), doing
        self._means = [torch.zeros_like(parameter) for parameter in self._parameters]
        self._squares = [torch.zeros_like(parameter) for parameter in self._parameters]
        self._steps = [parameter.new_zeros(()) for parameter in self._parameters]

    def step(self, loss: Tensor, rate: float) -> None:
        gradients = [gradient.contiguous() for gradient in torch.autograd.grad(loss, self._parameters)]
        with torch.no_grad():
            require_finite(torch.cat([loss[None], *(g.flatten() for g in gradients)]), self._doing)
            adam(
                self._parameters,
                gradients,
                self._means,
                self._squares,
                [],
                self._steps,
                fused=True,
                amsgrad=False,
                beta1=0.9,
                beta2=0.99,
                lr=rate,
                weight_decay=0.0,
                eps=1e-8,
                maximize=False,
            )


def require_finite(value: Tensor, doing: str) -> None:
    if not value.isfinite().all():
        raise HamadaptError(
            f"training went non-finite while {doing}; check the units of the logs and the vehicle"
        )
