// The baseline of the benchmarks: a multirotor's cascade of position P, velocity PID, attitude P and rate
// PID, with the reference's velocity, acceleration and yaw rate fed forward. It shares no control code with
// the core.
#pragma once

#include <algorithm>

#include "host/engine.hpp"
#include "sim/body_state.hpp"

namespace hamadapt::sim {

/// The gains give accelerations, so that their units are powers of 1/s. See hamadapt.sim._pid.
struct PidSettings {
  double position[3];
  double velocity[3];
  double velocity_integral[3];
  double velocity_derivative[3];
  double attitude[3];
  double rate[3];
  double rate_integral[3];
  double rate_derivative[3];
  double velocity_filter;  // s, of the derivative
  double rate_filter;      // s, of the derivative
  double delay;            // s: the state is compared with the reference of that long ago
  double max_tilt;
  double mass;
  double gravity;
  double inertia[3];
  int rotors;                                     // none above an autopilot
  int commands;                                   // then 4 for rates, and 5 for an attitude
  double mixer[hamadapt_host::kMaxActuators][4];  // each rotor's share of the thrust and the three torques
  double command_min[hamadapt_host::kMaxActuators];
  double command_max[hamadapt_host::kMaxActuators];
};

class CascadedPid {
 public:
  explicit CascadedPid(const PidSettings& settings) : settings_(settings) {}

  /// On the ground it does as autopilots do once they have detected it: no integral, and no steering.
  void step(const BodyState& state, const Reference<double>& reference, bool grounded, double dt,
            double* command) {
    if (!std::isfinite(squared(state.position) + squared(state.velocity) + squared(state.rate) +
                       state.attitude.w)) {
      std::copy_n(last_command_, settings_.commands, command);
      return;
    }
    if (!started_) {
      velocity_ = state.velocity;
      rate_ = state.rate;
      started_ = true;
    }
    const V3 up = rotation_of(state.attitude).z;
    const V3 lift = acceleration(state, reference, grounded, dt);
    const double thrust = settings_.mass * std::max(dot(lift, up), 0.0);
    const Quaternion target = grounded ? state.attitude : attitude_of(lift, reference.yaw);
    const V3 rate = turn_between(state.attitude, target) * v3(settings_.attitude) +
                    into(rotation_of(state.attitude), V3{0, 0, grounded ? 0 : reference.yaw_rate});
    if (settings_.rotors > 0) {
      mix(thrust, torque(state.rate, rate, grounded, dt), command);
    } else {
      command[0] = std::min(thrust, settings_.command_max[0]);
      store(settings_.commands == 4 ? rate : target.xyz, command + 1);
      std::fill(command + 4, command + settings_.commands, target.w);
    }
    std::copy_n(command, settings_.commands, last_command_);
  }

 private:
  static constexpr double kLeastLift = 0.1;     // of gravity, so that the thrust has a direction
  static constexpr double kMostIntegral = 0.6;  // of gravity

  /// Filters `smooth` towards `value`, and returns its rate.
  static V3 derivative(V3& smooth, V3 value, double lag, double dt) {
    const V3 rate = (value - smooth) * (1 / (lag + dt));
    smooth = smooth + rate * dt;
    return rate;
  }

  /// Yaw, and then the shortest tilt onto `lift`.
  static Quaternion attitude_of(V3 lift, double yaw) {
    const V3 up = lift * (1 / length(lift));
    const double scale = 1 / std::sqrt(2 + 2 * up.z());
    return Quaternion{V3{-up.y(), up.x(), 0} * scale, (1 + up.z()) * scale} *
           Quaternion{{0, 0, std::sin(yaw / 2)}, std::cos(yaw / 2)};
  }

  /// What the thrust should give, gravity included.
  V3 acceleration(const BodyState& state, const Reference<double>& reference, bool grounded, double dt) {
    const V3 ahead = v3(reference.acceleration.data());
    const V3 velocity = v3(reference.velocity.data()) - ahead * settings_.delay;
    const V3 position = v3(reference.position.data()) - velocity * settings_.delay;
    const V3 error = (position - state.position) * v3(settings_.position) + velocity - state.velocity;
    const V3 change = ahead - derivative(velocity_, state.velocity, settings_.velocity_filter, dt);
    const double gravity = settings_.gravity;
    const V3 wanted = ahead + error * v3(settings_.velocity) + change * v3(settings_.velocity_derivative) +
                      velocity_integral_ + V3{0, 0, gravity};
    const double upward = std::max(wanted.z(), kLeastLift * gravity);
    const V3 sideways = wanted * V3{1, 1, 0};
    const double most = upward * std::tan(settings_.max_tilt);
    const double steering = length(sideways) > most ? 0 : 1;
    const V3 growth = error * v3(settings_.velocity_integral) * V3{steering, steering, 1} * dt;
    // The vertical integral runs on the ground too: it lifts a heavy vehicle off, and sets a landed one down.
    velocity_integral_ = limited(velocity_integral_ + growth, kMostIntegral * gravity) *
                         (grounded ? V3{0, 0, 1} : V3{1, 1, 1});
    return limited(sideways, grounded ? 0 : most) + V3{0, 0, upward};
  }

  V3 torque(V3 rate, V3 wanted, bool grounded, double dt) {
    const V3 error = wanted - rate;
    rate_integral_ =
        grounded ? V3{} : rate_integral_ + error * v3(settings_.rate_integral) * unsaturated_ * dt;
    const V3 change = derivative(rate_, rate, settings_.rate_filter, dt);
    return (error * v3(settings_.rate) + rate_integral_ - change * v3(settings_.rate_derivative)) *
           v3(settings_.inertia);
  }

  /// Roll and pitch come first, then the thrust, and yaw takes the room that is left.
  void mix(double thrust, V3 torque, double* command) {
    const PidSettings& s = settings_;
    double least = -kUnbounded;
    double most = kUnbounded;
    for (int j = 0; j < s.rotors; ++j) {
      command[j] = s.mixer[j][1] * torque.x() + s.mixer[j][2] * torque.y();
      least = std::max(least, (s.command_min[j] - command[j]) / s.mixer[j][0]);
      most = std::min(most, (s.command_max[j] - command[j]) / s.mixer[j][0]);
    }
    thrust = least <= most ? std::clamp(thrust, least, most) : (least + most) / 2;
    double share = 1;
    for (int j = 0; j < s.rotors; ++j) {
      command[j] = std::clamp(command[j] + s.mixer[j][0] * thrust, s.command_min[j], s.command_max[j]);
      const double yaw = s.mixer[j][3] * torque.z();
      if (yaw != 0) {
        share = std::min(share, ((yaw > 0 ? s.command_max[j] : s.command_min[j]) - command[j]) / yaw);
      }
    }
    for (int j = 0; j < s.rotors; ++j) {
      command[j] += share * s.mixer[j][3] * torque.z();
    }
    const double tilting = least <= most ? 1 : 0;
    unsaturated_ = {tilting, tilting, share < 1 ? 0.0 : 1.0};
  }

  static constexpr double kUnbounded = 1e300;

  V3 velocity_{};
  V3 rate_{};
  V3 velocity_integral_{};
  V3 rate_integral_{};
  V3 unsaturated_{};  // 1 on each axis whose last torque was given in full
  PidSettings settings_;
  double last_command_[hamadapt_host::kMaxActuators]{};
  bool started_ = false;
};

}  // namespace hamadapt::sim
