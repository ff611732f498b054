"""The step's network skips the outputs that are always zero. No shape may lose one that is not."""

import numpy as np
import pytest

import hamadapt
from hamadapt._network import Network
from helpers import DT, LEVEL, ORIGIN, ZERO


def random_network(features, output_scale, rng):
    return Network(
        input_index=np.arange(5),
        input_low=np.full(5, -9),
        input_high=np.full(5, 9),
        input_offset=np.zeros(5),
        input_scale=np.ones(5),
        hidden_weight=rng.normal(size=(32, 5)),
        hidden_bias=rng.normal(size=32),
        output_weight=rng.normal(size=(6 * features, 32)),
        linear_weight=rng.normal(size=(6 * features, 5)),
        output_bias=rng.normal(size=6 * features),
        output_scale=output_scale,
        prior_mean=rng.uniform(0.5, 1, features),
        prior_variance=np.ones(features),
    )


@pytest.mark.parametrize("portable", ["0", "1"])
@pytest.mark.parametrize("axes", ["111000", "111111", "000001", "100000"])
@pytest.mark.parametrize("features", [1, 5, 6, 7, 14])
def test_the_first_disturbance_is_the_formulas(features, axes, portable, monkeypatch):
    monkeypatch.setenv("HAMADAPT_PORTABLE", portable)
    rng, vehicle = np.random.default_rng(features), hamadapt.load_vehicle("crazyflie")
    n = random_network(features, 1e-3 * np.array([float(axis) for axis in axes]), rng)
    signals = rng.normal(size=17)
    s = n.hidden_weight @ signals[:5] + n.hidden_bias
    y = n.output_weight @ (s / np.sqrt(1 + s**2)) + n.linear_weight @ signals[:5] + n.output_bias
    columns = n.output_scale[:, None] * y.reshape(6, features)

    pilot = hamadapt.Controller(vehicle, hamadapt.Model(vehicle, n, signals[None], columns[None]), dt=DT)
    pilot.step(ZERO, LEVEL, signals[:3], signals[3:6], ORIGIN)
    np.testing.assert_allclose(pilot.disturbance, columns @ n.prior_mean, atol=1e-7)
