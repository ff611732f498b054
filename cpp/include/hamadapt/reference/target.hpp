// What the loops track.
#pragma once

#include "hamadapt/math/rotation.hpp"

namespace hamadapt::detail {

template <typename S>
constexpr S kLongOutage =
    S(0.5);  // s without feedback, after which a multirotor sinks: no dropout is so long

/// A position in the world, and its derivatives.
template <typename S>
struct Path {
  V3<S> position;
  V3<S> velocity;
  V3<S> acceleration;
  V3<S> jerk;
  V3<S> snap;

  /// Moves on by `t` seconds, at a constant snap.
  HAMADAPT_STAGE void advance(S t) {
    position = position + (velocity + (acceleration + (jerk + snap * (t / 4)) * (t / 3)) * (t / 2)) * t;
    velocity = velocity + (acceleration + (jerk + snap * (t / 3)) * (t / 2)) * t;
    acceleration = acceleration + (jerk + snap * (t / 2)) * t;
    jerk = jerk + snap * t;
  }
};

template <typename S>
HAMADAPT_INLINE bool same(const Path<S>& a, const Path<S>& b) {
  return same(a.position, b.position) && same(a.velocity, b.velocity) &&
         same(a.acceleration, b.acceleration) && same(a.jerk, b.jerk) && same(a.snap, b.snap);
}

template <typename S>
struct Target {
  Path<S> path;
  V3<S> tracked;  // 1 for each world axis whose position counts
  S yaw;
  S yaw_rate;
  S yaw_acceleration;
  Quaternion<S> attitude;  // after the yaw, for a body that turns freely
  V3<S> rate;
  V3<S> angular_acceleration;
};

}  // namespace hamadapt::detail
