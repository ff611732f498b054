// What the Crazyflie's out-of-tree controller decides and converts. It uses none of the firmware's
// headers, so that it can be tested alone. Only hamadapt_crazyflie.c should include it.
#pragma once

#include <math.h>
#include <string.h>

#include "hamadapt_controller.h"

typedef enum { kAxisOff, kAxisAbsolute, kAxisVelocity } AxisMode;
typedef enum { kYawHold, kYawAngle, kYawRate, kYawQuaternion } YawMode;

/// One call of the stabilizer loop, in the firmware's units. Its frames are the core's. The firmware's
/// Euler angles, whose pitch is negated, are not used.
typedef struct {
  uint32_t tick;    // ms
  bool motors_off;  // not allowed to run, or told to stop
  float position[3];
  float velocity[3];
  float quaternion_xyzw[4];
  float gyro_deg[3];
  struct {
    AxisMode mode[3];
    YawMode yaw_mode;
    bool velocity_body;  // x and y of the velocity turn with the heading
    float position[3];
    float velocity[3];
    float acceleration[3];
    float jerk[3];
    float yaw_deg;
    float yaw_rate_deg;
    float quaternion_xyzw[4];
  } setpoint;
} PilotInput;

typedef struct {
  const char* error;   // while there is one, the pilot never takes over
  float least_thrust;  // N, below which a motor stops
  float most_thrust;   // N, of one motor at a share of 1
  bool tested;
  bool active;
  bool on_ground;
  float ground_height;
  uint32_t status;
  float motor_share[4];
  hamadapt_state state;
  hamadapt_reference reference;
} Pilot;

static const float kTurn = 6.2831853F;
static const float kPerDegree = 0.017453293F;
static const float kLiftOff = 0.05F;         // m from where the motors were last off
static const float kTouchDown = 0.02F;       // m
static const float kRestingSpeed = 0.05F;    // m/s
static const float kMostYawLead = 0.5F;      // rad, of an integrated yaw rate over the heading
static const float kLimitRounding = 0.001F;  // share by which a vehicle file may round the firmware's limits
static const float kShareSteps = 2.0F / 65535;  // the firmware rounds a share down to 16 bits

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

static inline float yaw_of(const float q[4]) {
  return atan2f(2 * (q[0] * q[1] + q[2] * q[3]), q[3] * q[3] + q[0] * q[0] - q[1] * q[1] - q[2] * q[2]);
}

static inline void convert_state(const PilotInput* input, hamadapt_state* state) {
  memcpy(state->quaternion_xyzw, input->quaternion_xyzw, sizeof state->quaternion_xyzw);
  for (int i = 0; i < 3; ++i) {
    state->position[i] = input->position[i];
    state->velocity_world[i] = input->velocity[i];
    state->rate_body[i] = input->gyro_deg[i] * kPerDegree;
  }
}

/// `reference` holds the last step's yaw.
static inline void convert_setpoint(const PilotInput* input, hamadapt_reference* reference) {
  const float heading = yaw_of(input->quaternion_xyzw);
  const float* given = input->setpoint.velocity;
  const float turn = input->setpoint.velocity_body ? heading : 0;
  const float velocity[3] = {cosf(turn) * given[0] - sinf(turn) * given[1],
                             sinf(turn) * given[0] + cosf(turn) * given[1], given[2]};
  for (int i = 0; i < 3; ++i) {
    const bool absolute = input->setpoint.mode[i] == kAxisAbsolute;
    reference->position[i] = absolute ? input->setpoint.position[i] : input->position[i];
    reference->velocity[i] = velocity[i];
    reference->acceleration[i] = input->setpoint.acceleration[i];
    reference->jerk[i] = input->setpoint.jerk[i];
  }
  const YawMode mode = input->setpoint.yaw_mode;
  reference->yaw_rate = mode == kYawHold ? 0 : input->setpoint.yaw_rate_deg * kPerDegree;
  if (mode == kYawAngle) {
    reference->yaw = input->setpoint.yaw_deg * kPerDegree;
  } else if (mode == kYawQuaternion) {
    reference->yaw = yaw_of(input->setpoint.quaternion_xyzw);
  } else {
    float lead = reference->yaw + reference->yaw_rate * HAMADAPT_PERIOD - heading;
    lead -= kTurn * roundf(lead / kTurn);
    reference->yaw = heading + (isnan(lead) ? 0 : fminf(fmaxf(lead, -kMostYawLead), kMostYawLead));
  }
}

/// The firmware's own "is flying" only says that the motors turn. The core notices a landing elsewhere.
static inline void watch_ground(Pilot* pilot, const PilotInput* input) {
  const float height = fabsf(input->position[2] - pilot->ground_height);
  if (input->motors_off) {
    pilot->ground_height = input->position[2];
    pilot->on_ground = true;
  } else if (!(height <= kLiftOff)) {
    pilot->on_ground = false;
  } else if (height < kTouchDown && fabsf(input->velocity[2]) < kRestingSpeed) {
    pilot->on_ground = true;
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
  const AxisMode* mode = input->setpoint.mode;
  if (input->motors_off || !pilot->tested || pilot->error != NULL || mode[0] == kAxisOff ||
      mode[1] == kAxisOff || mode[2] == kAxisOff) {
    pilot->active = false;
    pilot->status = HAMADAPT_OK;
  } else if (input->tick % 2 == 0) {
    if (!pilot->active) {
      hamadapt_reset();
      pilot->reference.yaw = yaw_of(input->quaternion_xyzw);
      pilot->active = true;
    }
    convert_state(input, &pilot->state);
    convert_setpoint(input, &pilot->reference);
    pilot->status = hamadapt_step(&pilot->state, &pilot->reference, HAMADAPT_PERIOD, !pilot->on_ground,
                                  pilot->motor_share);
    const float least_share = pilot->least_thrust / pilot->most_thrust + kShareSteps;
    for (int i = 0; i < 4; ++i) {
      pilot->motor_share[i] = fmaxf(pilot->motor_share[i] / pilot->most_thrust, least_share);
    }
  }
  return pilot->active;
}
