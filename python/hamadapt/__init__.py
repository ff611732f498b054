"""Adaptive geometric control with learned disturbance features."""

from ._config import default_gains
from ._controller import Controller, ControllerBatch
from ._gains import Gains
from ._model import Model, load_model
from ._paths import get_cmake_dir, get_include
from ._reference import Reference, ReferenceBatch
from ._status import Status
from ._support.errors import HamadaptError
from ._vehicle import Vehicle, load_vehicle
from ._version import __version__

__all__ = [
    "Controller",
    "ControllerBatch",
    "Gains",
    "HamadaptError",
    "Model",
    "Reference",
    "ReferenceBatch",
    "Status",
    "Vehicle",
    "__version__",
    "default_gains",
    "get_cmake_dir",
    "get_include",
    "load_model",
    "load_vehicle",
]
