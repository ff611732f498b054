"""`hamadapt evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from .._model import load_model
from ._output import JsonFlag, note, print_json, print_table, progress_bars

AccelerometerFlag = Annotated[
    bool | None,
    typer.Option(help="Take the force from the accelerometer; by default, in slow logs.", show_default=False),
]

_TITLES = {"force_error": "Force error, m/s²", "torque_error": "Torque error, N m"}
_ESTIMATES = ("nominal", "observer", "physics", "learned")


def command(
    model: Annotated[
        str, typer.Argument(help="A model file, a shipped model's name, or physics.", show_default=False)
    ],
    logs: Annotated[list[Path], typer.Argument(help="Logs, or folders of logs.", show_default=False)],
    columns: Annotated[
        Path | None, typer.Option(help="A column map, for logs without standard names.")
    ] = None,
    json: JsonFlag = False,
    vehicle: Annotated[
        str | None, typer.Option(help="A preset's name or a vehicle file; by default the model's own.")
    ] = None,
    accelerometer: AccelerometerFlag = None,
    fly: Annotated[
        bool,
        typer.Option("--fly", help="Also replay the logs in the simulator, and give the tracking errors."),
    ] = False,
    plot: Annotated[Path | None, typer.Option(help="Draw the replays' errors here; implies --fly.")] = None,
) -> None:
    """Score a model on logs beside the observer and hand-written physics, and say which to fly.

    The disturbance is predicted from weights that are 0.3 s old and from the current state. With --fly,
    each log's path, disturbance and signals are also flown again in the built-in simulator.
    """
    loaded = load_model(model, vehicle)
    from ..learn import evaluate

    with progress_bars() as progress:
        result = evaluate(
            loaded,
            logs,
            columns=columns,
            progress=progress,
            vehicle=vehicle,
            accelerometer=accelerometer,
            fly=fly,
            plot=plot,
        )
    for line in result["notes"]:
        note(line)
    if json:
        print_json(result)
        return
    for key, title in _TITLES.items():
        if result[key] is None:
            continue
        rows = [(Path(log["name"]).name, log[key]) for log in result["logs"]]
        rows += [("mean", result[key]), ("mean, state 0.3 s old too", result["aged"][key])]
        _print_errors(f"{title}, from weights that are 0.3 s old", rows, _ESTIMATES)
    if tracking := result.get("tracking_error"):
        rows = [(Path(log["name"]).name, log["tracking_error"]) for log in result["logs"]]
        rows = [
            (name, {k: 1000 * v for k, v in each.items()})
            for name, each in [*rows, ("mean", tracking)]
            if each
        ]
        unit = "mm" if result["force_error"] else "mrad"
        _print_errors(f"Tracking error, {unit}: simulated replays at the default gains", rows, _ESTIMATES[1:])
    print(result["advice"])


def _print_errors(title: str, rows: list[tuple[str, dict[str, float]]], names: tuple[str, ...]) -> None:
    print_table(
        title,
        ["log", *names, "learned / observer", "learned / physics"],
        (
            [
                name,
                *(f"{error[each]:.3g}" for each in names),
                *(f"{error['learned'] / error[each]:.2f}" if error[each] else "" for each in _ESTIMATES[1:3]),
            ]
            for name, error in rows
        ),
    )
