"""`hamadapt train`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .._support.errors import HamadaptError
from ._evaluate import AccelerometerFlag
from ._output import JsonFlag, SeedOption, note, print_json, print_table, progress_bars


def command(
    logs: Annotated[list[Path], typer.Argument(help="Logs, or folders of logs.", show_default=False)],
    vehicle: Annotated[str, typer.Option(help="A preset's name or a vehicle file.")],
    out: Annotated[Path, typer.Option(help="The model file to write.")],
    columns: Annotated[
        Path | None, typer.Option(help="A column map, for logs without standard names.")
    ] = None,
    method: Annotated[str, typer.Option(help="default, or paper for the paper's recipe.")] = "default",
    features: Annotated[int, typer.Option(help="The most columns, physics included.")] = 6,
    inputs: Annotated[
        str | None,
        typer.Option(help="What the network reads, from velocity,rate,rotation,collective,height."),
    ] = None,
    conditions: Annotated[
        str | None, typer.Option(help="A label for each log, such as a,a,b. By default all differ.")
    ] = None,
    builtin_columns: Annotated[
        bool, typer.Option(help="Leave faults and constants to the estimator's own columns.")
    ] = True,
    window: Annotated[float, typer.Option(help="The length of a window of the fit, in s.")] = 0.3,
    validation: Annotated[
        float | None, typer.Option(help="The share of conditions held out: 0.2, or 0 for the paper's recipe.")
    ] = None,
    iterations: Annotated[
        int | None, typer.Option(help="Of the main stage: 400, or 4000 for the paper's recipe.")
    ] = None,
    signals: Annotated[
        str | None,
        typer.Option(help="Signals of the logs that the network reads too, such as voltage,range."),
    ] = None,
    accelerometer: AccelerometerFlag = None,
    ode: Annotated[
        bool | None,
        typer.Option(help="Refine through the ODE solver; by default, for slow logs.", show_default=False),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the residual against each input, with the fit.")
    ] = None,
    device: Annotated[str, typer.Option(help="A torch device.")] = "cpu",
    seed: SeedOption = 0,
    json: JsonFlag = False,
) -> None:
    """Learn disturbance features from logs, and write a model file."""
    if out.is_dir():
        raise HamadaptError(f"{out}: is a folder; --out names the model file")
    from ..learn import train
    from ..logs._formats import as_list

    if out.resolve() in {Path(path).resolve() for path in (*as_list(logs), vehicle, columns) if path}:
        raise HamadaptError(f"{out}: the model would overwrite one of its inputs; give --out another name")

    if plot and plot.resolve() == out.resolve():
        raise HamadaptError(f"{out}: --plot and --out name the same file")

    with progress_bars() as progress:
        model = train(
            logs,
            vehicle,
            columns=columns,
            method=method,
            features=features,
            inputs=inputs,
            conditions=None if conditions is None else [label.strip() for label in conditions.split(",")],
            builtin_columns=builtin_columns,
            window=window,
            validation=validation,
            iterations=iterations,
            seed=seed,
            device=device,
            progress=progress,
            signals=signals,
            accelerometer=accelerometer,
            ode=ode,
            plot=plot,
        )
    model.save(out)
    record = model.training
    for line in record["notes"]:
        note(line)
    if json:
        print_json({"model": out, "features": model.features, "signals": model.signals, **record})
        return
    keys = ("force_error", "torque_error", "seconds")
    print_table(
        f"Error on the {record['scored_on']}",
        ["stage", "force, m/s²", "torque, N m", "time, s"],
        (
            [stage["name"] + _outcome(stage)]
            + ["" if stage.get(key) is None else f"{stage[key]:.3g}" for key in keys]
            for stage in record["stages"]
        ),
    )
    note(f"wrote {out}: {model.features} features from {record['logged_seconds']:.0f} s of logs")


def _outcome(stage: dict[str, Any]) -> str:
    if "kept" not in stage:
        return ""
    return f" (kept for {', '.join(stage['axes'])})" if stage["kept"] else " (not kept)"
