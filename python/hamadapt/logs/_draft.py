"""Guess a column map from the names and values in an unknown table."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._kinds import MAX_ACTUATORS
from .._support.types import Array
from .._vehicle import Vehicle
from ._columns import FIRST_TABLES, TABLES, UNITS
from ._formats._source import Source

_WANTED = {  # what a name holds, without its axis; best first
    "rate": r"gyr|omega|rate|ang\w*vel|angular|^w\b|^[pqr]$",
    "velocity": r"vel|speed|linear|\bv\b|^d\b|dot",
    "position": r"pos|translation|loc|\bp\b|^$|mocap|vicon|state",
    "command": r"motor|pwm|rpm|thrust|rotor|esc|prop|throttle|cmd|command|act|\b[mfu]\b",
}
_UNWANTED = re.compile(
    r"\b(sp|ref|des|cmd|err|set)\b|set ?point|target|desired|reference|error|acc|mag|bias|cov|torque|goal|"
    r"command|demand|wanted|request|plan|traj|user"
)
_UNIT = re.compile(r"[\s_(\[]+(mm|cm|m|deg|°|rad|mrad|ms|us|µs|ns|s)([/_]?s|ps)?[)\]\s]*$", re.IGNORECASE)
_SMOOTH = 0.1  # of the roughest candidate's roughness: so clean a signal was computed, not measured
_LATIN = {"°": "deg", "µs": "us"}


def _words(name: str) -> str:
    """A name without its unit, as lower-case words."""
    bare = re.sub(r"[(\[]\D*?[)\]]\s*$", "", _UNIT.sub("", name) or name)
    return " ".join(re.findall(r"[a-z]+|\d+", bare.lower()))


def _unit(signal: str, name: str) -> dict[str, str]:
    found = _UNIT.search(name)
    unit = (
        _LATIN.get(found[1].lower(), found[1].lower()) + "/s" * (signal in ("velocity", "rate"))
        if found
        else ""
    )
    return {"unit": unit} if unit in UNITS[signal] else {}


def _groups(names: list[str], parts: Any) -> Iterator[tuple[str, list[str]]]:
    """Sets of columns whose names differ only in `parts`, each with the rest of its name."""
    by_words = {_words(name): name for name in reversed(names)}
    for words in map(_words, names):
        for found in re.finditer(parts[0], words):
            before, after = words[: found.start()], words[found.end() :]
            if all(before + part + after in by_words for part in parts):
                yield f"{before} {after}".strip(), [by_words[before + part + after] for part in parts]


def _values(source: Source, group: list[str]) -> Array:
    """No rows if the columns hold text, or differ in length."""
    try:
        return np.column_stack(list(source.load(group).values())).astype(float)
    except ValueError:
        return np.zeros((0, len(group)))


def _roughness(source: Source, group: list[str]) -> float:
    """The usual fourth difference over the spread, which is the share of noise. Zero for a constant."""
    values = _values(source, group)
    values = values[np.isfinite(values).all(axis=1)]
    if len(values) < 10 or not (spread := values.std(axis=0).max()):
        return 0.0
    return float(np.quantile(np.abs(np.diff(values, 4, axis=0)).max(axis=1), 0.8) / spread)


def _measured(source: Source, candidates: list[tuple[str, list[str]]]) -> list[str]:
    """Of groups that could hold one signal, the measured one: it has noise, and the plainest name."""
    rough = [_roughness(source, group) for _, group in candidates] if len(candidates) > 1 else [0.0]
    ranks = [
        (own < _SMOOTH * max(rough), "gyr" not in rest, len(rest.split()) if rest else 1)
        for own, (rest, _) in zip(rough, candidates, strict=True)
    ]
    return candidates[ranks.index(min(ranks))][1]


def _vectors(source: Source, names: list[str]) -> dict[str, Any]:
    layout: dict[str, Any] = {}
    quaternions = [group for rest, group in _groups(names, "xyzw") if not _UNWANTED.search(rest)]
    options = [(group, "quaternion_xyzw") for group in quaternions]
    for parts in ("0123", "1234"):
        options += [
            (group, "quaternion_wxyz")
            for rest, group in _groups(names, parts)
            if re.search(r"\bq|ori|att", rest) and not _UNWANTED.search(rest)
        ]
    triples = [
        (rest, group) for rest, group in _groups(names, "xyz") if group not in [q[:3] for q in quaternions]
    ]
    fours = [group[:3] for _, group in _groups(names, "0123")]
    triples += [(rest, group) for rest, group in _groups(names, "012") if rest and group not in fours]
    for angles in (("roll", "pitch", "yaw"), ("phi", "theta", "psi")):
        for rest, group in _groups(names, angles):
            if re.search(r"rate|speed|vel|gyr", rest):
                triples.append(("rate " + rest, group))
            elif not _UNWANTED.search(rest):
                options.append((group, "euler"))
    if options:
        kind = options[0][1]
        group = _measured(source, [(_words(group[0]), group) for group, other in options if other == kind])
        layout["attitude"] = {"columns": group, "kind": kind} | (
            _unit("attitude", group[0]) if kind == "euler" else {}
        )
    triples += [("rate", group) for _, group in _groups(names, "pqr") if len(_words(group[0])) == 1]
    found: dict[str, list[tuple[str, list[str]]]] = {}
    for rest, group in triples:
        signal = next((s for s in ("rate", "velocity", "position") if re.search(_WANTED[s], rest)), None)
        if signal and not _UNWANTED.search(rest):
            found.setdefault(signal, []).append((rest, group))
    for signal, candidates in found.items():
        group = _measured(source, candidates)
        layout[signal] = {"columns": group} | _unit(signal, group[0])
    return layout


def _command(source: Source, free: list[str], vehicle: Vehicle | None) -> dict[str, Any] | None:
    """As many columns as the vehicle has actuators or else the most, and never those that stay at zero."""
    counts = sorted(
        range(MAX_ACTUATORS, 1, -1), key=lambda count: vehicle is None or count != vehicle.actuators
    )
    for count in counts:
        for first in (0, 1):
            for rest, group in _groups(free, [str(first + i) for i in range(count)]):
                if re.search(_WANTED["command"], rest):
                    values = _values(source, group)
                    if len(values := values[np.isfinite(values) & (values > 0)]):
                        return {"columns": group} | _command_kind(" ".join(group).lower(), np.median(values))
    return None


def _command_kind(names: str, usual: float) -> dict[str, Any]:
    if "rpm" in names or "rad" in names:
        return {"kind": "rpm"} | ({"scale": 9.549297} if "rad" in names else {})
    if usual > 2200:
        return {"kind": "pwm", "range": [0, 65535]}
    if usual > 900:
        return {"kind": "pwm", "range": [1000, 2000]}
    if re.search("pwm|throttle|duty", names):
        return {"kind": "pwm", "range": [0, 1 if usual <= 1 else 100 if usual <= 100 else 255]}
    return {"kind": "thrust"}


def _ticks(source: Source, name: str) -> bool:
    """Whether a column mostly rises, unlike a time of starting or a duration."""
    values = np.nan_to_num(_values(source, [name])[:, 0], posinf=0, neginf=0)
    return bool(np.sum(np.diff(values) > 0) > 0.6 * len(values))


def draft_layout(source: Source, known: dict[str, Any], vehicle: Vehicle | None) -> dict[str, Any]:
    """Add guesses for the signals that `known` lacks, all from the columns that share one clock."""
    names = [name for name in source.names if source.names.count(name) == 1]
    clocks = [
        name for name in names if re.search(r"time|stamp|tick|clock|^(t|ts|secs?|seconds)$", _words(name))
    ]
    if "time" in known or not clocks:
        return _draft_from(source, names, known, vehicle)
    drafts = [
        _draft_from(source, own, known | {"time": {"column": clock} | _unit("time", clock)}, vehicle)
        for clock, own in _by_clock(source, names, clocks).items()
    ]
    return max(
        drafts, key=lambda draft: (len(draft.keys() & {"position", "attitude", "command"}), len(draft))
    )


def _by_clock(source: Source, names: list[str], clocks: list[str]) -> dict[str, list[str]]:
    """The columns of each clock: those of its length that are in no other clock's group."""
    ticking = (name for name in clocks if _ticks(source, name))
    if source.format == "csv":
        return {next(ticking, clocks[0]): names}
    lengths = {name: len(column) for name, column in source.load(names).items()}
    groups: dict[str, str] = {}
    for clock in list(ticking) or clocks[:1]:
        groups.setdefault(clock[: clock.rfind("/") + 1], clock)
    columns = {}
    for group, clock in groups.items():
        others = tuple(other for other in groups if not group.startswith(other))
        columns[clock] = [n for n in names if lengths[n] == lengths[clock] and not n.startswith(others)]
    return columns


