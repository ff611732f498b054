"""A multirotor whose rotors belong to an autopilot. Its one actuator is the collective thrust."""

import numpy as np

from .._support.toml import Table
from .._support.types import Array
from ._curve import ActuatorCurve
from ._multirotor import Multirotor

TYPICAL_LIFT = 2.0  # times the weight: both autopilots start from a hover at about half throttle
GYRATION = 0.1  # m. It only keeps the mass matrix definite, as no torque is computed or estimated.


class AboveAutopilot(Multirotor):
    owns_actuators = False
    driven_axes = np.arange(6) == 2

    @property
    def estimated_axes(self) -> Array:
        return np.arange(6) < 3

    def _inertia(self, table: Table) -> Array:
        return super()._inertia(table) if "inertia" in table else np.eye(3) * self.mass * GYRATION**2

    def _read_actuators(self, table: Table) -> None:
        if "actuators" in table:
            raise table.error("[actuators] needs [[rotor]] tables; without them, use [autopilot] alone")
        self.autopilot = self._read_autopilot(table, TYPICAL_LIFT * self._weight, 0.0)
        self.input_matrix = np.eye(6)[:, 2:3]
        self.command_min, self.command_max = np.zeros(1), np.array([self.autopilot.max_thrust])
        self.lag = self.autopilot.thrust_lag
        self.curve = ActuatorCurve(self.command_min, self.command_max, np.zeros(1))
