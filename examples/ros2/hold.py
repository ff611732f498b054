"""The step inside a ROS 2 callback: hold a PX4 vehicle where it is when its pilot selects Offboard.

UNTESTED: written against the px4_msgs of PX4 1.17, and never run under ROS 2. It has none of the checks of
`hamadapt pilot`, so give it a calibrated vehicle file, and try it in PX4's simulator.

    python hold.py quad.toml [model.safetensors]
"""

import math
import sys

import numpy as np
import rclpy
from px4_msgs.msg import OffboardControlMode, VehicleControlMode, VehicleOdometry, VehicleRatesSetpoint
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data as qos

import hamadapt

USUAL_PERIOD = 0.01  # s, of /fmu/out/vehicle_odometry
STATE_FAULTS = hamadapt.Status.INVALID_STATE | hamadapt.Status.INVALID_QUATERNION


class Hold(Node):
    def __init__(self, vehicle: str, model: str | None = None) -> None:
        super().__init__("hamadapt_hold")
        gains = {"max_tilt_acceleration": 9.0}  # rad/s²: half of what the vehicle has; see docs/autopilot.md
        self.controller = hamadapt.Controller(vehicle, model, dt=USUAL_PERIOD, gains=gains, output="rates")
        self.controller.airborne = True
        self.reference: hamadapt.Reference | None = None
        self.offboard, self.stamp, self.resets = False, 0, 0
        self.modes = self.create_publisher(OffboardControlMode, "/fmu/in/offboard_control_mode", qos)
        self.rates = self.create_publisher(VehicleRatesSetpoint, "/fmu/in/vehicle_rates_setpoint", qos)
        self.create_subscription(VehicleControlMode, "/fmu/out/vehicle_control_mode", self.on_mode, qos)
        self.create_subscription(VehicleOdometry, "/fmu/out/vehicle_odometry", self.on_state, qos)

    def on_mode(self, message: VehicleControlMode) -> None:
        self.offboard = message.flag_control_offboard_enabled

    def on_state(self, message: VehicleOdometry) -> None:
        # Half a turn about x takes north-east-down to north-west-up, and its body frame to ours.
        flip = np.array([1.0, -1.0, -1.0])
        w, x, y, z = map(float, message.q)
        position, quaternion = flip * message.position, [x, -y, -z, w]
        dt, self.stamp = (message.timestamp_sample - self.stamp) / 1e6, message.timestamp_sample
        if self.reference is None or not self.offboard or message.reset_counter != self.resets:
            yaw = -math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
            self.reference, self.resets = hamadapt.Reference(position, yaw=yaw), message.reset_counter
            self.controller.reset()
        state = position, quaternion, flip * message.velocity, flip * message.angular_velocity
        command = self.controller.step(*state, self.reference, dt=dt)
        if self.controller.status & STATE_FAULTS:
            return  # If we stay silent, PX4's failsafe takes the vehicle.
        self.modes.publish(OffboardControlMode(timestamp=message.timestamp, body_rate=True))
        if self.offboard:  # In other modes, this topic belongs to PX4's own attitude controller.
            setpoint = VehicleRatesSetpoint(timestamp=message.timestamp)
            setpoint.roll, setpoint.pitch, setpoint.yaw = (flip * command[1:]).tolist()
            setpoint.thrust_body = [0.0, 0.0, -float(command[0] / self.controller.vehicle.command_max[0])]
            self.rates.publish(setpoint)


if __name__ == "__main__":
    rclpy.init()
    rclpy.spin(Hold(*sys.argv[1:3]))
