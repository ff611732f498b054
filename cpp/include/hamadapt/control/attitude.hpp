// The attitude loop: from a desired force or a reference to an attitude, and from its error to a rate.
#pragma once

#include "hamadapt/control/position.hpp"
#include "hamadapt/reference/target.hpp"

namespace hamadapt::detail {

template <typename S>
struct DesiredAttitude {
  M3<S> rotation;
  V3<S> rate;          // in the target's own frame
  V3<S> acceleration;  // likewise
};

/// The attitude that points body z along a force with a positive z part, at a Z-Y-X yaw; and its
/// rates, from the force's first two derivatives.
template <typename S>
HAMADAPT_INLINE DesiredAttitude<S> attitude_for_force(const DesiredForce<S>& desired, Angle<S> yaw,
                                                      S yaw_rate, S yaw_acceleration = 0) {
  const V3<S> force = desired.force;
  const auto ahead = [yaw](V3<S> v) { return yaw.cos * v.x() + yaw.sin * v.y(); };
  const V3<S> normal{yaw.cos * force.z(), yaw.sin * force.z(), -ahead(force)};
  const S thrust = std::sqrt(squared(force));
  const S per_thrust = 1 / thrust;
  const S per_normal = 1 / std::sqrt(squared(normal));
  const V3<S> z = force * per_thrust;
  const V3<S> x = normal * per_normal;
  const V3<S> y = cross(z, x);
  const S per_cos_roll = thrust * per_normal;
  const S left_z = yaw.cos * z.y() - yaw.sin * z.x();
  const S thrust_rate = dot(z, desired.rate);

  const S p = -dot(y, desired.rate) * per_thrust;
  const S q = dot(x, desired.rate) * per_thrust;
  const S r = (yaw_rate * ahead(x) + q * left_z) * per_cos_roll;
  const S dp = (-dot(y, desired.acceleration) - 2 * thrust_rate * p) * per_thrust + q * r;
  const S dq = (dot(x, desired.acceleration) - 2 * thrust_rate * q) * per_thrust - p * r;
  const S dr =
      (yaw_acceleration * ahead(x) + 2 * yaw_rate * (r * ahead(y) - q * ahead(z)) + (dq - p * r) * left_z) *
          per_cos_roll -
      p * q;
  return {{x, y, z}, {p, q, r}, {dp, dq, dr}};
}

/// Rz(yaw) R(quaternion), and its rates.
template <typename S>
HAMADAPT_INLINE DesiredAttitude<S> attitude_of_target(const Target<S>& target, Angle<S> yaw) {
  const auto turned = [yaw](V3<S> v) {
    return V3<S>{yaw.cos * v.x() - yaw.sin * v.y(), yaw.sin * v.x() + yaw.cos * v.y(), v.z()};
  };
  const M3<S> tilt = rotation_of(target.attitude);
  const V3<S> turning = transposed(tilt).z * target.yaw_rate;
  const V3<S> rate = target.rate;
  return {{turned(tilt.x), turned(tilt.y), turned(tilt.z)},
          rate + turning,
          target.angular_acceleration + cross(turning, rate)};
}

/// In the body frame. The rate to have is feedforward + correction.
template <typename S>
struct DesiredRate {
  V3<S> feedforward;
  V3<S> correction;
  V3<S> acceleration;
  V3<S> attitude_error;
};

template <typename S>
class AttitudeLoop {
 public:
  void configure(const Gains<S>& gains) {
    closing_rate_ = v3(gains.attitude) * reciprocal(v3(gains.rate));
    const S fastest = larger(closing_rate_.x(), closing_rate_.y());
    linear_range_ = gains.max_tilt_acceleration > 0
                        ? gains.max_tilt_acceleration / larger(square(fastest), S(1e-6))
                        : S(2);
  }

  /// `error_of` is one of the errors of math/rotation.hpp.
  template <typename Error>
  HAMADAPT_INLINE DesiredRate<S> rate(const M3<S>& rotation, const DesiredAttitude<S>& desired,
                                      const Error& error_of) const {
    const M3<S> relative = into(desired.rotation, rotation);
    const V3<S> error = error_of(relative);
    V3<S> closed = error;
    if (const S tilt = square(error.x()) + square(error.y()); tilt > square(linear_range_)) {
      // The rate from which a constant deceleration ends at the edge of that range, at the rate asked for
      // there.
      closed =
          with_z(error * std::sqrt(linear_range_ * (2 * std::sqrt(tilt) - linear_range_) / tilt), error.z());
    }
    return {into(relative, desired.rate), -(closing_rate_ * closed), into(relative, desired.acceleration),
            error};
  }

 private:
  V3<S> closing_rate_;  // 1/s
  S linear_range_;      // rad of tilt error
};

}  // namespace hamadapt::detail
