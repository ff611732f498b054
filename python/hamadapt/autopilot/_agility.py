"""Gains within the angular acceleration that an autopilot allows.

A lag fitted to gentle flight does not show that limit. Gains that ignore it fly well until a gust, and then
swing for good.
"""

import math
import warnings

from .._gains import Gains
from .._support.errors import HamadaptWarning
from ._remote import Remote

_USUAL = math.radians(1100)  # rad/s²: ArduPilot's default, for a vehicle whose autopilot states none
_BRAKING = 0.5  # of the limit, with which a large error of tilt is closed
_RATE_STEP = 1.5  # rad/s. The tilt loop's time constant is at least the time to change the rate by this.


def read_agility(remote: Remote) -> float:
    """In rad/s², of roll and pitch. Zero in a parameter means no limit."""
    values = {name: remote.parameter(name) for name in remote.stack.agility}
    if unread := [name for name, value in values.items() if value is None]:
        message = f"{unread[0]} cannot be read; if it is under 1100°/s², a gust may start a swing"
        warnings.warn(message, HamadaptWarning, stacklevel=4)
    return min((math.radians(value / 100) for value in values.values() if value), default=_USUAL)


def within(gains: Gains, agility: float) -> Gains:
    """All that moves the vehicle sideways is slowed in proportion, if the tilt loop is too quick."""
    quickest = max(gains.attitude[axis] / gains.rate[axis] for axis in range(2))
    share = min(agility / _RATE_STEP / quickest, 1.0)

    def sideways(values: tuple[float, ...], factor: float) -> tuple[float, ...]:
        return values[0] * factor, values[1] * factor, values[2]

    return gains.replace(
        position=sideways(gains.position, share**2),
        velocity=sideways(gains.velocity, share),
        attitude=sideways(gains.attitude, share),
        force_adaptation=gains.force_adaptation * share,
        feature_adaptation=gains.feature_adaptation * share,
        max_tilt_acceleration=min(gains.max_tilt_acceleration or math.inf, _BRAKING * agility),
    )
