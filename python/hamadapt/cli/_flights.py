"""Options and output of the commands that fly."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from .._model import Model, load_model
from .._vehicle import Vehicle, load_vehicle
from ._output import note, print_table

VehicleOption = Annotated[str, typer.Option(help="A preset's name or a vehicle file.")]
ModelsVehicleOption = Annotated[
    str | None,
    typer.Option(
        "--vehicle", help="A preset's name or a vehicle file; by default the model's, or crazyflie."
    ),
]
ModelOption = Annotated[str | None, typer.Option(help="A model file, a shipped model's name, or physics.")]
SimOption = Annotated[str, typer.Option(help="builtin, pybullet or rotorpy.")]
SensingOption = Annotated[
    str,
    typer.Option(
        help="exact, clean or field (white noise), or mocap, flow or gnss (such an estimator's faults)."
    ),
]
OutputOption = Annotated[
    str | None,
    typer.Option(
        help="actuators, or rates or attitude above an autopilot; without rotors, attitude by default."
    ),
]
PeriodOption = Annotated[
    float | None, typer.Option(help="Control period in s; by default the simulator's usual.")
]


def chosen_vehicle(vehicle: str | None, model: str | None) -> Vehicle:
    body = load_vehicle(vehicle or "crazyflie")
    return load_model(model, body).vehicle if model and not vehicle else body


def note_steady_signals(model: Model | None) -> None:
    if model is not None and model.signals:
        note(
            f"the simulator holds the model's signals at their means in training: {', '.join(model.signals)}"
        )


def error_unit(vehicle: Vehicle) -> str:
    return "mm" if vehicle._held_axes.any() else "mrad"


def print_summaries(title: str, vehicle: Vehicle, summaries: Mapping[str, Mapping[str, Any]]) -> None:
    unit = error_unit(vehicle)
    print_table(
        title,
        ["law", f"mean error ({unit})", f"RMS error ({unit})", "chatter (% of range)", "lost"],
        [
            [
                law,
                f"{1000 * row['mean_error']:.1f}",
                f"{1000 * row['rms_error']:.1f}",
                f"{100 * row['activity']:.1f}",
                f"{row['lost']} of {row['flights']}",
            ]
            for law, row in summaries.items()
        ],
    )
