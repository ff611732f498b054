"""Fit a rigid body's figures to logs, by multiple shooting.

The logs are cut into windows of a second or more. From a free starting state, torchdiffeq integrates the
Hamiltonian model through each, under the logged commands. Levenberg-Marquardt steps then bring the predicted
poses to the logged ones. No pose is differentiated, and as the starting states are fitted too, sensor noise
that passed through the feedback into the commands does not bias the result.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch
from scipy.optimize import lsq_linear
from torch import Tensor

from .._support.lag import Lagged
from .._support.rotations import to_matrix
from .._support.types import Array, Progress
from .._vehicle import Vehicle
from ..logs import Log
from ._candidates import PER_LOG, Candidates, moving_axes, unknowns_of
from ._geometry import hat
from ._ode import Rollouts

LEAST_WINDOWS = 6
_WINDOW = 1.5  # s, for a small vehicle: its mass then shows in the position, well above the noise
_TURNING_TIMES = 2.5  # for a large one: in that window, half its torque turns it by about 90 degrees
_STEPS = (6, 15)  # of the solver in a window, least and most
_MOST_WINDOWS = 120  # more add time, but little accuracy
_DIFFERENCE = 1e-4  # of an unknown's spread, for its derivative
_START_DIFFERENCE = 1e-6  # SI units, likewise for a window's starting state
_LEAST_NOISE = 1e-4  # SI units: exact logs would give all weight to the solver's own error
_OUTLIER = 4.0  # times the usual mean square: a window beyond it, with a collision say, counts for less
_TWIST_SPREAD = 0.5  # of its scatter: how far a logged twist may be wrong. A heavily damped one hardly shows.
_ANCHOR = 1e-3  # the spread of the one figure that sets the scale
_FIRST_NODES, _ROUGHLY_SETTLED = 4, 0.05  # their number doubles when a step removes less than that share
_ITERATIONS, _SETTLED = 40, 5e-4  # at most; the share of the cost below which a step ends the fit
_DAMPINGS = (0.0, 1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0)  # tried side by side in each step
_CURVE = ("dead_band", "reverse_gain", "expo", "lag", "shaft", "delay")


def window_of(vehicle: Vehicle) -> float:
    """In s. A large, weak vehicle needs longer to move by a share of its own size."""
    inertia = np.diag(vehicle.mass_matrix)
    turning = (vehicle.authority / inertia.clip(1e-30))[3:][vehicle.driven_axes[3:]]
    return max(_WINDOW, _TURNING_TIMES / np.sqrt(turning.min(initial=np.inf)))


def _lagged(log: Log, output: Array, lag: float, power: float) -> Lagged:
    """The outputs, where it is their root of that power that lags."""
    linked = np.diff(log.segment) == 0
    root, rows = np.sign(output) * np.abs(output) ** (1 / power), np.flatnonzero(linked)
    begin, end, lagged = log.time[rows], log.time[rows + 1], Lagged(log.time, root, linked, lag)
    mean = root.copy()
    mean[rows] = (lagged.integral(end, rows, rows) - lagged.integral(begin, rows, rows)) / (end - begin)[
        :, None
    ]
    return Lagged(log.time, np.sign(mean) * np.abs(mean) ** power, linked, 0.0)


class Identification:
    """The unknowns as one vector: the shared ones, then those of each log.

    Attributes:
        count: The number of windows.
        covariance: Of the vector, from the scatter between the windows.
        noise: What the fit leaves of the pose and the twist, as an RMS, (12,).
    """

    def __init__(self, logs: Sequence[Log], vehicle: Vehicle) -> None:
        self._logs, self._vehicle = logs, vehicle
        self._derived = {name for log in logs for name in log.report.get("derived", ())}
        self._cut(window_of(vehicle))
        if self.count < LEAST_WINDOWS:
            return
        step, window = float(np.median(np.diff(self._time))), float(np.median(np.ptp(self._time, axis=1)))
        self.unknowns = unknowns_of(vehicle, vehicle.delay or logs[0].delay or 0.0, step, window)
        copies = {name: len(logs) if name in PER_LOG else 1 for name in self.unknowns}
        edges = np.cumsum([0, *(len(each.start) * copies[name] for name, each in self.unknowns.items())])
        self.where = {name: np.arange(*edges[i : i + 2]) for i, name in enumerate(self.unknowns)}
        self.start, self.spread, self._low, self._high = (
            np.concatenate(
                [
                    np.tile(np.broadcast_to(each[i], each.start.shape), copies[name])
                    for name, each in self.unknowns.items()
                ]
            )
            for i in range(4)
        )
        self.vector, self.anchor = self.start.copy(), np.zeros(len(self.start))
        self.covariance = np.diag(self.spread**2)
        self._offsets = np.zeros((self.count, 12))
        axes = moving_axes(vehicle)
        horizontal = axes[:2] | (axes[:2].any() & axes[5])
        logged = np.repeat(["velocity" not in self._derived, "rate" not in self._derived], 3)
        self._scored = np.r_[horizontal, axes[2:], axes & logged]
        self._loose = np.flatnonzero(np.r_[horizontal, axes[2:], axes])
        self.noise, self._nodes = np.ones(12), _FIRST_NODES
        self._twist_spread = _TWIST_SPREAD * self._twist.numpy().std((0, 1)) + _LEAST_NOISE

    def _cut(self, window: float) -> None:
        """Windows that follow each other within the logs' segments, all with the same number of steps."""
        periods = [float(np.median(np.diff(log.time))) for log in self._logs]
        steps = int(np.clip(round(window / max(periods)), *_STEPS))
        found = []
        for index, (log, period) in enumerate(zip(self._logs, periods, strict=True)):
            block = max(1, int(np.ceil(window / steps / period - 0.25)))
            edges = np.flatnonzero(np.diff(log.segment, prepend=np.nan, append=np.nan))
            for first, end in pairwise(edges):
                # What the actuators gave before a segment began is not known.
                starts = range(first + block * steps // 3, end - block * steps, block * steps)
                found += [
                    (index, first, end - 1, *(start + block * np.arange(steps + 1))) for start in starts
                ]
        self.count = min(len(found), _MOST_WINDOWS)
        if not found:
            return
        table = np.array(found)[np.linspace(0, len(found) - 1, self.count).round().astype(int)]
        self._log, self._bounds, rows = table[:, 0], table[:, 1:3], table[:, 3:]
        self._time, position, quaternion, velocity, rate = (
            np.array([getattr(self._logs[i], name)[row] for i, row in zip(self._log, rows, strict=True)])
            for name in ("time", "position", "quaternion_xyzw", "velocity_world", "rate_body")
        )
        rotation = to_matrix(quaternion.reshape(-1, 4)).reshape(*rows.shape, 3, 3)
        # As a first guess for a slow body, the slope between nodes has far less noise than that between rows.
        elapsed = np.gradient(self._time, axis=1)[..., None]
        if "velocity" in self._derived:
            velocity = np.gradient(position, axis=1) / elapsed
        if "rate" in self._derived:
            turn = rotation.swapaxes(2, 3) @ np.gradient(rotation, axis=1)
            rate = (turn - turn.swapaxes(2, 3))[..., [2, 0, 1], [1, 2, 0]] / 2 / elapsed
        twist = np.concatenate([np.einsum("wkij,wki->wkj", rotation, velocity), rate], -1)
        self._moved, self._rotation = torch.tensor(position - position[:, :1]), torch.tensor(rotation)
        self._twist = torch.tensor(twist * moving_axes(self._vehicle))

    def values(self, vector: Array | None = None) -> dict[str, Array]:
        vector = self.vector if vector is None else vector
        return {name: vector[..., index] for name, index in self.where.items()}

    def fix(self, index: Array) -> None:
        """Take these unknowns as the vehicle file has them."""
        self.vector[index], self.spread[index] = self.start[index], 0.0

    def _outputs(self, values: Mapping[str, Array]) -> Array:
        """The actuators' mean outputs in each step, and their rise: (2, windows, steps, actuators)."""
        own, expo = self._vehicle._curve, float(values["expo"][0])
        curve = replace(
            own,
            dead_band=values["dead_band"],
            reverse_gain=float(values["reverse_gain"][0]),
            expo=expo,
            reverse_expo=expo if own.expo == own.reverse_expo else own.reverse_expo,
        )
        result = np.empty((2, self.count, self._time.shape[1] - 1, self._vehicle.actuators))
        for index in np.unique(self._log):
            log, mine = self._logs[index], self._log == index
            lagged = _lagged(log, curve.output(log.command), values["lag"][0], values["shaft"][0])
            begin, length = self._time[mine, :-1] - values["delay"][0], np.diff(self._time[mine])
            bounds = np.repeat(self._bounds[mine].T, begin.shape[1], axis=1)
            first, middle, last = (
                lagged.integral((begin + share * length).ravel(), *bounds).reshape(*begin.shape, -1)
                for share in (0, 0.5, 1)
            )
            result[:, mine] = np.array([last - first, 4 * (last - 2 * middle + first)]) / length[..., None]
        return result

    @torch.no_grad()
    def _errors(self, vectors: Array, offsets: Array) -> Tensor:
        """Predicted less logged, (candidates, windows, nodes, 12), for rows of unknowns and of starts."""
        count, values = len(vectors), self.values(vectors)
        per_window = {name: values.pop(name).reshape(count, -1, 2)[:, self._log] for name in PER_LOG}
        curves, which = np.unique(np.hstack([values[name] for name in _CURVE]), axis=0, return_inverse=True)
        rows = [np.flatnonzero(which.ravel() == k)[0] for k in range(len(curves))]
        outputs = np.array([self._outputs({name: values[name][row] for name in _CURVE}) for row in rows])
        nodes = slice(self._nodes)
        output, ramp = (
            torch.tensor(outputs[..., : self._nodes - 1, :][which.ravel()]).transpose(0, 1).flatten(1, 2)
        )
        offset = torch.tensor(offsets)
        rotation = (self._rotation[:, 0] @ torch.linalg.matrix_exp(hat(offset[..., 3:6]))).flatten(0, 1)
        twist, none = (
            (self._twist[:, 0] + offset[..., 6:]).flatten(0, 1),
            torch.zeros(len(rotation), 3).double(),
        )
        duration = torch.tensor(np.diff(self._time[:, nodes])).repeat(count, 1)
        moved, rotation, twist = (
            part.unflatten(0, (count, -1))
            for part in Candidates(self._vehicle, values, per_window).follow(
                Rollouts(none, none, none, duration, output, ramp, none), rotation, twist
            )
        )
        # Half the sum of the cross products of the axes is the sine of the turn, in the world.
        turn = torch.linalg.cross(self._rotation[None, :, nodes], rotation, dim=-2).sum(-1) / 2
        turn = (self._rotation[:, nodes] * turn[..., None]).sum(-2)
        errors = torch.cat(
            [moved + offset[:, :, None, :3] - self._moved[:, nodes], turn, twist - self._twist[:, nodes]], -1
        )
        return errors[..., self._scored].nan_to_num(1e3, 1e3, -1e3).clamp(-1e3, 1e3)

    def _prior(self) -> Array:
        """The precision of the vector about its start."""
        return np.diag(np.where(self.spread > 0, self.spread, 1.0) ** -2) + np.outer(
            *[self.anchor / _ANCHOR] * 2
        )

    def _weighted(self, errors: Array, offsets: Array) -> Array:
        """(candidates, windows, rows): the errors, then how far the starting twist is from the logged one."""
        rows = (errors / self.noise[self._scored]).reshape(*errors.shape[:2], -1)
        return np.concatenate([rows, offsets[..., 6:] / self._twist_spread], -1)

    def _linearised(self) -> tuple[Array, Array, Array]:
        """The weighted errors (windows, rows), and their derivatives by the vector and by the starts."""
        # One candidate moves an unknown of all logs at once, as no window belongs to two.
        groups = [
            group
            for name, index in self.where.items()
            for group in (index.reshape(-1, 2).T if name in PER_LOG else index[:, None])
            if self.spread[group[0]] > 0
        ]
        vectors = np.tile(self.vector, (1 + len(groups) + len(self._loose), 1))
        offsets = np.tile(self._offsets, (len(vectors), 1, 1))
        for k, group in enumerate(groups, 1):
            vectors[k, group] += _DIFFERENCE * self.spread[group]
        for k, axis in enumerate(self._loose, 1 + len(groups)):
            offsets[k, :, axis] += _START_DIFFERENCE
        errors = self._errors(vectors, offsets).numpy()
        self.noise[self._scored] = (
            np.quantile(np.square(errors[0]).mean(1), 0.7, axis=0) ** 0.5 + _LEAST_NOISE
        )
        errors = self._weighted(errors, offsets)
        change, windows = errors[1:] - errors[0], np.arange(self.count)
        by_vector = np.zeros((*errors.shape[1:], len(self.vector)))
        for k, group in enumerate(groups):
            column = group[self._log] if len(group) > 1 else group[0]
            by_vector[windows, :, column] = change[k] / (_DIFFERENCE * self.spread[group[0]])
        return errors[0], by_vector, change[len(groups) :].transpose(1, 2, 0) / _START_DIFFERENCE

    def fit(self, tell: Progress) -> None:
        """A wrong model may tumble within a window, so the first steps see only the start of each."""
        whole = self._time.shape[1]
        for iteration in range(_ITERATIONS):
            tell("fitting", iteration, _ITERATIONS)
            gain = self._step()
            if self._nodes < whole and gain < _ROUGHLY_SETTLED:
                self._nodes = min(2 * self._nodes, whole)
            elif gain < _SETTLED:
                break
        tell("fitting", _ITERATIONS, _ITERATIONS)

    def _step(self) -> float:
        """Returns the share of the cost that it removed."""
        errors, by_vector, by_start = self._linearised()
        # The starting states follow the vector, so only what they cannot explain is left to it.
        absorb = np.linalg.pinv(by_start)
        trust = np.minimum(_OUTLIER / np.square(errors).mean(1).clip(1e-12), 1.0)[:, None, None] ** 0.5
        design, left = (
            trust * (part - by_start @ (absorb @ part)) for part in (by_vector, errors[..., None])
        )
        # A fault of the model, unlike noise, repeats from node to node. So many nodes count as one.
        misses = left[:, :-6].reshape(self.count, self._nodes, -1)
        alike = np.clip((misses[:, 1:] * misses[:, :-1]).sum() / np.square(misses).sum(), 0, 0.9)
        nodes = min((1 + alike) / (1 - alike), self._nodes)
        pulls, prior, flat = (
            (design * left).sum(1) / nodes,
            self._prior(),
            design.reshape(-1, len(self.vector)),
        )
        normal, gradient = flat.T @ flat / nodes + prior, pulls.sum(0) + prior @ (self.vector - self.start)
        inverse = np.linalg.inv(normal) * np.outer(*[self.spread > 0] * 2)
        self.covariance = inverse @ (pulls.T @ pulls + prior) @ inverse

        def cost(weighted: Array, vector: Array) -> float:
            share = np.square(weighted).mean(1) / _OUTLIER
            robust = (
                _OUTLIER * (np.minimum(share, 1) + np.log(np.maximum(share, 1))).sum() * weighted.shape[1]
            )
            return float(robust / nodes + (vector - self.start) @ prior @ (vector - self.start))

        vectors = np.array([self._stepped(normal, gradient, damping) for damping in _DAMPINGS])
        offsets = np.tile(self._offsets, (len(vectors), 1, 1))
        expected = errors[..., None] + by_vector @ (vectors - self.vector).T
        offsets[..., self._loose] -= (absorb @ expected / np.add(1, _DAMPINGS)).transpose(2, 0, 1)
        tried = self._weighted(self._errors(vectors, offsets).numpy(), offsets)
        costs, before = list(map(cost, tried, vectors)), cost(errors, self.vector)
        best = int(np.argmin(costs))
        if costs[best] < before:
            failed = np.square(tried[best]).mean(1) > _OUTLIER * np.square(errors).mean(1).clip(1)
            self.vector, self._offsets = vectors[best], offsets[best] * ~failed[:, None]
        return 1 - costs[best] / before

    def _stepped(self, normal: Array, gradient: Array, damping: float) -> Array:
        """The vector after one damped step, within its bounds."""
        moves = np.flatnonzero(self.spread > 0)
        unit, vector = self.spread[moves], self.vector.copy()
        block = normal[np.ix_(moves, moves)] * np.outer(unit, unit)
        resistance = np.diag(block) - (unit * self.anchor[moves] / _ANCHOR) ** 2
        root = np.linalg.cholesky(block + damping * np.diag(resistance))
        bounds = [(edge - vector)[moves] / unit for edge in (self._low, self._high)]
        step = lsq_linear(root.T, -np.linalg.solve(root, gradient[moves] * unit), bounds, method="bvls").x
        vector[moves] += step * unit
        return vector.clip(self._low, self._high)
