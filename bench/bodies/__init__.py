"""Vehicles other than multirotors."""
