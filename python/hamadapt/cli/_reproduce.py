"""`hamadapt reproduce`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from .._support.errors import HamadaptError, suggest
from ._output import JsonFlag, SeedOption, note, print_json, print_table, progress_bars

_MEASURES = {
    "angle_error": "angle error (rad)",
    "disturbance_error": "disturbance error (N m)",
    "position_error": "position error (m)",
}
_TITLES = {"printed": "d = -μ φ', as printed", "per-inertia": "d = -m μ φ'"}


def _spread(value: Mapping[str, float] | None) -> str:
    return f"{value['mean']:.3g} ± {value['std']:.2g}" if value else ""


def _print_result(result: Mapping[str, Any]) -> None:
    for part, rows in result["table"].items():
        first = next(iter(rows.values()))
        measures = [key for key in _MEASURES if key in first]
        counts = [key for key in ("lost",) if key in first]
        print_table(
            f"{_TITLES.get(part, part)}: mean ± deviation of {result['trials']} simulated",
            ["controller", *(text for key in measures for text in (_MEASURES[key], "printed")), *counts],
            [
                [
                    name,
                    *(_spread(value) for key in measures for value in (row[key], row[key]["printed"])),
                    *(row[key] for key in counts),
                ]
                for name, row in rows.items()
            ],
        )


def command(
    experiment: Annotated[str, typer.Argument(help="pendulum or quadrotor.", show_default=False)],
    out: Annotated[Path, typer.Option(help="Folder for the figures and the model.")] = Path("out/paper"),
    model: Annotated[
        str | None, typer.Option(help="Features from an earlier run, in place of training.")
    ] = None,
    method: Annotated[
        str | None, typer.Option(help="The training recipe: paper (unless --quick) or default.")
    ] = None,
    controller: Annotated[
        list[str] | None,
        typer.Option(
            help="none, paper, paper-printed, paper-observer (pendulum only), observer, composite, "
            "precise or default. Repeat it for several; by default all run."
        ),
    ] = None,
    trials: Annotated[int | None, typer.Option(min=1, help="For each cell; 100 unless --quick.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Only check that everything runs.")] = False,
    jobs: Annotated[int, typer.Option(min=-1, help="Workers for the trials; -1 for all cores.")] = 1,
    seed: SeedOption = 0,
    json: JsonFlag = False,
) -> None:
    """Reproduce the paper's tables and figures."""
    from ..reproduce import pendulum, quadrotor

    experiments = {"pendulum": pendulum, "quadrotor": quadrotor}
    if experiment not in experiments:
        raise HamadaptError(f"unknown experiment {experiment!r}; {suggest(experiment, experiments)}")
    with progress_bars() as progress:
        result = experiments[experiment](
            model=model,
            method=method,
            controllers=controller,
            trials=trials,
            quick=quick,
            jobs=jobs,
            seed=seed,
            out=out,
            progress=progress,
        )
    if json:
        print_json(result)
        return
    _print_result(result)
    if quick:
        note("--quick cuts every stage short, so these figures do not compare with the paper's")
    note(f"wrote {', '.join(result['figures'])}")
