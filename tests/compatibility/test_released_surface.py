"""A program written against version 0.1 (commit 78c4937) or 0.2 (66c0114) keeps working."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hamadapt
from compatibility import surface
from hamadapt.export import export

PROGRAMS = Path(__file__).parent / "programs"
FIXTURES = Path(__file__).parents[1] / "fixtures"
STRICT = ["-Wall", "-Wextra", "-Werror"]
needs_gcc = pytest.mark.skipif(not (shutil.which("gcc") and shutil.which("g++")), reason="needs gcc and g++")


@pytest.fixture(params=["v1", "v2"], ids=["0.1", "0.2"])
def released(request):
    return json.loads((FIXTURES / request.param / "surface.json").read_text())


def broken_calls(released, current):
    """Why a call with the `released` arguments could fail now, or mean something else."""

    def parse(texts):
        heads = [(*head.split(), default) for head, _, default in (text.partition(" = ") for text in texts)]
        return {name: (kind, default) for kind, name, default in heads}

    def places(arguments):
        return [name for name, (kind, _) in arguments.items() if kind.startswith("positional")]

    old, new = parse(released), parse(current)
    faults = [] if places(new)[: len(places(old))] == places(old) else ["the order changed"]
    for name, (kind, default) in old.items():
        if name not in new or new[name][0] not in (kind, "positional_or_keyword"):
            faults.append(f"{name} is gone, or of another kind")
        elif default and new[name][1] != default:
            faults.append(f"the default of {name} changed")
    added = (name for name, (kind, default) in new.items() if not default and not kind.startswith("var"))
    return faults + [f"{name} is new and required" for name in added if name not in old]


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        (lambda a, b=1, d=0, *, c=2, e=0: 0, False),
        (lambda a=0, b=1, c=2: 0, False),
        (lambda a, d=0, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, b=1, *, c=3: 0, True),
        (lambda a, b=1, *, see=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
        (lambda a, /, b=1, *, c=2: 0, True),
    ],
)
def test_a_broken_call_is_noticed(changed, breaks):
    released = surface._arguments(lambda a, b=1, *, c=2: 0)
    assert bool(broken_calls(released, surface._arguments(changed))) == breaks


def test_python_names_and_arguments(released):
    current, faults = surface.python(), []
    for name, facts in released["python"].items():
        if name not in current:
            faults.append(f"{name} is gone")
            continue
        for fact, was in facts.items():
            now = current[name].get(fact)
            if fact == "arguments" and was is not None and now is not None:
                faults += [f"{name}: {fault}" for fault in broken_calls(was, now)]
            elif was is not None and now != was:
                faults.append(f"{name}: {fact} was {was}, and is {now}")
    assert faults == []


def test_the_compiled_steps_take_their_released_keywords():
    state = {"position": [0, 0, 1], "quaternion_xyzw": [0, 0, 0, 1]}
    state |= {"velocity_world": [0, 0, 0], "rate_body": [0, 0, 0]}
    rest = {"reference": hamadapt.Reference([0, 0, 1]), "dt": 0.01, "out": None}
    single = hamadapt.Controller("crazyflie", dt=0.01).step(**state, **rest)
    rows = {name: [value] for name, value in state.items()}
    batch = hamadapt.ControllerBatch("crazyflie", count=1, dt=0.01).step(**rows, **rest)
    assert single == pytest.approx([0.027 * 9.8 / 4] * 4) and batch[0] == pytest.approx(single)


def test_commands_and_flags(released):
    current, faults = surface.commands(), []
    for name, was in released["commands"].items():
        now = current.get(name)
        relaxed = {fact: value for fact, value in was.items() if fact != "required"}
        if now is None or not any(now in (each, each | {"repeats": True}) for each in (was, relaxed)):
            faults.append(f"{name} was {was}, and is {now}")
    for name in current.keys() - released["commands"].keys():
        if current[name].get("required") and name.split()[0] in released["commands"]:
            faults.append(f"{name} is new and required")
    assert faults == []


@needs_gcc
def test_each_include_path_brings_what_it_did(released):
    current = surface.headers(released["headers"])
    lost = {path: set(names) - set(current[path]) for path, names in released["headers"].items()}
    assert {path: names for path, names in lost.items() if names} == {}


def test_a_python_program(tmp_path):
    subprocess.run([sys.executable, PROGRAMS / "release_0_2.py"], cwd=tmp_path, check=True)


@needs_gcc
@pytest.mark.parametrize("name", ["release_0_1.cpp", "release_0_2.cpp"])
def test_a_cpp_program(name, tmp_path):
    build = ["g++", "-std=c++17", *STRICT, "-isystem", hamadapt.get_include(), PROGRAMS / name]
    subprocess.run([*build, "-o", tmp_path / "program"], check=True)
    subprocess.run([tmp_path / "program"], check=True)


@needs_gcc
@pytest.mark.parametrize(
    ("name", "model", "options"),
    [
        ("release_0_1.c", "crazyflie", {}),
        ("release_0_2.c", FIXTURES / "v2" / "model.safetensors", {"output": "rates"}),
    ],
    ids=["0.1", "0.2"],
)
def test_a_c_program(name, model, options, tmp_path):
    export(model, out=tmp_path, **options)
    # C has no default values, so that a trailing field always raises this one warning.
    c = ["gcc", "-std=c11", *STRICT, "-Wno-missing-field-initializers", "-I.", "-c", PROGRAMS / name]
    subprocess.run([*c, "-o", "released.o"], cwd=tmp_path, check=True)
    link = ["g++", "-std=c++17", "-Iinclude", "hamadapt_controller.cpp", "released.o", "-o", "program"]
    subprocess.run(link, cwd=tmp_path, check=True)
    subprocess.run([tmp_path / "program"], check=True)
