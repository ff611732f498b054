# What the hamadapt flight mode does, and what it estimates.

uint64 timestamp         # [us] Time since system start
uint64 timestamp_sample  # [us] Time of the gyro's sample

uint8 PHASE_OFF = 0        # Another mode is selected, or the vehicle is disarmed
uint8 PHASE_LEARNING = 1   # Another mode flies, and the estimate follows its commands
uint8 PHASE_LANDED = 2     # The motors idle until a setpoint climbs
uint8 PHASE_TAKE_OFF = 3   # The thrust ramps up
uint8 PHASE_FLYING = 4
uint8 PHASE_TOUCHDOWN = 5  # The thrust is low, while PX4's land detector makes sure
uint8 phase

uint8 fault      # Why the mode is unavailable, or 0. `hamadapt status` gives it in words
bool following   # True while it follows trajectory_setpoint, false while it stops or holds
uint32 status    # The step's status bits, as in hamadapt_controller.h

float32[3] force     # [N] The estimated disturbance, in the FRD body frame
float32[3] torque    # [Nm] Likewise
float32[3] position  # [m] The position that it tracks, in the NED frame; NaN on an axis without one
