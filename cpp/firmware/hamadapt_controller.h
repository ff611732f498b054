// The C interface of one exported controller. SI units; world z up; body x forward and z up.
// Nothing here allocates, throws or prints. There is one controller: call it from one task at a time.
#ifndef HAMADAPT_CONTROLLER_H
#define HAMADAPT_CONTROLLER_H

// NOLINTBEGIN(modernize-use-using): this header is C.
#include <stdbool.h>
#include <stdint.h>

#include "hamadapt_sizes.h"  // HAMADAPT_COMMANDS, HAMADAPT_PERIOD and the like

#ifdef __cplusplus
extern "C" {
#endif

typedef struct hamadapt_state {
  float position[3];         ///< m, world
  float quaternion_xyzw[4];  ///< body to world; level is {0, 0, 0, 1}
  float velocity_world[3];   ///< m/s
  float rate_body[3];        ///< rad/s
} hamadapt_state;

/// Where to be. Start from all zeros. A multirotor ignores quaternion_xyzw and its two rates.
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

/// Further measurements, as old as the state. Either may be NULL.
typedef struct hamadapt_extras {
  const float* signals;         ///< HAMADAPT_SIGNALS numbers, in the order of HAMADAPT_SIGNAL_NAMES
  const float* specific_force;  ///< m/s^2, body: the accelerometer, {0, 0, 9.81} at rest
} hamadapt_extras;

/// What the caller knows of the ground.
typedef enum hamadapt_airborne {
  HAMADAPT_DETECT_GROUND,
  HAMADAPT_IN_AIR,
  HAMADAPT_ON_GROUND
} hamadapt_airborne;

/// Factors on the exported gains, on all axes. Each is from 0.25 to 4, and zero stands for 1.
typedef struct hamadapt_gain_factors {
  float position;
  float velocity;
  float attitude;
  float rate;
  float adaptation;  ///< of the force, the torque, the actuators and the features
} hamadapt_gain_factors;

/// The bits of a step's status.
enum {
  HAMADAPT_OK = 0,
  HAMADAPT_SATURATED = 0x001,           ///< The actuators cannot give the wrench asked for.
  HAMADAPT_INVALID_STATE = 0x002,       ///< A signal is not finite, or absurdly large.
  HAMADAPT_INVALID_QUATERNION = 0x004,  ///< Not finite, or far from unit length.
  HAMADAPT_INVALID_REFERENCE = 0x008,   ///< Either of the above in the reference.
  HAMADAPT_INVALID_PERIOD = 0x010,      ///< HAMADAPT_PERIOD was used instead.
  HAMADAPT_OUTLIER = 0x020,             ///< The state jumped; the estimate ignored it.
  HAMADAPT_OUT_OF_RANGE = 0x040,        ///< A network input was limited.
  HAMADAPT_GROUNDED = 0x080,            ///< On the ground, or held; adaptation waits.
  HAMADAPT_LIMITED = 0x100,             ///< The tilt, thrust or speed limit is active.
  HAMADAPT_WEIGHTS_LIMITED = 0x200,     ///< A weight is at its bound.
  HAMADAPT_NUMERICAL = 0x400,           ///< Arithmetic failed; the estimate was reset.
  HAMADAPT_INVALID_CONFIG = 0x800,      ///< hamadapt_init failed or was not called. The command is zero.
  HAMADAPT_STALE = 0x1000,              ///< A signal has been repeated or invalid for too long.
  HAMADAPT_INVALID_SIGNAL = 0x2000,     ///< One of the extras is missing or not finite.
  HAMADAPT_OSCILLATING = 0x4000,        ///< Feedback and adaptation are reduced for now.
  HAMADAPT_SURFACED = 0x8000            ///< A buoyant body cannot rise; its upward push is limited.
};

/// Builds the controller. Returns NULL, or what is wrong with the exported constants.
const char* hamadapt_init(void);

/// Forgets the flight so far. What the three functions below have set stays.
void hamadapt_reset(void);

/// For a caller that knows. After hamadapt_init the controller detects the ground itself.
void hamadapt_set_airborne(hamadapt_airborne airborne);

/// Changes the gains, also in flight. False, with nothing changed, if a factor is out of range.
bool hamadapt_scale_gains(const hamadapt_gain_factors* factors);

/// Changes to the export's second gains, or back. They differ from the first only in an export for the
/// Crazyflie at default gains, where they suit an estimator that has an accurate absolute position.
void hamadapt_use_tight_gains(bool tight);

/// One step, `dt` seconds after the last (usually HAMADAPT_PERIOD). Clear `adapting` while the commands do
/// not reach the actuators. Returns the status. For any input, `command` is finite and within its limits:
/// - output "actuators": a value for each, in the vehicle file's order (N for a rotor);
/// - output "rates": the thrust in N, then the three body rates;
/// - output "attitude": the thrust in N, then a quaternion_xyzw.
uint32_t hamadapt_step(const hamadapt_state* state, const hamadapt_reference* reference, float dt,
                       bool adapting, float command[HAMADAPT_COMMANDS]);

/// The same, with the model's signals or an accelerometer. `extras` may be NULL.
uint32_t hamadapt_step_with(const hamadapt_state* state, const hamadapt_reference* reference, float dt,
                            bool adapting, const hamadapt_extras* extras, float command[HAMADAPT_COMMANDS]);

/// Before a step: what the actuators were really given since the last one, if that was not its command. For
/// rates or an attitude, this is the thrust alone. With it, the controller can adapt while another one flies,
/// and take over without a jolt. It is ignored unless all of it is finite.
void hamadapt_set_applied(const float applied[HAMADAPT_ACTUATORS]);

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

/// Converts a step's rates or attitude in place, back to those frames. The thrust stays positive.
void hamadapt_command_to_ned(float command[HAMADAPT_COMMANDS]);

#ifdef __cplusplus
}
#endif
// NOLINTEND(modernize-use-using)

#endif
