"""Guess a column map from the names and values in an unknown table."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._kinds import MAX_ACTUATORS
from ._columns import FORMAT, UNITS
from ._formats._source import Source

_WANTED = {  # what a name holds, without its axis; best first
    "rate": r"gyr|omega|rate|ang\w*vel|angular|^w\b|^[pqr]$",
    "velocity": r"vel|speed|linear|\bv\b|^d\b|dot",
    "position": r"pos|translation|loc|\bp\b|^$|mocap|vicon|state",
    "command": r"motor|pwm|rpm|thrust|rotor|esc|prop|throttle|cmd|command|act|\b[mfu]\b",
}
_UNWANTED = re.compile(
    r"\b(sp|ref|des|cmd|err)\b|setpoint|target|desired|reference|error|acc|mag|bias|cov|torque"
)
_UNIT = re.compile(r"[\s_(\[]+(mm|cm|m|deg|°|rad|mrad|ms|us|µs|ns|s)([/_]?s|ps)?[)\]\s]*$", re.IGNORECASE)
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


def _vectors(names: list[str]) -> dict[str, Any]:
    layout: dict[str, Any] = {}
    quaternions = [group for rest, group in _groups(names, "xyzw") if not _UNWANTED.search(rest)]
    options = [(group, "quaternion_xyzw") for group in quaternions]
    for parts in ("0123", "1234"):
        options += [
            (group, "quaternion_wxyz")
            for rest, group in _groups(names, parts)
            if re.search(r"\bq|ori|att", rest)
        ]
    triples = [
        (rest, group) for rest, group in _groups(names, "xyz") if group not in [q[:3] for q in quaternions]
    ]
    for angles in (("roll", "pitch", "yaw"), ("phi", "theta", "psi")):
        for rest, group in _groups(names, angles):
            if re.search(r"rate|speed|vel|gyr", rest):
                triples.append(("rate " + rest, group))
            elif not _UNWANTED.search(rest):
                options.append((group, "euler"))
    if options:
        group, kind = options[0]
        layout["attitude"] = {"columns": group, "kind": kind} | (
            _unit("attitude", group[0]) if kind == "euler" else {}
        )
    triples += [("rate", group) for _, group in _groups(names, "pqr") if len(_words(group[0])) == 1]
    for rest, group in sorted(triples, key=lambda triple: "gyr" not in triple[0]):
        signal = next((s for s in ("rate", "velocity", "position") if re.search(_WANTED[s], rest)), None)
        if signal and not _UNWANTED.search(rest):
            layout.setdefault(signal, {"columns": group} | _unit(signal, group[0]))
    return layout


def _command(source: Source, taken: list[str]) -> dict[str, Any] | None:
    free = [name for name in source.names if name not in taken and source.names.count(name) == 1]
    for first in (0, 1):
        for count in range(MAX_ACTUATORS, 1, -1):
            for rest, group in _groups(free, [str(first + i) for i in range(count)]):
                if re.search(_WANTED["command"], rest):
                    values = np.concatenate(list(source.load(group).values())).astype(float)
                    values = values[np.isfinite(values) & (values > 0)]
                    return {"columns": group} | _command_kind(
                        " ".join(group).lower(), np.median(values) if len(values) else 0
                    )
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


def draft_layout(source: Source, known: dict[str, Any]) -> dict[str, Any]:
    """Add guesses for the signals that `known` lacks."""
    names = [name for name in source.names if source.names.count(name) == 1]
    layout = _vectors(names) | known
    clocks = [
        name for name in names if re.search(r"time|stamp|tick|clock|^(t|ts|secs?|seconds)$", _words(name))
    ]
    if clocks and "time" not in layout:
        layout["time"] = {"column": clocks[0]} | _unit("time", clocks[0])
    taken = [name for table in layout.values() for name in table.get("columns", ())]
    if "command" not in layout and (command := _command(source, taken)):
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

    order = (
        "world",
        "body",
        "time",
        "position",
        "attitude",
        "velocity",
        "rate",
        "command",
        "voltage",
        "airborne",
    )
    data = {"world": "enu", "body": "flu"} | layout
    text = tomli_w.dumps({"format": FORMAT} | {key: data[key] for key in order if key in data})
    text = re.sub(
        r"\[\n(.*?),\n\]",
        lambda found: f"[{' '.join(map(str.strip, found[1].split(chr(10))))}]",
        text,
        flags=re.DOTALL,
    )
    blanks = {
        "time": 'column = "?"',
        "position": 'columns = ["?", "?", "?"]',
        "attitude": 'columns = ["?", "?", "?", "?"]\n# kind = "quaternion_xyzw"',
        "command": 'columns = ["?", "?", "?", "?"]\n# kind = "thrust"',
    }
    text += "".join(
        f"\n# Not found:\n# [{name}]\n# {keys}\n" for name, keys in blanks.items() if name not in data
    )
    return "# A draft, guessed from names and values. Check the commands' kind, range and order.\n" + text
