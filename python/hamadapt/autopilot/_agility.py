"""Gains within the angular acceleration that an autopilot allows.

A lag fitted to gentle flight does not show that limit. Gains that ignore it fly well until a gust, and then
swing for good.
"""

import math

from .._gains import Gains

_USUAL = math.radians(1100)  # rad/s²: ArduPilot's default, for a vehicle whose autopilot states none
_BRAKING = 0.5  # of the limit, with which a large error of tilt is closed
_RATE_STEP = 1.5  # rad/s. The tilt loop's time constant is at least the time to change the rate by this.


def within(gains: Gains, agility: float) -> Gains:
    """All that moves the vehicle sideways is slowed in proportion, if the tilt loop is too quick."""
    agility = _USUAL if math.isinf(agility) else agility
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
