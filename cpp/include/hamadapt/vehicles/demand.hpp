// What the law of each kind of vehicle takes and gives.
#pragma once

#include "hamadapt/control/allocation.hpp"
#include "hamadapt/control/rate.hpp"
#include "hamadapt/estimate/estimator.hpp"

namespace hamadapt::detail {

/// What the common stages need to know of a kind.
struct Traits {
  Priority priority;
  bool lags_in_speed;    // an actuator lags in the root of its output
  bool tracks_attitude;  // the reference's attitude and its rates are used
  bool senses_ground;
};

template <typename S>
struct Demand {
  V6<S> wrench;
  V6<S> feedback;  // e + K_d M^-1 P_e, as limited
  V6<S> trim;      // the wrench to give if the next step has no feedback
  TrackingError<S> error;
  S thrust_rate;
  bool limited;
};

/// The time that a command takes to act.
template <typename S, int A>
S lead_time(const Config<S, A>& config) {
  return smaller(config.vehicle.lag, config.gains.response_time) + config.period / 2;
}

}  // namespace hamadapt::detail
