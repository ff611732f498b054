// What keeps bad input away from the motors and from the estimate.
#pragma once

#include "hamadapt/math/rotation.hpp"

// Each test here is written so that NaN fails it. None survives -ffast-math.
#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "hamadapt's guards need NaN: compile without -ffast-math, or add -fno-finite-math-only"
#endif

namespace hamadapt::detail {

/// Far beyond any vehicle, and low enough that nothing overflows a float.
template <typename S>
struct Plausible {
  static constexpr S kLength = S(1e9);  // m, and its derivatives from the second on
  static constexpr S kSpeed = S(1e4);   // m/s or rad/s
  static constexpr S kAngle = S(1e6);   // rad, the most that cos_sin takes
  static constexpr S kNorm = 2;         // of a quaternion, or its inverse: more is no rounding error
};

template <typename S>
HAMADAPT_INLINE bool is_rotation(const Quaternion<S>& q) {
  const S size = dot(q, q);
  return size >= 1 / square(Plausible<S>::kNorm) && size <= square(Plausible<S>::kNorm);
}

template <typename S>
Status check_input(const State<S>& state, const Reference<S>& reference) {
  using Most = Plausible<S>;
  const auto squares = [](const Vector3<S>& vector) HAMADAPT_ALWAYS { return v3(vector) * v3(vector); };
  const bool state_ok = sum(squares(state.position)) < square(Most::kLength) &&
                        sum(squares(state.velocity_world) + squares(state.rate_body)) < square(Most::kSpeed);
  const S large =
      sum(squares(reference.position) + squares(reference.acceleration) + squares(reference.jerk) +
          squares(reference.snap) + squares(reference.angular_acceleration_body));
  const S rates =
      sum(squares(reference.velocity) + squares(reference.rate_body)) + square(reference.yaw_rate);
  const bool reference_ok = large < square(Most::kLength) && rates < square(Most::kSpeed) &&
                            std::abs(reference.yaw) < Most::kAngle &&
                            is_rotation(quaternion(reference.quaternion_xyzw));
  return (state_ok ? kOk : kInvalidState) |
         (is_rotation(quaternion(state.quaternion_xyzw)) ? kOk : kInvalidQuaternion) |
         (reference_ok ? kOk : kInvalidReference);
}

}  // namespace hamadapt::detail
