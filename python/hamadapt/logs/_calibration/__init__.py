"""Fits of a vehicle's numbers to its flights."""
