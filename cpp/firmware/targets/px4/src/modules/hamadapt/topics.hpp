// Reads PX4's topics and parameters into the flight mode's plain structures.
#pragma once

#include <drivers/drv_hrt.h>
#include <parameters/param.h>
#include <stdio.h>
#include <string.h>
#include <uORB/topics/actuator_armed.h>
#include <uORB/topics/actuator_motors.h>
#include <uORB/topics/battery_status.h>
#include <uORB/topics/distance_sensor.h>
#include <uORB/topics/hover_thrust_estimate.h>
#include <uORB/topics/trajectory_setpoint.h>
#include <uORB/topics/vehicle_acceleration.h>
#include <uORB/topics/vehicle_angular_velocity.h>
#include <uORB/topics/vehicle_attitude.h>
#include <uORB/topics/vehicle_land_detected.h>
#include <uORB/topics/vehicle_local_position.h>
#include <uORB/topics/vehicle_rates_setpoint.h>
#include <uORB/topics/vehicle_status.h>

#include <uORB/Subscription.hpp>

#include "registration.hpp"

namespace hamadapt_px4 {

/// The value of a parameter, or `otherwise` if this firmware has none of that name.
template <typename T>
T parameter(const char* name, T otherwise) {
  const param_t handle = param_find(name);
  if (handle != PARAM_INVALID) {
    param_get(handle, &otherwise);
  }
  return otherwise;
}

inline float rotor_parameter(const char* stem, int rotor, const char* field) {
  char name[17];
  snprintf(name, sizeof name, "%s%d_%s", stem, rotor, field);
  return parameter(name, 0.0F);
}

inline void read_parameters(Parameters& to) {
  constexpr float kPerDegree = kPi / 180;
  to.adapt = parameter<int32_t>("HAM_ADAPT", 1) != 0;
  to.use_accelerometer = parameter<int32_t>("HAM_ACCEL", 0) != 0;
  to.factors = {parameter("HAM_K_POS", 1.0F), parameter("HAM_K_VEL", 1.0F), parameter("HAM_K_ATT", 1.0F),
                parameter("HAM_K_RATE", 1.0F), parameter("HAM_K_ADAPT", 1.0F)};
  to.setpoint_timeout = parameter("COM_OF_LOSS_T", 1.0F);
  to.hover_throttle = parameter("MPC_THR_HOVER", 0.5F);
  to.idle_throttle = parameter("MPC_MANTHR_MIN", 0.0F);
  to.least_throttle = parameter("MPC_THR_MIN", 0.0F);
  to.most_throttle = parameter("MPC_THR_MAX", 1.0F);
  to.most_rate[0] = kPerDegree * parameter("MC_ROLLRATE_MAX", 0.0F);
  to.most_rate[1] = kPerDegree * parameter("MC_PITCHRATE_MAX", 0.0F);
  to.most_rate[2] = kPerDegree * parameter("MC_YAWRATE_MAX", 0.0F);
  to.thrust_factor = parameter("THR_MDL_FAC", 0.0F);
  to.airframe = parameter<int32_t>("CA_AIRFRAME", -1);
  to.rotor_count = parameter<int32_t>("CA_ROTOR_COUNT", 0);
  to.reversible = parameter<int32_t>("CA_R_REV", 0);
  for (int j = 0; kDrivesMotors && j < HAMADAPT_ACTUATORS; ++j) {
    const auto rotor = [j](const char* field) { return rotor_parameter("CA_ROTOR", j, field); };
    to.rotors[j] = {{rotor("PX"), rotor("PY"), rotor("PZ")},
                    {rotor("AX"), rotor("AY"), rotor("AZ")},
                    rotor("KM"),
                    rotor_parameter("CA_R", j, "SLEW")};
  }
}

class Topics {
 public:
  void read_parameters() { spool_up_time_ = parameter("COM_SPOOLUP_TIME", 1.0F); }

  /// Everything but the gyro. `mode` is the flight mode's nav_state.
  void read(int mode, Input& input) {
    read_mode(mode, input);
    read_estimate(input.estimate);
    read_setpoint(input);
    read_applied(input);
    read_signals(input);
  }

  [[nodiscard]] bool armed() const { return armed_.get().armed; }

 private:
  static constexpr float kOldestCommand = 0.1F;  // s: in Acro mode, setpoints come at the rate of the sticks
  static constexpr float kOldestSignal = 1;      // s: a smart battery may report at 2 Hz

  /// The kill switch has had two names.
  template <typename Armed>
  static auto is_killed(const Armed& armed, int /*preferred*/) -> decltype(bool(armed.kill)) {
    return armed.kill;
  }
  template <typename Armed>
  static bool is_killed(const Armed& armed, long /*otherwise*/) {
    return armed.manual_lockdown;
  }

