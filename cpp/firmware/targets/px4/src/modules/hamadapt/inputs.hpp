// What the flight mode is told, in PX4's units and frames: world north-east-down, body forward-right-down.
// Like the other headers of its logic, this uses none of PX4's, so that it can be tested alone.
#pragma once

#include <math.h>
#include <stdint.h>

#include "hamadapt_controller.h"

namespace hamadapt_px4 {

constexpr float kPi = 3.14159265F;
constexpr float kUnset = __builtin_nanf("");

inline bool is_set(float value) {
  return __builtin_isfinite(value);
}

inline float or_zero(float value) {
  return is_set(value) ? value : 0;
}

/// A NaN gives `low`.
inline float clamp(float value, float low, float high) {
  return value > low ? (value < high ? value : high) : low;
}

inline float wrap(float angle) {
  return angle - 2 * kPi * roundf(angle / (2 * kPi));
}

/// From one of PX4's times in microseconds to another, in s.
inline float seconds(uint64_t from, uint64_t to) {
  return to > from ? static_cast<float>(to - from) * 1e-6F : 0;
}

struct Estimate {
  uint64_t position_time;
  uint64_t attitude_time;
  uint64_t rate_time;
  bool valid;  // the position and the velocity, on all axes
  float position[3];
  float velocity[3];
  float acceleration[3];
  float heading;
  float quaternion_wxyz[4];
  float rate[3];
  float specific_force[3];
  uint8_t resets[3];  // counters: of x and y, of z, and of the heading
};

/// As trajectory_setpoint: what is NaN is not controlled.
struct Setpoint {
  float position[3];
  float velocity[3];
  float acceleration[3];
  float jerk[3];
  float yaw;
  float yaw_rate;
};

struct Input {
  uint64_t now;
  bool armed;       // and not killed
  bool spooled_up;  // COM_SPOOLUP_TIME has passed
  bool intended;    // The pilot chose this mode.
  bool selected;    // It is the present mode: no failsafe overrides it.
  bool granted;     // PX4 has turned off the controllers that the mode replaces.
  bool ground_contact;
  bool landed;
  float hover_throttle;  // PX4's estimate, or NaN
  /// The last command, whoever gave it: each of actuator_motors, or the throttle. NaN if it is old.
  float applied[HAMADAPT_ACTUATORS];
  float signals[HAMADAPT_SIGNALS > 0 ? HAMADAPT_SIGNALS : 1];
  Estimate estimate;
  uint64_t setpoint_time;
  Setpoint setpoint;
};

struct Rotor {
  float position[3];   // CA_ROTORn_P*
  float axis[3];       // CA_ROTORn_A*
  float moment_ratio;  // CA_ROTORn_KM
  float slew_time;     // CA_Rn_SLEW: s for the whole range, or 0
};

struct Parameters {
  bool adapt;
  bool use_accelerometer;
  hamadapt_gain_factors factors;
  float setpoint_timeout;  // COM_OF_LOSS_T
  float hover_throttle;    // MPC_THR_HOVER
  float idle_throttle;     // MPC_MANTHR_MIN
  float least_throttle;    // MPC_THR_MIN
  float most_throttle;     // MPC_THR_MAX
  float most_rate[3];      // MC_*RATE_MAX, in rad/s
  float thrust_factor;     // THR_MDL_FAC
  int32_t airframe;        // CA_AIRFRAME
  int32_t rotor_count;     // CA_ROTOR_COUNT
  int32_t reversible;      // CA_R_REV
  Rotor rotors[HAMADAPT_ACTUATORS];
};

}  // namespace hamadapt_px4
