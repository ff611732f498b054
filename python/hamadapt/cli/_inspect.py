"""`hamadapt inspect`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .._errors import HamadaptError
from .._files import write_bytes
from ._output import JsonFlag, note, print_json, print_table, progress_bars


def command(
    logs: Annotated[list[Path], typer.Argument(help="Log files, or folders of them.")],
    columns: Annotated[Path | None, typer.Option(help="A TOML column map.")] = None,
    vehicle: Annotated[str | None, typer.Option(help="Also check the commands against this vehicle.")] = None,
    plot: Annotated[Path | None, typer.Option(help="An image file, or a folder for one image a log.")] = None,
    draft: Annotated[Path | None, typer.Option(help="Write the drafted column map to this file.")] = None,
    json: JsonFlag = False,
) -> None:
    """Say what logs hold and what is wrong with them."""
    from .._vehicle import load_vehicle
    from ..logs import inspect_log
    from ..logs._columns import load_columns
    from ..logs._formats import as_list

    body, paths = None if vehicle is None else load_vehicle(vehicle), as_list(logs)
    load_columns(columns)  # a fault in the map is not a fault of each log
    if draft is not None and draft.exists():
        raise HamadaptError(f"{draft}: exists already, and a draft does not replace it")
    results: list[dict[str, Any]] = []
    with progress_bars() as progress:
        for path, image in zip(paths, _images(paths, plot), strict=True):
            if len(paths) > 1:
                progress("reading", len(results), len(paths))
            try:
                results.append(inspect_log(path, body, columns, plot=image))
            except HamadaptError as error:
                if len(paths) == 1:
                    raise
                problem = str(error).removeprefix(f"{path}: ")
                results.append({"name": str(path), "records": None, "duration_s": None, "problem": problem})
    text = next((result["draft"] for result in results if result.get("draft")), None)
    if json:
        print_json(results)
    else:
        _show(results, None if draft else text)
    if draft is not None:
        if text:
            write_bytes(draft, text.encode())
        note(f"wrote the draft to {draft}" if text else "no draft was made; these logs need none")
    if problems := [f"{result['name']}: {result['problem']}" for result in results if result["problem"]]:
        raise HamadaptError("\n".join(problems))


def _images(paths: list[Path], plot: Path | None) -> list[Path | None]:
    if plot is None:
        return [None] * len(paths)
    if plot.suffix and len(paths) == 1 and not plot.is_dir():
        return [plot]
    folder, stem, suffix = (
        (plot.parent, f"{plot.stem}-", plot.suffix)
        if plot.suffix and not plot.is_dir()
        else (plot, "", ".png")
    )
    return [folder / f"{stem}{number}-{path.stem}{suffix}" for number, path in enumerate(paths, 1)]


def _show(results: list[dict[str, Any]], draft: str | None) -> None:
    read = [result for result in results if result["records"] is not None]
    header = ("log", "format", "records", "duration", "rate", "gaps", "airborne", "saturated", "mismatch")
    if read:
        print_table("Logs (mismatch: velocity, body rate, thrust; 0 is best)", header, map(_row, read))
    for result in read:
        lines = [f"warning: {warning}" for warning in result["warnings"]]
        lines += [f"rows dropped, {reason}: {count}" for reason, count in result["dropped"].items()]
        lines += [f"the {signal} is derived from the pose" for signal in result["derived"]]
        for line in lines:
            print(f"{Path(result['name']).name}: {line}")
    if draft:
        print(f"\nTraining needs a column map. Save this draft (--draft FILE) for --columns:\n\n{draft}")


def _row(result: dict[str, Any]) -> list[object]:
    return [
        Path(result["name"]).name,
        result["format"],
        result["records"],
        f"{result['duration_s']:.1f} s",
        f"{result['rate_hz']:.0f} Hz",
        f"{result['gaps']}, up to {result['longest_gap_s']:.2f} s" if result["gaps"] else "none",
        f"{result['airborne_s']:.1f} s",
        "-" if result["saturated"] is None else f"{result['saturated']:.1%}",
        " ".join("-" if value is None else f"{value:.2f}" for value in result["mismatch"].values()),
    ]
