"""The shipped models, on paths and in conditions that they were not trained on."""

import pytest

from hamadapt import Controller
from hamadapt.sim import fly, random_condition, wander


@pytest.mark.parametrize("severity", [1, 2])
@pytest.mark.parametrize("name", ["crazyflie-rotorpy", "rov", "omnibase", "pendulum"])
def test_a_shipped_model_is_no_worse_than_physics(name, severity):
    """The model "crazyflie" knows another simulator's drag, so only the benchmark flies it."""

    def error(model):
        return sum(
            fly(
                Controller(name, model, dt=0.005, delay=0.01),
                wander(name, seed=seed),
                10.0,
                condition=random_condition(name, seed=seed, severity=severity),
                sensing="field",
                seed=seed,
            ).rms_error(2)
            for seed in range(6000, 6006)
        )

    assert error(name) <= error("physics")
