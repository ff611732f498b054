// What the rules for default gains share.
#pragma once

#include "hamadapt/body.hpp"

namespace hamadapt::detail {

/// Makes the paper's law an integrator well below `pace`, the position loop's bandwidth. A learned column is
/// one authority, `scale`, in size. `turning` is the body axis that stands for all three.
template <typename S>
void set_paper_law(Gains<S>& gains, const S (&scale)[6], int turning, S pace) {
  constexpr S kSlower = S(0.1);  // than that loop
  constexpr S kDamped = S(0.5);  // of the feedback's own ratio of damping to stiffness
  gains.c_position = kSlower * pace / square(scale[0]);
  gains.c_velocity = kDamped * gains.c_position * gains.velocity[0];
  gains.c_attitude = kSlower * pace / square(scale[3 + turning]);
  gains.c_rate = kDamped * gains.c_attitude * gains.rate[turning];
}

/// The estimator's bandwidths, as multiples of the outermost loop's.
struct Pacing {
  float filter;
  float force;
  float torque;
  float actuator;
  float feature;
};

template <typename S>
void set_pacing(Gains<S>& gains, const Pacing& pacing, S pace) {
  gains.filter_bandwidth = pace * static_cast<S>(pacing.filter);
  gains.force_adaptation = pace * static_cast<S>(pacing.force);
  gains.torque_adaptation = pace * static_cast<S>(pacing.torque);
  gains.actuator_adaptation = pace * static_cast<S>(pacing.actuator);
  gains.feature_adaptation = pace * static_cast<S>(pacing.feature);
}

/// The feedback of one of the six axes, from its `stiffness` (1/s^2) and `damping` (1/s) for a unit mass.
template <typename S, int A>
void set_loop(Gains<S>& gains, const Vehicle<S, A>& vehicle, int axis, S stiffness, S damping) {
  const S inertia = larger(vehicle.mass_matrix[axis][axis], S(1e-9));
  (axis < 3 ? gains.position[axis] : gains.attitude[axis - 3]) = inertia * stiffness;
  (axis < 3 ? gains.velocity[axis] : gains.rate[axis - 3]) = inertia * damping;
}

}  // namespace hamadapt::detail
