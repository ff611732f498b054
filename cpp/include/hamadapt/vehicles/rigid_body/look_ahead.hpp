// A body that cannot push sideways steers a point ahead of it, at l = (L, 0, 0). That point's acceleration,
//
//     a = dv/dt + omega x v + d(omega)/dt x l + omega x (omega x l),
//
// has L times the yaw acceleration as its sideways part, at any speed. So the law has no singularity at rest
// or in reverse. The heading follows the point as a trailer does: it is stable going ahead, and a body that
// is sent backwards for long turns round, with its point still on the path.
#pragma once

#include "hamadapt/state/motion.hpp"

namespace hamadapt::detail {

/// 1 for body y if yaw steers it, and for z if pitch does.
template <typename S, int A>
V3<S> steered_axes(const Vehicle<S, A>& vehicle) {
  bool driven[6];
  driven_axes(vehicle, driven);
  const bool steers = vehicle.look_ahead > 0 && driven[0] && driven[5] && !driven[1];
  return {0, S(steers), S(steers && vehicle.passive_axes[2] && driven[4])};
}

/// With the position and the velocity of the point `distance` ahead.
template <typename S>
Motion<S> ahead_of(Motion<S> motion, S distance) {
  const M3<S>& r = motion.place.rotation;
  motion.place.position = motion.place.position + r.x * distance;
  motion.velocity_world = motion.velocity_world + r * cross(motion.twist.angular, V3<S>{distance, 0, 0});
  return motion;
}

template <typename S>
class LookAhead {
 public:
  template <int A>
  void configure(const Config<S, A>& config) {
    const Vehicle<S, A>& vehicle = config.vehicle;
    distance_ = vehicle.look_ahead;
    steered_ = steered_axes(vehicle);
    per_mass_ = 1 / vehicle.mass_matrix[0][0];
    damping_ = config.gains.velocity[0] * per_mass_;
    slides_ = steered_ * mask_of<S>(vehicle.passive_axes).linear;
    reverses_ = false;
    for (int j = 0; j < vehicle.actuators; ++j) {
      const S push = vehicle.input_matrix[0][j];
      reverses_ = reverses_ || smaller(push * vehicle.command_min[j], push * vehicle.command_max[j]) < 0;
    }
  }

  [[nodiscard]] bool is_on() const { return distance_ > 0; }
  [[nodiscard]] S distance() const { return distance_; }
  [[nodiscard]] V3<S> steered() const { return steered_; }

  /// The axes of the turn that steer.
  [[nodiscard]] V3<S> steering() const { return {0, steered_.z(), steered_.y()}; }

  /// The point's acceleration that a feedback force stands for. All is in the body frame. `asked` is the
  /// reference's velocity, and `away` the distance to it.
  [[nodiscard]] V3<S> feedback(V3<S> force, V3<S> velocity, V3<S> asked, S away) const {
    const V3<S> acceleration = force * per_mass_;
    if (reverses_) {
      return acceleration;
    }
    // A body that cannot reverse has to move ahead in order to turn. That is not worth it for a target within
    // the look-ahead. It turns towards a target behind it as towards one abeam.
    const V3<S> wanted = with_z(velocity - acceleration * (1 / damping_), S(0));
    const S speed = larger(std::sqrt(squared(wanted)) * clamp(away / distance_ - 1, S(0), S(1)),
                           (std::sqrt(squared(with_z(asked, S(0)))) - asked.x()) / 2);
    const S sideways = wanted.x() < 0 ? std::copysign(speed, wanted.y()) : wanted.y();
    return with_z((velocity - V3<S>{larger(wanted.x(), speed), sideways, 0}) * damping_, acceleration.z());
  }

  /// The rate of the twist that adds `acceleration` to the point, in the body frame.
  [[nodiscard]] V6<S> twist_rate(V3<S> acceleration) const {
    const V3<S> across = acceleration * steered_;
    return {acceleration - across, V3<S>{0, -across.z(), across.y()} * (1 / distance_)};
  }

  /// The point's acceleration if the driven axes keep their speeds. `sliding` is the acceleration that the
  /// other forces would give the body.
  [[nodiscard]] V3<S> coasting(const V6<S>& twist, V3<S> sliding) const {
    return cross(twist.angular, twist.linear + cross(twist.angular, V3<S>{distance_, 0, 0})) +
           sliding * slides_;
  }

 private:
  V3<S> steered_;
  V3<S> slides_;  // 1 on the steered axes that are free
  S distance_;
  S per_mass_;
  S damping_;  // 1/s
  bool reverses_;
};

}  // namespace hamadapt::detail
