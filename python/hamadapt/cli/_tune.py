"""`hamadapt tune`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from ._flights import (
    ModelOption,
    ModelsVehicleOption,
    PeriodOption,
    SensingOption,
    chosen_vehicle,
    error_unit,
)
from ._output import JsonFlag, SeedOption, note, print_json, print_table, progress_bars


def command(
    vehicle: ModelsVehicleOption = None,
    model: ModelOption = None,
    out: Annotated[Path, typer.Option(help="The gains file to write.")] = Path("gains.toml"),
    law: Annotated[
        str | None, typer.Option(help="By default composite with a model, observer without.")
    ] = None,
    dt: PeriodOption = None,
    delay: Annotated[
        float | None,
        typer.Option(help="The state's age in s; by default the vehicle file's, else the sensing's."),
    ] = None,
    sensing: SensingOption = "field",
    delay_margin: Annotated[float, typer.Option(help="Undeclared delay to withstand, in s.")] = 0.01,
    max_activity: Annotated[
        float, typer.Option(help="Limit on chatter, as a share of the actuators' range.")
    ] = 0.05,
    generations: Annotated[int, typer.Option(min=1, help="Of the search, with 12 candidates each.")] = 40,
    seed: SeedOption = 0,
    json: JsonFlag = False,
) -> None:
    """Search gains for a vehicle, in the built-in simulator."""
    from ..sim import tune

    body = chosen_vehicle(vehicle, model)
    with progress_bars() as progress:
        result = tune(
            body,
            model,
            dt=dt,
            law=law,
            delay=delay,
            sensing=sensing,
            delay_margin=delay_margin,
            max_activity=max_activity,
            generations=generations,
            seed=seed,
            progress=progress,
        )
    result.gains.save(out)
    if json:
        print_json(asdict(result))
    else:
        rows = (
            ("default", result.default_error, result.default_activity),
            ("tuned", result.error, result.activity),
        )
        print_table(
            "Flights that the search did not use",
            ["gains", f"RMS error ({error_unit(body)})", "chatter (% of range)"],
            [[name, f"{1000 * error:.1f}", f"{100 * activity:.1f}"] for name, error, activity in rows],
        )
    note(f"wrote {out}")
