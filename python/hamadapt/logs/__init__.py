"""Flight logs: reading, cleaning, checking and calibration."""

from ._log import Log

__all__ = ["Log"]
