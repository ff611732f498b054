"""A body that pushes along its own z axis, and tilts to move."""

import numpy as np

from .._support.toml import Table
from .._support.types import Array
from ._description import COMMON_KEYS, Autopilot, Description

# In s. Between those of the default multirotors of ArduPilot's and PX4's simulators.
TYPICAL_LAGS = {"thrust_lag": 0.04, "rate_lag": 0.07, "attitude_lag": 0.2}
LONGEST_LAG = 2.0  # s: anything longer was written in ms


class Multirotor(Description):
    name = "multirotor"
    keys = (*COMMON_KEYS, "autopilot")
    tilts = True
    driven_axes = np.arange(6) >= 2

    @classmethod
    def describes(cls, table: Table) -> bool:
        return cls.owns_actuators == ("rotor" in table or "autopilot" not in table)

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        if self.gravity[:2].any() or self.gravity[2] >= 0:
            raise table.error("a multirotor's gravity must point down the world's z axis")
        if (self.command_min < 0).any():
            raise table.error("a rotor's least thrust cannot be negative")
        share = np.linalg.pinv(self.input_matrix[self.driven_axes])[:, 0]
        if (share <= 0).any():
            raise table.error(
                "not every rotor lifts in a hover; check positions and the signs of torque_ratio"
            )
        lift = float((self.command_max / share).min())
        self._require_lift(table, lift)
        if "autopilot" in table and self.autopilot is None:
            self.autopilot = self._read_autopilot(table, lift, self.lag)

    @property
    def _weight(self) -> float:
        return float(-self.mass * self.gravity[2])

    def _inertia(self, table: Table) -> Array:
        if "inertia" not in table and "rotor" not in table:
            raise table.error("give 'inertia' and the rotors or, to fly above an autopilot, [autopilot]")
        return super()._inertia(table)

    def _require_lift(self, table: Table, lift: float) -> None:
        if lift <= self._weight:
            raise table.error(
                f"the rotors lift {lift:.3g} N, the vehicle weighs {self._weight:.3g} N; use kg and N"
            )

    def _read_autopilot(self, table: Table, max_thrust: float, rotor_lag: float) -> Autopilot:
        """What the table leaves out comes from the rotors, or else is typical."""
        given = table.table("autopilot", ("max_thrust", *TYPICAL_LAGS))
        usual = TYPICAL_LAGS | ({"thrust_lag": rotor_lag} if rotor_lag else {})
        lags = {key: given.number(key, lag, positive=key != "thrust_lag") for key, lag in usual.items()}
        for key, lag in lags.items():
            if lag > LONGEST_LAG:
                raise given.error(f"{key!r} is in seconds, and at most {LONGEST_LAG:g}, not {lag:g}")
        autopilot = Autopilot(given.number("max_thrust", max_thrust, positive=True), **lags)
        self._require_lift(given, autopilot.max_thrust)
        return autopilot
