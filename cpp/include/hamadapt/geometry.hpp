// Rotations and the tracking errors on them, in the public types.
#pragma once

#include "hamadapt/math/rotation.hpp"

namespace hamadapt {

/// The rotation of a quaternion of any non-zero length.
template <typename S>
Matrix3<S> rotation_from_xyzw(const Vector4<S>& quaternion_xyzw) {
  return detail::to_eigen(detail::rotation_of(detail::quaternion(quaternion_xyzw)));
}

template <typename S>
Matrix3<S> so3_exp(const Vector3<S>& rotation_vector) {
  const detail::V3<S> vector = detail::v3(rotation_vector);
  const S angle = std::sqrt(squared(vector));
  const detail::Angle<S> half = detail::cos_sin(angle / 2);
  return detail::to_eigen(
      detail::rotation_of<S>({vector * (angle > 0 ? half.sin / angle : S(0.5)), half.cos}));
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
  return detail::to_eigen(detail::sine_error(detail::m3(relative)));
}

/// e_omega = omega - R' R* omega*, from `relative` = R*' R.
template <typename S>
Vector3<S> rate_error(const Matrix3<S>& relative, const Vector3<S>& rate, const Vector3<S>& target_rate) {
  return detail::to_eigen(
      detail::turning_error(detail::m3(relative), detail::v3(rate), detail::v3(target_rate)));
}

}  // namespace hamadapt
