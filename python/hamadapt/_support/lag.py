"""The actuators' lag outside the core: the exact response of a first-order lag to held commands.

The core lags a rotor's speed rather than its thrust. The two agree for small changes about a hover.
"""

import math

import numpy as np

from .types import Array


class Lagged:
    """The response at any stamps. `joined` says for each step whether the flight goes on across it."""

    def __init__(self, time: Array, command: Array, joined: Array, lag: float) -> None:
        self._time, self._command, self._lag = time, command, max(lag, 1e-12)
        step = np.diff(time) * joined
        # output[i] = decay[i] * output[i - 1] + drive[i], solved by doubling.
        decay = np.r_[0.0, np.exp(-step / self._lag) * joined][:, None]
        output = (1 - decay) * command[np.arange(len(time)) - np.r_[False, joined]]
        shift = 1
        while decay.max() > 1e-16:
            output[shift:] += decay[shift:] * output[:-shift]
            decay[shift:] = decay[shift:] * decay[:-shift]
            shift *= 2
        self._excess = output - command
        gained = self._since(np.arange(len(step)), step)
        self._total = np.vstack([np.zeros_like(command[:1]), np.cumsum(gained, axis=0)])

    def integral(self, time: Array, first: Array, last: Array) -> Array:
        """The integral of the output up to each time, going by the rows from `first` to `last`."""
        row = np.clip(np.searchsorted(self._time, time, side="right") - 1, first, last)
        return self._total[row] + self._since(row, time - self._time[row])

    def _since(self, row: Array, elapsed: Array) -> Array:
        fading = -self._lag * np.expm1(-np.maximum(elapsed, 0) / self._lag)
        return self._command[row] * elapsed[:, None] + self._excess[row] * fading[:, None]


def delivered(command: Array, step: float, lag: float, delay: float) -> Array:
    """The mean output in each of a row of even steps, from zero and after a delay. It is the fast form."""
    from scipy.signal import lfilter

    whole, part = divmod(delay / step, 1.0)
    lag = max(lag / step, 1e-9)
    # The integral of the step response, differenced twice, is the response to one held command.
    ages = np.maximum(np.arange(-1, 5) - part, 0)
    pulse = np.diff(ages + lag * np.expm1(-ages / lag), 2)
    pole = math.exp(-1 / lag)
    taps = np.concatenate([np.zeros(int(whole)), np.convolve(pulse, [1, -pole])[:3]])
    return np.asarray(lfilter(taps, [1, -pole], command, axis=0))
