"""`hamadapt collect`."""

from pathlib import Path
from typing import Annotated

import typer

from ._flights import OutputOption, PeriodOption, SensingOption, SimOption, VehicleOption
from ._output import JsonFlag, SeedOption, print_json, progress_bars


def command(
    vehicle: VehicleOption = "crazyflie",
    out: Annotated[Path, typer.Option(help="Folder for the logs.")] = Path("out/logs"),
    sim: SimOption = "builtin",
    conditions: Annotated[
        int, typer.Option(min=1, help="Number of flights, each with its own disturbances.")
    ] = 12,
    duration: Annotated[float, typer.Option(help="Of each flight, in s.")] = 15.0,
    sensing: SensingOption = "clean",
    dt: PeriodOption = None,
    seed: SeedOption = 0,
    json: JsonFlag = False,
    output: OutputOption = None,
) -> None:
    """Record training logs in a simulator."""
    from ..sim import collect

    with progress_bars() as progress:
        logs = collect(
            vehicle,
            conditions=conditions,
            duration=duration,
            dt=dt,
            simulator=sim,
            sensing=sensing,
            seed=seed,
            progress=progress,
            output=output,
        )
    paths = [out / f"{log.name}.csv" for log in logs]
    for log, path in zip(logs, paths, strict=True):
        log.save(path)
    if json:
        print_json({"logs": paths})
    else:
        print(f"wrote {len(paths)} logs to {out}")
