"""`train --plot`: the residual against each of the network's inputs, with the fit."""

from collections.abc import Sequence

import numpy as np
import torch

from .._kinds import AXES
from .._support.plots import LAW_COLORS, new_figure, save_figure
from .._support.types import Array, PathLike
from ._problem import Problem

_BINS = 20
_MOST_POINTS = 2500
_NAMES = (
    *(f"body velocity {axis}, m/s" for axis in "xyz"),
    *(f"rate {axis}, rad/s" for axis in "xyz"),
    *(f"world {world} · body {body}" for world in "xyz" for body in "xyz"),
    "mean actuator output",
    "height, m",
)


@torch.no_grad()
def plot_fit(problem: Problem, extra: Sequence[str], path: PathLike) -> None:
    """One row of panels for each input, and one column for each axis that is modelled."""
    points = []
    for condition in problem.conditions:
        windows = problem.survey(condition)
        parts = problem.columns(windows)[0] * problem.fitted(condition)[0]
        left = windows.residual[0] - parts[..., problem.count :].sum(-1)
        read = (windows.share[0, :, None] @ windows.signals[0])[:, 0]
        points.append(torch.cat([left, parts[..., : problem.count].sum(-1), read], 1).cpu().numpy())
    residual, fit, signals = np.hsplit(np.vstack(points), [6, 12])
    unit = np.repeat([problem.vehicle.mass, 1.0], 3)
    rows = np.flatnonzero(fit.any(0) if fit.any() else problem.vehicle.estimated_axes)
    inputs, names = problem.inputs["input_index"][::-1], (*_NAMES, *extra)

    figure = new_figure(max(3.2 * len(rows), 6.4), 1.6 * len(inputs) + 0.8)
    panels = figure.subplots(len(inputs), len(rows), squeeze=False, sharey="col")
    some = slice(None, None, -(-len(signals) // _MOST_POINTS))
    for line, signal in zip(panels, inputs, strict=True):
        for panel, row in zip(line, rows, strict=True):
            x, seen, fitted = signals[:, signal], residual[:, row] / unit[row], fit[:, row] / unit[row]
            panel.plot(
                x[some], seen[some], ".", markersize=2, color="#bbbbbb", label="windows", rasterized=True
            )
            panel.plot(*_binned(x, seen), "o", markersize=3, color="black", label="their mean")
            panel.plot(*_binned(x, fitted), color=LAW_COLORS["composite"], label="the fit's mean")
            panel.set_xlabel(names[signal], parse_math=False)
    for panel, row in zip(panels[0], rows, strict=True):
        panel.set_title(f"force {AXES[row]}, m/s²" if row < 3 else f"{AXES[row]} torque, N m")
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    save_figure(figure, path)


def _binned(x: Array, y: Array) -> tuple[Array, Array]:
    """The means of both in equal bins of x, of those that are not empty."""
    index = np.digitize(x, np.linspace(x.min(), x.max(), _BINS + 1)[1:-1])
    count = np.bincount(index)
    return np.bincount(index, x)[count > 0] / count[count > 0], np.bincount(index, y)[count > 0] / count[
        count > 0
    ]
