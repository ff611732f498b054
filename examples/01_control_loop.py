"""A control loop of your own, around a few lines of physics. It needs only the base install."""

import numpy as np

import hamadapt

DT = 1 / 500
vehicle = hamadapt.load_vehicle("crazyflie")
controller = hamadapt.Controller(vehicle, hamadapt.load_model("crazyflie"), dt=DT)
reference = hamadapt.Reference(position=[0.5, 0, 1], yaw=1.0)

position, velocity, rate = np.zeros(3), np.zeros(3), np.zeros(3)
quaternion = np.array([0.0, 0.0, 0.0, 1.0])  # x, y, z, w
inertia = np.diag(vehicle.mass_matrix)[3:]
wind = np.array([0.05, 0, 0])  # N; the controller is told neither of this
health = np.array([0.8, 1, 1, 1])  # nor of the weak rotor

for _ in range(round(4 / DT)):
    thrusts = controller.step(position, quaternion, velocity, rate, reference)

    wrench = vehicle.input_matrix @ (health * thrusts)
    x, y, z, w = quaternion
    up = np.array([2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)])
    velocity += DT * ((wrench[2] * up + wind) / vehicle.mass - [0, 0, 9.8])
    position += DT * velocity
    rate += DT * (wrench[3:] - np.cross(rate, inertia * rate)) / inertia
    quaternion += DT / 2 * np.append(w * rate + np.cross(quaternion[:3], rate), -quaternion[:3] @ rate)
    quaternion /= np.linalg.norm(quaternion)

print(f"status: {controller.status}, estimated body force: {controller.disturbance[:3].round(3)} N")
print(f"error: {1000 * np.linalg.norm(position - reference.position):.2f} mm")
