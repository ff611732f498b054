// What the Crazyflie's out-of-tree controller decides. It uses none of the firmware's headers, so that it
// can be tested alone. Only hamadapt_crazyflie.c should include it.
#pragma once

#include <math.h>
#include <string.h>

#include "hamadapt_controller.h"
#include "hamadapt_crazyflie_setpoint.h"

/// What can be changed in flight.
typedef struct {
  uint8_t adapt;
  uint8_t allow_tight;
  uint8_t use_accelerometer;
  hamadapt_gain_factors factors;
} PilotParameters;

/// One call of the stabilizer loop, in the firmware's units. Its frames are the core's. The firmware's
/// Euler angles, whose pitch is negated, are not used.
typedef struct {
  uint32_t tick;    // ms
  bool motors_off;  // not allowed to run, or told to stop
  float position[3];
  float velocity[3];
  float position_variance[3];  // m^2, by the estimator; infinite where it tells none
  float velocity_variance[3];  // (m/s)^2; infinite where it has no velocity
  float quaternion_xyzw[4];
  float gyro_deg[3];
  float accelerometer_g[3];
  float signals[HAMADAPT_SIGNALS > 0 ? HAMADAPT_SIGNALS : 1];
  PilotSetpoint setpoint;
  PilotParameters parameters;
} PilotInput;

typedef struct {
  const char* error;   // while there is one, the pilot never takes over
  float least_thrust;  // N, below which a motor stops
  float most_thrust;   // N, of one motor at a share of 1
  bool tested;
  bool active;
  bool waiting;  // at the height where the motors were last off, and never away from it since
  bool on_ground;
  bool lost[3];  // the position, along each world axis
  bool tight;    // which gains are in use
  bool factors_refused;
  float ground_height;
  hamadapt_airborne airborne;  // as the core was last told
  uint32_t status;
  float motor_share[4];
  float disturbance[6];
  hamadapt_gain_factors factors;  // as last asked for
  hamadapt_state state;
  hamadapt_reference reference;
} Pilot;

static const float kLiftOff = 0.03F;         // m: well above the noise of a height at rest
static const float kLimitRounding = 0.001F;  // share by which a vehicle file may round the firmware's limits
static const float kShareSteps = 2.0F / 65535;  // the firmware rounds a share down to 16 bits
// In (m/s)^2. The position's own variance cannot tell: on a Flow deck it grows for ever.
static const float kLostVariance = 0.03F;    // after 3 to 4 s on the inertial sensors alone
static const float kFoundVariance = 0.015F;  // above that of a Flow deck at its greatest height
// In m^2. Motion capture gives far less than the first; without an absolute position it only grows.
static const float kPinnedVariance = 1e-4F;
static const float kLooseVariance = 4e-4F;

static inline void pilot_init(Pilot* pilot, float least_thrust, float most_thrust) {
  const bool tested = pilot->tested && pilot->error == NULL;
  memset(pilot, 0, sizeof *pilot);
  pilot->tested = tested;
  pilot->least_thrust = least_thrust;
  pilot->most_thrust = most_thrust;
  pilot->error = hamadapt_init();
  if (!(HAMADAPT_COMMAND_MAX <= (1 + kLimitRounding) * most_thrust)) {
    // The firmware would clip, and the core would take the missing thrust for rotor damage.
    pilot->error = "the vehicle file's [actuators] max is above the firmware's THRUST_MAX";
  } else if (!(HAMADAPT_COMMAND_MIN >= (1 - kLimitRounding) * least_thrust)) {
    pilot->error = "the vehicle file's [actuators] min is below the firmware's THRUST_MIN";
  }
}

/// The firmware's own "is flying" only says that the motors turn. All that is certain is where they were off.
static inline void watch_ground(Pilot* pilot, const PilotInput* input) {
  if (input->motors_off) {
    pilot->ground_height = input->position[2];
    pilot->waiting = true;
  } else if (!(fabsf(input->position[2] - pilot->ground_height) <= kLiftOff)) {
    pilot->waiting = false;
  }
}

/// The firmware knows where the motors were off, and that the vehicle has left that place. It has no land
/// detector, so the core's decides while a descent is commanded, and after a touchdown.
static inline hamadapt_airborne tell_airborne(const Pilot* pilot, const PilotInput* input) {
  if (pilot->waiting) {
    return HAMADAPT_ON_GROUND;
  }
  const bool touched_down =
      pilot->airborne == HAMADAPT_DETECT_GROUND && (pilot->status & HAMADAPT_GROUNDED) != 0;
  const PilotSetpoint* setpoint = &input->setpoint;
  const bool descends = setpoint->velocity[2] < 0 ||
                        (setpoint->mode[2] == kAxisAbsolute && setpoint->position[2] < input->position[2]);
  return descends || touched_down ? HAMADAPT_DETECT_GROUND : HAMADAPT_IN_AIR;
}

