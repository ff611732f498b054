"""Adaptive geometric control with learned disturbance features."""

from ._errors import HamadaptError
from ._model import Model, load_model
from ._vehicle import Vehicle, load_vehicle

__all__ = ["HamadaptError", "Model", "Vehicle", "load_model", "load_vehicle"]