  void read_mode(int mode, Input& input) {
    armed_.update();
    status_.update();
    flags_.update();
    land_.update();
    hover_.update();
    input.armed = armed() && !is_killed(armed_.get(), 0);
    input.spooled_up = seconds(status_.get().armed_time, input.now) > spool_up_time_ &&
                       status_.get().arming_state == vehicle_status_s::ARMING_STATE_ARMED;
    input.intended = status_.get().nav_state_user_intention == mode;
    input.selected = status_.get().nav_state == mode;
    input.granted = Registration::is_granted(flags_.get());
    input.ground_contact = land_.get().ground_contact;
    input.landed = land_.get().landed;
    const bool known = hover_.get().valid && seconds(hover_.get().timestamp, input.now) < kOldestSignal;
    input.hover_throttle = known ? hover_.get().hover_thrust : kUnset;
  }

  void read_estimate(Estimate& to) {
    if (position_.update()) {
      const vehicle_local_position_s& from = position_.get();
      const float parts[3][3] = {
          {from.x, from.y, from.z}, {from.vx, from.vy, from.vz}, {from.ax, from.ay, from.az}};
      memcpy(to.position, parts[0], sizeof to.position);
      memcpy(to.velocity, parts[1], sizeof to.velocity);
      memcpy(to.acceleration, parts[2], sizeof to.acceleration);
      to.position_time = from.timestamp_sample;
      to.valid = from.xy_valid && from.z_valid && from.v_xy_valid && from.v_z_valid;
      to.heading = from.heading;
      to.resets[0] = from.xy_reset_counter;
      to.resets[1] = from.z_reset_counter;
      to.resets[2] = from.heading_reset_counter;
    }
    if (vehicle_attitude_s from; attitude_.update(&from)) {
      to.attitude_time = from.timestamp_sample;
      memcpy(to.quaternion_wxyz, from.q, sizeof from.q);
    }
    if (vehicle_acceleration_s from; acceleration_.update(&from)) {
      memcpy(to.specific_force, from.xyz, sizeof from.xyz);
    }
  }

  void read_setpoint(Input& input) {
    if (trajectory_setpoint_s from; setpoint_.update(&from)) {
      Setpoint& to = input.setpoint;
      input.setpoint_time = input.now;  // A sender's clock may differ from ours.
      memcpy(to.position, from.position, sizeof from.position);
      memcpy(to.velocity, from.velocity, sizeof from.velocity);
      memcpy(to.acceleration, from.acceleration, sizeof from.acceleration);
      memcpy(to.jerk, from.jerk, sizeof from.jerk);
      to.yaw = from.yaw;
      to.yaw_rate = from.yawspeed;
    }
  }

  void read_applied(Input& input) {
    if constexpr (kDrivesMotors) {
      motors_.update();
      const bool recent = seconds(motors_.get().timestamp, input.now) < kOldestCommand;
      for (int j = 0; j < HAMADAPT_ACTUATORS; ++j) {  // A control of NaN stops a motor.
        input.applied[j] = recent ? clamp(motors_.get().control[j], 0, 1) : kUnset;
      }
    } else {
      rates_.update();
      const bool recent = seconds(rates_.get().timestamp, input.now) < kOldestCommand;
      input.applied[0] = recent ? clamp(-rates_.get().thrust_body[2], 0, 1) : kUnset;
    }
  }

  void read_signals(Input& input) {
    if (HAMADAPT_SIGNALS == 0) {
      return;
    }
    battery_.update();
    range_.update();
    const battery_status_s& battery = battery_.get();
    const bool powered = battery.connected && seconds(battery.timestamp, input.now) < kOldestSignal;
    const bool ranged =
        range_.get().timestamp != 0 && seconds(range_.get().timestamp, input.now) < kOldestSignal;
    const float values[] = {powered ? battery.voltage_v : kUnset, powered ? battery.current_a : kUnset,
                            ranged ? range_.get().current_distance : kUnset, position_.get().dist_bottom};
    for (int i = 0; i < HAMADAPT_SIGNALS; ++i) {
      input.signals[i] = values[kSignalSources[i]];  // in the order of the export's table of signals
    }
  }

  uORB::SubscriptionData<actuator_armed_s> armed_{ORB_ID(actuator_armed)};
  uORB::SubscriptionData<vehicle_status_s> status_{ORB_ID(vehicle_status)};
  uORB::SubscriptionData<vehicle_control_mode_s> flags_{ORB_ID(vehicle_control_mode)};
  uORB::SubscriptionData<vehicle_land_detected_s> land_{ORB_ID(vehicle_land_detected)};
  uORB::SubscriptionData<hover_thrust_estimate_s> hover_{ORB_ID(hover_thrust_estimate)};
  uORB::SubscriptionData<vehicle_local_position_s> position_{ORB_ID(vehicle_local_position)};
  uORB::SubscriptionData<actuator_motors_s> motors_{ORB_ID(actuator_motors)};
  uORB::SubscriptionData<vehicle_rates_setpoint_s> rates_{ORB_ID(vehicle_rates_setpoint)};
  uORB::SubscriptionData<battery_status_s> battery_{ORB_ID(battery_status)};
  uORB::SubscriptionData<distance_sensor_s> range_{ORB_ID(distance_sensor)};
  uORB::Subscription attitude_{ORB_ID(vehicle_attitude)};
  uORB::Subscription acceleration_{ORB_ID(vehicle_acceleration)};
  uORB::Subscription setpoint_{ORB_ID(trajectory_setpoint)};
  float spool_up_time_ = 1;
};

}  // namespace hamadapt_px4
