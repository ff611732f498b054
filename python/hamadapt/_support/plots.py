"""Figures written to files, without a display and without pyplot's global state."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from .errors import HamadaptError
from .files import atomic_path
from .types import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LAW_COLORS = {
    "none": "#8a8a8a",
    "paper": "#009e73",
    "physics": "#009e73",
    "observer": "#e69f00",
    "composite": "#0072b2",
}


def new_figure(width: float, height: float) -> Figure:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def check_plot_name(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise HamadaptError(f"{path}: a plot's name must end in .png, .svg or .pdf")


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write atomically, in the format of the path's suffix."""
    check_plot_name(path)
    with atomic_path(path) as temporary:
        figure.savefig(temporary)
