"""Timers, and the recorded flight that they replay."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import hamadapt
from hamadapt import _core
from hamadapt._support.types import Array
from hamadapt.sim import Flight, figure_eight, fly, random_condition

DT = 1 / 240
STEPS = 1000
BATCH = 4096
BATCH_STEPS = 10  # timed at a time
SETTLING = 120  # steps, before a batch is timed
FLIGHT = 15.0
CONDITION = random_condition("crazyflie")
Timer = Callable[[], float]  # seconds for one call


def record(controller: hamadapt.Controller) -> Flight:
    controller.reset()
    return fly(controller, figure_eight(), FLIGHT, condition=CONDITION, sensing="clean")


def step_calls(flight: Flight) -> list[tuple[Any, ...]]:
    """The arguments of the flight's first steps."""
    return [
        (*(part.copy() for part in np.split(x, [3, 7, 10])), hamadapt.Reference._from_rows(r))
        for x, r in zip(flight._measured[:STEPS], flight._reference[:STEPS], strict=True)
    ]


def native_steps(controller: hamadapt.Controller, flight: Flight, count: int, group: int) -> Array:
    """The seconds that each group of steps takes inside the extension."""
    controller.reset()
    return _core.time_steps(controller, flight._measured[:count], flight._reference[:count], group) * 1e-9


def native_timer(controller: hamadapt.Controller, flight: Flight) -> Timer:
    return lambda: native_steps(controller, flight, STEPS, STEPS)[0] / STEPS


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


def batch_timer(
    flight: Flight,
    step: Callable[..., Any],
    arguments: Callable[[list[Array], Array], tuple[Any, ...]],
    reset: Callable[[], None],
) -> Timer:
    """Seconds for each vehicle. Each replays the flight with arrays of its own, further each time.

    `arguments` turns the state's four parts and the reference's rows into those of `step`, untimed.
    """
    done = len(flight.time)

    def call(index: int) -> tuple[Any, ...]:
        parts = [np.tile(part, (BATCH, 1)) for part in np.split(flight._measured[index], [3, 7, 10])]
        return arguments(parts, np.tile(flight._reference[index], (BATCH, 1)))

    def timer() -> float:
        nonlocal done
        if done + BATCH_STEPS > len(flight.time):
            reset()
            for index in range(SETTLING):
                step(*call(index))
            done = SETTLING
        done += BATCH_STEPS
        return loop_timer(step, [call(index) for index in range(done - BATCH_STEPS, done)])() / BATCH

    return timer
