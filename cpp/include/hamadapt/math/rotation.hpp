// SO(3) and the tracking errors on it. Rotations map the body frame to the world.
#pragma once

#include "hamadapt/math/algebra.hpp"

namespace hamadapt::detail {

template <typename S>
constexpr S kPi = S(3.14159265358979323846);

template <typename S>
struct Angle {
  S cos;
  S sin;
};

/// The same direction from -pi to pi, for an angle below 1e9 rad.
template <typename S>
HAMADAPT_INLINE S wrapped(S angle) {
  const S turns = angle * (1 / (2 * kPi<S>));
  return angle -
         static_cast<S>(static_cast<std::int32_t>(turns + (turns < 0 ? S(-0.5) : S(0.5)))) * (2 * kPi<S>);
}

/// For an angle below 1e6 rad, in bounded time. The C library's range reduction would take half of the
/// firmware's stack budget.
template <typename S>
Angle<S> cos_sin(S angle) {
  const S half = wrapped(angle) / 2;
  constexpr int kTerms = sizeof(S) > 4 ? 11 : 7;
  const S power = half * half;
  S cosine = 1;
  S sine = 1;
  HAMADAPT_UNROLL for (int k = 2 * kTerms - 2; k > 0; k -= 2) {
    cosine = 1 - power * (S(1) / static_cast<S>(k * (k - 1))) * cosine;
    sine = 1 - power * (S(1) / static_cast<S>(k * (k + 1))) * sine;
  }
  sine *= half;
  return {1 - 2 * sine * sine, 2 * sine * cosine};
}

/// Need not have unit length.
template <typename S>
struct Quaternion {
  V3<S> xyz;
  S w;
};

template <typename S>
HAMADAPT_INLINE Quaternion<S> quaternion(const Vector4<S>& xyzw) {
  return {v3(xyzw.data()), xyzw.data()[3]};
}

template <typename S>
HAMADAPT_INLINE S dot(const Quaternion<S>& a, const Quaternion<S>& b) {
  return dot(a.xyz, b.xyz) + a.w * b.w;
}

template <typename S>
HAMADAPT_INLINE Quaternion<S> operator*(const Quaternion<S>& a, const Quaternion<S>& b) {
  return {b.xyz * a.w + a.xyz * b.w + cross(a.xyz, b.xyz), a.w * b.w - dot(a.xyz, b.xyz)};
}

/// q turned by a small body rotation vector; exact to third order, and not normalised.
template <typename S>
Quaternion<S> turn(const Quaternion<S>& q, V3<S> angle) {
  return q * Quaternion<S>{angle * (S(0.5) + squared(angle) * (S(1) / 24)), 1};
}

template <typename S>
HAMADAPT_INLINE M3<S> rotation_of(const Quaternion<S>& q) {
  const S scale = 2 / dot(q, q);
  const S x = q.xyz.x();
  const S y = q.xyz.y();
  const S z = q.xyz.z();
  const S w = q.w;
  return {{1 - scale * (y * y + z * z), scale * (x * y + z * w), scale * (x * z - y * w)},
          {scale * (x * y - z * w), 1 - scale * (x * x + z * z), scale * (y * z + x * w)},
          {scale * (x * z + y * w), scale * (y * z - x * w), 1 - scale * (x * x + y * y)}};
}

template <typename S>
Quaternion<S> normalized(const Quaternion<S>& q) {
  const S scale = 1 / std::sqrt(dot(q, q));
  return {q.xyz * scale, q.w * scale};
}

/// The body rotation vector from `a` to `b` while it is small; several radians long near half a turn.
template <typename S>
V3<S> turn_between(const Quaternion<S>& a, const Quaternion<S>& b) {
  constexpr S kLeast = S(0.1);  // cosine of half the angle, for unit quaternions
  const Quaternion<S> between = Quaternion<S>{-a.xyz, a.w} * b;
  return between.xyz * (2 / (between.w < 0 ? smaller(between.w, -kLeast) : larger(between.w, kLeast)));
}

/// Of a rotation whose z axis is above the horizon.
template <typename S>
Quaternion<S> upright_quaternion(const M3<S>& r) {
  // With z above the horizon, the larger of q.w and q.z is at least a half.
  const S flat = r.x.x() + r.y.y();
  const S twist = r.x.y() - r.y.x();
  return normalized(flat >= 0
                        ? Quaternion<S>{{r.y.z() - r.z.y(), r.z.x() - r.x.z(), twist}, 1 + r.z.z() + flat}
                        : Quaternion<S>{{r.z.x() + r.x.z(), r.y.z() + r.z.y(), 1 + r.z.z() - flat}, twist});
}

/// The Z-Y-X yaw, by Newton's method from the nearest quarter turn. It is 0 if x points straight up.
template <typename S>
HAMADAPT_APART S yaw_of(const M3<S>& r) {
  const S x = r.x.x();
  const S y = r.x.y();
  S yaw = std::abs(x) >= std::abs(y) ? (x < 0 ? kPi<S> : S(0)) : (y < 0 ? -kPi<S> : kPi<S>) / 2;
  for (int i = 0; i < 3 && x * x + y * y > S(1e-12); ++i) {
    const Angle<S> guess = cos_sin(yaw);
    yaw += (y * guess.cos - x * guess.sin) / (x * guess.cos + y * guess.sin);
  }
  return yaw;
}

// In the errors below, `e` is R*' R.

/// e_R = (R*' R - R' R*)^v / 2, without its gain.
template <typename S>
HAMADAPT_INLINE V3<S> sine_error(const M3<S>& e) {
  return V3<S>{e.y.z() - e.z.y(), e.z.x() - e.x.z(), e.x.y() - e.y.x()} * S(0.5);
}

/// e_R, but never shorter than 0.1 near half a turn, where it would vanish and leave the body stuck.
template <typename S>
V3<S> unstuck_error(const M3<S>& e) {
  constexpr S kFloor = S(0.1);
  const V3<S> error = sine_error(e);
  const S trace = e.x.x() + e.y.y() + e.z.z();
  if (trace > 0 || squared(error) > kFloor * kFloor) {
    return error;
  }
  // Each column of e + e' + (1 - trace) I lies along the axis; take the longest.
  const M3<S> rows = transposed(e);
  V3<S> axis = e.z + rows.z + V3<S>{0, 0, 1 - trace};
  if (e.x.x() >= e.y.y() && e.x.x() >= e.z.z()) {
    axis = e.x + rows.x + V3<S>{1 - trace, 0, 0};
  } else if (e.y.y() >= e.z.z()) {
    axis = e.y + rows.y + V3<S>{0, 1 - trace, 0};
  }
  return axis * ((dot(axis, error) < 0 ? -kFloor : kFloor) / std::sqrt(squared(axis)));
}

/// A multirotor's error: the shortest turn of the thrust axis, and the heading apart from it, so
/// that a heading error never disturbs the thrust. It is e_R for small errors, and each part keeps
/// its full size beyond a quarter turn.
template <typename S>
HAMADAPT_INLINE V3<S> tilt_and_heading_error(const M3<S>& e) {
  const V3<S> error{e.y.z(), -e.x.z(), (e.x.y() - e.y.x()) / 2};
  if (e.z.z() < 0) {
    const S sine = std::sqrt(error.x() * error.x() + error.y() * error.y());
    return sine > S(1e-4) ? V3<S>{error.x() / sine, error.y() / sine, 0} : V3<S>{1, 0, 0};
  }
  if (e.x.x() + e.y.y() < 0) {
    return with_z(error, (error.z() < 0 ? S(-0.5) : S(0.5)) * (1 + e.z.z()));
  }
  return error;
}

/// e_omega = omega - R' R* omega*.
template <typename S>
HAMADAPT_INLINE V3<S> turning_error(const M3<S>& e, V3<S> rate, V3<S> target_rate) {
  return rate - into(e, target_rate);
}

}  // namespace hamadapt::detail