def _draft_from(
    source: Source, names: list[str], known: dict[str, Any], vehicle: Vehicle | None
) -> dict[str, Any]:
    layout = _vectors(source, names) | known
    taken = [name for key, table in layout.items() if key in TABLES for name in table.get("columns", ())]
    if "command" not in layout and (
        command := _command(source, [n for n in names if n not in taken], vehicle)
    ):
        layout["command"] = command
    volts = [name for name in names if re.search("vbat|volt", name.lower())]
    if volts and "voltage" not in layout and layout.get("command", {}).get("kind") == "pwm":
        values = source.load(volts[:1])[volts[0]].astype(float)
        if len(values := values[values > 0]):
            layout["voltage"] = {"column": volts[0], "nominal": float(f"{np.median(values):.2g}")}
    return layout


def as_toml(layout: dict[str, Any]) -> str:
    """A column map to edit, with a commented table for each signal that was not found."""
    import tomli_w

    data = {"world": "enu", "body": "flu"} | layout
    version = 1 if layout.keys() <= {"world", "body", *FIRST_TABLES} else 2
    order = ("world", "body", *TABLES, "signals")
    text = tomli_w.dumps({"format": version} | {key: data[key] for key in order if key in data})
    text = re.sub(
        r"\[\n(.*?),\n\]",
        lambda found: f"[{' '.join(map(str.strip, found[1].split(chr(10))))}]",
        text,
        flags=re.DOTALL,
    )
    blanks = {
        "time": 'column = "?"\n# Or, with format = 3 and rows at a fixed rate in Hz: rate = 100',
        "position": 'columns = ["?", "?", "?"]',
        "attitude": 'columns = ["?", "?", "?", "?"]\n# kind = "quaternion_xyzw"',
        "command": 'columns = ["?", "?", "?", "?"]\n# kind = "thrust"',
    }
    text += "".join(
        f"\n# Not found:\n# [{name}]\n# {keys}\n" for name, keys in blanks.items() if name not in data
    )
    return "# A draft, guessed from names and values. Check the commands' kind, range and order.\n" + text
