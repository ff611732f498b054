"""A folder of C++ sources, with a C interface, to drop into firmware."""

from ._export import export

__all__ = ["export"]
