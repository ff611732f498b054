"""gym-pybullet-drones' VelocityAviary, with PyBulletController in place of the PID inside it."""

import numpy as np
from gym_pybullet_drones.envs.VelocityAviary import VelocityAviary

from hamadapt.sim import PyBulletController

env = VelocityAviary(initial_xyzs=np.array([[0, 0, 0.1]]), pyb_freq=240, ctrl_freq=48)
env.ctrl = [PyBulletController(drone_model=env.DRONE_MODEL)]  # one for each drone


def fly(direction: list[float], seconds: int) -> np.ndarray:
    """Commands the aviary's top speed in this direction. Returns the position at the end."""
    for _ in range(seconds * env.CTRL_FREQ):
        observation, *_ = env.step(np.array([[*direction, 1.0]]))
    return observation[0, :3]


env.reset()
fly([0, 0, 1], 3)
fly([1, 0, 0], 2)
stopped = fly([0, 0, 0], 3)
later = fly([0, 0, 0], 5)
env.close()
print(f"stopped at {stopped.round(2)} m")
print(f"five seconds later, error: {1000 * np.linalg.norm(later - stopped):.1f} mm")