/// The estimator never says that its sensors are gone, but carries on with a growing variance.
static inline void watch_position(Pilot* pilot, const PilotInput* input) {
  const float* variance = input->velocity_variance;
  const float level = variance[0] > variance[1] ? variance[0] : variance[1];
  pilot->lost[0] = pilot->lost[1] = !(level <= (pilot->lost[0] ? kFoundVariance : kLostVariance));
  pilot->lost[2] = !(variance[2] <= (pilot->lost[2] ? kFoundVariance : kLostVariance));
}

/// At most one change in a call, to bound its time.
static inline void choose_gains(Pilot* pilot, const PilotInput* input) {
  const PilotParameters* parameters = &input->parameters;
  const float* variance = input->position_variance;
  const float most = pilot->tight ? kLooseVariance : kPinnedVariance;
  const bool tight = parameters->allow_tight && variance[0] <= most && variance[1] <= most;
  if (tight != pilot->tight) {
    pilot->tight = tight;
    hamadapt_use_tight_gains(tight);
    return;
  }
  // NOLINTNEXTLINE(bugprone-suspicious-memory-comparison): a NaN must equal itself here
  if (memcmp(&pilot->factors, &parameters->factors, sizeof pilot->factors) != 0) {
    pilot->factors = parameters->factors;
    pilot->factors_refused = !hamadapt_scale_gains(&pilot->factors);
  }
}

static inline void step_core(Pilot* pilot, const PilotInput* input) {
  float specific_force[3];
  memcpy(pilot->state.quaternion_xyzw, input->quaternion_xyzw, sizeof pilot->state.quaternion_xyzw);
  for (int i = 0; i < 3; ++i) {
    pilot->state.position[i] = pilot->lost[i] ? NAN : input->position[i];
    pilot->state.velocity_world[i] = pilot->lost[i] ? NAN : input->velocity[i];
    pilot->state.rate_body[i] = input->gyro_deg[i] * kPerDegree;
    specific_force[i] = input->accelerometer_g[i] * kGravity;
  }
  convert_setpoint(&input->setpoint, yaw_of(input->quaternion_xyzw), &pilot->reference);
  pilot->airborne = tell_airborne(pilot, input);
  hamadapt_set_airborne(pilot->airborne);
  const hamadapt_extras extras = {input->signals,
                                  input->parameters.use_accelerometer ? specific_force : NULL};
  pilot->status = hamadapt_step_with(&pilot->state, &pilot->reference, HAMADAPT_PERIOD,
                                     input->parameters.adapt != 0, &extras, pilot->motor_share);
  hamadapt_disturbance(pilot->disturbance);
  const float least_share = pilot->least_thrust / pilot->most_thrust + kShareSteps;
  for (int i = 0; i < 4; ++i) {
    pilot->motor_share[i] = fmaxf(pilot->motor_share[i] / pilot->most_thrust, least_share);
  }
}

/// Call it at 1 kHz. True if `motor_share` is to drive M1 to M4; false leaves them to another controller.
static inline bool pilot_update(Pilot* pilot, const PilotInput* input) {
  // The self-test waits for this task, as the one that starts the firmware has too small a stack.
  if (input->motors_off && !pilot->tested && pilot->error == NULL) {
    pilot->error = hamadapt_self_test();
    pilot->tested = true;
  }
  watch_ground(pilot, input);
  watch_position(pilot, input);
  if (input->tick % 2 != 0) {  // between the steps
    choose_gains(pilot, input);
  }
  const AxisMode* mode = input->setpoint.mode;
  if (input->motors_off || !pilot->tested || pilot->error != NULL || mode[0] == kAxisOff ||
      mode[1] == kAxisOff || mode[2] == kAxisOff) {
    pilot->active = false;
    pilot->status = HAMADAPT_OK;
  } else if (input->tick % 2 == 0) {
    if (!pilot->active) {
      hamadapt_reset();
      pilot->reference.yaw = yaw_of(input->quaternion_xyzw);
    }
    step_core(pilot, input);
    // A core that has not had one whole state and reference only idles the motors.
    const uint32_t invalid =
        HAMADAPT_INVALID_STATE | HAMADAPT_INVALID_QUATERNION | HAMADAPT_INVALID_REFERENCE;
    pilot->active =
        (pilot->status & (pilot->active ? HAMADAPT_NUMERICAL : HAMADAPT_NUMERICAL | invalid)) == 0;
  }
  pilot->on_ground = pilot->waiting || (pilot->status & HAMADAPT_GROUNDED) != 0;
  return pilot->active;
}
