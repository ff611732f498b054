"""The paper's Problem 1 as data: shared features, and conditions that each have their own weights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from .._types import Array
from .._vehicle import Vehicle
from ._body import Body, dynamics_of
from ._features import Features, initial_features
from ._flight import Flight
from ._inputs import input_tensors, turn
from ._optimizer import require_finite
from ._windows import NODES, Windows, cut_windows, join

WIND = slice(1, 3)
"""The columns whose weights are a horizontal vector in the world, when the problem is `turning`."""

SHRINKAGE = 0.05
"""The weight of both regularisers: together they remove what is below this share of the noise."""

_WIND_PENALTY = 0.01  # At one heading, a wind and a force fixed in the body look alike; prefer the wind.
_CONSTANT_PENALTY = 0.25
_ACTUATOR_PENALTY = 10.0  # Enough that thrust, which in closed loop mirrors drag, does not stand in for it.
_SURVEY = 1024  # windows of a condition that fix its weights


@dataclass(frozen=True, eq=False)
class Condition:
    """Flights that share one vector of weights, and the range of their windows in the problem's."""

    flights: Sequence[Flight]
    first: int
    count: int
    seconds: float


class Problem:
    """The windows of all conditions, the network, and the closed-form solution for the weights.

    Attributes:
        builtin: Whether the estimator's own columns stand beside the learned ones.
        turning: Whether the world has no preferred heading. Each window is then shown at a random
            one, with the weights of the `WIND` columns turned along, so that the features hold at
            headings that were never flown.
        size: (6,), the disturbance that is there to be learned, as the unit of the network's output.
        noise: (6,), what the fit leaves of it, as the unit of the loss.
    """

    def __init__(
        self,
        groups: Sequence[Sequence[Flight]],
        vehicle: Vehicle,
        body: Body | None,
        *,
        window: float,
        builtin: bool,
        turning: bool,
        seed: int,
        device: torch.device,
    ) -> None:
        self.vehicle, self.builtin, self.turning, self.device = vehicle, builtin, turning, device
        self.random = np.random.default_rng(seed)
        self.dynamics = dynamics_of(vehicle, body, torch.float32, device)
        self.free = self.dynamics.free
        self.authority = self.tensor(vehicle.authority)
        exact = dynamics_of(vehicle, body, torch.float64)
        nodes = min(NODES, max(flight.span(window) for flights in groups for flight in flights))
        self.conditions: list[Condition] = []
        parts: list[Windows] = []
        first = 0
        for flights in groups:
            for flight in flights:
                span = flight.span(window)
                parts.append(cut_windows(flight, exact, flight.starts(span, max(span // 4, 1)), span, nodes))
            count = sum(len(part) for part in parts[-len(flights) :])
            seconds = sum(np.diff(flight.runs).sum() * flight.period for flight in flights)
            self.conditions.append(Condition(flights, first, count, float(seconds)))
            first += count
        self.windows = join(parts).to(device)

    def start(self, conditions: Sequence[Condition], groups: Sequence[str], count: int) -> None:
        """Take the scales from `conditions`, and make a network of `count` columns."""
        self.size = self._unexplained(conditions)
        self.noise = self.size.clone()
        signals = self.windows.signals.flatten(0, 1).cpu().numpy()
        inputs = input_tensors(signals, groups, self.vehicle, self.turning)
        scale = (self.size * self.free).cpu().numpy()
        self.features: Features = initial_features(inputs, scale, count, self.random).to(self.device)
        if self.turning:
            self._quarter_turn = torch.block_diag(*[quarter_turn(count).to(self.free)] * 6)
            # Start from a force that is constant in the world: row i of R in column i.
            linear = self.features.linear_weight.detach().unflatten(0, (6, count))[:, WIND]
            for position, signal in enumerate(inputs["input_index"]):
                if 6 <= signal < 12:
                    column, row = divmod(int(signal) - 6, 3)
                    gain = self.size[:2].mean() / self.size[row]
                    linear[row, column, position] = gain / inputs["input_scale"][position]

    def tensor(self, array: Array | Sequence[float]) -> Tensor:
        return torch.tensor(array, dtype=torch.float32, device=self.device)

    def draw(self, conditions: Sequence[Condition], count: int) -> Windows:
        """`count` windows of each condition, one at random from each equal part of it."""
        first, total = np.array([(condition.first, condition.count) for condition in conditions]).T
        place = (np.arange(count) + self.random.random((len(conditions), count))) / count
        return self.windows[torch.from_numpy(first[:, None] + (place * total[:, None]).astype(int))]

    def survey(self, condition: Condition) -> Windows:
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
        if not self.turning:
            return learned
        start = torch.zeros_like(learned)
        start[..., :3, WIND] = self.size[:2].mean() * rotation[..., :2, :].mT * self.free[:3, None]
        return learned - start

    def with_builtin(self, learned: Tensor, windows: Windows) -> Tensor:
        return torch.cat([learned, windows.builtin_columns()], -1) if self.builtin else learned

    @torch.no_grad()
    def solve(self, columns: Tensor, residual: Tensor) -> Tensor:
        """The weights (conditions, columns) that minimise the loss for the network as it is.

        The first learned column is drawn to a weight of one, so that it takes what all conditions
        share. The actuators' columns are cheap, so that faults do not enter the features. The
        constant columns are dear, so that wind and drag do.
        """
        count = self.features.count
        penalty = SHRINKAGE * (self.size / self.noise * self.free).max().repeat(count)
        if self.turning:
            penalty[WIND] *= _WIND_PENALTY
        if self.builtin:
            constant = _CONSTANT_PENALTY / torch.cat([self.noise[:3].max().expand(3), self.noise[3:]]) ** 2
            penalty = torch.cat(
                [penalty, constant, self.tensor([_ACTUATOR_PENALTY] * self.vehicle.actuators)]
            )
        weights = ridge(columns, residual - columns[..., 0], self.free / self.noise, penalty)
        weights[:, 0] += 1
        return weights

    @torch.no_grad()
    def fitted(self, condition: Condition) -> tuple[Tensor, Tensor]:
        """The weights of a condition, and the mean square (6,) that they leave of its residual."""
        windows = self.survey(condition)
        columns = self.with_builtin(self.features(windows.signals, windows.share), windows)
        weights = self.solve(columns, windows.residual)[0]
        return weights, (windows.residual - columns @ weights).square().mean((0, 1)) * self.free

    def error(self, conditions: Sequence[Condition]) -> Tensor:
        """The mean square (6,) that is left when the weights are fitted to each condition."""
        return torch.stack([self.fitted(condition)[1] for condition in conditions]).mean(0)

    def baseline(self, conditions: Sequence[Condition], columns: slice) -> Tensor:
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

    def _unexplained(self, conditions: Sequence[Condition]) -> Tensor:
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
