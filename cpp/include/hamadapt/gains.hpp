// Default gains, which follow from the vehicle so that a new one flies untuned.
#pragma once

#include "hamadapt/body.hpp"

namespace hamadapt {

/// Each loop is as fast as two limits allow: the time that a command takes to act, and the actuators'
/// authority, which a small error must not use up. The constants come from searches in simulation.
template <typename S, int A>
Gains<S> default_gains(const Vehicle<S, A>& vehicle, Law law, S period, S delay = 0) {
  using detail::larger;
  using detail::smaller;
  S scale[6];
  detail::wrench_scale(vehicle, scale);
  Gains<S> gains{};
  gains.response_time = smaller(vehicle.lag, larger(S(0.018), vehicle.lag / 4));
  const S latency = larger(S(0.035), gains.response_time + (period + delay) / 2 + S(0.01));
  // In rad/s, such that an error of `reach` (m or rad) takes the whole authority, at most.
  const auto bandwidth = [&](int axis, S per_latency, S reach) {
    return smaller(std::sqrt(scale[axis] / vehicle.mass_matrix[axis][axis] / reach), per_latency / latency);
  };
  const S tilting = smaller(bandwidth(3, S(0.72), S(1.2)), bandwidth(4, S(0.72), S(1.2)));
  S pace = 0;  // of the outermost loop
  for (int i = 5; i >= 0; --i) {
    S speed = i < 3 ? bandwidth(i, S(0.35), S(0.08)) : bandwidth(i, S(0.5), S(0.3));
    if (vehicle.multirotor) {
      speed = i < 3 ? S(0.36) * tilting : i < 5 ? tilting : S(0.4) * bandwidth(i, S(0.72), S(1.2));
    }
    const S inertia = larger(vehicle.mass_matrix[i][i], S(1e-9));
    (i < 3 ? gains.position : gains.attitude)[i % 3] = inertia * speed * speed;
    (i < 3 ? gains.velocity : gains.rate)[i % 3] = inertia * speed * (i < 3 && vehicle.multirotor ? S(1.4) : S(1.6));
    pace = vehicle.free_axes[i] ? speed : pace;
  }
  // What a model predicts, the estimator need not chase: it can be slower, and so quieter.
  const bool learned = law == Law::kComposite;
  gains.smoothing_time = S(0.25) / pace;
  gains.filter_bandwidth = pace * (learned ? S(1.6) : S(2.7));
  gains.force_adaptation = pace * (learned ? S(0.27) : S(0.9));
  gains.torque_adaptation = pace * (learned || vehicle.multirotor ? S(0.27) : S(0.9));
  gains.actuator_adaptation = pace * (learned ? S(0.6) : S(0.4));
  gains.feature_adaptation = pace * S(0.35);
  gains.tracking_share = S(0.05);
  gains.rate_feedforward = S(0.4);
  // In the features' gauge, these make the paper's law an integrator well below the loop's bandwidth.
  const int turning = vehicle.multirotor ? 0 : 2;
  gains.c_position = S(0.1) * pace / (scale[0] * scale[0]);
  gains.c_velocity = S(0.5) * gains.c_position * gains.velocity[0];
  gains.c_attitude = S(0.1) * pace / (scale[3 + turning] * scale[3 + turning]);
  gains.c_rate = S(0.5) * gains.c_attitude * gains.rate[turning];
  gains.max_tilt = 1;
  gains.max_speed = 2;
  return gains;
}

}  // namespace hamadapt
