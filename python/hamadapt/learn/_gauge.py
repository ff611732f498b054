"""From a trained network to a model: prune its columns, fix their gauge, and give the weights a prior.

W a does not change when W becomes W T and a becomes T⁻¹ a. Fixing T makes an adaptation gain mean
the same for every model.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._model import Model, model_of
from .._network import SIGNALS, Network
from .._physics import physics_columns, physics_inputs, physics_network
from .._support.types import Array
from ._features import Features, summed
from ._inputs import turn
from ._optimizer import require_finite
from ._problem import Problem, quarter_turn

_LEAST_SHARE = 0.02  # of the strongest column's disturbance
_LEAST_SIGNAL = 0.15  # of the noise
_MEAN_SPREAD = 0.3  # how far the mean disturbance may be off, even if it never varied
_LEAST_SPREAD = 0.05  # of the typical disturbance, for every weight
_PHYSICS_CONDITIONS = 2.0  # that the physics' own spread counts for, against the conditions' scatter
_PHYSICS_POWER = 0.25  # of a physics column in usual motion: what it counts for, even in logs of a hover
# A rigid body's usual speed is near its top speed, and logs are often a third as fast. With a larger power,
# its columns are small in such motion, and their weights adapt more slowly than those of "physics".
_RIGID_BODY_POWER = 0.02
_RESTS = 400  # logged values of the signals, among which their resting one is chosen
_CHECKS = 8


@torch.no_grad()
def finish(
    problem: Problem, weights: Tensor, most: int, extra: Sequence[str], training: dict[str, Any]
) -> Model:
    """The problem's network as a model of up to `most` columns. Its conditions had `weights`."""
    count, tensors, logged = problem.count, summed(problem.parts), _row_products(problem)
    doubt, products = _doubt(problem, len(weights), logged), logged + _usual_products(problem)
    weights = _at_all_headings(problem, weights)
    require_finite(products, "fixing the gauge")

    def gram(unit: Tensor) -> Array:
        return np.einsum("r,rij->ij", unit.cpu().double().numpy() ** -2, products.numpy())

    basis = _useful_columns(weights.numpy(), doubt, gram(problem.size), gram(problem.noise))[:, -most:]
    metric = gram(problem.authority)
    power, axes = np.linalg.eigh(basis.T @ metric @ basis)
    basis = basis @ axes / np.sqrt(np.maximum(power, 1e-30))
    projected, unsure = weights.numpy() @ metric @ basis, doubt[:, None] * metric @ basis

    mean, typical = projected.mean(0), np.square(projected).sum(1).mean()
    covariance = (projected - mean).T @ (projected - mean) / len(projected) + unsure.T @ unsure
    variance, axes = np.linalg.eigh(covariance + _MEAN_SPREAD**2 * np.outer(mean, mean))
    variance, axes = variance[::-1], axes[:, ::-1]
    axes = axes * np.where(mean @ axes < 0, -1, 1)

    for name in ("output_weight", "linear_weight", "output_bias"):
        rows = tensors[name].reshape(6, count, -1) * (tensors["output_scale"] != 0)[:, None, None]
        mixed = np.einsum("rck,cf->rfk", rows, basis @ axes)
        tensors[name] = mixed.reshape(-1, *tensors[name].shape[1:])
    floor = _LEAST_SPREAD**2 * typical + 1e-12
    network = Network(**tensors, prior_mean=mean @ axes, prior_variance=variance.clip(0) + floor)
    if extra:
        network = _resting(
            network, problem.windows.signals[:: -(-len(problem.windows) // _RESTS), 0].cpu().numpy()
        )

    rows = np.linspace(0, len(problem.windows) - 1, _CHECKS).astype(int)
    signals = problem.windows.signals[torch.from_numpy(rows), 0].cpu().double()
    expected = Features(network.tensors(), torch.float64)(signals)
    return Model(problem.vehicle, network, signals.numpy(), expected.numpy(), training, tuple(extra))


@torch.no_grad()
def fitted_physics(
    problem: Problem, weights: Tensor, most: int, extra: Sequence[str], training: dict[str, Any]
) -> Model:
    """The physics model, with the prior that the conditions' `weights` give. It ignores its signals."""
    if not problem.vehicle.tilts and sum(bool(slot.terms) for slot in problem.slots) > most:
        return finish(problem, weights, most, extra, training)  # Each axis needs its drag, so merge them.
    doubt = _doubt(problem, len(weights), _row_products(problem))
    seen = _at_all_headings(problem, weights).numpy()
    whole = {column.name: column for column in physics_columns(problem.vehicle)}
    mean, spread = problem.centre.tolist(), np.hypot(doubt, seen.std(0))
    fitted = {
        slot.name: replace(whole[slot.name], mean=mean[k], spread=spread[k])
        for k, slot in enumerate(problem.slots)
        if slot.terms
    }
    columns = [fitted[name] for name in whole if name in fitted and (most >= 3 or not whole[name].flow)][
        :most
    ]
    inputs = physics_inputs(problem.vehicle, columns)
    added = problem.inputs["input_index"] >= SIGNALS
    inputs = {name: np.r_[tensor, problem.inputs[name][added]] for name, tensor in inputs.items()}
    training = training | {"columns": [column.name for column in columns]}
    return model_of(
        problem.vehicle, physics_network(problem.vehicle, columns, inputs), training, tuple(extra)
    )


def _doubt(problem: Problem, conditions: int, products: Tensor) -> Array:
    """What remains of each physics weight's spread. Calm logs say nothing of the next flight's wind.

    No other column is doubted by more than the whole disturbance that the logs showed.
    """
    share = (_PHYSICS_CONDITIONS / (_PHYSICS_CONDITIONS + conditions)) ** 0.5
    power = np.einsum("r,rkk->k", problem.size.cpu().double().numpy() ** -2, products.numpy())
    return np.array(
        [
            slot.spread if slot.flow else share * min(slot.spread, most)
            for slot, most in zip(problem.slots, power.clip(1e-30) ** -0.5, strict=True)
        ]
    )


def _at_all_headings(problem: Problem, weights: Tensor) -> Tensor:
    """The weights of W. Each wind could as well have come from the other three quarters."""
    weights = weights[:, : problem.count].cpu().double()
    if not problem.turning:
        return weights
    across = weights @ quarter_turn(problem.count).T
    along = across @ quarter_turn(problem.count)
    return torch.cat([weights - along + wind for wind in (along, across, -along, -across)])


def _resting(network: Network, signals: Array) -> Network:
    """The same W, with the offsets of the user's signals at the logged values of the most usual effect.

    A signal that goes missing in flight fades to its offset. Its mean would not do: that of a
    neighbour's offset puts the neighbour overhead.
    """
    tried = np.tile(signals.mean(0), (len(signals), 1))
    tried[:, SIGNALS:] = signals[:, SIGNALS:]
    effect = network.columns(tried) @ network.prior_mean / network.output_scale.clip(1e-30)
    usual = tried[np.square(effect - np.median(effect, axis=0)).sum(1).argmin()]
    offset = np.where(network.input_index >= SIGNALS, usual[network.input_index], network.input_offset)
    shift = (offset - network.input_offset) * network.input_scale
    return replace(
        network,
        input_offset=offset,
        hidden_bias=network.hidden_bias + network.hidden_weight @ shift,
        output_bias=network.output_bias + network.linear_weight @ shift,
    )


def _row_products(problem: Problem) -> Tensor:
    """(6, columns, columns): for each row of W, the mean products of its entries over the logs."""
    features = Features(summed(problem.parts)).to(problem.device)
    total = torch.zeros(6, problem.count, problem.count, dtype=torch.float64)
    for condition in problem.conditions:
        windows = problem.survey(condition)
        signals, share = windows.signals[0], windows.share[0].cpu().double() / windows.share.shape[1]
        heading = problem.headings(share.shape)
        columns = features(signals if heading is None else turn(signals, heading)).cpu().double()
        total += torch.einsum("wn,wnri,wnrj->rij", share, columns, columns)
    return total / len(problem.conditions)


def _usual_products(problem: Problem) -> Tensor:
    """What the physics columns add to those products in usual motion, which the logs may lack."""
    total = torch.zeros(6, problem.count, problem.count, dtype=torch.float64)
    power = _PHYSICS_POWER if problem.vehicle.tilts else _RIGID_BODY_POWER
    for k, slot in enumerate(problem.slots):
        for term in () if slot.flow else slot.terms:
            total[term.row, k, k] += power * problem.vehicle.authority[term.row] ** 2 / len(slot.terms)
    return total


def _useful_columns(weights: Array, doubt: Array, by_size: Array, by_noise: Array) -> Array:
    """The principal components of the disturbances that matter, as mixes of the columns, weakest first."""
    cases = np.vstack([weights / len(weights) ** 0.5, np.diag(doubt)[doubt > 0]])
    _, strength, directions = np.linalg.svd(cases, full_matrices=False)
    root = directions.T * strength
    power, axes = np.linalg.eigh(root.T @ by_size @ root)
    components = root @ axes
    signal = np.einsum("ik,ij,jk->k", components, by_noise, components)
    keep = (power > _LEAST_SHARE**2 * power[-1]) & (signal > _LEAST_SIGNAL**2)
    keep[-1] = True
    return components[:, keep] / np.linalg.norm(components[:, keep], axis=0).clip(1e-300)
