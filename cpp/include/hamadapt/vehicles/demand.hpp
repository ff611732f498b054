// What the law of each kind of vehicle takes and gives.
#pragma once

#include "hamadapt/control/allocation.hpp"
#include "hamadapt/control/rate.hpp"
#include "hamadapt/estimate/estimator.hpp"
#include "hamadapt/monitors/land_detector.hpp"
#include "hamadapt/reference/reference_filter.hpp"

namespace hamadapt::detail {

/// What the common stages need to know of a kind.
template <typename S>
struct Traits {
  V6<S> modelled;    // 1 on the axes whose wrench is known, and whose disturbance is estimated
  S weight;          // N that its thrust must carry; 0 for a body that does not take off
  S affordable_yaw;  // rad/s^2, or 0 if a turn needs no shaping
  S sinking;         // of the weight: what it gives up in a long outage
  Braking<S> braking;
  Priority priority;
  bool lags_in_speed;    // An actuator lags in the root of its output.
  bool tracks_attitude;  // The reference's attitude and its rates are used.
};

template <typename S>
struct Situation {
  const Motion<S>& motion;
  const Target<S>& target;
  const Disturbance<S>& disturbance;
  Angle<S> heading;  // of the target's yaw
  Stance<S> stance;
  GivenUp<S> given_up;
  // Of the rotors together. It is mostly a payload in disguise, which changes neither their limit nor their
  // torque.
  S efficiency;
};

template <typename S>
struct Demand {
  V6<S> wrench;
  V6<S> feedback;  // e + K_d M^-1 P_e, as limited
  V6<S> trim;      // the wrench to give if the next step has no feedback
  TrackingError<S> error;
  DesiredAttitude<S> desired;
  V3<S> rate;              // to have, feedback included
  Quaternion<S> attitude;  // for an autopilot
  S thrust_rate;
  bool limited;
};

/// The time that a command takes to act.
template <typename S, int A>
S lead_time(const Config<S, A>& config) {
  return smaller(config.vehicle.lag, config.gains.response_time) + config.period / 2;
}

}  // namespace hamadapt::detail
