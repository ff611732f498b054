"""Flight logs: reading, cleaning, checking and calibration. See docs/logs.md."""

from ._calibration._calibrate import Calibration, calibrate
from ._inspect import inspect_log
from ._log import Log
from ._read import read_log, read_logs

__all__ = ["Calibration", "Log", "calibrate", "inspect_log", "read_log", "read_logs"]
