"""What the autopilot reports of its estimator, its RC and its motors."""

import math

from ._link import Message, mavlink

_ESTIMATED = mavlink.ESTIMATOR_ATTITUDE | mavlink.ESTIMATOR_VELOCITY_HORIZ | mavlink.ESTIMATOR_VELOCITY_VERT
_LOCATED = mavlink.ESTIMATOR_POS_HORIZ_REL | mavlink.ESTIMATOR_POS_HORIZ_ABS
_ARDUPILOT_GLITCH = 1 << 15  # EKF_GPS_GLITCHING. The first seven flags of the two stacks agree.
_LASTING = 0.5  # s. An estimator rejects single fixes in any flight.
_NO_VOLTAGE = (0, 0xFFFF)


class Health:
    """Each of these is None until the autopilot has told it.

    Attributes:
        located: Whether the estimator has a position and a velocity.
        absolute: Whether that position is one on the earth.
        rc: Whether it receives a transmitter or a joystick.
    """

    def __init__(self) -> None:
        self.located: bool | None = None
        self.absolute: bool | None = None
        self.rc: bool | None = None
        self.voltage = math.nan
        self._rejecting_since, self._rejecting_for = math.inf, 0.0
        self._estimator_failsafe = self._terminated = self._stopped = False

    @property
    def glitch(self) -> bool:
        """Whether the estimator distrusts its position sensor, and so only coasts."""
        return self._rejecting_for >= _LASTING or self._estimator_failsafe

    @property
    def trusted(self) -> bool:
        """Whether it has a position, and rejects no fix just now."""
        return bool(self.located) and math.isinf(self._rejecting_since) and not self.glitch

    @property
    def killed(self) -> bool:
        """Whether a kill switch or a flight termination has stopped the motors."""
        return self._terminated or self._stopped

    def read(self, kind: str, message: Message, now: float) -> None:
        match kind:
            case "HEARTBEAT":
                self._terminated = message.system_status == mavlink.MAV_STATE_FLIGHT_TERMINATION
            case "SYS_STATUS":
                millivolts = message.voltage_battery
                self.voltage = math.nan if millivolts in _NO_VOLTAGE else millivolts / 1e3
                working = message.onboard_control_sensors_present & message.onboard_control_sensors_health
                self.rc = bool(working & mavlink.MAV_SYS_STATUS_SENSOR_RC_RECEIVER)
            case "ESTIMATOR_STATUS":
                self._read_estimator(
                    message.flags, mavlink.ESTIMATOR_GPS_GLITCH, message.pos_horiz_ratio, now
                )
            case "EKF_STATUS_REPORT":
                self._read_estimator(message.flags, _ARDUPILOT_GLITCH, message.pos_horiz_variance, now)
            # ArduPilot tells of these two in words alone.
            case "STATUSTEXT" if "MotorEStop" in message.text:
                self._stopped = message.text.endswith("HIGH")
            case "STATUSTEXT" if message.text.startswith("EKF Failsafe"):
                self._estimator_failsafe = "Cleared" not in message.text

    def _read_estimator(self, flags: int, glitch: int, test_ratio: float, now: float) -> None:
        """Above a `test_ratio` of 1, the estimator rejects the position that it is given."""
        self.located = flags & _ESTIMATED == _ESTIMATED and bool(flags & _LOCATED)
        self.absolute = bool(flags & mavlink.ESTIMATOR_POS_HORIZ_ABS)
        rejecting = flags & glitch or test_ratio > 1
        self._rejecting_since = min(self._rejecting_since, now) if rejecting else math.inf
        self._rejecting_for = now - self._rejecting_since
