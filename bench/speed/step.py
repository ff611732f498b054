"""The cost of a step, a batch, a flight and the import, beside the peers in the same process.

python -m bench.speed.step

The calls take turns in short rounds, so that a slow spell of the machine hits all alike. Each figure is
the median over the rounds, and each ratio the median of the rounds' ratios. SE3Control, DSLPIDControl and
RAPTOR are NumPy code. Three peers need `pip install foundation-policy tinympc crazyflow`; one that is
missing is listed under "not_run".
"""

import argparse
import json
import os
import platform
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import hamadapt
from hamadapt import _core
from hamadapt._support.types import Array
from hamadapt.sim import Flight

from ._step_peers import mellinger_timer, raptor_timer, simulators_timers, tinympc_timer
from ._step_sizes import SIZES, sized_controller
from ._timing import (
    BATCH,
    DT,
    FLIGHT,
    STEPS,
    Timer,
    batch_timer,
    loop_timer,
    native_steps,
    native_timer,
    record,
    step_calls,
)

MELLINGER = "crazyflow's jitted Mellinger"


def step_timers(controller: hamadapt.Controller, calls: list[tuple[Any, ...]]) -> dict[str, Timer]:
    """`step`, in the ways that loops call it."""
    out, target = np.zeros(4), hamadapt.Reference()
    tuples = [(*(tuple(part.tolist()) for part in state), r) for *state, r in calls]
    paths = [(*state, r.position, r.velocity, r.acceleration) for *state, r in calls]

    def usual(calls: list[tuple[Any, ...]]) -> Any:
        for p, q, v, w, r in calls:
            command = controller.step(p, q, v, w, r)
        return command

    def empty() -> None:
        for _p, _q, _v, _w, _r in calls:
            pass

    def keeping() -> Any:
        return [controller.step(p, q, v, w, r) for p, q, v, w, r in calls]

    def into_out() -> None:
        for p, q, v, w, r in calls:
            controller.step(p, q, v, w, r, out=out)

    def whole_loop() -> Any:
        for p, q, v, w, position, velocity, acceleration in paths:
            target.position, target.velocity, target.acceleration = position, velocity, acceleration
            result = controller.step(p, q, v, w, target), controller.status
        return result

    def timer(loop: Callable[[], Any]) -> Timer:
        once = loop_timer(loop, [()], controller.reset)
        return lambda: once() / len(calls)

    return {
        "step": timer(lambda: usual(calls)),
        "step, keeping every result": timer(keeping),
        "step with out": timer(into_out),
        "step from tuples": timer(lambda: usual(tuples)),
        "three reference fields, step and status": timer(whole_loop),
        "empty loop": timer(empty),
    }


def our_batch_timer(flight: Flight, threads: int) -> Timer:
    batch = hamadapt.ControllerBatch("crazyflie", "crazyflie", count=BATCH, dt=DT, threads=threads)
    return batch_timer(
        flight,
        batch.step,
        lambda parts, rows: (*parts, hamadapt.ReferenceBatch._from_rows(rows)),
        batch.reset,
    )


def size_timers() -> dict[str, Timer]:
    """Native steps, each on a flight of its own vehicle."""
    timers = {}
    for name, size in SIZES.items():
        controller = sized_controller(*size)
        flight = record(controller)
        if flight.lost:
            raise SystemExit(f"the flight with {name} was lost, so its steps are not typical")
        timers[name] = native_timer(controller, flight)
    return timers


def warmed(timer: Timer) -> float:
    """The second of two passes, as the others' turns have emptied the caches."""
    timer()
    return timer()


def tails(single_steps: Callable[[], Array], replays: int) -> dict[str, Any]:
    """The spread of single native steps, beside that of a busy wait of the same length."""
    clock = np.median(_core.time_waits(STEPS, 0)) * 1e-3
    steps, waits = [], []
    for _ in range(replays):
        steps.append(single_steps() * 1e6 - clock)
        waits.append(_core.time_waits(len(steps[-1]), np.median(steps[-1]) * 1e3) * 1e-3)
    # A replay repeats the same arithmetic, and an interrupt seldom hits the same step in two.
    twice = np.minimum(steps[::2], steps[1::2])
    return {
        name: {
            "median": np.median(values),
            "p99": np.percentile(values, 99),
            "p99.9": np.percentile(values, 99.9),
            "share over 3 medians": np.mean(values > 3 * np.median(values)),
        }
        for name, values in (
            ("step", np.array(steps)),
            ("busy wait", np.array(waits)),
            ("best of two", twice),
        )
    }


