"""The feature network in torch: the differentiable twin of `_network.Network`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .._network import SIGNALS
from .._support.types import Array

_TRAINED = ("hidden_weight", "hidden_bias", "output_weight", "linear_weight", "output_bias")


class _Activation(torch.autograd.Function):
    """s / sqrt(1 + s²). Its derivative, written out, takes a third of autograd's passes over memory."""

    @staticmethod
    def forward(ctx: Any, s: Tensor) -> Tensor:
        root = (s * s).add_(1).rsqrt_()
        ctx.save_for_backward(root)
        return s * root

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        return ctx.saved_tensors[0].pow(3).mul_(gradient)


class Features(nn.Module):
    """W(z), from tensors named as in `Network`."""

    input_index: Tensor
    input_low: Tensor
    input_high: Tensor
    input_offset: Tensor
    input_scale: Tensor
    hidden_weight: Tensor
    hidden_bias: Tensor
    output_weight: Tensor
    linear_weight: Tensor
    output_bias: Tensor
    output_scale: Tensor
    _selection: Tensor

    def __init__(self, tensors: Mapping[str, Array], dtype: torch.dtype = torch.float32) -> None:
        super().__init__()
        for name, array in tensors.items():
            tensor = torch.tensor(array, dtype=torch.long if name == "input_index" else dtype)
            if name in _TRAINED:
                self.register_parameter(name, nn.Parameter(tensor))
            elif not name.startswith("prior_"):
                self.register_buffer(name, tensor)
        # A product is much faster than indexing the last dimension.
        width = max(SIGNALS, int(self.input_index.max()) + 1)
        self.register_buffer("_selection", torch.eye(width, dtype=dtype)[:, self.input_index], False)

    @property
    def count(self) -> int:
        """The number of columns."""
        return len(self.output_bias) // 6

    def scaled(self, signals: Tensor) -> Tensor:
        """x, the inputs as the units see them."""
        x = (signals @ self._selection).clamp(self.input_low, self.input_high)
        return (x - self.input_offset) * self.input_scale

    def forward(self, signals: Tensor, share: Tensor | None = None) -> Tensor:
        """W, (..., 6, count); with `share` (..., nodes), its mean over `signals` (..., nodes, signals)."""
        x = self.scaled(signals)
        s = nn.functional.linear(x, self.hidden_weight, self.hidden_bias)
        hidden = _Activation.apply(s)
        if share is not None:  # The rest is linear, so the mean can come first.
            x, hidden = (share[..., None, :] @ x).squeeze(-2), (share[..., None, :] @ hidden).squeeze(-2)
        scale = self.output_scale.repeat_interleave(self.count)
        y = nn.functional.linear(hidden, scale[:, None] * self.output_weight, scale * self.output_bias)
        return (y + x @ (scale * self.linear_weight.T)).unflatten(-1, (6, -1))

    def arrays(self) -> dict[str, Array]:
        """A copy of every tensor."""
        return {name: tensor.cpu().numpy().copy() for name, tensor in self.state_dict().items()}


def initial_features(
    inputs: Mapping[str, Array], output_scale: Array, count: int, units: int, random: np.random.Generator
) -> Features:
    """A small, nearly linear network."""
    size = len(inputs["input_index"])
    return Features(
        {
            **inputs,
            "hidden_weight": random.normal(0, 0.7 / size**0.5, (units, size)),
            "hidden_bias": random.normal(0, 0.5, units),
            "output_weight": np.zeros((6 * count, units)),
            "linear_weight": random.normal(0, 0.01, (6 * count, size)),
            "output_bias": random.normal(0, 0.01, 6 * count),
            "output_scale": output_scale,
        }
    )


def summed(parts: Sequence[Features]) -> dict[str, Array]:
    """The tensors of one network that gives the sum of `parts`, each in the first of its columns."""
    arrays, count = [part.arrays() for part in parts], max(part.count for part in parts)
    scale = np.max([part["output_scale"] for part in arrays], axis=0)

    def outputs(name: str) -> list[Array]:
        blocks = []
        for part in arrays:
            block = part[name].reshape(6, len(part[name]) // 6, -1).astype(float)
            block = block * (part["output_scale"] / np.where(scale > 0, scale, 1))[:, None, None]
            blocks.append(np.pad(block, ((0, 0), (0, count - block.shape[1]), (0, 0))).reshape(6 * count, -1))
        return blocks

    return arrays[0] | {
        "hidden_weight": np.concatenate([part["hidden_weight"] for part in arrays]),
        "hidden_bias": np.concatenate([part["hidden_bias"] for part in arrays]),
        "output_weight": np.hstack(outputs("output_weight")),
        "linear_weight": np.sum(outputs("linear_weight"), axis=0),
        "output_bias": np.sum(outputs("output_bias"), axis=0)[:, 0],
        "output_scale": scale,
    }
