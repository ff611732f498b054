"""The disturbance observer that the paper compares with on the pendulum."""

from .._controller import Controller
from .._reference import Reference
from .._support.types import Array

INERTIA = 1 / 3  # kg m²
_GRAVITY_TORQUE = 5.0  # N m


class PrintedObserver:
    """m z' = -z - (φ' - 5 sin φ + u), with the estimate z + φ'. Its error decays at 1 / m.

    `controller` does not adapt; the estimate is taken from its torque.
    """

    def __init__(self, controller: Controller) -> None:
        self.vehicle, self.dt = controller.vehicle, controller.dt
        self.estimates: list[float] = []
        self._controller = controller
        self._z: float | None = None

    def step(
        self,
        position: Array,
        quaternion_xyzw: Array,
        velocity_world: Array,
        rate_body: Array,
        reference: Reference,
    ) -> Array:
        sine, rate = 2 * quaternion_xyzw[2] * quaternion_xyzw[3], rate_body[2]
        z = -rate if self._z is None else self._z
        self.estimates.append(z + rate)
        torque = self._controller.step(position, quaternion_xyzw, velocity_world, rate_body, reference)
        torque -= z + rate
        self._z = z - self.dt / INERTIA * (z + rate - _GRAVITY_TORQUE * sine + torque[0])
        return torque