def import_time(module: str) -> float:
    code = f"import time; t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
    return float(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout)


def arithmetic_limit(model: hamadapt.Model) -> dict[str, Any]:
    """The network's and the Kalman update's multiply-adds, and their time at two 256-bit FMAs a cycle.

    It leaves out the scalar work (geometry, filters, guards, allocation), so it is a lower bound.
    """
    hidden, inputs = model._network.hidden_weight.shape
    outputs = np.count_nonzero(model._network.output_scale) * model.features
    network = 2 * (hidden * inputs + (hidden + inputs) * outputs)  # values and rates
    weights = 6 + model.vehicle.actuators + model.features
    kalman = 3 * weights * (weights - 3) + 3 * weights * weights + 9 * (weights - 3) + 6 * weights
    result: dict[str, Any] = {"float_multiply_adds": network, "double_multiply_adds": kalman}
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    if megahertz := next((float(line.split(":")[1]) for line in lines if line.startswith("cpu MHz")), None):
        result |= {"megahertz": megahertz, "limit_us": (network / 16 + kalman / 8) / megahertz}
    return result


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rounds", type=int, default=60)
    rounds = parser.parse_args().rounds
    if rounds < 1:
        parser.error("--rounds must be at least 1")
    not_run = [name for name in ("foundation_policy", "tinympc", "crazyflow") if not find_spec(name)]
    if "crazyflow" not in not_run:
        os.environ["SCIPY_ARRAY_API"] = "1"  # It must be set before SciPy is imported.
    controller = hamadapt.Controller("crazyflie", "crazyflie", dt=DT)
    flight = record(controller)
    calls = step_calls(flight)
    steps, peers, sizes = step_timers(controller, calls), simulators_timers(calls), size_timers()
    batches = {"batch": our_batch_timer(flight, 1), "batch, two threads": our_batch_timer(flight, 2)}
    if "foundation_policy" not in not_run:
        peers["RAPTOR evaluate_step"] = raptor_timer(calls)
    if "tinympc" not in not_run:
        peers |= {"TinyMPC": tinympc_timer(calls, 100), "TinyMPC, one iteration": tinympc_timer(calls, 1)}
    timers = {"native": native_timer(controller, flight), **steps, **sizes, **batches, **peers}
    if "crazyflow" not in not_run:
        timers[MELLINGER] = mellinger_timer(flight)
    timers["flight"] = loop_timer(record, [(controller,)])
    rows = [[warmed(timer) for timer in timers.values()] for _ in range(rounds)]
    times = dict(zip(timers, np.array(rows).T, strict=True))

    def ratio(name: str, base: str) -> float:
        return float(np.median(times[name] / times[base]))

    imports = np.median([[import_time("numpy"), import_time("hamadapt")] for _ in range(9)], axis=0)
    limit = arithmetic_limit(hamadapt.load_model("crazyflie"))
    if "limit_us" in limit:
        limit["native_over_limit"] = np.median(times["native"]) * 1e6 / limit["limit_us"]
    report = {
        "machine": {
            "processor": platform.machine(),
            "cores": os.cpu_count(),
            "python": platform.python_version(),
            "avx2": _core.uses_avx2(),
        },
        "microseconds": {name: np.median(values) * 1e6 for name, values in times.items()},
        "times_faster_than": {peer: {name: ratio(peer, name) for name in list(steps)[:2]} for peer in peers},
        "batch_throughput_over": {
            base: {name: ratio(base, name) for name in batches}
            for base in ("step", "native", MELLINGER)
            if base in times
        },
        "native_cost_over_four_rotors": {name: ratio(name, "four rotors") for name in list(sizes)[1:]},
        "binding_us": {
            name: np.median(times[name] - times["native"] - times["empty loop"]) * 1e6
            for name in list(steps)[:-1]
        },
        "native_single_steps_us": tails(
            partial(native_steps, controller, flight, len(flight.time), 1), 4 * rounds
        ),
        "flight_times_real_time": FLIGHT / np.median(times["flight"]),
        "import_over_numpy": imports[1] / imports[0],
        "arithmetic": limit,
        "not_run": not_run,
    }
    print(json.dumps(report, indent=2, default=float))


if __name__ == "__main__":
    main()
