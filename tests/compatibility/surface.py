"""What a program can rely on: Python's public names and arguments, the commands, and the include paths.

Run as a script, it prints that of the installed package as JSON, the fixture of a release.
"""

import dataclasses
import enum
import inspect
import json
import pkgutil
import re
import subprocess
import tempfile
from importlib import import_module
from pathlib import Path

import typer

import hamadapt

_CPP_NAMES = {
    **{name: rf"struct {name}\b" for name in ("Config", "State", "Sinusoid", "Waypoints")},
    **{name: rf"(class|using) {name}\b" for name in ("Controller", "RigidBody", "CustomBody")},
    **{name: rf"\b{name}\(const" for name in ("acceleration", "default_gains", "so3_log", "state_from_ned")},
}


def _default(value):
    return re.sub(r" at 0x\w+", "", repr(value))


def _arguments(function):
    """One text for each: its kind, its name and any default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        f"{p.kind.name.lower()} {p.name}" + ("" if p.default is p.empty else f" = {_default(p.default)}")
        for p in parameters
        if not p.name.startswith("_") and p.name != "self"
    ]


def _members(kind):
    if issubclass(kind, enum.Enum):
        return {name: {"value": member.value} for name, member in kind.__members__.items()}
    inherited = {name for base in kind.__mro__ if "hamadapt" not in base.__module__ for name in vars(base)}
    annotated = (name for base in kind.__mro__ for name in vars(base).get("__annotations__", ()))
    members = {}
    for name in sorted({*dir(kind), *annotated} - inherited):
        member = inspect.getattr_static(kind, name, None)
        if name.startswith("_") and name not in ("__call__", "__len__", "__iter__", "__getitem__"):
            continue
        if isinstance(member, property):
            members[name] = {"settable": True} if member.fset else {}
        elif isinstance(member, staticmethod | classmethod) or callable(member):
            members[name] = {"arguments": _arguments(getattr(kind, name))}
        else:
            members[name] = {}
    return members


def python():
    """By dotted name."""
    found = {}
    inner = (module.name for module in pkgutil.iter_modules(hamadapt.__path__, "hamadapt."))
    for module in map(import_module, ["hamadapt", *(name for name in inner if "._" not in name)]):
        own = (name for name, item in vars(module).items() if inspect.getmodule(item) is module)
        for name in getattr(module, "__all__", None) or [name for name in own if not name.startswith("_")]:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            is_enum = isinstance(item, type) and issubclass(item, enum.Enum)
            found[path] = {"arguments": _arguments(item)} if callable(item) and not is_enum else {}
            if isinstance(item, type):
                found |= {f"{path}.{member}": facts for member, facts in _members(item).items()}
                if dataclasses.is_dataclass(item):
                    found[path]["dataclass"] = True
    return found


def commands():
    """By command, and by command and flag. Positional arguments are known by their place."""
    found = {}
    for name, command in typer.main.get_command(import_module("hamadapt.cli")._app()).commands.items():
        found[name], places = {}, iter(range(1, 100))
        for each in command.params:
            flags = [*each.opts, *each.secondary_opts] if each.param_type_name == "option" else [next(places)]
            facts = {"default": None if each.default is None else str(each.default), "values": each.nargs}
            facts |= {"repeats": True} if each.multiple else {}
            facts |= {"switch": True} if getattr(each, "is_flag", False) else {}
            facts |= {"required": True} if each.required else {}
            found |= {f"{name} {flag}": facts for flag in flags}
    return found


def headers(paths=None):
    """By include path, which of some public names it brings."""
    include, found = Path(hamadapt.get_include()), {}
    for path in paths or sorted(f"hamadapt/{path.name}" for path in include.glob("hamadapt/*.hpp")):
        with tempfile.TemporaryDirectory() as empty:  # in place of Eigen, which takes long to read
            (Path(empty) / "Eigen").mkdir()
            for name in ("Core", "Geometry"):
                (Path(empty) / "Eigen" / name).touch()
            command = ["g++", "-std=c++17", "-xc++", "-E", "-P", f"-I{empty}", f"-I{include}", "-"]
            text = subprocess.check_output(command, input=f"#include <{path}>", text=True)
        found[path] = sorted(name for name, pattern in _CPP_NAMES.items() if re.search(pattern, text))
    return found


if __name__ == "__main__":
    parts = {"python": python(), "commands": commands(), "headers": headers()}
    lines = {
        part: ",\n".join(f"  {json.dumps(name)}: {json.dumps(facts)}" for name, facts in items.items())
        for part, items in parts.items()
    }
    print("{" + ",\n".join(f'"{part}": {{\n{text}\n}}' for part, text in lines.items()) + "}")
