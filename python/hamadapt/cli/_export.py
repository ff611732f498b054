"""`hamadapt export`."""

from pathlib import Path
from typing import Annotated

import typer

from ._output import JsonFlag, note, print_json, print_table


def command(
    out: Annotated[Path, typer.Option(help="The folder to write. Your other files in it stay.")],
    model: Annotated[
        str | None,
        typer.Argument(help="physics, a shipped model or a model file; none for an observer."),
    ] = None,
    vehicle: Annotated[
        str | None, typer.Option(help="A preset's name or a vehicle file; by default the model's own.")
    ] = None,
    dt: Annotated[float, typer.Option(help="Control period in s.")] = 0.002,
    delay: Annotated[
        float | None, typer.Option(help="The age of the state in s; by default the vehicle file's.")
    ] = None,
    law: Annotated[str | None, typer.Option(help="composite, observer, paper or none.")] = None,
    gains: Annotated[
        Path | None, typer.Option(help="robust (the default), precise, or a gains file.")
    ] = None,
    target: Annotated[
        str, typer.Option(help="generic, or crazyflie or px4 for an out-of-tree module of that firmware.")
    ] = "generic",
    json: JsonFlag = False,
    output: Annotated[
        str | None, typer.Option(help="actuators, or rates (px4's default) or attitude for an inner loop.")
    ] = None,
) -> None:
    """Write a controller as a folder to drop into firmware."""
    from ..export import export

    result = export(
        model,
        out=out,
        vehicle=vehicle,
        dt=dt,
        delay=delay,
        law=law,
        gains=gains,
        target=target,
        output=output,
    )
    if json:
        print_json(result)
    else:
        units = {"dt": "dt (s)", "delay": "delay (s)", "lag": "lag (s)"}
        shown = result | {"signals": ", ".join(result["signals"]) or "none"}
        rows = [(units.get(key, key), value) for key, value in shown.items() if key != "warnings"]
        print_table("Exported", ["setting", "value"], rows)
    for warning in result["warnings"]:
        note(f"warning: {warning}")
