"""The paper's figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.plots import LAW_COLORS, new_figure, save_figure
from .._support.types import Array, PathLike
from ..sim import Flight

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLORS = LAW_COLORS | {
    "default": LAW_COLORS["composite"],
    "paper-observer": "#d55e00",
    "paper-printed": "#cc79a7",
}
_REFERENCE: dict[str, Any] = {"color": "k", "linestyle": ":", "linewidth": 1, "label": "reference"}


def _style(name: str) -> dict[str, Any]:
    return {"color": _COLORS[name], "linewidth": 1.3, "label": name}


def _finish(figure: Figure, title: str, path: PathLike) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    figure.suptitle(title)
    save_figure(figure, path)


def plot_pendulum(errors: Mapping[str, Array], period: float, title: str, path: PathLike) -> None:
    """The errors of angle, rate and disturbance, (3, steps) for each controller."""
    figure = new_figure(9, 2.9)
    labels = ("angle error (rad)", "rate error (rad/s)", "disturbance error (N m)")
    for row, axes in enumerate(figure.subplots(1, 3)):
        for name, error in errors.items():
            axes.plot(period * np.arange(error.shape[1]), error[row], **_style(name))
        axes.set(xlabel="time (s)", ylabel=labels[row])
        axes.grid(alpha=0.3)
    _finish(figure, title, path)


def plot_tracking(scenarios: Mapping[str, Mapping[str, Flight]], title: str, path: PathLike) -> None:
    """x, y, z and the distance to the reference over time, a column for each scenario."""
    figure = new_figure(8, 6)
    grid = figure.subplots(4, len(scenarios), sharex=True, squeeze=False)
    for column, (scenario, flights) in zip(grid.T, scenarios.items(), strict=True):
        for name, flight in flights.items():
            flown = slice(flight._flown)
            for axes, values in zip(column, (*flight.position.T, flight.error), strict=True):
                axes.plot(flight.time[flown], values[flown], **_style(name))
                if flight.lost:
                    axes.plot(flight.time[flown][-1], values[flown][-1], "x", color=_COLORS[name])
        for axes, letter, target in zip(column, "xyz", flight.reference.position.T, strict=False):
            axes.plot(flight.time, target, **_REFERENCE)
            axes.set(ylabel=f"{letter} (m)")
        column[0].set(title=scenario)
        column[3].set(xlabel="time (s)", ylabel="error (m)", yscale="log", ylim=(1e-4, 4))
        column[3].grid(alpha=0.3)
    _finish(figure, title, path)


def plot_paths(scenarios: Mapping[str, Mapping[str, Flight]], title: str, path: PathLike) -> None:
    """The paths in space, a panel for each scenario. A cross marks where a flight was lost."""
    figure = new_figure(8, 4.2)
    for index, (scenario, flights) in enumerate(scenarios.items()):
        axes: Any = figure.add_subplot(1, len(scenarios), index + 1, projection="3d")
        for name, flight in flights.items():
            axes.plot(*flight.position.T, **_style(name))
            if flight.lost:
                axes.plot(*flight.position[-1:].T, "x", color=_COLORS[name])
        axes.plot(*flight.reference.position.T, **_REFERENCE)
        axes.set(title=scenario, xlabel="x (m)", ylabel="y (m)", zlabel="z (m)")
        axes.locator_params(nbins=4)
        axes.view_init(20, -35)
        axes.set_box_aspect(None, zoom=0.88)
    _finish(figure, title, path)
