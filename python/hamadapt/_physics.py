"""The model "physics": the columns that an expert would write for a kind of vehicle, as a `Network`.

Each column is a sum of terms, and each term a plain function of one signal, on one row of W. The
network's linear path holds the linear terms exactly, and its hidden units the others.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ._network import SIGNAL_GROUPS, SIGNALS, Network, activation
from ._support.types import Array
from ._vehicle import Vehicle

NAME = "physics"

_ROTATION = SIGNAL_GROUPS["rotation"][0]
_COLLECTIVE = SIGNAL_GROUPS["collective"][0]
_FASTEST = 40.0  # m/s or rad/s, where the inputs are clipped
_KNEES = (0.25, 1.25, 6.25, 31.25)  # m/s or rad/s: four hidden units give v |v| within a tenth
_SLIP = 0.05  # m/s or rad/s, over which dry friction builds up
_ROTOR_DRAG = 0.3  # 1/s. It is 0.24 in RotorPy's Crazyflie, and about 0.4 in a real one.
# At these speeds a drag column is as large as the authority, as a learned column is over its logs.
_FLYING_SPEED = 2.0  # m/s
_BODY_SPEEDS = (0.7, 1.0)  # m/s and rad/s


class Term(NamedTuple):
    """gain × shape(signal − centre), on one row of W."""

    row: int
    signal: int
    gain: float
    shape: Literal["linear", "square", "sign"] = "linear"
    centre: float = 0.0


@dataclass(frozen=True)
class Column:
    """A column of W, with the mean and the deviation of its weight.

    A `flow` is one of a pair of columns whose weights are a horizontal vector in the world.
    """

    name: str
    terms: Sequence[Term]
    spread: float
    mean: float = 0.0
    flow: bool = False


def physics_columns(vehicle: Vehicle) -> list[Column]:
    return _multirotor(vehicle) if vehicle.tilts else _rigid_body(vehicle)


def _multirotor(vehicle: Vehicle) -> list[Column]:
    force, weight = vehicle.authority[0], vehicle.mass * np.linalg.norm(vehicle.gravity)
    drag, lift = force / _FLYING_SPEED, vehicle.input_matrix[2].sum()
    usual = _ROTOR_DRAG * vehicle.mass / drag
    slope = Term(2, _COLLECTIVE, force * lift / (weight / 2), centre=weight / lift)
    return [
        Column("rotor drag", [Term(i, i, -drag) for i in (0, 1)], usual / 2, usual),
        *_flow("wind", [force, force], usual),
        Column("vertical drag", [Term(2, 2, -drag)], usual / 2),
        Column("body drag", [Term(i, i, -drag / _FLYING_SPEED / 2, "square") for i in range(3)], usual / 6),
        Column("thrust slope", [slope], usual / 2),
    ]


def _rigid_body(vehicle: Vehicle) -> list[Column]:
    """Its medium is unknown, so every weight starts from zero. A body that is held somewhere also rubs."""
    columns, inertia = [], np.diag(vehicle.mass_matrix)
    for name, first, speed in zip(("drag", "damping"), (0, 3), _BODY_SPEEDS, strict=True):
        axes = [i for i in range(first, first + 3) if vehicle.free_axes[i]]
        if not axes:
            continue
        size = inertia * (vehicle.authority / inertia.clip(1e-30))[axes].min()
        columns += [
            Column(f"linear {name}", [Term(i, i, -size[i] / speed) for i in axes], 0.1),
            Column(f"quadratic {name}", [Term(i, i, -size[i] / speed**2, "square") for i in axes], 0.05),
        ]
        if not vehicle.free_axes.all():
            rubs = "sliding friction" if first == 0 else "turning friction"
            columns.append(Column(rubs, [Term(i, i, -size[i], "sign") for i in axes], 0.03))
    if vehicle.free_axes.all():
        columns[1:1] = _flow("current", vehicle.authority[0] * inertia[:3] / inertia[:3].max(), 0.05)
    return columns


def _flow(name: str, drag: Sequence[float] | Array, spread: float) -> list[Column]:
    """What a horizontal flow adds to a linear drag: diag(drag) Rᵀ, for the world's x and y."""
    return [
        Column(
            f"{name} {axis}",
            [Term(j, _ROTATION + 3 * i + j, d) for j, d in enumerate(drag)],
            spread,
            flow=True,
        )
        for i, axis in enumerate("xy")
    ]


