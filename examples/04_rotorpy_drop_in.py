"""RotorPy's own loop, with RotorPyController where SE3Control would be."""

import numpy as np
from rotorpy.environments import Environment
from rotorpy.trajectories.lissajous_traj import TwoDLissajous
from rotorpy.vehicles.crazyflie_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor
from rotorpy.wind.default_winds import ConstantWind

from hamadapt.sim import RotorPyController

environment = Environment(
    vehicle=Multirotor(quad_params),
    controller=RotorPyController("crazyflie-rotorpy", "crazyflie-rotorpy", dt=1 / 200),
    trajectory=TwoDLissajous(A=1.25, B=0.75, a=1, b=2),
    wind_profile=ConstantWind(3, 2, 0),
    sim_rate=200,
)
result = environment.run(t_final=5, terminate=False, plot=False)
distance = np.linalg.norm(result["state"]["x"] - result["flat"]["x"], axis=1)[
    result["time"] > 3
]  # once it has caught up from rest
print(f"RMS error: {1000 * np.sqrt(np.mean(distance**2)):.2f} mm")
