// The C interface of one exported controller. SI units; world z up; body x forward and z up.
// Nothing here allocates, throws or prints. There is one controller: call it from one task at a time.
#ifndef HAMADAPT_CONTROLLER_H
#define HAMADAPT_CONTROLLER_H

// NOLINTBEGIN(modernize-use-using): this header is C.
#include <stdbool.h>
#include <stdint.h>

#include "hamadapt_sizes.h"  // HAMADAPT_ACTUATORS, HAMADAPT_PERIOD, HAMADAPT_COMMAND_MAX

#ifdef __cplusplus
extern "C" {
#endif

typedef struct hamadapt_state {
  float position[3];         ///< m, world
  float quaternion_xyzw[4];  ///< body to world; level is {0, 0, 0, 1}
  float velocity_world[3];   ///< m/s
  float rate_body[3];        ///< rad/s
} hamadapt_state;

/// Where to be. Start from all zeros. A multirotor ignores the last three fields.
typedef struct hamadapt_reference {
  float position[3];  ///< m, world; the next four are its derivatives
  float velocity[3];
  float acceleration[3];
  float jerk[3];
  float snap[3];
  float yaw;                 ///< rad, of the Z-Y-X Euler angles
  float yaw_rate;            ///< rad/s
  float quaternion_xyzw[4];  ///< the attitude is Rz(yaw) times this; four zeros stand for {0, 0, 0, 1}
  float rate_body[3];
  float angular_acceleration_body[3];
  float velocity_only[3];  ///< other than zero for each world axis whose position is not tracked
} hamadapt_reference;

/// The bits of a step's status.
enum {
  HAMADAPT_OK = 0,
  HAMADAPT_SATURATED = 0x001,           ///< The actuators cannot give the wrench asked for.
  HAMADAPT_INVALID_STATE = 0x002,       ///< Not finite, or absurdly large. Fallback command.
  HAMADAPT_INVALID_QUATERNION = 0x004,  ///< Not finite, or far from unit length. Fallback.
  HAMADAPT_INVALID_REFERENCE = 0x008,   ///< Either of the above in the reference. Fallback.
  HAMADAPT_INVALID_PERIOD = 0x010,      ///< HAMADAPT_PERIOD was used instead.
  HAMADAPT_OUTLIER = 0x020,             ///< The state jumped; the estimate ignored it.
  HAMADAPT_OUT_OF_RANGE = 0x040,        ///< A network input was limited.
  HAMADAPT_GROUNDED = 0x080,            ///< The vehicle does not respond; adaptation waits.
  HAMADAPT_LIMITED = 0x100,             ///< The tilt, thrust or speed limit is active.
  HAMADAPT_WEIGHTS_LIMITED = 0x200,     ///< A weight is at its bound.
  HAMADAPT_NUMERICAL = 0x400,           ///< Arithmetic failed; the estimate was reset.
  HAMADAPT_INVALID_CONFIG = 0x800       ///< hamadapt_init failed or was not called. The command is zero.
};

/// Builds the controller. Returns NULL, or what is wrong with the exported constants.
const char* hamadapt_init(void);

/// Forgets the flight so far.
void hamadapt_reset(void);

/// One step, `dt` seconds after the last (usually HAMADAPT_PERIOD). Clear `adapting` on the ground, and
/// while the commands do not reach the actuators. `command` gets one value for each actuator, in the
/// vehicle file's order (N for a rotor), finite and within its limits for any input. Returns the status.
uint32_t hamadapt_step(const hamadapt_state* state, const hamadapt_reference* reference, float dt,
                       bool adapting, float command[HAMADAPT_ACTUATORS]);

/// The estimated disturbance at the last step: body force (N), then body torque (N m).
void hamadapt_disturbance(float wrench_body[6]);

/// Replays a short recording, and compares the results with Python's. Returns NULL, or why it failed.
/// It borrows the controller's memory, so it runs only between hamadapt_init or hamadapt_reset and the
/// next step. At any other time it fails, and changes nothing.
const char* hamadapt_self_test(void);

/// Converts in place from world north-east-down and body forward-right-down (PX4, ArduPilot) to the
/// frames above: north-west-up and forward-left-up. The same call converts back.
void hamadapt_state_from_ned(hamadapt_state* state);
void hamadapt_reference_from_ned(hamadapt_reference* reference);

#ifdef __cplusplus
}
#endif
// NOLINTEND(modernize-use-using)

#endif
