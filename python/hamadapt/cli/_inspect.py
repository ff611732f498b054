"""`hamadapt inspect`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .._support.errors import HamadaptError
from .._support.files import write_bytes
from ._output import JsonFlag, note, print_json, print_table, progress_bars

_MOST_CUTS = 8


def command(
    logs: Annotated[list[Path], typer.Argument(help="Log files, or folders of them.")],
    columns: Annotated[Path | None, typer.Option(help="A TOML column map.")] = None,
    vehicle: Annotated[str | None, typer.Option(help="Also check the commands against this vehicle.")] = None,
    plot: Annotated[Path | None, typer.Option(help="An image file, or a folder for one image a log.")] = None,
    draft: Annotated[Path | None, typer.Option(help="Write the drafted column map to this file.")] = None,
    json: JsonFlag = False,
    draft_vehicle: Annotated[
        Path | None, typer.Option(help="Write a vehicle file from a PX4 or ArduPilot log's parameters.")
    ] = None,
    mass: Annotated[float | None, typer.Option(help="The mass in kg, for --draft-vehicle.")] = None,
) -> None:
    """Say what logs hold and what is wrong with them."""
    from .._vehicle import load_vehicle
    from ..logs import inspect_log
    from ..logs._columns import load_columns
    from ..logs._draft_vehicle import draft_vehicle as vehicle_text
    from ..logs._read import logs_in

    body = None if vehicle is None else load_vehicle(vehicle)
    paths = logs_in(logs, load_columns(columns))  # a fault in the map is not a fault of each log
    for target in (draft, draft_vehicle):
        if target is not None and target.exists():
            raise HamadaptError(f"{target}: exists already, and a draft does not replace it")
    if draft_vehicle is not None:
        write_bytes(draft_vehicle, vehicle_text(paths[0], columns, mass).encode())
        note(f"wrote {draft_vehicle}; check its lines marked GUESS" + ", and give --mass" * (mass is None))
    elif mass is not None:
        raise HamadaptError("--mass goes with --draft-vehicle")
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
    return [folder / f"{stem}{number}-{Path(path).stem}{suffix}" for number, path in enumerate(paths, 1)]


def _show(results: list[dict[str, Any]], draft: str | None) -> None:
    read = [result for result in results if result["records"] is not None]
    header = ("log", "format", "records", "duration", "rate", "gaps", "airborne", "saturated", "mismatch")
    if read:
        print_table("Logs (mismatch: velocity, body rate, thrust; 0 is best)", header, map(_row, read))
    for result in read:
        lines = [f"warning: {warning}" for warning in result["warnings"]]
        lines += [f"rows dropped, {reason}: {count}" for reason, count in result["dropped"].items()]
        lines += _cuts(result["cuts"])
        lines += [f"the {signal} is derived from the pose" for signal in result["derived"]]
        if len(set(map(round, result["rates_hz"].values()))) > 1:
            lines.append(
                "logged at " + ", ".join(f"{hz:.0f} Hz {name}" for name, hz in result["rates_hz"].items())
            )
        elif result["signals"]:
            lines.append(f"signals: {', '.join(result['signals'])}")
        lines += [f"good for {', '.join(result['good_for'])}"] * bool(result["good_for"]) + result["advice"]
        for line in lines:
            print(f"{Path(result['name']).name}: {line}")
    if draft:
        print(f"\nTraining needs a column map. Save this draft (--draft FILE) for --columns:\n\n{draft}")


def _cuts(cuts: list[dict[str, Any]]) -> list[str]:
    lines = [f"cut from {cut['start_s']:.1f} to {cut['end_s']:.1f} s: {cut['reason']}" for cut in cuts]
    if len(lines) <= _MOST_CUTS:
        return lines
    return [*lines[:_MOST_CUTS], f"{len(lines) - _MOST_CUTS} more cuts, which --plot and --json show"]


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
