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
HAMADAPT_INLINE bool is_within(V3<S> vector, S length) {
  return squared(vector) < length * length;
}

/// 1 for each entry below `most` in size, and 0 for the others.
template <typename S>
V3<S> plausible_entries(V3<S> v, S most) {
  return {S(std::abs(v.x()) < most), S(std::abs(v.y()) < most), S(std::abs(v.z()) < most)};
}

/// `a` where `mask` is not zero, and otherwise `b`. A product would keep a NaN.
template <typename S>
HAMADAPT_STAGE V3<S> select(V3<S> mask, V3<S> a, V3<S> b) {
  return {mask.x() != 0 ? a.x() : b.x(), mask.y() != 0 ? a.y() : b.y(), mask.z() != 0 ? a.z() : b.z()};
}

}  // namespace hamadapt::detail
