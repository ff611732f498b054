"""From a trained network to a model: prune its columns, fix their gauge, and give the weights a prior.

W a does not change when W becomes W T and a becomes T⁻¹ a. Fixing T makes an adaptation gain mean
the same for every model.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._model import Model
from .._network import Network
from .._types import Array
from ._features import Features
from ._inputs import turn
from ._optimizer import require_finite
from ._problem import Problem, quarter_turn

_LEAST_SHARE = 0.02  # of the strongest column's disturbance
_LEAST_SIGNAL = 0.15  # of the noise
_MEAN_SPREAD = 0.3  # how far the mean disturbance may be off, even if it never varied
_LEAST_SPREAD = 0.05  # of the typical disturbance, for every weight
_CHECKS = 8


@torch.no_grad()
def finish(problem: Problem, weights: Tensor, training: dict[str, Any]) -> Model:
    """The model of the problem's network, whose conditions had `weights` (conditions, columns)."""
    count = problem.features.count
    weights = weights[:, :count].cpu().double()
    if problem.turning:  # Each wind could as well have come from the other three quarters.
        across = weights @ quarter_turn(count).T
        along = across @ quarter_turn(count)
        weights = torch.cat([weights - along + wind for wind in (along, across, -along, -across)])
    products = _row_products(problem)
    require_finite(products, "fixing the gauge")

    def gram(unit: Tensor) -> Array:
        return np.einsum("r,rij->ij", unit.cpu().double().numpy() ** -2, products.numpy())

    basis = _useful_columns(weights.numpy(), gram(problem.size), gram(problem.noise))
    metric = gram(problem.authority)
    power, axes = np.linalg.eigh(basis.T @ metric @ basis)
    basis = basis @ axes / np.sqrt(np.maximum(power, 1e-30))
    projected = weights.numpy() @ metric @ basis

    mean, typical = projected.mean(0), np.square(projected).sum(1).mean()
    covariance = (projected - mean).T @ (projected - mean) / len(projected)
    variance, axes = np.linalg.eigh(covariance + _MEAN_SPREAD**2 * np.outer(mean, mean))
    variance, axes = variance[::-1], axes[:, ::-1]
    axes = axes * np.where(mean @ axes < 0, -1, 1)

    tensors = problem.features.arrays()
    for name in ("output_weight", "linear_weight", "output_bias"):
        rows = tensors[name].reshape(6, count, -1) * (tensors["output_scale"] != 0)[:, None, None]
        mixed = np.einsum("rck,cf->rfk", rows, basis @ axes)
        tensors[name] = mixed.reshape(-1, *tensors[name].shape[1:])
    floor = _LEAST_SPREAD**2 * typical + 1e-12
    network = Network(**tensors, prior_mean=mean @ axes, prior_variance=variance.clip(0) + floor)

    rows = np.linspace(0, len(problem.windows) - 1, _CHECKS).astype(int)
    signals = problem.windows.signals[torch.from_numpy(rows), 0].cpu().double()
    expected = Features(network.tensors(), torch.float64)(signals)
    return Model(problem.vehicle, network, signals.numpy(), expected.numpy(), training)


def _row_products(problem: Problem) -> Tensor:
    """(6, columns, columns): for each row of W, the mean products of its entries over the logs."""
    total = torch.zeros(6, problem.features.count, problem.features.count, dtype=torch.float64)
    for condition in problem.conditions:
        windows = problem.survey(condition)
        signals, share = windows.signals[0], windows.share[0].cpu().double() / windows.share.shape[1]
        heading = problem.headings(share.shape)
        columns = problem.features(signals if heading is None else turn(signals, heading)).cpu().double()
        total += torch.einsum("wn,wnri,wnrj->rij", share, columns, columns)
    return total / len(problem.conditions)


def _useful_columns(weights: Array, by_size: Array, by_noise: Array) -> Array:
    """The principal components of the conditions' disturbances that matter, as mixes of the columns."""
    _, strength, directions = np.linalg.svd(weights / len(weights) ** 0.5, full_matrices=False)
    root = directions.T * strength
    power, axes = np.linalg.eigh(root.T @ by_size @ root)
    components = root @ axes
    signal = np.einsum("ik,ij,jk->k", components, by_noise, components)
    keep = (power > _LEAST_SHARE**2 * power[-1]) & (signal > _LEAST_SIGNAL**2)
    keep[-1] = True
    return components[:, keep] / np.linalg.norm(components[:, keep], axis=0).clip(1e-300)
