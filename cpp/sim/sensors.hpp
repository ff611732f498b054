// The faults of sensing that depend on the motion. Those that do not come as a row of errors for each step.
#pragma once

#include "sim/body_state.hpp"

namespace hamadapt::sim {

/// The fields of hamadapt.sim.Sensing that are applied in the loop. A zero rate or cut-off turns its part
/// off.
struct SensorSettings {
  double delay;
  double fix_rate;
  double flow_coupling;
  double flow_lag;
  double heading;
  double imu_cutoff;
  double resolution;
  double gravity[3];
  double velocity_lag[3];
};

/// A second-order Butterworth filter, exact for an input that is linear between its samples.
class LowPass {
 public:
  V3 update(V3 input, double cutoff, double dt) {
    if (dt > 0 && cutoff > 0) {
      const double pole = std::sqrt(2.0) * detail::kPi<double> * cutoff;  // its real and its imaginary part
      const V3 ramp = (input - input_) * (1 / dt);
      const V3 gap = output_ - input_ + ramp * (1 / pole);
      const V3 gap_rate = rate_ - ramp;
      const double cos = std::exp(-pole * dt) * std::cos(pole * dt);
      const double sin = std::exp(-pole * dt) * std::sin(pole * dt);
      output_ = input - ramp * (1 / pole) + gap * (cos + sin) + gap_rate * (sin / pole);
      rate_ = ramp + gap_rate * (cos - sin) - gap * (2 * pole * sin);
    } else {
      output_ = input;
    }
    input_ = input;
    return output_;
  }

 private:
  V3 input_{};
  V3 output_{};
  V3 rate_{};
};

class Sensors {
 public:
  explicit Sensors(const SensorSettings& settings)
      : heading_{{0, 0, std::sin(settings.heading / 2)}, std::cos(settings.heading / 2)},
        settings_(settings) {}

  /// `error` is of position, body rotation vector, velocity and rate, and NaN where a signal is missing.
  /// `dt` is the time since the last call, and zero at the first.
  BodyState measure(BodyState state, const double* error, double time, double dt) {
    state.rate = gyro_.update(state.rate, settings_.imu_cutoff, dt);
    const V3 lag = v3(settings_.velocity_lag);
    velocity_ = dt > 0
                    ? state.velocity + (velocity_ - state.velocity) * lag * reciprocal(lag + V3{dt, dt, dt})
                    : state.velocity;
    state.velocity = velocity_;
    if (settings_.flow_coupling != 0) {
      couple_flow(state, dt);
    }
    state = state.plus({v3(error), {}, v3(error + 6), v3(error + 9)}, 1);
    state.attitude = turn(settings_.heading != 0 ? heading_ * state.attitude : state.attitude, v3(error + 3));
    state.normalize();
    if (settings_.resolution > 0) {
      state.position = rounded(state.position);
      state.velocity = rounded(state.velocity);
    }
    if (settings_.fix_rate > 0) {
      const double fix = std::floor(time * settings_.fix_rate + kRounding);
      if (fix != fix_) {
        fix_ = fix;
        held_ = state;
      }
      state.position = held_.position + v3(error) * 0.0;  // which keeps a NaN
      state.velocity = held_.velocity + v3(error + 6) * 0.0;
    }
    return state;
  }

  /// As an IMU integrates it, the mean since the last call. At the first, the body is not accelerating.
  V3 specific_force(const BodyState& state, double dt) {
    const V3 acceleration = dt > 0 ? (state.velocity - last_.velocity) * (1 / dt) : V3{};
    const BodyState midway =
        dt > 0 ? state.plus(last_, dot(state.attitude, last_.attitude) < 0 ? -1 : 1) : state;
    last_ = state;
    return accelerometer_.update(into(rotation_of(midway.attitude), acceleration - v3(settings_.gravity)),
                                 settings_.imu_cutoff, dt);
  }

 private:
  static constexpr double kRounding = 1e-9;  // of a period, so that a fix due on a step is not a step late

  [[nodiscard]] V3 rounded(V3 value) const {
    const V3 counts = value * (1 / settings_.resolution);
    return V3{std::round(counts.x()), std::round(counts.y()), std::round(counts.z())} * settings_.resolution;
  }

  /// A flow sensor takes part of a tilt for travel.
  void couple_flow(BodyState& state, double dt) {
    const V3 tilt = rotation_of(state.attitude).z * V3{1, 1, 0};
    if (dt > 0) {
      const double lag = settings_.flow_lag;
      const V3 rate = (tilt - tilt_) * (1 / dt);
      flow_rate_ = rate + (flow_rate_ - rate) * (lag > 0 ? std::exp(-dt / lag) : 0);
    } else {
      first_tilt_ = tilt;
    }
    tilt_ = tilt;
    state.velocity = state.velocity + flow_rate_ * settings_.flow_coupling;
    state.position =
        state.position + (tilt - first_tilt_ - flow_rate_ * settings_.flow_lag) * settings_.flow_coupling;
  }

  Quaternion heading_;
  LowPass gyro_;
  LowPass accelerometer_;
  BodyState held_{};
  BodyState last_{};
  V3 velocity_{};
  V3 first_tilt_{};
  V3 tilt_{};
  V3 flow_rate_{};
  SensorSettings settings_;
  double fix_ = -1;
};

}  // namespace hamadapt::sim
