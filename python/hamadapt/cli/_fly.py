"""`hamadapt fly`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from .._config import commanded
from .._controller import Controller
from .._model import as_model
from .._support.errors import HamadaptError
from ._flights import (
    ModelOption,
    ModelsVehicleOption,
    OutputOption,
    PeriodOption,
    SensingOption,
    SimOption,
    chosen_vehicle,
    note_steady_signals,
    print_summaries,
)
from ._output import JsonFlag, SeedOption, print_json, progress_bars


def _numbers(option: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise HamadaptError(f"--{option} takes numbers with commas between them, not {text!r}") from None


def command(
    vehicle: ModelsVehicleOption = None,
    model: ModelOption = None,
    sim: SimOption = "builtin",
    law: Annotated[
        list[str] | None, typer.Option(help="composite, observer, paper or none. Repeat it to compare laws.")
    ] = None,
    gains: Annotated[Path | None, typer.Option(help="robust (the default), precise or a gains file.")] = None,
    trajectory: Annotated[
        str | None,
        typer.Option(
            help="hover, diamond or spiral (from rest), figure-eight (a multirotor's default) or wander."
        ),
    ] = None,
    duration: Annotated[float, typer.Option(help="Of each flight, in s.")] = 15.0,
    trials: Annotated[int, typer.Option(min=1, help="Flights for each law.")] = 1,
    force: Annotated[str | None, typer.Option(help="A world force in N, such as 0.075,0.075,0.")] = None,
    wind: Annotated[str | None, typer.Option(help="The wind in m/s, such as 3,2,0.")] = None,
    efficiency: Annotated[
        str | None, typer.Option(help="The first actuators' shares, such as 0.8,0.8.")
    ] = None,
    fault_time: Annotated[float, typer.Option(min=0, help="When the actuators weaken, in s.")] = 0.0,
    severity: Annotated[
        float | None,
        typer.Option(
            min=0, max=8, help="Of the random disturbances: 1 as in training, or 0 if any is given above."
        ),
    ] = None,
    sensing: SensingOption = "exact",
    dt: PeriodOption = None,
    gui: Annotated[bool, typer.Option("--gui", help="Show the flight in PyBullet's window.")] = False,
    plot: Annotated[Path | None, typer.Option(help="Write a figure of each law's first flight.")] = None,
    seed: SeedOption = 0,
    json: JsonFlag = False,
    output: OutputOption = None,
) -> None:
    """Fly closed-loop trials in a simulator."""
    from ..sim import Flight, PyBullet, fly
    from ..sim._collect import condition_for, usual_period
    from ..sim._report import plot_flights, summarize
    from ..sim._sensing import as_sensing
    from ..sim._signals import typical_signals
    from ..trajectories._shapes import named

    if gui and sim != "pybullet":
        raise HamadaptError("--gui needs --sim pybullet")
    if gui and json:
        raise HamadaptError("--gui cannot go with --json, as PyBullet's window prints to standard output")
    (body, output), sensors = commanded(chosen_vehicle(vehicle, model), output), as_sensing(sensing)
    network = None if model is None else as_model(model, body)
    note_steady_signals(network)
    sensors = replace(sensors, delay=body.delay or sensors.delay)
    options = (
        ("force_world", "force", force),
        ("wind", "wind", wind),
        ("efficiency", "efficiency", efficiency),
    )
    given: dict[str, Any] = {
        field: _numbers(option, text) for field, option, text in options if text is not None
    }
    severity = float(not given) if severity is None else severity
    name = trajectory or ("figure-eight" if body.tilts else "wander")
    period = usual_period(body, sim) if dt is None else dt
    laws = law or ["observer" if model is None else "composite"]
    flights: dict[str, list[Flight]] = {}
    with progress_bars() as progress:
        for each in laws:
            flights[each] = []
            for trial in range(seed, seed + trials):
                progress(f"flying {each}", trial - seed, trials)
                path = named(name, body, trial)
                at_rest = [*path(0.0).position, 0, 0, 0, 1, *[0] * 6]
                flight = fly(
                    Controller(
                        body, network, dt=period, law=each, gains=gains, delay=sensors.delay, output=output
                    ),
                    path,
                    duration,
                    simulator=PyBullet(gui=True) if gui else sim,
                    condition=replace(
                        condition_for(body, sim, trial, severity), fault_time=fault_time, **given
                    ),
                    sensing=sensors,
                    start=at_rest if name in ("diamond", "spiral") else None,
                    seed=trial,
                    signals=typical_signals(network),
                )
                flights[each].append(flight)
    title = f"{body.name}, {name}, {sim}"
    if plot is not None:
        plot_flights({each: flown[0] for each, flown in flights.items()}, plot, title)
    summaries = {each: summarize(flown) for each, flown in flights.items()}
    if json:
        print_json(summaries)
    else:
        print_summaries(title, body, summaries)
