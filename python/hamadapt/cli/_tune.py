"""`hamadapt tune`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from .._model import as_model
from ._flights import (
    ModelOption,
    ModelsVehicleOption,
    OutputOption,
    PeriodOption,
    SensingOption,
    chosen_vehicle,
    error_unit,
    note_steady_signals,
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
    output: OutputOption = None,
    logs: Annotated[
        list[Path] | None,
        typer.Option(help="A log or a folder to replay, in place of random flights. Repeat it for more."),
    ] = None,
    columns: Annotated[Path | None, typer.Option(help="A column map for those logs.")] = None,
) -> None:
    """Search gains for a vehicle, in the built-in simulator."""
    from ..sim import tune

    body = chosen_vehicle(vehicle, model)
    if not logs:
        note_steady_signals(None if model is None else as_model(model, body))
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
            output=output,
            logs=logs or None,
            columns=columns,
        )
    result.gains.save(out)
    if json:
        print_json(asdict(result))
    else:
        rows = (
            (
                "default",
                result.default_error,
                result.default_activity,
                result.default_delay_margin,
                result.default_gain_margin,
            ),
            ("tuned", result.error, result.activity, result.delay_margin, result.gain_margin),
        )
        print_table(
            "Error and chatter in flights that the search did not use",
            [
                "gains",
                f"RMS error ({error_unit(body)})",
                "chatter (% of range)",
                "delay margin (ms)",
                "gain margin",
            ],
            [
                [name, f"{1000 * error:.1f}", f"{100 * activity:.1f}", f"{1000 * late:g}", f"×{factor:g}"]
                for name, error, activity, late, factor in rows
            ],
        )
    if result.delay_margin < result.default_delay_margin:
        note(
            "these gains withstand less undeclared delay than the defaults; "
            f"--delay-margin {result.default_delay_margin:g} asks for as much"
        )
    note(f"wrote {out}")
