"""What an actuator gives for a command. The core's copy is vehicles/rigid_body/actuator_curve.hpp."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._support.toml import Table
from .._support.types import Array

KEYS = ("dead_band", "reverse_gain", "expo", "reverse_expo")
WIDEST_DEAD_BAND = 0.5  # of the full command: a wider one was written in percent, or in the command's unit
REVERSE_GAINS = (0.05, 2.0)  # propellers have 0.5 to 1


@dataclass(frozen=True, eq=False)
class ActuatorCurve:
    """For s, the share of the way from the dead band's edge to the full command `low` or `high`, the
    output is that command times (1 - expo) s + expo s², and in reverse also times `reverse_gain`."""

    low: Array
    high: Array
    dead_band: Array
    reverse_gain: float = 1.0
    expo: float = 0.0
    reverse_expo: float = 0.0

    @classmethod
    def read(cls, table: Table, low: Array, high: Array) -> ActuatorCurve:
        """From the table [actuators]."""
        dead_band = table.array("dead_band", (), low.shape, default=0.0) * np.ones(len(low))
        if ((dead_band < 0) | (dead_band > WIDEST_DEAD_BAND)).any():
            raise table.error(
                f"'dead_band' is a share of the full command, from 0 to {WIDEST_DEAD_BAND}; write 6% as 0.06"
            )
        expo = table.number("expo", 0.0)
        curve = cls(
            low, high, dead_band, table.number("reverse_gain", 1.0), expo, table.number("reverse_expo", expo)
        )
        if max(curve.expo, curve.reverse_expo) > 1:
            raise table.error("'expo' and 'reverse_expo' run from 0, a straight line, to 1, a square law")
        if not REVERSE_GAINS[0] <= curve.reverse_gain <= REVERSE_GAINS[1]:
            raise table.error(
                f"'reverse_gain' must be from {REVERSE_GAINS[0]:g} to {REVERSE_GAINS[1]:g}; "
                "for an actuator that cannot reverse, set min = 0"
            )
        if (curve.output(low) >= curve.output(high)).any():
            raise table.error("'min' and 'max' both lie in the dead band")
        return curve

    @property
    def is_straight(self) -> bool:
        return not (self.dead_band.any() or self.expo or self.reverse_expo) and self.reverse_gain == 1

    def output(self, command: Array) -> Array:
        """For commands (..., actuators), in their own unit."""
        if self.is_straight:
            return command
        full, gain, expo = self._side(command)
        share = np.maximum(command / full - self.dead_band, 0) / (1 - self.dead_band)
        return full * gain * share * (1 - expo + expo * share)

    def command(self, output: Array) -> Array:
        """The inverse. No output takes no command."""
        if self.is_straight:
            return output
        full, gain, expo = self._side(output)
        wanted = output / (full * gain)
        share = 2 * wanted / (1 - expo + np.sqrt((1 - expo) ** 2 + 4 * expo * wanted)).clip(1e-300)
        return full * (self.dead_band + (1 - self.dead_band) * share) * (output != 0)

    def _side(self, value: Array) -> tuple[Array, Array, Array]:
        """The full command, the gain and the expo on each value's side of zero."""
        back, span = value < 0, self.high - self.low
        return (
            np.where(back, np.where(self.low < 0, self.low, -span), np.where(self.high > 0, self.high, span)),
            np.where(back, self.reverse_gain, 1.0),
            np.where(back, self.reverse_expo, self.expo),
        )
