"""The cost of a step, a batch, a flight and the import, beside the peers in the same process.

python bench/step.py

The calls take turns in short rounds, so that a slow spell of the machine hits all alike. Each figure is
the median over the rounds, and each ratio the median of the rounds' ratios.
"""

import argparse
import contextlib
import json
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from _peers import flat_output

import hamadapt
from hamadapt import _core
from hamadapt._rotations import to_matrix
from hamadapt._types import Array
from hamadapt.sim import Flight, figure_eight, fly, random_condition

DT = 1 / 240
STEPS = 1000
PEER_STEPS = 30
BATCH = 1000
FLIGHT = 15.0
CONDITION = random_condition("crazyflie")
Timer = Callable[[], float]  # seconds for one call


def new_controller() -> hamadapt.Controller:
    return hamadapt.Controller("crazyflie", "crazyflie", dt=DT)


def record(controller: hamadapt.Controller) -> Flight:
    controller.reset()
    return fly(controller, figure_eight(), FLIGHT, condition=CONDITION, sensing="clean")


def loop_timer(
    call: Callable[..., Any], calls: list[tuple[Any, ...]], reset: Callable[[], None] | None = None
) -> Timer:
    def timer() -> float:
        if reset:
            reset()
        start = time.perf_counter()
        for arguments in calls:
            call(*arguments)
        return (time.perf_counter() - start) / len(calls)

    return timer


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


def peer_timers(calls: list[tuple[Any, ...]]) -> dict[str, Timer]:
    with contextlib.redirect_stdout(sys.stderr):
        from foundation_policy import Raptor
        from gym_pybullet_drones.control.DSLPIDControl import DSLPIDControl
        from gym_pybullet_drones.utils.enums import DroneModel
        from rotorpy.controllers.quadrotor_control import SE3Control
        from rotorpy.vehicles.crazyflie_params import quad_params

    calls, policy = calls[:PEER_STEPS], Raptor()
    policy.reset()
    observations = [
        (np.concatenate([p - r.position, to_matrix(q).ravel(), v - r.velocity, w, np.zeros(4)])[None],)
        for p, q, v, w, r in calls
    ]
    return {
        "SE3Control.update": loop_timer(
            SE3Control(quad_params).update,
            [(0.0, {"x": p, "q": q, "v": v, "w": w}, flat_output(r)) for p, q, v, w, r in calls],
        ),
        "DSLPIDControl.computeControl": loop_timer(
            DSLPIDControl(DroneModel.CF2X).computeControl,
            [(DT, p, q, v, w, r.position) for p, q, v, w, r in calls],
        ),
        "RAPTOR evaluate_step": loop_timer(policy.evaluate_step, observations),
    }


def batch_timer(flight: Flight) -> Timer:
    """Each vehicle replays the flight from its start, with arrays of its own."""
    batch = hamadapt.ControllerBatch("crazyflie", "crazyflie", count=BATCH, dt=DT)
    calls = [
        (
            *(np.tile(part, (BATCH, 1)) for part in np.split(x, [3, 7, 10])),
            hamadapt.ReferenceBatch._from_rows(np.tile(r, (BATCH, 1))),
        )
        for x, r in zip(flight._measured[:40], flight._reference, strict=False)
    ]
    settle = loop_timer(batch.step, calls[:30], batch.reset)  # until the estimator runs
    timer = loop_timer(batch.step, calls[30:])

    def per_vehicle() -> float:
        settle()
        return timer() / BATCH

    return per_vehicle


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
    controller = new_controller()
    flight = record(controller)
    states, references = flight._measured[:STEPS], flight._reference[:STEPS]
    calls = [
        (*(part.copy() for part in np.split(x, [3, 7, 10])), hamadapt.Reference._from_rows(r))
        for x, r in zip(states, references, strict=True)
    ]

    def native(count: int, group: int) -> Array:
        controller.reset()
        return _core.time_steps(controller, flight._measured[:count], flight._reference[:count], group) * 1e-9

    steps, peers = step_timers(controller, calls), peer_timers(calls)
    timers = {
        "native": lambda: native(STEPS, STEPS)[0] / STEPS,
        **steps,
        **peers,
        "batch, for each vehicle": batch_timer(flight),
        "flight": loop_timer(record, [(controller,)]),
    }
    rows = [[warmed(timer) for timer in timers.values()] for _ in range(rounds)]
    times = dict(zip(timers, np.array(rows).T, strict=True))
    imports = np.median([[import_time("numpy"), import_time("hamadapt")] for _ in range(9)], axis=0)
    limit = arithmetic_limit(hamadapt.load_model("crazyflie"))
    if "limit_us" in limit:
        limit["native_over_limit"] = np.median(times["native"]) * 1e6 / limit["limit_us"]
    report = {
        "machine": {
            "processor": platform.machine(),
            "python": platform.python_version(),
            "avx2": _core.uses_avx2(),
        },
        "microseconds": {name: np.median(values) * 1e6 for name, values in times.items()},
        "times_faster_than": {
            peer: {name: np.median(times[peer] / times[name]) for name in list(steps)[:2]} for peer in peers
        },
        "binding_us": {
            name: np.median(times[name] - times["native"] - times["empty loop"]) * 1e6
            for name in list(steps)[:-1]
        },
        "native_single_steps_us": tails(lambda: native(len(flight.time), 1), 4 * rounds),
        "batch_over_native": np.median(times["batch, for each vehicle"] / times["native"]),
        "flight_times_real_time": FLIGHT / np.median(times["flight"]),
        "import_over_numpy": imports[1] / imports[0],
        "arithmetic": limit,
    }
    print(json.dumps(report, indent=2, default=float))


if __name__ == "__main__":
    main()
