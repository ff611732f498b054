"""Flight logs: reading, cleaning, checking and calibration."""

from ._log import Log
from ._read import read_log, read_logs

__all__ = ["Log", "read_log", "read_logs"]
