"""The target "generic": the C interface alone, for any firmware."""

from .._config import Settings
from ._sources import core

OUTPUT = None


def check(settings: Settings) -> list[str]:
    """Any controller can be exported, so there is nothing to refuse or to warn of."""
    return []


def files(settings: Settings, default_gains: bool) -> dict[str, bytes]:
    return core(settings)
