"""The tensors of the feature network, and the limits that the core sets on them."""

from dataclasses import dataclass, fields

import numpy as np

from ._support.errors import HamadaptError
from ._support.types import Array

MAX_HIDDEN = 32
MAX_FEATURES = 14
SIGNALS = 17  # of the vehicle's own state
MAX_EXTRA_SIGNALS = 8  # the user's, which follow those
SIGNAL_GROUPS = {
    "velocity": (0, 1, 2),  # body frame, m/s
    "rate": (3, 4, 5),  # body frame, rad/s
    "rotation": tuple(range(6, 15)),  # R, body to world, row by row
    "collective": (15,),  # the mean of the actuators' outputs, after their lag
    "height": (16,),  # world z, m
}


def activation(value: Array) -> Array:
    return value / np.sqrt(1 + value**2)


@dataclass(frozen=True, eq=False)
class Network:
    """W(z), 6 × features, and the prior over its weights. For z, the 17 signals and any extra ones:

        x = (clip(z[input_index], input_low, input_high) - input_offset) * input_scale
        s = hidden_weight @ x + hidden_bias
        y = output_weight @ (s / sqrt(1 + s²)) + linear_weight @ x + output_bias
        W = output_scale[:, None] * y.reshape(6, features)

    In usual motion each column of W / vehicle.authority[:, None] has about unit size, so that an
    adaptation gain means the same for every model.
    All tensors but `input_index` are held as float32, as they fly.
    """

    input_index: Array  # (inputs,) int32
    input_low: Array  # (inputs,)
    input_high: Array  # (inputs,)
    input_offset: Array  # (inputs,)
    input_scale: Array  # (inputs,)
    hidden_weight: Array  # (hidden, inputs)
    hidden_bias: Array  # (hidden,)
    output_weight: Array  # (6 * features, hidden)
    linear_weight: Array  # (6 * features, inputs)
    output_bias: Array  # (6 * features,)
    output_scale: Array  # (6,)
    prior_mean: Array  # (features,)
    prior_variance: Array  # (features,)

    def __post_init__(self) -> None:
        inputs, hidden, features = (np.size(a) for a in (self.input_index, self.hidden_bias, self.prior_mean))
        for name, count, most in (
            ("inputs", inputs, SIGNALS + MAX_EXTRA_SIGNALS),
            ("hidden units", hidden, MAX_HIDDEN),
            ("features", features, MAX_FEATURES),
        ):
            if not 1 <= count <= most:
                raise HamadaptError(f"the network has {count} {name}; the core takes 1 to {most}")
        shapes = {
            "hidden_weight": (hidden, inputs),
            "hidden_bias": (hidden,),
            "output_weight": (6 * features, hidden),
            "linear_weight": (6 * features, inputs),
            "output_bias": (6 * features,),
            "output_scale": (6,),
            "prior_mean": (features,),
            "prior_variance": (features,),
        }
        for name, value in self.tensors().items():
            shape = shapes.get(name, (inputs,))
            if np.shape(value) != shape:
                raise HamadaptError(f"tensor {name!r} has shape {np.shape(value)}, not {shape}")
            if not (np.abs(value) < 1e9).all():
                raise HamadaptError(f"tensor {name!r} holds values that are not finite, or far too large")
            array = np.array(value, dtype=np.int32 if name == "input_index" else np.float32, order="C")
            array.setflags(write=False)
            object.__setattr__(self, name, array)
        last = SIGNALS + MAX_EXTRA_SIGNALS - 1
        if not ((self.input_index >= 0) & (self.input_index <= last)).all():
            raise HamadaptError(f"tensor 'input_index' must hold numbers from 0 to {last}")
        if (self.input_low > self.input_high).any() or (self.prior_variance <= 0).any():
            raise HamadaptError("the input range is empty, or a prior variance is not positive")

    @property
    def extra_signals(self) -> int:
        return max(int(self.input_index.max()) + 1 - SIGNALS, 0)

    def columns(self, signals: Array) -> Array:
        """W for `signals` (..., 17 + extra), (..., 6, features), by NumPy in double."""
        x = np.clip(np.asarray(signals, dtype=float)[..., self.input_index], self.input_low, self.input_high)
        x = (x - self.input_offset) * self.input_scale
        hidden = activation(x @ self.hidden_weight.T + self.hidden_bias)
        y = hidden @ self.output_weight.T + x @ self.linear_weight.T + self.output_bias
        return self.output_scale[:, None] * y.reshape(*y.shape[:-1], 6, -1)

    def tensors(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __call__(self, signals: Array) -> Array:
        """W for each row of `signals`, (n, 6, features), from the C++ core in double."""
        from . import _core

        return _core.features(self.tensors(), signals)