def _shape_units(shape: str, fastest: float) -> tuple[float, dict[float, float]]:
    """shape(v) ≈ slope v + Σ gain activation(v / knee) up to `fastest`: the slope, and each knee's gain."""
    if shape != "square":
        return (1.0, {}) if shape == "linear" else (0.0, {_SLIP: 1.0})
    knees = _KNEES[: np.searchsorted(_KNEES, fastest) + 1]
    speed = np.geomspace(knees[0] / 2, fastest, 64)[:, None]
    basis = np.hstack([speed, activation(speed / knees)])
    slope, *gains = np.linalg.lstsq(basis / speed**2, np.ones(len(speed)), rcond=None)[0]
    return slope, dict(zip(knees, gains, strict=True))


def physics_inputs(vehicle: Vehicle, columns: Sequence[Column]) -> dict[str, Array]:
    """The `input_*` tensors for the signals that `columns` need."""
    index = np.unique([term.signal for column in columns for term in column.terms])
    high = np.where(np.arange(SIGNALS) < _ROTATION, _FASTEST, 1.0)
    low = -high
    low[_COLLECTIVE], high[_COLLECTIVE] = vehicle.command_min.mean(), vehicle.command_max.mean()
    return {
        "input_index": index,
        "input_low": low[index],
        "input_high": high[index],
        "input_offset": np.zeros(len(index)),
        "input_scale": np.ones(len(index)),
    }


def physics_network(
    vehicle: Vehicle, columns: Sequence[Column] | None = None, inputs: Mapping[str, Array] | None = None
) -> Network:
    """The vehicle's physics columns, or other `columns`, reading their own inputs or the given ones."""
    columns = physics_columns(vehicle) if columns is None else columns
    return Network(
        **physics_tensors(vehicle, columns, inputs or physics_inputs(vehicle, columns)),
        prior_mean=np.array([column.mean for column in columns]),
        prior_variance=np.array([column.spread for column in columns]) ** 2,
    )


def physics_tensors(
    vehicle: Vehicle, columns: Sequence[Column], inputs: Mapping[str, Array]
) -> dict[str, Array]:
    """All of a network but its prior."""
    index, offset, per_unit = inputs["input_index"].tolist(), inputs["input_offset"], inputs["input_scale"]
    terms = [(k, index.index(term.signal), term) for k, column in enumerate(columns) for term in column.terms]
    shapes = [_shape_units(term.shape, inputs["input_high"][i]) for _, i, term in terms]
    units = sorted({(i, knee) for (_, i, _), (_, gains) in zip(terms, shapes, strict=True) for knee in gains})
    hidden = np.zeros((max(len(units), 1), len(index)))
    for unit, (i, knee) in enumerate(units):
        hidden[unit, i] = 1 / knee

    scale = vehicle.authority * np.isin(range(6), [term.row for _, _, term in terms])
    output, linear = np.zeros((6, len(columns), len(hidden))), np.zeros((6, len(columns), len(index)))
    bias = np.zeros((6, len(columns)))
    for (k, i, term), (slope, gains) in zip(terms, shapes, strict=True):
        size = term.gain / scale[term.row]
        linear[term.row, k, i] += size * slope / per_unit[i]
        bias[term.row, k] += size * slope * (offset[i] - term.centre)
        for knee, gain in gains.items():
            output[term.row, k, units.index((i, knee))] += size * gain
    return {
        **inputs,
        "hidden_weight": hidden / per_unit,
        "hidden_bias": hidden @ offset,
        "output_weight": output.reshape(-1, len(hidden)),
        "linear_weight": linear.reshape(-1, len(index)),
        "output_bias": bias.ravel(),
        "output_scale": scale,
    }
