"""The shipped Crazyflie and its network, with other numbers of rotors and features."""

from dataclasses import replace

import numpy as np

import hamadapt
from hamadapt._model import model_of
from hamadapt._network import Network

from ._timing import DT

SIZES = {  # rotors and features; the others are compared with the first
    "four rotors": (4, 6),
    "five rotors": (5, 6),
    "six rotors": (6, 6),
    "eight rotors": (8, 6),
    "seven features": (4, 7),
}


def with_rotors(vehicle: hamadapt.Vehicle, count: int) -> hamadapt.Vehicle:
    """Its rotors, evenly spaced on their circle, turning each way in turn."""
    first = vehicle.to_dict()["rotor"][0]
    arm, angles = np.hypot(*first["position"][:2]), 2 * np.pi * (np.arange(count) + 0.5) / count
    rotors = [
        {
            "position": [arm * np.cos(at), arm * np.sin(at), 0],
            "torque_ratio": first["torque_ratio"] * (-1) ** i,
        }
        for i, at in enumerate(angles)
    ]
    return vehicle.replace(rotor=rotors)


def with_features(network: Network, count: int) -> Network:
    """Its columns, repeated up to `count`. The repeats' weights start at zero."""
    had = len(network.prior_mean)
    picked = np.arange(count) % had
    rows = (had * np.arange(6)[:, None] + picked).ravel()
    return replace(
        network,
        output_weight=network.output_weight[rows],
        linear_weight=network.linear_weight[rows],
        output_bias=network.output_bias[rows],
        prior_mean=network.prior_mean[picked] * (np.arange(count) < had),
        prior_variance=network.prior_variance[picked],
    )


def sized_controller(rotors: int, features: int) -> hamadapt.Controller:
    shipped = hamadapt.load_model("crazyflie")
    vehicle = with_rotors(shipped.vehicle, rotors)
    return hamadapt.Controller(
        vehicle, model_of(vehicle, with_features(shipped._network, features), {}), dt=DT
    )
