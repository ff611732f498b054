"""The paper's Problem 1 as data: shared features, and conditions that each have their own weights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from .._network import MAX_HIDDEN, SIGNAL_GROUPS
from .._physics import Column, physics_columns, physics_tensors
from .._support.types import Array
from .._vehicle import Vehicle
from ._body import Body, dynamics_of
from ._features import Features, initial_features
from ._inputs import input_tensors, turn
from ._optimizer import require_finite
from ._timeline import Timeline
from ._windows import Windows, cut_windows, join

WIND = slice(1, 3)
"""The columns whose weights are a horizontal vector in the world, when the problem is `turning`."""

HEIGHT = SIGNAL_GROUPS["height"][0]
OVERLAP = 4  # windows that cover each moment

SHRINKAGE = 0.05
"""The weight of both regularisers: together they remove what is below this share of the noise."""

_WIND_PENALTY = 0.01  # At one heading, a wind and a force fixed in the body look alike; prefer the wind.
_CONSTANT_PENALTY = 0.25
_ACTUATOR_PENALTY = 10.0  # Enough that thrust, which in closed loop mirrors drag, does not stand in for it.
_DOUBT = 0.1  # conditions that the physics' own prior counts for, against the fitted ones
_CORRELATION = 1.0  # s of a log that count as one independent observation
_LOCAL_UNITS = 16  # enough for a bump in two signals
_NO_PHYSICS = Column("learned", (), 0.0)
_SURVEY = 1024  # windows of a condition that fix its weights


@dataclass(frozen=True, eq=False)
class LogGroup:
    """Logs that share one vector of weights, and the range of their windows in the problem's."""

    timelines: Sequence[Timeline]
    first: int
    count: int
    seconds: float


