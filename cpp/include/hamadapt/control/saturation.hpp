// What to give up of a wrench that is beyond the actuators, where there are none to spare. The order of
// the axes then has a closed form.
#pragma once

#include "hamadapt/math/algebra.hpp"

namespace hamadapt::detail {

template <typename S, int A>
struct Limits {
  PerActuator<S, A> low;
  PerActuator<S, A> high;
  int count;
};

/// The largest share, up to 1, of `extra` on top of `base` for which some collective thrust keeps
/// every rotor within its limits. All are in units of collective thrust.
template <typename S, int A>
S feasible_share(const PerActuator<S, A>& base, const PerActuator<S, A>& extra, const Limits<S, A>& limits) {
  // Two opposite rotors may have no room left, and need none for yaw. Rounding must not decide that.
  const S rounding = S(1e-5) * (limits.high[0] - limits.low[0]);
  S share = 1;
  for (int i = 0; i < limits.count; ++i) {
    for (int j = 0; j < i; ++j) {
      const bool rises = extra[i] > extra[j];  // i towards its upper limit, as j goes towards its lower
      const S spread = std::abs(extra[i] - extra[j]);
      const S apart = base[i] - base[j];
      const S room = rises ? limits.high[i] - limits.low[j] - apart : limits.high[j] - limits.low[i] + apart;
      if (const S asked = spread * share - rounding; asked > room && asked > 0) {
        share = larger(room, S(0)) / spread;
      }
    }
  }
  return share;
}

/// The collective thrust nearest to `thrust` at which the rotors can also give `torques`.
template <typename S, int A>
S nearest_thrust(S thrust, const PerActuator<S, A>& torques, const Limits<S, A>& limits) {
  for (int i = 0; i < limits.count; ++i) {
    thrust = clamp(thrust, limits.low[i] - torques[i], limits.high[i] - torques[i]);
  }
  return thrust;
}

/// For a wrench beyond the limits. Roll and pitch come first, keeping their ratio. Yaw gets what fits at
/// the thrust asked for, or else up to 15% of a rotor's range at the cost of thrust. It spoils `limits`.
template <typename S, int A>
void fit_multirotor(const S (&inverse_input)[6][A], const V6<S>& wrench, Limits<S, A>& limits,
                    PerActuator<S, A>& output) {
  constexpr S kYawReserve = S(0.15);  // so that the heading is not lost at full thrust
  PerActuator<S, A> tilt;             // NOLINT(*-member-init): a firmware's memset is slow
  PerActuator<S, A> yaw;              // NOLINT(*-member-init)
  for (int i = 0; i < A; ++i) {
    const S per_share = i < limits.count ? 1 / inverse_input[2][i] : S(0);
    tilt[i] =
        (inverse_input[3][i] * wrench.angular.x() + inverse_input[4][i] * wrench.angular.y()) * per_share;
    yaw[i] = inverse_input[5][i] * wrench.angular.z() * per_share;
    limits.low[i] *= per_share;
    limits.high[i] *= per_share;
  }
  const S tilt_share = feasible_share({}, tilt, limits);
  for (S& each : tilt.values) {
    each *= tilt_share;
  }
  S thrust = nearest_thrust(wrench.linear.z(), tilt, limits);
  S yaw_share = feasible_share(tilt, yaw, limits);
  for (int i = 0; i < limits.count; ++i) {
    const S room = yaw[i] > 0 ? limits.high[i] - tilt[i] - thrust : tilt[i] + thrust - limits.low[i];
    const S allowed = larger(room, kYawReserve * (limits.high[i] - limits.low[i]));
    if (std::abs(yaw[i]) * yaw_share > allowed) {
      yaw_share = allowed / std::abs(yaw[i]);
    }
  }
  for (int i = 0; i < limits.count; ++i) {
    tilt[i] += yaw[i] * yaw_share;
  }
  thrust = nearest_thrust(wrench.linear.z(), tilt, limits);
  for (int i = 0; i < limits.count; ++i) {
    output[i] = inverse_input[2][i] * (tilt[i] + thrust);
  }
}

/// Shortens the outputs as a whole, so that the wrench keeps its direction.
template <typename S, int A>
void fit_rigid_body(const Limits<S, A>& limits, PerActuator<S, A>& output) {
  S share = 1;
  for (int i = 0; i < limits.count; ++i) {
    const S reach = output[i] > 0 ? limits.high[i] : -limits.low[i];
    if (reach > 0 && std::abs(output[i]) * share > reach) {
      share = reach / std::abs(output[i]);
    }
  }
  for (S& each : output.values) {
    each *= share;
  }
}

}  // namespace hamadapt::detail
