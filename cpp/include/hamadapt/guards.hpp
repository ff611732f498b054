// What keeps bad input away from the motors and from the estimate.
#pragma once

#include "hamadapt/geometry.hpp"

// Each test here is written so that NaN fails it. None survives -ffast-math.
#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "hamadapt's guards need NaN: compile without -ffast-math, or add -fno-finite-math-only"
#endif

namespace hamadapt::detail {

template <typename S>
HAMADAPT_INLINE bool is_rotation(const Quaternion<S>& q) {
  const S square = dot(q, q);
  return square >= S(0.25) && square <= 4;
}

/// The bounds are far beyond any vehicle, and low enough that nothing overflows a float.
template <typename S>
Status check_input(const State<S>& state, const Reference<S>& reference) {
  const auto squares = [](const Vector3<S>& vector) HAMADAPT_ALWAYS { return v3(vector) * v3(vector); };
  const bool state_ok = sum(squares(state.position)) < S(1e18) &&
                        sum(squares(state.velocity_world) + squares(state.rate_body)) < S(1e8);
  const S large =
      sum(squares(reference.position) + squares(reference.acceleration) + squares(reference.jerk) +
          squares(reference.snap) + squares(reference.angular_acceleration_body));
  const S rates = sum(squares(reference.velocity) + squares(reference.rate_body)) +
                  reference.yaw_rate * reference.yaw_rate;
  const bool reference_ok = large < S(1e18) && rates < S(1e8) && std::abs(reference.yaw) < S(1e6) &&
                            is_rotation(quaternion(reference.quaternion_xyzw));
  return (state_ok ? kOk : kInvalidState) |
         (is_rotation(quaternion(state.quaternion_xyzw)) ? kOk : kInvalidQuaternion) |
         (reference_ok ? kOk : kInvalidReference);
}

/// Tells a jump in one signal from motion and from the sensor's usual noise, which it learns.
template <typename S>
struct JumpDetector {
  S noise;  // mean square

  /// `square` is that of the signal's distance from where the last sample leads.
  HAMADAPT_INLINE bool is_jump(S square, S floor) {
    const S most = floor * floor + 12 * noise;
    noise += S(0.02) * (smaller(square, most) - noise);
    return !(square <= most);
  }
};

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
