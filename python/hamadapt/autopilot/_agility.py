"""The gains above one autopilot: for its lags, and within the angular acceleration that it allows."""

import math

from .._gains import Gains
from .._kinds._multirotor import TYPICAL_LAGS
from .._vehicle import Vehicle

_USUAL = math.radians(1100)  # rad/s²: ArduPilot's default, for a vehicle whose autopilot states none
_BRAKING = 0.5  # of the limit, with which a large error of tilt is closed
_RATE_STEP = 1.5  # rad/s. The tilt loop's time constant is at least the time to change the rate by this.
_COVERED = (
    1.5  # times the typical lags: the gains for a vehicle of which only the mass is known fly these too
)


def tuned_as(vehicle: Vehicle) -> Vehicle:
    """The vehicle whose default gains this one gets. Measuring a lag must not soften gains that cover it."""
    lags = {name: getattr(vehicle.autopilot, name) for name in TYPICAL_LAGS}
    tuned = {name: max(min(lag, TYPICAL_LAGS[name]), lag / _COVERED) for name, lag in lags.items()}
    return vehicle.replace(autopilot=tuned)


def within(gains: Gains, agility: float) -> Gains:
    """All that moves the vehicle sideways is slowed in proportion, if the tilt loop is too quick.

    A lag fitted to gentle flight does not show the limit. Gains that ignore it fly well until a gust, and
    then swing for good.
    """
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
