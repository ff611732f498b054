// From the Crazyflie's setpoints to the core's reference. It uses none of the firmware's headers.
#pragma once

#include <math.h>

#include "hamadapt_controller.h"

typedef enum { kAxisOff, kAxisAbsolute, kAxisVelocity } AxisMode;
typedef enum { kYawHold, kYawAngle, kYawRate, kYawQuaternion } YawMode;

/// In the firmware's units, and the core's frames.
typedef struct {
  AxisMode mode[3];
  YawMode yaw_mode;    // kYawQuaternion marks a full-state setpoint
  bool velocity_body;  // x and y of the velocity turn with the heading
  float position[3];
  float velocity[3];
  float acceleration[3];
  float jerk[3];
  float yaw_deg;
  float rate_deg[3];  // body rates; with kYawRate, the last is the heading's rate
  float quaternion_xyzw[4];
} PilotSetpoint;

static const float kTurn = 6.2831853F;
static const float kPerDegree = 0.017453293F;
static const float kGravity = 9.81F;       // m/s^2, as the firmware's
static const float kLeastUpright = 0.25F;  // cosine of a tilt, and share of gravity, beyond any that is flown
static const float kMostYawLead = 0.5F;    // rad, of an integrated yaw rate over the heading

static inline float yaw_of(const float q[4]) {
  return atan2f(2 * (q[0] * q[1] + q[2] * q[3]), q[3] * q[3] + q[0] * q[0] - q[1] * q[1] - q[2] * q[2]);
}

/// The inverse of how the firmware's planner (pptraj.c) turns a path into body rates. With f the acceleration
/// plus gravity, z along f and y across the heading: jerk = |f| (rate_y x - rate_x y), and rate_z = z_z yaw'.
static inline void convert_body_rates(const PilotSetpoint* setpoint, hamadapt_reference* reference) {
  const float* a = setpoint->acceleration;
  const float* rate = setpoint->rate_deg;
  const float up = fmaxf(a[2] + kGravity, kLeastUpright * kGravity);
  const float length = sqrtf(a[0] * a[0] + a[1] * a[1] + up * up);
  const float z[3] = {a[0] / length, a[1] / length, up / length};
  reference->yaw_rate = rate[2] * kPerDegree / fmaxf(z[2], kLeastUpright);
  const float* jerk = setpoint->jerk;
  if (setpoint->yaw_mode != kYawQuaternion || jerk[0] != 0 || jerk[1] != 0 || jerk[2] != 0) {
    return;
  }
  const float c = cosf(reference->yaw);
  const float s = sinf(reference->yaw);
  const float y[3] = {-z[2] * s, z[2] * c, z[0] * s - z[1] * c};
  const float x[3] = {y[1] * z[2] - y[2] * z[1], y[2] * z[0] - y[0] * z[2], y[0] * z[1] - y[1] * z[0]};
  const float scale = kPerDegree * length / sqrtf(y[0] * y[0] + y[1] * y[1] + y[2] * y[2]);
  for (int i = 0; i < 3; ++i) {
    reference->jerk[i] = scale * (rate[1] * x[i] - rate[0] * y[i]);
  }
}

/// `reference` holds the last step's yaw. A setpoint that is held gives the very same numbers, by which the
/// core knows to carry it forward. A position alone comes with a velocity of zero, which means zero, as it
/// does to the firmware's own controllers.
static inline void convert_setpoint(const PilotSetpoint* setpoint, float heading,
                                    hamadapt_reference* reference) {
  for (int i = 0; i < 3; ++i) {
    const bool absolute = setpoint->mode[i] == kAxisAbsolute;
    reference->velocity_only[i] = absolute ? 0 : 1;
    reference->position[i] = absolute ? setpoint->position[i] : 0;
    reference->velocity[i] = setpoint->velocity[i];
    reference->acceleration[i] = setpoint->acceleration[i];
    reference->jerk[i] = setpoint->jerk[i];
  }
  const YawMode mode = setpoint->yaw_mode;
  if (mode == kYawAngle || mode == kYawQuaternion) {
    reference->yaw = mode == kYawAngle ? setpoint->yaw_deg * kPerDegree : yaw_of(setpoint->quaternion_xyzw);
    convert_body_rates(setpoint, reference);
  } else {
    reference->yaw_rate = mode == kYawRate ? setpoint->rate_deg[2] * kPerDegree : 0;
    const float yaw = reference->yaw + reference->yaw_rate * HAMADAPT_PERIOD;
    const float turns = kTurn * roundf((yaw - heading) / kTurn);
    const float least = heading - kMostYawLead;
    reference->yaw = isnan(turns) ? heading : fminf(fmaxf(yaw - turns, least), heading + kMostYawLead);
    heading = reference->yaw;  // It is free of the estimate's noise.
  }
  if (setpoint->velocity_body) {
    const float* given = setpoint->velocity;
    reference->velocity[0] = cosf(heading) * given[0] - sinf(heading) * given[1];
    reference->velocity[1] = sinf(heading) * given[0] + cosf(heading) * given[1];
  }
}
