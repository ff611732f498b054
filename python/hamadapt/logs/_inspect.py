"""What a log holds, and what is wrong with it."""

from typing import Any

import numpy as np

from .._support.errors import HamadaptError
from .._support.types import PathLike
from .._vehicle import Vehicle, as_vehicle
from ._cleaning import _thrust
from ._cleaning._track import Track, choose_columns, implied_layout, lacking
from ._columns import ColumnMap, load_columns
from ._draft import as_toml, draft_layout
from ._examine import examine, is_collective
from ._formats import LogSource
from ._log import Log
from ._plot import plot_log
from ._read import completed, finish, logs_in, needed_state, opened_with, other_craft, specs_for
from ._uses import uses

_MOST_FIXES = 4


def inspect_log(
    source: LogSource | Log,
    vehicle: Vehicle | PathLike | None = None,
    columns: PathLike | None = None,
    *,
    plot: PathLike | None = None,
) -> dict[str, Any]:
    """Describe a log. `problem` in the result says why training would refuse it, or is None.

    Without a vehicle, the commands are not checked against one. For a table that needs a column map
    and has none, `draft` holds the text of a guessed map, and the rest is read through that map.
    `plot` names an image file to write. A file that cannot be read at all raises `HamadaptError`.
    """
    body = None if vehicle is None else as_vehicle(vehicle)
    mapping = load_columns(columns)
    items = logs_in([source], mapping)
    opened, specs = opened_with(items[0] if len(items) == 1 else source, body, mapping)
    result: dict[str, Any] = {
        "name": opened.name,
        "format": opened.format,
        "records": None,
        "duration_s": None,
    }
    result |= {
        "problem": None,
        "draft": None,
        "warnings": [],
        "fields": opened.names,
        "good_for": [],
        "advice": [],
    }
    drafting = columns is None and opened.layout is None
    guessed = drafting and bool(lacking(opened, specs, [*needed_state(body), "command"]))
    if guessed:
        mapping = ColumnMap(
            draft_layout(opened, implied_layout(opened), body), f"{opened.name}: the drafted map"
        )
        result["draft"] = as_toml(mapping.data)
    if craft := other_craft(opened, body, mapping):
        return result | {"problem": craft, "warnings": [f"training will refuse it: {craft}"]}
    if missing := lacking(opened, choose_columns(opened, mapping), needed_state(body)):
        return result | {"problem": missing}
    try:
        whole, flying, verdict, multirotor = examine(opened, specs_for(opened, body, mapping), body)
        for _ in range(_MOST_FIXES if guessed else 0):
            if verdict.fix:
                mapping = _amended(mapping.data, verdict.fix)
                whole, flying, verdict, multirotor = examine(opened, specs_for(opened, body, mapping), body)
    except HamadaptError as error:
        if not guessed:
            raise
        return result | {"problem": str(error).removeprefix(f"{opened.name}: ")}
    if guessed or (drafting and verdict.fix):
        result["draft"] = as_toml(_amended(mapping.over(implied_layout(opened)).data, verdict.fix).data)
    if not verdict.problem and len(flying.time) > 1:
        flying = completed(flying, body)
        result |= uses(flying, multirotor)
    result |= (
        flying.report | _summary(flying) | {"mismatch": verdict.mismatch, "problem": verdict.problem or None}
    )
    if absent := lacking(opened, whole.specs, ["command"]) or flying.report.get("no_position"):
        result["warnings"] = [*result["warnings"], f"training will refuse it: {absent}"]
    elif body is not None and not verdict.problem:
        try:
            body = body.above_autopilot() if body.tilts and is_collective(flying) else body
            report = finish(flying, body, _thrust.missing_gains([flying], body)).report
            keys = ("dropped", "warnings", "saturated", "thrust_gain", "max_thrust")
            result |= {key: report.get(key) for key in keys}
        except HamadaptError as error:
            result["problem"] = str(error).removeprefix(f"{opened.name}: ")
    if plot is not None:
        plot_log(whole, flying, plot)
    return result


def _amended(layout: dict[str, Any], fix: dict[str, Any]) -> ColumnMap:
    data = dict(layout)
    for key, value in fix.items():
        data[key] = data.get(key, {}) | value if isinstance(value, dict) else value
    return ColumnMap(data)


def _summary(flying: Track) -> dict[str, Any]:
    steps = np.diff(flying.time)[np.diff(flying.segment) == 0]
    known = flying.kind in ("pwm", "throttle") and len(flying.time) > 0
    return {
        "airborne_s": float(steps.sum()),
        "saturated": float(_thrust.saturated(flying).mean()) if known else None,
        "command_kind": flying.kind or None,
        "signals": list(flying.signals),
        "columns": {name: list(spec.columns) for name, spec in flying.specs.items()},
    }
