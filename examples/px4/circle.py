"""Send a circle to the hamadapt mode of PX4's simulator, from where the vehicle hovers. See docs/px4.md."""

import math

from pymavlink import mavutil

RADIUS = 1.5  # m
DURATION = 20.0  # s, for two laps that start and end at rest
NO_YAW = 0b1100_0000_0000  # The mode then keeps its heading.

link = mavutil.mavlink_connection("udpin:127.0.0.1:14540")
start = link.recv_match(type="LOCAL_POSITION_NED", blocking=True)
time = 0.0
while time < DURATION:
    state = link.recv_match(type="LOCAL_POSITION_NED", blocking=True)
    time = (state.time_boot_ms - start.time_boot_ms) / 1000
    pace = 2 * math.pi / DURATION
    angle = 2 * (pace * time - math.sin(pace * time))
    rate, change = 2 * pace * (1 - math.cos(pace * time)), 2 * pace**2 * math.sin(pace * time)
    north, east = RADIUS * math.cos(angle), RADIUS * math.sin(angle)
    position = start.x + north - RADIUS, start.y + east, start.z
    velocity = -east * rate, north * rate, 0
    acceleration = -east * change - north * rate**2, north * change - east * rate**2, 0
    frame = mavutil.mavlink.MAV_FRAME_LOCAL_NED
    link.mav.set_position_target_local_ned_send(
        0, 0, 0, frame, NO_YAW, *position, *velocity, *acceleration, 0, 0
    )
