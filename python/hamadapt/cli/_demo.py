"""`hamadapt demo`."""

from pathlib import Path
from typing import Annotated

import typer

from .._vehicle import load_vehicle
from ._flights import print_summaries
from ._output import JsonFlag, SeedOption, note, print_json, progress_bars


def command(
    out: Annotated[Path, typer.Option(help="Folder for the model, the table and the figure.")] = Path(
        "out/demo"
    ),
    seed: SeedOption = 0,
    json: JsonFlag = False,
) -> None:
    """Collect, train, fly and plot, in the built-in simulator."""
    from .._demo import SETTLING, run_demo

    vehicle = load_vehicle("crazyflie-rotorpy")
    with progress_bars() as progress:
        summaries = run_demo(vehicle, out, seed, progress)
    if json:
        print_json(summaries)
    else:
        print_summaries(
            f"Figure of eight in wind and downwash, after the first {SETTLING:g} s", vehicle, summaries
        )
    note(f"wrote demo.png, demo.csv and model.safetensors to {out}")
