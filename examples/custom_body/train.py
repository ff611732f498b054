"""Learn disturbance features for a body with its own M(q), V(q) and g(q): train.py LOGS MODEL."""

import sys
from pathlib import Path

import torch
from torch import Tensor

from hamadapt.learn import Body, train

VEHICLE = Path(__file__).with_name("vehicle.toml")


class Tethered(Body):
    """The three functions of body.hpp. `Body`'s own give the values of the vehicle file."""

    def mass(self, position: Tensor, rotation: Tensor) -> Tensor:
        mass = super().mass(position, rotation)
        mass[:, 2, 2] += 12 * torch.exp(-position[:, 2])
        return mass

    def potential(self, position: Tensor, rotation: Tensor) -> Tensor:
        return 8 * (position - 0.2 * rotation[:, :, 0]).square().sum(1) / 2

    def input_matrix(self, position: Tensor, rotation: Tensor) -> Tensor:
        matrix = super().input_matrix(position, rotation)
        matrix[:, 2, 2] -= 0.4 * torch.exp(-position[:, 2])
        return matrix


if __name__ == "__main__":
    logs, out = sys.argv[1:]
    train(logs, VEHICLE, body=Tethered(VEHICLE), iterations=300).save(out)
