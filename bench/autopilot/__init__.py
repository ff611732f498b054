"""Flights above ArduPilot and PX4, in their own simulators."""
