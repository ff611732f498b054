// Contact with the ground.
#pragma once

#include "hamadapt/math/rotation.hpp"

namespace hamadapt::detail {

/// Notices a multirotor that stands on the ground or is held. In flight, a change of the compensation
/// moves the vehicle; on the ground the compensation runs away while pose and error stay as they are.
template <typename S>
struct GroundDetector {
  enum class Event { kNone, kAnchored, kGrounded };

  V3<S> position;  // smoothed
  S miss;          // smoothed square of the tracking error, 1 at 5 mm or 0.05 rad
  S peak_miss;
  S still_time;
  bool grounded;
  // From when the vehicle was last seen to move, or to be on target:
  V3<S> anchor_position;
  Quaternion<S> anchor_attitude;
  V6<S> anchor_disturbance;
  V3<S> target;  // the reference position when it was found grounded

  /// At kAnchored the caller saves the weights, and at kGrounded it goes back to them. `per_scale` turns
  /// a wrench into a share of the actuators' authority.
  HAMADAPT_INLINE Event update(const State<S>& state, V3<S> wanted, const V6<S>& error,
                               const V6<S>& disturbance, const V6<S>& feedback, const V6<S>& per_scale,
                               bool at_limit, bool first, S dt) {
    const Quaternion<S> attitude = quaternion(state.quaternion_xyzw);
    const S blend = smaller(20 * dt, S(1));
    position = position + (v3(state.position) - position) * (first ? 1 : blend);
    miss += blend *
            (smaller(squared(error.linear) * S(1 / 25e-6) + squared(error.angular) * S(1 / 25e-4), S(1e4)) -
             miss);
    peak_miss = larger(miss, peak_miss);
    // A new target may be the take-off, which should not have to wait until the vehicle has moved.
    const bool released =
        grounded ? squared(wanted - target) > S(0.001 * 0.001) : miss < 1 || miss < S(0.3) * peak_miss;
    if (first || released || squared(position - anchor_position) > S(0.015 * 0.015) ||
        squared_angle(attitude, anchor_attitude) > S(0.04 * 0.04)) {
      *this = {position, miss, miss, 0, false, position, attitude, disturbance, wanted};
      return Event::kAnchored;
    }
    still_time += dt;
    if (grounded || still_time < S(0.5)) {
      return Event::kNone;
    }
    const V6<S> change = (disturbance - anchor_disturbance) * per_scale;
    const V6<S> pull = feedback * per_scale;
    const auto ran_away = [at_limit](S by, S against) {
      return by > S(0.1 * 0.1) && (at_limit || by > 4 * against);
    };
    grounded = ran_away(squared(change.linear), squared(pull.linear)) ||
               ran_away(squared(change.angular), squared(pull.angular)) ||
               squared(pull.angular) > S(0.25 * 0.25);  // In flight, such a torque would turn the vehicle.
    target = wanted;
    return grounded ? Event::kGrounded : Event::kNone;
  }
};

}  // namespace hamadapt::detail
