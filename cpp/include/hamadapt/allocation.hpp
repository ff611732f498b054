// From a wrench to actuator outputs within their limits.
#pragma once

#include "hamadapt/algebra.hpp"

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
  S share = 1;
  for (int i = 0; i < limits.count; ++i) {
    for (int j = 0; j < limits.count; ++j) {
      const S spread = extra[i] - extra[j];
      const S room = larger(limits.high[i] - limits.low[j] - (base[i] - base[j]), S(0));
      if (spread * share > room) {
        share = room / spread;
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
  PerActuator<S, A> tilt{};
  PerActuator<S, A> yaw{};
  for (int i = 0; i < limits.count; ++i) {
    const S per_share = 1 / inverse_input[2][i];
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
    const S allowed = larger(room, S(0.15) * (limits.high[i] - limits.low[i]));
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

/// Shortens the outputs as a whole, so that the wrench keeps its direction. An actuator that cannot
/// reverse is left to be clipped.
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

/// The command that gives `wrench` through actuators whose output is (1 + fault) times their command.
/// It is within the limits whatever the wrench. Returns kOk, kSaturated or kNumerical.
template <typename S, int A>
Status allocate(const S (&inverse_input)[6][A], bool multirotor, const Limits<S, A>& limits, const S* faults,
                const V6<S>& wrench, PerActuator<S, A>& command) {
  const auto& g = inverse_input;
  PerActuator<S, A> output;  // NOLINT(*-member-init): filled below
  const V3<S> force = wrench.linear;
  const V3<S> torque = wrench.angular;
  for (int j = 0; j < A; ++j) {
    output[j] = (g[0][j] * force.x() + g[1][j] * force.y() + g[2][j] * force.z()) +
                (g[3][j] * torque.x() + g[4][j] * torque.y() + g[5][j] * torque.z());
  }
  for (int j = 0; j < A; ++j) {
    command[j] = output[j] / (1 + faults[j]);
  }
  bool fits = true;
  for (int j = 0; j < A; ++j) {
    fits = fits && command[j] >= limits.low[j] && command[j] <= limits.high[j];
  }
  if (fits) {
    return kOk;
  }
  Limits<S, A> reach = limits;
  S size = 0;
  for (int j = 0; j < A; ++j) {
    reach.low[j] *= 1 + faults[j];
    reach.high[j] *= 1 + faults[j];
    size += std::abs(output[j]);
  }
  Status status = kSaturated;
  if (!(size < S(1e30))) {
    output = {};
    status = kNumerical;
  } else if (multirotor) {
    fit_multirotor(inverse_input, wrench, reach, output);
  } else {
    fit_rigid_body(reach, output);
  }
  for (int j = 0; j < A; ++j) {
    command[j] = clamp(output[j] / (1 + faults[j]), limits.low[j], limits.high[j]);
  }
  return status;
}

}  // namespace hamadapt::detail
