// From a wrench to actuator outputs within their limits.
#pragma once

#include <algorithm>

#include "hamadapt/types.hpp"

namespace hamadapt::detail {

template <typename S, int A>
struct Limits {
  Vector<S, A> low;
  Vector<S, A> high;
  int count;

  [[nodiscard]] bool hold(const Vector<S, A>& output) const {
    return (output - low).cwiseMin(high - output).minCoeff() >= 0;
  }
};

/// The largest share, up to 1, of `extra` on top of `base` for which some collective thrust keeps
/// every rotor within its limits. All are in units of collective thrust.
template <typename S, int A>
S feasible_share(const Vector<S, A>& base, const Vector<S, A>& extra, const Limits<S, A>& limits) {
  S share = 1;
  for (int i = 0; i < limits.count; ++i) {
    for (int j = 0; j < limits.count; ++j) {
      const S spread = extra[i] - extra[j];
      const S room = std::max(S(0), limits.high[i] - limits.low[j] - (base[i] - base[j]));
      if (spread * share > room) {
        share = room / spread;
      }
    }
  }
  return share;
}

/// Roll and pitch come first, keeping their ratio. Yaw gets what fits at the thrust asked for, or else
/// up to 15% of a rotor's range at the cost of thrust. Thrust gives way last. True if saturated.
template <typename S, int A>
bool allocate_multirotor(const Matrix<S, A, 6>& inverse_input, const Vector6<S>& wrench,
                         const Limits<S, A>& limits, Vector<S, A>& output) {
  Vector<S, A> tilt = inverse_input.col(3) * wrench[3] + inverse_input.col(4) * wrench[4];
  Vector<S, A> yaw = inverse_input.col(5) * wrench[5];
  output = inverse_input.col(2) * wrench[2] + tilt + yaw;
  if (limits.hold(output)) {
    return false;
  }
  Limits<S, A> scaled = limits;
  for (int i = 0; i < limits.count; ++i) {
    const S per_share = 1 / inverse_input(i, 2);
    tilt[i] *= per_share;
    yaw[i] *= per_share;
    scaled.low[i] *= per_share;
    scaled.high[i] *= per_share;
  }
  const auto nearest_thrust = [&](const Vector<S, A>& torques) {
    S thrust = wrench[2];
    for (int i = 0; i < limits.count; ++i) {
      thrust = clamp(thrust, scaled.low[i] - torques[i], scaled.high[i] - torques[i]);
    }
    return thrust;
  };
  tilt *= feasible_share<S, A>(Vector<S, A>::Zero(), tilt, scaled);
  const S thrust = nearest_thrust(tilt);
  S yaw_share = feasible_share(tilt, yaw, scaled);
  for (int i = 0; i < limits.count; ++i) {
    const S room = yaw[i] > 0 ? scaled.high[i] - tilt[i] - thrust : tilt[i] + thrust - scaled.low[i];
    const S allowed = std::max(room, S(0.15) * (scaled.high[i] - scaled.low[i]));
    if (std::abs(yaw[i]) * yaw_share > allowed) {
      yaw_share = allowed / std::abs(yaw[i]);
    }
  }
  tilt += yaw * yaw_share;
  output = inverse_input.col(2).array() * (tilt.array() + nearest_thrust(tilt));
  return true;
}

/// The least-squares outputs, shortened as a whole so that the wrench keeps its direction. An
/// actuator that cannot reverse is left for the caller to clip. True if saturated.
template <typename S, int A>
bool allocate_rigid_body(const Matrix<S, A, 6>& inverse_input, const Vector6<S>& wrench,
                         const Limits<S, A>& limits, Vector<S, A>& output) {
  output.noalias() = inverse_input * wrench;
  if (limits.hold(output)) {
    return false;
  }
  S share = 1;
  for (int i = 0; i < limits.count; ++i) {
    const S reach = output[i] > 0 ? limits.high[i] : -limits.low[i];
    if (reach > 0 && std::abs(output[i]) * share > reach) {
      share = reach / std::abs(output[i]);
    }
  }
  output *= share;
  return true;
}

}  // namespace hamadapt::detail
