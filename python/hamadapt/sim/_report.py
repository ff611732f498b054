"""Tables and figures that compare flights."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._support.plots import LAW_COLORS, new_figure, save_figure
from .._support.types import PathLike
from ._flight import Flight


def summarize(flights: Sequence[Flight], after: float = 0.0) -> dict[str, Any]:
    """Means over flights, lost ones included. Errors are in m, or in rad for a body that only turns."""
    activity = [value for flight in flights if np.isfinite(value := flight.activity(after))]
    return {
        "flights": len(flights),
        "lost": sum(flight.lost for flight in flights),
        "mean_error": float(np.mean([flight.error[flight.time >= after].mean() for flight in flights])),
        "rms_error": float(np.mean([flight.rms_error(after) for flight in flights])),
        "activity": float(np.mean(activity)) if activity else float("nan"),
    }


def plot_flights(flights: Mapping[str, Flight], path: PathLike, title: str = "") -> None:
    """The path and the error of each flight along one trajectory."""
    figure = new_figure(10, 3.6)
    track, error = figure.subplots(1, 2)
    first = next(iter(flights.values()))
    target = first.reference
    moves = bool(first.vehicle._held_axes.any())
    across, up = np.sort(np.argsort(np.ptp(target.position, axis=0) + np.array([2e-9, 1e-9, 0]))[1:])
    for name, flight in flights.items():
        style: dict[str, Any] = {
            "color": LAW_COLORS.get(name),
            "linewidth": 1.3,
            "label": name + " (lost)" * flight.lost,
        }
        if moves:
            track.plot(flight._point[:, across], flight._point[:, up], **style)
        else:
            angle = np.unwrap(2 * np.arctan2(flight.state[:, 5], flight.state[:, 6]))
            track.plot(
                flight.time, angle - 2 * np.pi * np.round((angle[0] - target.yaw[0]) / (2 * np.pi)), **style
            )
        error.semilogy(flight.time, 1000 * flight.error, **style)
    if moves:
        track.plot(target.position[:, across], target.position[:, up], "k:", linewidth=1, label="reference")
        track.set(xlabel=f"{'xyz'[across]} (m)", ylabel=f"{'xyz'[up]} (m)")
        track.set_aspect("equal", adjustable="datalim")
    else:
        track.plot(first.time, target.yaw, "k:", linewidth=1, label="reference")
        track.set(xlabel="time (s)", ylabel="yaw (rad)")
    error.set(xlabel="time (s)", ylabel=f"error ({'mm' if moves else 'mrad'})")
    error.set_ylim(bottom=max(1e-3, 200 * min(float(np.median(flight.error)) for flight in flights.values())))
    error.grid(alpha=0.3)
    figure.legend(*track.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.suptitle(title, parse_math=False)
    save_figure(figure, path)
