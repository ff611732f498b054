// The robust gains.
#pragma once

#include "hamadapt/vehicles/precise_gains.hpp"

namespace hamadapt::detail {

template <typename S>
constexpr S kAccelerometerBandwidth = 20;  // rad/s

template <typename S, int A>
Gains<S> robust_gains(const Config<S, A>& config) {
  Gains<S> gains = precise_gains(config.vehicle, config.law, config.period, config.delay);
  S scale[6];
  wrench_scale(config.vehicle, scale);
  gains.max_acceleration =
      config.vehicle.multirotor ? S(3.2) : S(0.3) * scale[0] / config.vehicle.mass_matrix[0][0];
  gains.max_jerk = 5 * gains.max_acceleration;
  return gains;
}

template <typename S, int A>
Gains<S> autopilot_gains(const Config<S, A>& config, bool precise) {
  Gains<S> gains = robust_gains(config);
  const InnerLoop<S>& inner = config.inner_loop;
  const S late = config.period / 2 + config.delay / 2 + (precise ? S(0.01) : S(0.03));
  const S turning = config.output == Output::kRates ? S(0.7) / (inner.rate_lag + late)
                                                    : S(1.3) / (inner.attitude_lag + late);
  const S mass = config.vehicle.mass_matrix[0][0];
  for (int i = 0; i < 3; ++i) {
    const S damping = i < 2 ? S(0.5) * turning : S(4.5);
    gains.velocity[i] = mass * damping;
    gains.position[i] = mass * damping * damping * S(0.42);
    gains.rate[i] = config.vehicle.mass_matrix[3 + i][3 + i] / inner.rate_lag;
    gains.attitude[i] = gains.rate[i] * (i < 2 ? turning : turning / 2);
  }
  gains.response_time = config.vehicle.lag;
  gains.smoothing_time = S(0.04);
  gains.filter_bandwidth = 6;
  gains.force_adaptation = S(1.2);
  gains.torque_adaptation = 0;
  gains.actuator_adaptation = S(1.5);
  gains.feature_adaptation = S(1.2);
  gains.rate_feedforward = S(0.2);
  gains.max_tilt = S(0.7);
  gains.max_speed = 2;
  gains.accelerometer_bandwidth = kAccelerometerBandwidth<S> / 2;
  return gains;
}

}  // namespace hamadapt::detail
