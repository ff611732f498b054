"""`hamadapt evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from .._model import load_model
from ._output import JsonFlag, note, print_json, print_table, progress_bars

_TITLES = {"force_error": "Force error 0.3 s ahead, m/s²", "torque_error": "Torque error 0.3 s ahead, N m"}


def command(
    model: Annotated[str, typer.Argument(help="A model file or a shipped model's name.", show_default=False)],
    logs: Annotated[list[Path], typer.Argument(help="Logs, or folders of logs.", show_default=False)],
    columns: Annotated[
        Path | None, typer.Option(help="A column map, for logs without standard names.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Score a model's predictions on logs, beside an observer that learns nothing."""
    loaded = load_model(model)
    from ..learn import evaluate

    with progress_bars() as progress:
        result = evaluate(loaded, logs, columns=columns, progress=progress)
    for line in result["notes"]:
        note(line)
    if json:
        print_json(result)
        return
    for key, title in _TITLES.items():
        if result[key] is None:
            continue
        rows = [(Path(log["name"]).name, log[key]) for log in result["logs"]] + [("mean", result[key])]
        print_table(
            title,
            ["log", "nominal", "observer", "learned", "learned / observer"],
            (
                [
                    name,
                    *(f"{value:.3g}" for value in error.values()),
                    f"{error['learned'] / error['observer']:.2f}" if error["observer"] else "",
                ]
                for name, error in rows
            ),
        )
