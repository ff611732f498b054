"""gym-pybullet-drones' own loop, with PyBulletController where DSLPIDControl would be."""

import numpy as np
from gym_pybullet_drones.envs.CtrlAviary import CtrlAviary
from gym_pybullet_drones.utils.enums import Physics

from hamadapt.sim import PyBulletController

env = CtrlAviary(physics=Physics.PYB_GND_DRAG_DW, pyb_freq=240, ctrl_freq=240)
control = PyBulletController("crazyflie", "crazyflie")
weak_rotors = np.sqrt([0.85, 0.9, 1, 1])  # as a share of the RPM

observation, _ = env.reset()
for _ in range(5 * env.CTRL_FREQ):
    rpm, position_error, _ = control.computeControlFromState(
        env.CTRL_TIMESTEP,
        observation[0],
        target_pos=np.array([0.5, 0.5, 1]),
        target_rpy=np.array([0, 0, 1.5]),
    )
    observation, *_ = env.step((weak_rotors * rpm)[None])
env.close()
print(f"error: {1000 * np.linalg.norm(position_error):.2f} mm")
