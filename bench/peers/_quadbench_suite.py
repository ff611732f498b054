"""AdaptiveQuadBench's own trials, flights and scores, for any controller."""

import contextlib
import hashlib
import io
import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

EXPERIMENTS = ("no", "wind", "force", "torque", "payload", "rotoreff", "uncertainty")
PEERS = {
    "geo": ("geometric_control", "GeoControl"),
    "geo-a": ("geometric_adaptive_controller", "GeometricAdaptiveController"),
    "l1geo": ("geometric_control_l1", "L1_GeoControl"),
    "indi-a": ("indi_adaptive_controller", "INDIAdaptiveController"),
    "mpc": ("quadrotor_control_mpc", "ModelPredictiveControl"),
    "l1mpc": ("quadrotor_control_mpc_l1", "L1_ModelPredictiveControl"),
    "xadap": ("Xadap_NN_control", "Xadap_NN_control"),
}
# The suite's own settings.
DT = 0.01  # s
DURATION = 5.0  # s
LOST = 1.0  # m from the path, where its delay test calls a flight unstable
DELAY_PATHS = 5  # a hover, a circle and three random ones

Factory = Callable[[Mapping[str, Any]], Any]  # a controller, from the parameters that it is told


def open_checkout(path: Path) -> str:
    """Make the checkout and its own RotorPy importable. Gives a digest of their sources."""
    for needed in ("run_eval.py", "rotorpy/simulate.py"):
        if not (path / needed).is_file():
            raise SystemExit(f"{path} has no {needed}: give AdaptiveQuadBench with its submodule")
    sys.path.insert(0, str(path.resolve()))
    sources = b"".join(source.read_bytes() for source in sorted(path.rglob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:12]


def peer(name: str) -> Factory:
    """Imported one by one, so that a missing solver costs only the controllers that need it."""
    module, attribute = PEERS[name]
    factory: Factory = getattr(import_module(f"controller.{module}"), attribute)
    return factory


class Watched:
    """Builds the controller anew for each flight, and notes how the flight went.

    The suite's delay test hands one controller from flight to flight, and its MPCs solve only in the first.
    """

    def __init__(self, factory: Factory, params: Mapping[str, Any]) -> None:
        self._factory, self._params = factory, params
        self.peak = self.end = 0.0

    def update_trajectory(self, trajectory: Any) -> None:
        self._trajectory = trajectory

    def update(self, t: float, state: Mapping[str, Any], flat_output: Mapping[str, Any]) -> Any:
        if t == 0:
            self._controller, self.peak = self._factory(self._params), 0.0
            if hasattr(self._controller, "update_trajectory"):
                self._controller.update_trajectory(self._trajectory)
        self.peak, self.end = max(self.peak, float(np.linalg.norm(state["x"] - flat_output["x"]))), t
        return self._controller.update(t, state, flat_output)


def draw_trials(factory: Factory, experiment: str, trials: int, seed: int) -> Callable[[int], dict[str, Any]]:
    """Gives a function that flies a trial. Vehicles and winds keep state, so each trial flies only once."""
    params = import_module("quad_param.quadrotor").quad_params
    runner = import_module("experiments.experiment_runner")
    draws = runner.RandomizationConfig.from_experiment_type(experiment, trials, params, seed)
    # Its constructor only makes folders for plots.
    parts = object.__new__(runner.ExperimentRunner)._generate_components(draws)
    controllers = [Watched(factory, told) for told in parts.pop("controller_params")]
    del parts["vehicle_params"]
    config = runner.SimulationConfig(world=None, controllers=controllers, **parts)
    fly = import_module("utils.parallel_data_collection").single_traj_instance

    def scores(trial: int) -> dict[str, Any]:
        _, error, heading = fly(config, seed=trial)
        watched = controllers[trial]
        lost = bool(watched.peak > LOST or watched.end < DURATION - DT)
        return {"error_m": error, "heading_deg": heading, "peak_m": watched.peak, "lost": lost}

    return scores


def delay_margins(factory: Factory, seed: int) -> dict[str, float]:
    """On each path, the last delay before one that loses the flight, in s. Negative: lost with no delay."""
    params = import_module("quad_param.quadrotor").quad_params
    analysis = import_module("utils.delay_analysis")
    np.random.seed(seed)
    margins = {}
    for index, (path, name) in enumerate(
        zip(*analysis.generate_random_trajectories(DELAY_PATHS), strict=True)
    ):
        np.random.seed([seed, index])
        with contextlib.redirect_stdout(io.StringIO()):
            margin, _ = analysis.compute_delay_margin(
                lambda _, told: Watched(factory, told),
                None,
                params,
                path,
                test_duration=DURATION,
                position_threshold=LOST,
            )
        margins[name] = round(margin, 3)
    return margins
