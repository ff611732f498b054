"""The model "physics": the columns that an expert would write for a kind of vehicle, as a `Network`.

Each column is a sum of terms, and each term a plain function of one signal, on one row of W. The
network's linear path holds the linear terms exactly, and its hidden units the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ._network import SIGNAL_GROUPS, SIGNALS, Network, activation
from ._types import Array
from ._vehicle import Vehicle

NAME = "physics"

_ROTATION = SIGNAL_GROUPS["rotation"][0]
_COLLECTIVE = SIGNAL_GROUPS["collective"][0]
_FASTEST = 40.0  # m/s or rad/s, where the inputs are clipped
_KNEES = (0.25, 1.25, 6.25, 31.25)  # m/s or rad/s: four hidden units give v |v| within a tenth
_SLIP = 0.05  # m/s or rad/s, over which dry friction builds up
_ROTOR_DRAG = 0.3  # 1/s. Fits to real quadrotors of 30 g to 2 kg give 0.2 to 0.5.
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
    """A column of W, with the mean and the deviation of its weight."""

    name: str
    terms: Sequence[Term]
    spread: float
    mean: float = 0.0


def physics_columns(vehicle: Vehicle) -> list[Column]:
    return _multirotor(vehicle) if vehicle.tilts else _rigid_body(vehicle)


def _multirotor(vehicle: Vehicle) -> list[Column]:
    force, weight = vehicle.authority[0], vehicle.mass * np.linalg.norm(vehicle.gravity)
    drag, lift = force / _FLYING_SPEED, vehicle.input_matrix[2].sum()
    usual = _ROTOR_DRAG * vehicle.mass / drag
    slope = Term(2, _COLLECTIVE, force * lift / (weight / 2), centre=weight / lift)
    return [
        Column("rotor drag", [Term(i, i, -drag) for i in (0, 1)], usual / 2, usual),
        *_flow("wind", [force, force, 0.0], usual),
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
        Column(f"{name} {axis}", [Term(j, _ROTATION + 3 * i + j, drag[j]) for j in range(3)], spread)
        for i, axis in enumerate("xy")
    ]


def _shape_units(shape: str) -> tuple[float, dict[float, float]]:
    """shape(v) ≈ slope v + Σ gain activation(v / knee), as the slope and the gain of each knee."""
    if shape != "square":
        return (1.0, {}) if shape == "linear" else (0.0, {_SLIP: 1.0})
    speed = np.geomspace(_KNEES[0] / 2, _FASTEST, 64)[:, None]
    basis = np.hstack([speed, activation(speed / _KNEES)])
    slope, *gains = np.linalg.lstsq(basis / speed**2, np.ones(len(speed)), rcond=None)[0]
    return slope, dict(zip(_KNEES, gains, strict=True))


def physics_network(vehicle: Vehicle, columns: Sequence[Column] | None = None) -> Network:
    """The vehicle's physics columns, or some of them. It reads only the signals that they need."""
    columns = physics_columns(vehicle) if columns is None else columns
    terms = [(k, term) for k, column in enumerate(columns) for term in column.terms if term.gain]
    index = sorted({term.signal for _, term in terms})
    units = sorted({(term.signal, knee) for _, term in terms for knee in _shape_units(term.shape)[1]})
    hidden = np.zeros((max(len(units), 1), len(index)))
    for unit, (signal, knee) in enumerate(units):
        hidden[unit, index.index(signal)] = 1 / knee

    scale = vehicle.authority * np.isin(range(6), [term.row for _, term in terms])
    output, linear = np.zeros((6, len(columns), len(hidden))), np.zeros((6, len(columns), len(index)))
    bias = np.zeros((6, len(columns)))
    for k, term in terms:
        (slope, gains), size = _shape_units(term.shape), term.gain / scale[term.row]
        linear[term.row, k, index.index(term.signal)] += size * slope
        bias[term.row, k] -= size * slope * term.centre
        for knee, gain in gains.items():
            output[term.row, k, units.index((term.signal, knee))] += size * gain

    high = np.where(np.arange(SIGNALS) < _ROTATION, _FASTEST, 1.0)
    low = -high
    low[_COLLECTIVE], high[_COLLECTIVE] = vehicle.command_min.mean(), vehicle.command_max.mean()
    return Network(
        input_index=np.array(index),
        input_low=low[index],
        input_high=high[index],
        input_offset=np.zeros(len(index)),
        input_scale=np.ones(len(index)),
        hidden_weight=hidden,
        hidden_bias=np.zeros(len(hidden)),
        output_weight=output.reshape(-1, len(hidden)),
        linear_weight=linear.reshape(-1, len(index)),
        output_bias=bias.ravel(),
        output_scale=scale,
        prior_mean=np.array([column.mean for column in columns]),
        prior_variance=np.array([column.spread for column in columns]) ** 2,
    )
