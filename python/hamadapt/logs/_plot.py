"""One figure of a log: its state and commands, with what cleaning leaves out shaded by its reason."""

from pathlib import Path

import numpy as np

from .._support.errors import HamadaptError
from .._support.files import atomic_path
from .._support.types import PathLike
from . import _series
from ._cleaning._track import Track

IMAGE_SUFFIXES = (".png", ".svg", ".pdf")
_MOST_POINTS = 20_000
_CUT_COLORS = ("#d55e00", "#cc79a7", "#e69f00", "#56b4e9", "#009e73", "#f0e442", "#0072b2")
_LABELS = {"thrust": "command", "rpm": "RPM", "pwm": "duty cycle", "throttle": "collective thrust"}


def plot_log(whole: Track, flying: Track, path: PathLike) -> None:
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    if Path(path).suffix.lower() not in IMAGE_SUFFIXES:
        raise HamadaptError(f"{path}: a plot is saved as {', '.join(IMAGE_SUFFIXES)}")
    rows = slice(None, None, len(whole.time) // _MOST_POINTS + 1)
    time, segment = whole.time[rows], whole.segment[rows]
    smooth = len(time) > 2
    turned = _series.running_sum(_series.turns(whole.attitude))[rows]
    panels = [
        ("position, m", whole.position[rows], None),
        ("velocity, m/s\n(grey: from position)", whole.velocity[rows], whole.position[rows]),
        ("body rate, rad/s\n(grey: from attitude)", whole.rate[rows], turned),
    ]
    labels = [list("xyz")] * 3
    names = [name.replace("$", r"\$") for name in whole.specs["command"].columns] if whole.kind else []
    parts = {"force, N": slice(-3), "torque, N m": slice(-3, None)}
    for label, part in (
        parts if whole.kind == "wrench" else {_LABELS.get(whole.kind, ""): slice(None)}
    ).items():
        if label:
            panels.append((label, whole.command[rows, part], None))
            labels.append(names[part])
    figure = Figure(figsize=(11, 2.2 * len(panels)), layout="constrained")
    axes = figure.subplots(len(panels), sharex=True)
    gaps = np.flatnonzero(np.diff(segment)) + 1
    broken = np.insert(time, gaps, np.nan)
    dropped = ~np.isin(whole.rows[rows], flying.rows)
    cuts = flying.report["cuts"]
    colors = dict(zip(dict.fromkeys(cut["reason"] for cut in cuts), _CUT_COLORS, strict=False))
    for axis, (label, values, integrated), legend in zip(axes, panels, labels, strict=True):
        lines = axis.plot(broken, np.insert(values, gaps, np.nan, axis=0), linewidth=0.8)
        if integrated is not None and smooth:
            slope = np.insert(_series.derivative(time, integrated, segment, 0.05), gaps, np.nan, axis=0)
            axis.plot(broken, slope, color="0.2", linewidth=2.5, alpha=0.25, zorder=1)
        if not dropped.all() and np.ptp(values) > 3 * (span := np.ptp(values[~dropped])) > 0:
            axis.set_ylim(values[~dropped].min() - span / 2, values[~dropped].max() + span / 2)
        axis.fill_between(
            time, 0, 1, where=dropped, color="0.9", transform=axis.get_xaxis_transform(), zorder=0
        )
        for cut in cuts:
            axis.axvspan(cut["start_s"], cut["end_s"], color=colors[cut["reason"]], alpha=0.3, linewidth=0)
        axis.legend(lines, legend, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
        axis.set_ylabel(label)
    shades = [Patch(color=color, alpha=0.3, label=reason) for reason, color in colors.items()]
    shades.append(Patch(color="0.9", label="on the ground, or impossible commands"))
    figure.legend(handles=shades, title="left out", loc="outside lower center", ncols=4, frameon=False)
    axes[-1].set_xlabel("time, s")
    axes[0].set_title(Path(whole.name).name, parse_math=False)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=110)
