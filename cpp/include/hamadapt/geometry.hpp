// SO(3) and the tracking errors on it. Rotations map the body frame to the world.
#pragma once

#include <cmath>
#include <limits>

#include "hamadapt/types.hpp"

namespace hamadapt {
namespace detail {

template <typename S>
constexpr S kPi = S(3.14159265358979323846);

/// (cos, sin) of an angle below 1e6 rad, in bounded time. The C library's range reduction would
/// take half of the firmware's stack budget.
template <typename S>
Vector<S, 2> cos_sin(S angle) {
  const S turns = angle * (1 / (2 * kPi<S>));
  const S whole = static_cast<S>(static_cast<std::int32_t>(turns + (turns < 0 ? S(-0.5) : S(0.5))));
  const S half = (angle - whole * (2 * kPi<S>)) / 2;
  constexpr int kTerms = sizeof(S) > 4 ? 11 : 7;
  const S square = half * half;
  S cosine = 1;
  S sine = 1;
  for (int k = 2 * kTerms - 2; k > 0; k -= 2) {
    cosine = 1 - square * (S(1) / static_cast<S>(k * (k - 1))) * cosine;
    sine = 1 - square * (S(1) / static_cast<S>(k * (k + 1))) * sine;
  }
  sine *= half;
  return {1 - 2 * sine * sine, 2 * sine * cosine};
}

/// The Hamilton product of quaternions stored x, y, z, w.
template <typename S>
Vector4<S> multiply(const Vector4<S>& a, const Vector4<S>& b) {
  return {a[3] * b[0] + a[0] * b[3] + a[1] * b[2] - a[2] * b[1],
          a[3] * b[1] - a[0] * b[2] + a[1] * b[3] + a[2] * b[0],
          a[3] * b[2] + a[0] * b[1] - a[1] * b[0] + a[2] * b[3],
          a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2]};
}

/// q turned by a small body rotation vector; exact to third order, and not normalised.
template <typename S>
Vector4<S> turn(const Vector4<S>& q, const Vector3<S>& angle) {
  const Vector3<S> half = angle * (S(0.5) + angle.squaredNorm() * (S(1) / 24));
  return multiply(q, Vector4<S>(half[0], half[1], half[2], 1));
}

/// The squared angle between two attitudes while it is small; 4 at half a turn. Any length or sign.
template <typename S>
S squared_angle(const Vector4<S>& a, const Vector4<S>& b) {
  const S dot = a.dot(b);
  return 4 - 4 * dot * dot / (a.squaredNorm() * b.squaredNorm());
}

}  // namespace detail

/// The rotation of a quaternion of any non-zero length.
template <typename S>
Matrix3<S> rotation_from_xyzw(const Vector4<S>& q) {
  const S scale = 2 / q.squaredNorm();
  const S x = q[0];
  const S y = q[1];
  const S z = q[2];
  const S w = q[3];
  Matrix3<S> r;
  r << 1 - scale * (y * y + z * z), scale * (x * y - z * w), scale * (x * z + y * w),  //
      scale * (x * y + z * w), 1 - scale * (x * x + z * z), scale * (y * z - x * w),   //
      scale * (x * z - y * w), scale * (y * z + x * w), 1 - scale * (x * x + y * y);
  return r;
}

template <typename S>
Matrix3<S> so3_exp(const Vector3<S>& rotation_vector) {
  const S angle = rotation_vector.norm();
  const Vector<S, 2> half = detail::cos_sin(angle / 2);
  const Vector3<S> axis = rotation_vector * (angle > 0 ? half[1] / angle : S(0.5));
  return rotation_from_xyzw(Vector4<S>(axis[0], axis[1], axis[2], half[0]));
}

/// The rotation vector, of length 0 to pi. The way through the quaternion is accurate at both ends.
template <typename S>
Vector3<S> so3_log(const Matrix3<S>& rotation) {
  const Eigen::AngleAxis<S> turn{Eigen::Quaternion<S>(rotation)};
  return turn.angle() * turn.axis();
}

/// e_R = (R*' R - R' R*)^v / 2, without its gain, from `relative` = R*' R.
template <typename S>
Vector3<S> attitude_error(const Matrix3<S>& relative) {
  const Matrix3<S>& e = relative;
  return Vector3<S>(e(2, 1) - e(1, 2), e(0, 2) - e(2, 0), e(1, 0) - e(0, 1)) / 2;
}

/// e_omega = omega - R' R* omega*, from `relative` = R*' R.
template <typename S>
Vector3<S> rate_error(const Matrix3<S>& relative, const Vector3<S>& rate, const Vector3<S>& target_rate) {
  return rate - relative.transpose() * target_rate;
}

namespace detail {

/// e_R, but never shorter than 0.1 near half a turn, where it would vanish and leave the body stuck.
template <typename S>
Vector3<S> unstuck_attitude_error(const Matrix3<S>& relative) {
  constexpr S kFloor = S(0.1);
  Vector3<S> error = attitude_error(relative);
  if (relative.trace() > 0 || error.squaredNorm() > kFloor * kFloor) {
    return error;
  }
  int largest = 0;
  relative.diagonal().maxCoeff(&largest);
  Vector3<S> axis = relative.col(largest) + relative.row(largest).transpose();
  axis[largest] += 1 - relative.trace();
  return axis * ((axis.dot(error) < 0 ? -kFloor : kFloor) / axis.norm());
}

/// A multirotor's error: the shortest turn of the thrust axis, and the heading apart from it, so
/// that a heading error never disturbs the thrust. It is e_R for small errors, and each part keeps
/// its full size beyond a quarter turn.
template <typename S>
Vector3<S> tilt_and_heading_error(const Matrix3<S>& relative) {
  const Matrix3<S>& e = relative;
  Vector3<S> error(e(2, 1), -e(2, 0), (e(1, 0) - e(0, 1)) / 2);
  if (e(2, 2) < 0) {
    const S sine = std::sqrt(error[0] * error[0] + error[1] * error[1]);
    return sine > S(1e-4) ? Vector3<S>(error[0] / sine, error[1] / sine, 0) : Vector3<S>(1, 0, 0);
  }
  if (e(0, 0) + e(1, 1) < 0) {
    error[2] = (error[2] < 0 ? S(-0.5) : S(0.5)) * (1 + e(2, 2));
  }
  return error;
}

}  // namespace detail
}  // namespace hamadapt
