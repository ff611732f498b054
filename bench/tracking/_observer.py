"""The baseline that learns nothing: an observer, tuned under the limits that the method itself meets."""

import sys
from pathlib import Path
from statistics import fmean

from hamadapt import Controller, Gains
from hamadapt._support.plots import LAW_COLORS
from hamadapt.sim import fly, random_condition, tune, wander
from hamadapt.sim._sensing import SENSING

SEARCHES = 3
GENERATIONS = 40
MARGINS = (0.01, 0.02, 0.03)  # s of undeclared delay
MODEL_COLORS = {
    "observer": LAW_COLORS["observer"],
    "observer, tuned": "#d55e00",
    "physics": LAW_COLORS["physics"],
    "learned": LAW_COLORS["composite"],
}


def tuned_observer(vehicle: str, dt: float, sensing: str, folder: Path) -> Path:
    """The best of three searches, as a gains file in `folder`.

    It may chatter as much as the shipped model does at its default gains, and needs no wider a delay margin.
    """
    kept = folder / f"observer-{vehicle}-{sensing}-robust.toml"
    if not kept.exists():
        method = tune(vehicle, vehicle, dt=dt, sensing=sensing, generations=1)
        margin = max(each for each in MARGINS if each <= max(method.default_delay_margin, MARGINS[0]))
        chatter = method.default_activity
        searches = [
            tune(
                vehicle,
                dt=dt,
                sensing=sensing,
                delay_margin=margin,
                max_activity=chatter,
                generations=GENERATIONS,
                seed=seed,
            )
            for seed in range(SEARCHES)
        ]
        errors = [_error(each.gains, vehicle, dt, sensing) for each in searches]
        print(f"{kept.stem}: margin {margin} s, chatter {chatter:.4f}, errors {errors} m", file=sys.stderr)
        searches[errors.index(min(errors))].gains.save(kept)
    return kept


def _error(gains: Gains, vehicle: str, dt: float, sensing: str) -> float:
    """In the same flights for every search, as each search scores itself in flights of its own."""
    flights = (
        fly(
            Controller(vehicle, dt=dt, gains=gains, delay=SENSING[sensing].delay),
            wander(vehicle, seed=seed),
            8.0,
            condition=random_condition(vehicle, seed=seed),
            sensing=sensing,
            seed=seed,
        )
        for seed in range(8)
    )
    return fmean(flight.rms_error(2.0) for flight in flights)
