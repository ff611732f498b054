"""`hamadapt calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from ._output import JsonFlag, note, print_json, print_table, progress_bars

_OF_RIGID_BODIES = {"added_mass": "kg and kg m²", "buoyancy": "N", "gains": "of the file's"}
_OF_RIGID_BODIES |= dict.fromkeys(("dead_band", "reverse_gain", "expo"), "")


def command(
    logs: Annotated[list[Path], typer.Argument(help="Log files, or folders of them.")],
    vehicle: Annotated[str, typer.Option(help="A preset or a vehicle file, with at least the mass.")],
    columns: Annotated[Path | None, typer.Option(help="A TOML column map.")] = None,
    out: Annotated[Path | None, typer.Option(help="Write the calibrated vehicle file here.")] = None,
    json: JsonFlag = False,
) -> None:
    """Fit the thrust, lags, delay and inertia to flights."""
    from ..logs import calibrate

    with progress_bars() as progress:
        result = calibrate(logs, vehicle, columns, progress=progress)
    report = result.report
    if out is not None:
        result.save(out)
    if json:
        print_json(report)
    else:
        rows = [(f"thrust_curve.{key}", value) for key, value in (report["thrust_curve"] or {}).items()]
        times = {name: report[name] for name in ("lag", "speed_lag", "delay") if name in report} | report[
            "autopilot"
        ]
        if "max_thrust" in times:
            rows.append(
                ("max_thrust", f"{times.pop('max_thrust'):g} N: it hovers at {report['hover_throttle']:.1%}")
            )
        for name, value in times.items():
            if value is not None:
                rows.append((name, f"{value * 1e3:.1f} ± {report['errors'][name] * 1e3:.1f} ms"))
        if report["inertia"]:
            rows.append(("inertia", f"{report['inertia']} kg m²"))
        rows += [
            (name, f"{report[name]} {unit}") for name, unit in _OF_RIGID_BODIES.items() if name in report
        ]
        rows += [
            (f"{axis} response", f"{share:.2f} of predicted")
            for axis, share in report["response"].items()
            if share
        ]
        print_table("Calibration", ("quantity", "value"), rows)
        for name, why in report["undetermined"].items():
            print(f"not determined: {name}: {why}")
    for warning in report["warnings"]:
        note(f"warning: {warning}")
    note("add --out FILE to write the vehicle file" if out is None else f"wrote {out}")
