"""The model "physics": the columns that an expert would write for a kind of vehicle, as a `Network`.

Each column is a sum of terms, and each term a plain function of one signal, on one row of W. The
network's linear path holds the linear terms exactly, and its hidden units the others.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ._kinds import AXES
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
_USUAL_SHARES = (0.7, 0.35)  # of the top speed, moving and turning; see usual_speeds
_KNEE_SHARE = 0.6  # of the usual speed, the unit of a rigid body's knees: v |v| then holds from a tenth of it
_TYPICAL_DRAG = 0.3  # of the authority at the usual speed. A BlueROV2 has 0.6; too little is the safer error.
_MOST_SEPARATE = (
    4  # free axes. With more, the linear drags share two weights, so that the columns fit the core.
)
# The deviations of the weights, in authorities.
_FLUID_SPREADS = {"square": 0.1, "linear": 0.1, "flow": 0.05, "force": 0.03}
_GROUND_SPREADS = {"sign": 0.05, "linear": 0.1, "flow": 0.03}
_JOINT_SPREAD = 0.01

Shape: TypeAlias = Literal["linear", "square", "sign", "one"]
_JOINT_FRICTIONS: tuple[tuple[str, Shape], ...] = (("viscous", "linear"), ("dry", "sign"))


class Term(NamedTuple):
    """gain × shape(signal − centre), on one row of W. `unit` scales the knees of a square."""

    row: int
    signal: int
    gain: float
    shape: Shape = "linear"
    centre: float = 0.0
    unit: float = 1.0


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
    if vehicle.tilts:
        return _multirotor(vehicle)
    return {"ground": _on_ground, None: _on_joints}.get(vehicle.medium, _in_fluid)(vehicle)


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


def usual_speeds(vehicle: Vehicle) -> Array:
    """For each axis, in m/s or rad/s. A drag column is as large as the authority at this speed.

    Full thrust reaches sqrt(a l) within a distance l: the body's own size, or one radian. Water and air stop
    a body at about that speed, and it usually moves at a share of it. A drive has its top speed.
    """
    inertia = np.diag(vehicle.mass_matrix).clip(1e-30)
    if vehicle.speed_lag:
        return vehicle.authority / inertia * vehicle.speed_lag * np.repeat(_USUAL_SHARES, 3)
    length = np.sqrt(inertia[3:].max() / vehicle.mass)
    speeds = np.sqrt(vehicle.authority / inertia * np.repeat([length, 1.0], 3))
    speeds[:3] = speeds[:3][vehicle.free_axes[:3]].max(initial=0.0)
    return speeds * np.repeat(_USUAL_SHARES if vehicle.medium else (1.0, 1.0), 3)


def _against(vehicle: Vehicle, axis: int, shape: Shape) -> Term:
    """A wrench against the motion along one axis."""
    speed = usual_speeds(vehicle)[axis]
    power = {"linear": 1, "square": 2}.get(shape, 0)
    return Term(axis, axis, -vehicle.authority[axis] / speed**power, shape, unit=_KNEE_SHARE * speed)


def _in_fluid(vehicle: Vehicle) -> list[Column]:
    """Quadratic drag for each axis, linear drag, a current or wind, and a force that is fixed in the body."""
    axes = np.flatnonzero(vehicle.free_axes).tolist()
    # Nothing is learned where there is no sensor, so only there the drag starts from a typical value.
    columns = [
        Column(
            f"quadratic drag {AXES[i]}",
            [_against(vehicle, i, "square")],
            _FLUID_SPREADS["square"],
            0.0 if vehicle.measured_axes[i] else _TYPICAL_DRAG,
        )
        for i in axes
    ]
    groups = {AXES[i]: [i] for i in axes}
    if len(axes) > _MOST_SEPARATE:
        groups = {"moving": [i for i in axes if i < 3], "turning": [i for i in axes if i >= 3]}
    for name, group in groups.items():
        terms = [_against(vehicle, i, "linear") for i in group if vehicle.measured_axes[i]]
        columns += [Column(f"linear drag {name}", terms, _FLUID_SPREADS["linear"])] * bool(terms)
    if vehicle.estimated_axes[:2].any() and vehicle.free_axes[5]:
        inertia = np.diag(vehicle.mass_matrix)[:3] * vehicle.free_axes[:3]
        drag = vehicle.authority[0] * inertia / inertia.max()
        columns += _flow("wind" if vehicle.medium == "air" else "current", drag, _FLUID_SPREADS["flow"])
    return columns + body_forces(vehicle, _FLUID_SPREADS["force"])


def _on_ground(vehicle: Vehicle) -> list[Column]:
    """Dry and viscous friction for each axis, a slope, and the sideways force of wheels that skid in a turn.

    The wheels' slip along their track is in the actuators' efficiencies.
    """
    free, columns = vehicle.estimated_axes, []
    for i in np.flatnonzero(free).tolist():
        if i == 1 and not vehicle.driven_axes[1]:
            skid = Term(1, 5, -vehicle.authority[1] / usual_speeds(vehicle)[5])
            columns.append(Column("side slip", [_against(vehicle, i, "linear")], _GROUND_SPREADS["linear"]))
            columns += [Column("skid in a turn", [skid], _GROUND_SPREADS["linear"])] * int(free[5])
            continue
        name = "rolling friction" if i < 3 else "turning friction"
        columns += [
            Column(f"{name} {AXES[i]}", [_against(vehicle, i, "sign")], _GROUND_SPREADS["sign"]),
            Column(
                f"viscous friction {AXES[i]}", [_against(vehicle, i, "linear")], _GROUND_SPREADS["linear"]
            ),
        ]
    if free[:2].any() and vehicle.free_axes[5]:
        columns += _flow(
            "slope", vehicle.authority[0] * (free & vehicle.driven_axes)[:2], _GROUND_SPREADS["flow"]
        )
    return columns


def _on_joints(vehicle: Vehicle) -> list[Column]:
    """The friction of a body that only turns. A good bearing takes little of what its motor can give."""
    return [
        Column(f"{name} friction {AXES[i]}", [_against(vehicle, i, shape)], _JOINT_SPREAD)
        for i in np.flatnonzero(vehicle.free_axes).tolist()
        for name, shape in _JOINT_FRICTIONS
    ]


def body_forces(vehicle: Vehicle, spread: float) -> list[Column]:
    """Constant forces along body x and y. They differ from the world's only for a body that turns."""
    axes = np.flatnonzero(vehicle.estimated_axes[:2] & vehicle.free_axes[5]).tolist()
    return [Column(f"body force {AXES[i]}", [Term(i, i, vehicle.authority[i], "one")], spread) for i in axes]


