// What keeps bad input away from the motors and from the estimate.
#pragma once

#include <algorithm>

#include "hamadapt/geometry.hpp"

namespace hamadapt::detail {

// Each test below is written so that NaN fails it. None survives -ffast-math.
#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "hamadapt's guards need NaN: compile without -ffast-math, or add -fno-finite-math-only"
#endif

template <typename S>
bool is_rotation(const Vector4<S>& quaternion) {
  const S squared = quaternion.squaredNorm();
  return squared >= S(0.25) && squared <= 4;
}

/// The bounds are far beyond any vehicle, and low enough that nothing overflows a float.
template <typename S>
Status check_input(const State<S>& state, const Reference<S>& reference) {
  const bool state_ok = state.position.squaredNorm() < S(1e18) &&
                        state.velocity_world.squaredNorm() + state.rate_body.squaredNorm() < S(1e8);
  const S derivatives = reference.acceleration.squaredNorm() + reference.jerk.squaredNorm() +
                        reference.snap.squaredNorm() + reference.angular_acceleration_body.squaredNorm();
  const S rates = reference.velocity.squaredNorm() + reference.rate_body.squaredNorm() +
                  reference.yaw_rate * reference.yaw_rate;
  const bool reference_ok = reference.position.squaredNorm() + derivatives < S(1e18) && rates < S(1e8) &&
                            std::abs(reference.yaw) < S(1e6) && is_rotation(reference.quaternion_xyzw);
  return (state_ok ? kOk : kInvalidState) | (is_rotation(state.quaternion_xyzw) ? kOk : kInvalidQuaternion) |
         (reference_ok ? kOk : kInvalidReference);
}

/// Tells a jump in the state from motion and from the sensors' usual noise, which it learns.
template <typename S>
struct JumpDetector {
  Vector4<S> noise;  // mean squares of the jumps in position, attitude, velocity and rate

  /// `jump` holds the squares of how far the state is from where the last one leads. `slack` is what an
  /// unknown force and torque could have added to the velocity and the rate.
  bool is_jump(const Vector4<S>& jump, S velocity_slack, S rate_slack) {
    const Vector4<S> floor(S(0.05), S(0.1), S(0.1) + velocity_slack, S(0.3) + rate_slack);
    const Vector4<S> most = floor.cwiseAbs2() + 12 * noise;
    noise += S(0.02) * (jump.cwiseMin(most) - noise);
    return (most - jump).minCoeff() < 0;
  }
};

/// Notices a multirotor that stands on the ground or is held. In flight, a change of the compensation
/// moves the vehicle; on the ground the compensation runs away while pose and error stay as they are.
template <typename S, int Weights>
struct GroundDetector {
  Vector3<S> position;  // smoothed
  S miss;               // smoothed tracking error, 1 where it starts to count
  S peak_miss;
  S still_time;
  bool grounded;
  // From when the vehicle was last seen to move, or to be on target:
  Vector3<S> anchor_position;
  Vector4<S> anchor_quaternion;
  Vector6<S> anchor_disturbance;
  Vector<S, Weights> anchor_weights;

  /// `disturbance` and `feedback` are in units of the actuators' authority. True at the moment when
  /// the vehicle is found grounded: the caller then goes back to anchor_weights.
  bool update(const State<S>& state, S squared_distance, S squared_turn, const Vector6<S>& disturbance,
              const Vector6<S>& feedback, bool at_limit, const Vector<S, Weights>& weights, S dt) {
    const S blend = std::min(S(1), 20 * dt);
    position += blend * (state.position - position);
    miss += blend * (std::min(squared_distance * S(1 / 25e-6) + squared_turn * S(1 / 25e-4), S(1e4)) - miss);
    peak_miss = std::max(peak_miss, miss);
    const bool moved = (position - anchor_position).squaredNorm() > S(0.015 * 0.015) ||
                       squared_angle(state.quaternion_xyzw, anchor_quaternion) > S(0.04 * 0.04);
    if (moved || (!grounded && (miss < 1 || miss < S(0.3) * peak_miss))) {
      anchor(state, disturbance, weights);
      return false;
    }
    still_time += dt;
    if (grounded || still_time < S(0.5)) {
      return false;
    }
    const Vector6<S> change = disturbance - anchor_disturbance;
    const auto ran_away = [at_limit](const Vector3<S>& by, const Vector3<S>& pull) {
      return by.squaredNorm() > S(0.1 * 0.1) && (at_limit || by.squaredNorm() > 4 * pull.squaredNorm());
    };
    grounded = ran_away(linear(change), linear(feedback)) || ran_away(angular(change), angular(feedback));
    return grounded;
  }

  void anchor(const State<S>& state, const Vector6<S>& disturbance, const Vector<S, Weights>& weights) {
    anchor_position = position;
    anchor_quaternion = state.quaternion_xyzw;
    anchor_disturbance = disturbance;
    anchor_weights = weights;
    peak_miss = miss;
    still_time = 0;
    grounded = false;
  }
};

}  // namespace hamadapt::detail
