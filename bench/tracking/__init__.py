"""Tracking with and without a model, in simulators that we did not write."""