class Problem:
    """The windows of all conditions, the network, and the closed-form solution for the weights.

    W is the sum of `parts`. The first column is what all conditions share, and the `WIND` follows it.
    The physics columns come last, beyond those that `features` has.

    Attributes:
        builtin: Whether the estimator's own columns, and the physics, stand beside the learned ones.
        turning: Whether the world has no preferred heading. Each window is then shown at a random
            one, with the weights of the `WIND` columns turned along, so that the features hold at
            headings that were never flown.
        size: (6,), the disturbance that is there to be learned, as the unit of the network's output.
        noise: (6,), what the fit leaves of it, as the unit of the loss.
        slots: For each column of W, the physics that it starts from; it has no terms if there is none.
        centre: The weights to which each condition's are drawn.
        physics, local, features: The fixed columns, the units that read the user's signals and the
            height, and the general network. The first two may be None.
    """

    def __init__(
        self,
        groups: Sequence[Sequence[Timeline]],
        vehicle: Vehicle,
        body: Body | None,
        *,
        window: float,
        nodes: int,
        builtin: bool,
        turning: bool,
        seed: int,
        device: torch.device,
    ) -> None:
        self.vehicle, self.builtin, self.turning, self.device = vehicle, builtin, turning, device
        self.random = np.random.default_rng(seed)
        self.dynamics = dynamics_of(vehicle, body, torch.float32, device)
        self.exact = dynamics_of(vehicle, body, torch.float64)
        self.free = self.dynamics.estimated
        self.authority = self.tensor(vehicle.authority)
        self._window = window
        self._nodes = min(nodes, max(timeline.span(window) for group in groups for timeline in group))
        self.conditions: list[LogGroup] = []
        parts = [self._cut(group) for group in groups]
        first = 0
        for group, part in zip(groups, parts, strict=True):
            self.conditions.append(LogGroup(group, first, len(part), sum(each.seconds for each in group)))
            first += len(part)
        self.windows = join(parts).to(device)

    def recut(self, groups: Sequence[Sequence[Timeline]]) -> None:
        """Take the windows from other versions of the conditions' timelines."""
        self.windows = join([self._cut(group) for group in groups]).to(self.device)

    def _cut(self, timelines: Sequence[Timeline]) -> Windows:
        parts = []
        for timeline in timelines:
            span = timeline.span(self._window)
            starts = timeline.starts(span, max(span // OVERLAP, 1))
            parts.append(cut_windows(timeline, self.exact, starts, span, self._nodes))
        return join(parts)

    def start(
        self, conditions: Sequence[LogGroup], groups: Sequence[str], extra: Sequence[str], count: int
    ) -> None:
        """Take the scales from `conditions`, and make a network of `count` learned columns."""
        self.size = self._unexplained(conditions)
        self.noise = self.size.clone()
        signals = self.windows.signals.flatten(0, 1).cpu().numpy()
        self.inputs = inputs = input_tensors(signals, groups, extra, self.vehicle, self.turning)
        self.slots = [_NO_PHYSICS] * count
        self.physics: Features | None = None
        self.local: Features | None = None
        units, scale = MAX_HIDDEN, (self.size * self.free).cpu().numpy()
        if self.builtin:
            self._add_physics()
            units -= 0 if self.physics is None else len(self.physics.hidden_bias)
            if inputs["input_index"][-1] >= HEIGHT:
                share = min(_LOCAL_UNITS, units * 3 // 4)
                self.local = initial_features(inputs, 0 * scale, 1, share, self.random).to(self.device)
                units -= share
        self.features: Features = initial_features(inputs, scale, count, units, self.random).to(self.device)
        self.centre = self.tensor([1.0] + [column.mean for column in self.slots[1:]])
        self._spread = self.tensor([column.spread for column in self.slots])
        self._evidence = max(float(np.median([each.seconds for each in conditions])) / _CORRELATION, 5.0)
        if self.turning:
            self._quarter_turn = torch.block_diag(*[quarter_turn(count).to(self.free)] * 6)
        if self.turning and not self.builtin:
            # Start from a force that is constant in the world: row i of R in column i.
            linear = self.features.linear_weight.detach().unflatten(0, (6, count))[:, WIND]
            for position, signal in enumerate(inputs["input_index"]):
                if 6 <= signal < 12:
                    column, row = divmod(int(signal) - 6, 3)
                    gain = self.size[:2].mean() / self.size[row]
                    linear[row, column, position] = gain / inputs["input_scale"][position]

    def _add_physics(self) -> None:
        """Every physics column, as far as the inputs allow it."""
        flows = iter(range(WIND.start, WIND.stop))
        for column in physics_columns(self.vehicle):
            terms = [term for term in column.terms if term.signal in self.inputs["input_index"]]
            if column.flow and self.turning:
                self.slots[next(flows)] = column
            elif terms:
                self.slots.append(replace(column, terms=terms))
        if any(column.terms for column in self.slots):
            self.physics = Features(physics_tensors(self.vehicle, self.slots, self.inputs)).to(self.device)
            self.physics.requires_grad_(False)

    @property
    def count(self) -> int:
        """The number of columns of W."""
        return len(self.slots)

    @property
    def timelines(self) -> list[Timeline]:
        return [timeline for condition in self.conditions for timeline in condition.timelines]

    @property
    def parts(self) -> list[Features]:
        return [part for part in (self.physics, self.local, self.features) if part is not None]

    def tensor(self, array: Array | Sequence[float]) -> Tensor:
        return torch.tensor(array, dtype=torch.float32, device=self.device)

    def draw(self, conditions: Sequence[LogGroup], count: int) -> Windows:
        """`count` windows of each condition, one at random from each equal part of it."""
        first, total = np.array([(condition.first, condition.count) for condition in conditions]).T
        place = (np.arange(count) + self.random.random((len(conditions), count))) / count
        return self.windows[torch.from_numpy(first[:, None] + (place * total[:, None]).astype(int))]

    def survey(self, condition: LogGroup) -> Windows:
        """The windows of one condition, thinned if they are many, with a leading dimension of one."""
        place = np.linspace(0, condition.count - 1, min(condition.count, _SURVEY)).round().astype(int)
        return self.windows[torch.from_numpy(condition.first + place[None])]

    def headings(self, shape: Sequence[int]) -> Tensor | None:
        return self.tensor(self.random.uniform(-math.pi, math.pi, tuple(shape))) if self.turning else None

    def learned_columns(self, signals: Tensor, share: Tensor | None, heading: Tensor | None) -> Tensor:
        """W, evaluated in a world turned by `heading` but for weights in the world as it was logged."""
        if heading is None:
            return self.features(signals, share)
        columns = self.features(turn(signals, heading if share is None else heading[..., None]), share)
        quarter, wind = self._quarter_turn, self._quarter_turn.abs().sum(0)
        flat, heading = columns.flatten(-2), heading[..., None]
        turned = flat * (1 + wind * (heading.cos() - 1)) + (flat @ quarter) * heading.sin()
        return turned.unflatten(-1, (6, -1))

    def departure(self, learned: Tensor, rotation: Tensor) -> Tensor:
        """W less its start. Flights at one heading cannot show that a wind acts alike from all sides."""
        if self.builtin or not self.turning:
            return learned
        start = torch.zeros_like(learned)
        start[..., :3, WIND] = self.size[:2].mean() * rotation[..., :2, :].mT * self.free[:3, None]
        return learned - start

    def with_fixed(self, learned: Tensor, signals: Tensor, share: Tensor | None) -> Tensor:
        """All of W, from what `features` gives. The other parts hold at any heading as they are."""
        columns = pad(learned, (0, self.count - learned.shape[-1]))
        with torch.no_grad():
            fixed = [part(signals, share) for part in self.parts[:-1]]
        return sum((pad(part, (0, self.count - part.shape[-1])) for part in fixed), columns)

    def columns(self, windows: Windows, learned: Tensor | None = None) -> Tensor:
        """W in the windows, then any built-in columns."""
        learned = self.features(windows.signals, windows.share) if learned is None else learned
        columns = self.with_fixed(learned, windows.signals, windows.share)
        return torch.cat([columns, windows.builtin_columns()], -1) if self.builtin else columns

    def penalty(self) -> Tensor:
        """On each weight's distance from `centre`.

        The first learned column is drawn to a weight of one, so that it takes what all conditions
        share. The actuators' columns are cheap, so that faults do not enter the features. The
        constant columns are dear, so that wind and drag do. Physics has its prior.
        """
        penalty = SHRINKAGE * (self.size / self.noise * self.free).max().repeat(self.count)
        if self.turning:
            penalty[WIND] *= _WIND_PENALTY
        penalty = torch.where(self._spread > 0, 1 / (self._evidence * self._spread**2), penalty)
        if not self.builtin:
            return penalty
        constant = _CONSTANT_PENALTY / torch.cat([self.noise[:3].max().expand(3), self.noise[3:]]) ** 2
        return torch.cat([penalty, constant, self.tensor([_ACTUATOR_PENALTY] * self.vehicle.actuators)])

    @torch.no_grad()
    def solve(self, columns: Tensor, residual: Tensor) -> Tensor:
        """The weights (conditions, columns) that minimise the loss for the network as it is."""
        centre = pad(self.centre, (0, columns.shape[-1] - self.count))
        return centre + ridge(columns, residual - columns @ centre, self.free / self.noise, self.penalty())

    def recentre(self, weights: Tensor, share: float = 1.0) -> None:
        """Move the physics' centre towards what the conditions' `weights` have in common."""
        prior = self.tensor([column.mean for column in self.slots])
        common = torch.lerp(prior, weights[:, : self.count].mean(0), len(weights) / (len(weights) + _DOUBT))
        moves = self.tensor([bool(column.terms) and not column.flow for column in self.slots])
        self.centre = torch.lerp(self.centre, common, share * moves)

    @torch.no_grad()
    def fitted(self, condition: LogGroup) -> tuple[Tensor, Tensor]:
        """The weights of a condition, and the mean square (6,) that they leave of its residual."""
        windows = self.survey(condition)
        columns = self.columns(windows)
        weights = self.solve(columns, windows.residual)[0]
        return weights, (windows.residual - columns @ weights).square().mean((0, 1)) * self.free

    def weights(self, conditions: Sequence[LogGroup]) -> Tensor:
        return torch.stack([self.fitted(condition)[0] for condition in conditions])

    def error(self, conditions: Sequence[LogGroup]) -> Tensor:
        """The mean square (6,) that is left when the weights are fitted to each condition."""
        return torch.stack([self.fitted(condition)[1] for condition in conditions]).mean(0)

    def baseline(self, conditions: Sequence[LogGroup], columns: slice) -> Tensor:
        """The same for some of the built-in columns alone, with their weights nearly free."""
        scale = torch.cat([self.authority**-2, self.tensor([1.0] * self.vehicle.actuators)])[columns]
        errors = []
        for condition in conditions:
            windows = self.survey(condition)
            known = windows.builtin_columns()[..., columns]
            weights = ridge(known, windows.residual, self.free / self.authority, 1e-8 * scale)[0]
            errors.append((windows.residual - known @ weights).square().mean((0, 1)) * self.free)
        return torch.stack(errors).mean(0)

    def as_noise(self, mean_square: Tensor) -> Tensor:
        """A value for `noise`. Without a floor, rounding on an undisturbed axis would rule the loss."""
        return self._at_least(mean_square.sqrt(), 0.01, self.size)

    def _at_least(self, wrench: Tensor, share: float, of: Tensor) -> Tensor:
        """`wrench`, raised on each axis to a share of the largest entry of `of`, in units of authority."""
        return torch.maximum(wrench, (share * (of / self.authority).max()).clamp(min=1e-7) * self.authority)

    def _unexplained(self, conditions: Sequence[LogGroup]) -> Tensor:
        size = self.baseline(conditions, slice(6, None) if self.builtin else slice(0)).sqrt()
        require_finite(size, "measuring the disturbance")
        return self._at_least(size, 0.1, size)


def ridge(columns: Tensor, target: Tensor, scale: Tensor, penalty: Tensor) -> Tensor:
    """For each condition, the x that minimises mean |scale (target − columns x)|² + Σ penalty x²."""
    design = (columns * scale[:, None]).flatten(1, 2).cpu().double()
    wanted = (target * scale).flatten(1).cpu().double()
    normal = design.mT @ design + torch.diag(penalty.cpu().double() * target.shape[1])
    return torch.linalg.solve_ex(normal, design.mT @ wanted[..., None]).result[..., 0].to(columns)


def quarter_turn(count: int) -> Tensor:
    """The matrix that turns the weights of the wind by 90°, and zeroes the others."""
    matrix = torch.zeros(count, count, dtype=torch.float64)
    matrix[WIND, WIND] = torch.tensor([[0.0, -1.0], [1.0, 0.0]])
    return matrix
