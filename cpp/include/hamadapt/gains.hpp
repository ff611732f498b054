// Default gains, which follow from the vehicle so that a new one flies untuned.
#pragma once

#include <algorithm>

#include "hamadapt/algebra.hpp"

namespace hamadapt {
namespace detail {

/// The actuators' authority on each axis: the unit of the estimator's and the network's channels.
/// The three forces share one unit, so that it does not depend on the frame.
template <typename S, int A>
void wrench_scale(const Vehicle<S, A>& vehicle, S (&scale)[6]) {
  for (int i = 0; i < 6; ++i) {
    scale[i] = 0;
    for (int j = 0; j < smaller(vehicle.actuators, A) && vehicle.free_axes[i]; ++j) {
      scale[i] +=
          std::abs(vehicle.input_matrix[i][j]) * (vehicle.command_max[j] - vehicle.command_min[j]) / 2;
    }
  }
  scale[0] = scale[1] = scale[2] = larger(scale[0], larger(scale[1], scale[2]));
  for (S& unit : scale) {
    unit = unit > 0 ? unit : 1;
  }
}

}  // namespace detail

template <typename S, int A>
Gains<S> default_gains(const Vehicle<S, A>& vehicle, Law law, S period, S delay = 0) {
  S scale[6];
  detail::wrench_scale(vehicle, scale);
  Gains<S> gains{};
  gains.response_time = std::min(vehicle.lag, std::max(S(0.02), vehicle.lag / 4));
  // Every bandwidth scales with the time that a command takes to act.
  const S latency = std::max(S(0.02), gains.response_time + period + delay / 2 + S(0.01));
  for (int i = 0; i < 3; ++i) {
    const S mass = vehicle.mass_matrix[i][i];
    const S inertia = vehicle.mass_matrix[3 + i][3 + i];
    const S turning = std::min(S(0.6) / latency, std::sqrt(scale[3 + i] / inertia / S(0.3))) /
                      (i == 2 && vehicle.multirotor ? 2 : 1);
    const S moving = std::min(S(0.3) / latency, S(6));
    gains.position[i] = mass * moving * moving;
    gains.velocity[i] = mass * moving * S(1.5);
    gains.attitude[i] = inertia * turning * turning;
    gains.rate[i] = inertia * turning * S(1.7);
  }
  gains.filter_bandwidth = 20;
  gains.force_adaptation = law == Law::kComposite ? 2 : 5;
  gains.torque_adaptation = 3;
  gains.actuator_adaptation = 3;
  gains.feature_adaptation = 3;
  gains.tracking_share = S(0.05);
  gains.rate_feedforward = S(0.5);
  gains.c_position = 1 / (scale[0] * scale[0]);
  gains.c_velocity = gains.c_position * gains.velocity[0];
  gains.c_attitude = 1 / (scale[5] * scale[5]);
  gains.c_rate = gains.c_attitude * gains.rate[2];
  gains.max_tilt = 1;
  gains.max_speed = 3;
  return gains;
}

}  // namespace hamadapt