def observer_network(vehicle: Vehicle) -> Network | None:
    """The observer's own columns, if it has any: a hull's drag and a wheel's grip turn with the body.

    A file of format 1 or 2 gets none, so that its observer keeps its number of weights.
    """
    columns = body_forces(vehicle, 1.0) if vehicle._format >= 3 else []
    return physics_network(vehicle, columns) if columns else None


def _flow(name: str, drag: Sequence[float] | Array, spread: float) -> list[Column]:
    """What a horizontal flow adds to a linear drag: diag(drag) Rᵀ, for the world's x and y."""
    return [
        Column(
            f"{name} {axis}",
            [Term(j, _ROTATION + 3 * i + j, d) for j, d in enumerate(drag) if d],
            spread,
            flow=True,
        )
        for i, axis in enumerate("xy")
    ]


def _shape_units(term: Term, fastest: float) -> tuple[float, dict[float, float]]:
    """shape(v) ≈ slope v + Σ gain activation(v / knee) up to `fastest`: the slope, and each knee's gain."""
    if term.shape != "square":
        return float(term.shape == "linear"), {_SLIP: 1.0} if term.shape == "sign" else {}
    knees = [knee * term.unit for knee in _KNEES[: np.searchsorted(_KNEES, fastest / term.unit) + 1]]
    fastest = min(fastest, _FASTEST * term.unit)
    speed = np.geomspace(knees[0] / 2, fastest, 64)[:, None]
    basis = np.hstack([speed, activation(speed / knees)])
    slope, *gains = np.linalg.lstsq(basis / speed**2, np.ones(len(speed)), rcond=None)[0]
    return slope, dict(zip(knees, gains, strict=True))


def physics_inputs(vehicle: Vehicle, columns: Sequence[Column]) -> dict[str, Array]:
    """The `input_*` tensors for the signals that `columns` need."""
    index = np.unique([term.signal for column in columns for term in column.terms])
    high = np.where(np.arange(SIGNALS) < _ROTATION, _FASTEST, 1.0)
    for term in (term for column in columns for term in column.terms if term.shape == "square"):
        high[term.signal] = _FASTEST * term.unit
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
    shapes = [_shape_units(term, inputs["input_high"][i]) for _, i, term in terms]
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
        bias[term.row, k] += size * (slope * (offset[i] - term.centre) + (term.shape == "one"))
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
