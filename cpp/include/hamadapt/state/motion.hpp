// The values that describe a vehicle's motion and what acts on it.
#pragma once

#include "hamadapt/body.hpp"

namespace hamadapt::detail {

template <typename S>
struct Motion {
  Place<S> place;
  Quaternion<S> attitude;  // of place.rotation
  V3<S> velocity_world;
  V6<S> twist;  // zero on the axes that are not free
};

/// The world axes along which neither position nor velocity has been known for too long.
template <typename S>
struct Blindness {
  V3<S> axes;  // 1 for each
  S time;      // s since they were known, or 0 if there are none
};

/// The estimated disturbance, other than the actuators' own faults.
template <typename S>
struct Disturbance {
  V3<S> force_world;
  V3<S> force_rate_world;
  V3<S> torque;
  V3<S> torque_rate;
};

/// The shares of their feedback that loops have given up, because they oscillate.
template <typename S>
struct GivenUp {
  // Of what the rate loop gives up, for each loop around it, which would otherwise ring in turn.
  static constexpr S kAround = S(0.4);

  S tilt;
  V3<S> position;  // along each axis of the world
};

/// What drove the vehicle over a period, by our model of its actuators or of its autopilot.
template <typename S, int A>
struct Applied {
  V6<S> wrench;              // the mean of g f
  PerActuator<S, A> output;  // the mean of f
};

}  // namespace hamadapt::detail
