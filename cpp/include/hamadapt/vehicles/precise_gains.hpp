// The precise gains: stiff, for a vehicle whose state is nearly exact and whose lag and delay are known.
// Each loop is as fast as two limits allow: the time that a command takes to act, and the actuators'
// authority, which a small error must not use up. The numbers are fixed, so that results stay repeatable.
#pragma once

#include "hamadapt/body.hpp"

namespace hamadapt::detail {

/// The estimator's bandwidths, as multiples of the outermost loop's.
struct Pacing {
  float filter;
  float force;
  float torque;
  float actuator;
  float feature;
};

/// What a model predicts, the estimator need not chase: it can be slower, and so quieter.
constexpr Pacing pacing_of(bool multirotor, bool learned) {
  if (multirotor) {
    return learned ? Pacing{0.48F, 0.49F, 0.28F, 0.73F, 0.73F} : Pacing{1.5F, 0.9F, 0.2F, 0.7F, 0.73F};
  }
  return learned ? Pacing{1.6F, 0.27F, 0.27F, 0.6F, 0.35F} : Pacing{2.7F, 0.9F, 0.9F, 0.4F, 0.35F};
}

template <typename S, int A>
Gains<S> precise_gains(const Vehicle<S, A>& vehicle, Law law, S period, S delay) {
  const bool multirotor = vehicle.multirotor;
  S scale[6];
  wrench_scale(vehicle, scale);
  Gains<S> gains{};
  gains.response_time = smaller(vehicle.lag, larger(S(0.011), vehicle.lag / (multirotor ? S(6.5) : S(4))));
  const S acting = gains.response_time + (period + delay) / 2;
  const S latency = larger(multirotor ? S(0.028) : S(0.035), acting + S(0.01));
  // In rad/s, such that an error of `reach` (m or rad) takes the whole authority, at most.
  const auto bandwidth = [&](int axis, S per_latency, S reach) {
    return smaller(std::sqrt(scale[axis] / vehicle.mass_matrix[axis][axis] / reach), per_latency / latency);
  };
  const auto turning_speed = [&](int axis) { return bandwidth(axis, S(0.742), S(0.85)); };
  const S agility = smaller(turning_speed(3), turning_speed(4));
  // Sideways motion goes through two loops, and so has the least margin when rotors saturate.
  const S tilting = smaller(agility, S(0.742) / (acting + S(0.0123)));
  const S rotor_speeds[6] = {
      S(0.343) * tilting,       S(0.343) * tilting, S(0.446) * agility, tilting, tilting,
      S(0.4) * turning_speed(5)};
  constexpr S kRotorDamping[6] = {S(1.32), S(1.32), S(1.12), S(1.53), S(1.53), S(1.6)};
  S pace = 1;  // the bandwidth of the first free axis
  for (int i = 5; i >= 0; --i) {
    const S free_speed = i < 3 ? bandwidth(i, S(0.35), S(0.08)) : bandwidth(i, S(0.5), S(0.3));
    const S speed = multirotor ? rotor_speeds[i] : free_speed;
    const S inertia = larger(vehicle.mass_matrix[i][i], S(1e-9));
    S* const stiffness = i < 3 ? &gains.position[i] : &gains.attitude[i - 3];
    S* const damping = i < 3 ? &gains.velocity[i] : &gains.rate[i - 3];
    *stiffness = inertia * speed * speed;
    *damping = inertia * speed * (multirotor ? kRotorDamping[i] : S(1.6));
    pace = vehicle.free_axes[i] ? speed : pace;
  }
  pace = multirotor ? S(0.343) * agility : pace;
  const Pacing pacing = pacing_of(multirotor, law == Law::kComposite);
  gains.smoothing_time = S(0.18) / pace;
  gains.filter_bandwidth = pace * static_cast<S>(pacing.filter);
  gains.force_adaptation = pace * static_cast<S>(pacing.force);
  gains.torque_adaptation = pace * static_cast<S>(pacing.torque);
  gains.actuator_adaptation = pace * static_cast<S>(pacing.actuator);
  gains.feature_adaptation = pace * static_cast<S>(pacing.feature);
  gains.tracking_share = S(0.03);
  gains.rate_feedforward = S(0.45);
  // In the features' gauge, these make the paper's law an integrator well below the loop's bandwidth.
  const int turning = multirotor ? 0 : 2;
  gains.c_position = S(0.1) * pace / (scale[0] * scale[0]);
  gains.c_velocity = S(0.5) * gains.c_position * gains.velocity[0];
  gains.c_attitude = S(0.1) * pace / (scale[3 + turning] * scale[3 + turning]);
  gains.c_rate = S(0.5) * gains.c_attitude * gains.rate[turning];
  gains.max_tilt = 1;
  gains.max_speed = smaller(smaller(S(0.25) * pace, S(0.2) * scale[0] / vehicle.mass_matrix[0][0]), S(2));
  return gains;
}

}  // namespace hamadapt::detail
