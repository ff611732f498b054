"""One figure of a log: its state and commands, with the rows that cleaning drops shaded."""

from pathlib import Path

import numpy as np

from .._errors import HamadaptError
from .._files import atomic_path
from .._types import PathLike
from . import _series
from ._signals import Signals

IMAGE_SUFFIXES = (".png", ".svg", ".pdf")
_MOST_POINTS = 20_000
_COMMAND_LABELS = {"thrust": "command", "wrench": "force, torque", "rpm": "RPM", "pwm": "duty cycle"}


def plot_log(whole: Signals, flying: Signals, path: PathLike) -> None:
    from matplotlib.figure import Figure

    if Path(path).suffix.lower() not in IMAGE_SUFFIXES:
        raise HamadaptError(f"{path}: a plot is saved as {', '.join(IMAGE_SUFFIXES)}")
    rows = slice(None, None, len(whole.time) // _MOST_POINTS + 1)
    time, segment = whole.time[rows], whole.segment[rows]
    smooth = len(time) > 2
    turned = _series.running_sum(_series.turns(whole.attitude))[rows]
    panels = [
        ("position, m", whole.position[rows], None),
        ("velocity, m/s\n(dotted: from position)", whole.velocity[rows], whole.position[rows]),
        ("body rate, rad/s\n(dotted: from attitude)", whole.rate[rows], turned),
    ]
    if whole.kind:
        panels.append((_COMMAND_LABELS[whole.kind], whole.command[rows], None))
    figure = Figure(figsize=(11, 2.2 * len(panels)), layout="constrained")
    axes = figure.subplots(len(panels), sharex=True)
    gaps = np.flatnonzero(np.diff(segment)) + 1
    broken = np.insert(time, gaps, np.nan)
    dropped = ~np.isin(whole.rows[rows], flying.rows)
    for number, (axis, (label, values, integrated)) in enumerate(zip(axes, panels, strict=True)):
        names = (
            list("xyz")
            if number < 3
            else [name.replace("$", r"\$") for name in whole.specs["command"].columns]
        )
        lines = axis.plot(broken, np.insert(values, gaps, np.nan, axis=0), linewidth=0.8)
        if integrated is not None and smooth:
            slope = _series.derivative(time, integrated, segment, 0.03)
            axis.plot(broken, np.insert(slope, gaps, np.nan, axis=0), "k:", linewidth=0.6)
        axis.fill_between(
            time, 0, 1, where=dropped, color="0.88", transform=axis.get_xaxis_transform(), zorder=0
        )
        axis.legend(lines, names, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
        axis.set_ylabel(label)
    if whole.kind == "pwm":
        axes[-1].set_ylim(-0.05, 1.05)
    axes[-1].set_xlabel("time, s (shaded: left out)")
    axes[0].set_title(Path(whole.name).name, parse_math=False)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=110)
