// The position loop: from the errors of position and velocity to a force.
#pragma once

#include "hamadapt/math/rotation.hpp"

namespace hamadapt::detail {

/// k_p e_p + k_v e_v, in the world frame.
template <typename S>
struct Pull {
  V3<S> force;
  bool limited;
};

template <typename S>
class PositionLoop {
 public:
  void configure(const Gains<S>& gains) {
    velocity_gain_ = v3(gains.velocity);
    closing_rate_ = v3(gains.position) * reciprocal(velocity_gain_);
    max_speed_ = gains.max_speed;
  }

  /// The speed of approach is limited to max_speed, and to what the vehicle can shed before it arrives.
  [[nodiscard]] HAMADAPT_INLINE Pull<S> pull(V3<S> error, V3<S> velocity_error) const {
    V3<S> approach = closing_rate_ * error;
    const S speed = squared(approach);
    const S braking = square(kBraking * max_speed_) * squared(error);  // that speed to the fourth
    const bool limited = speed > square(max_speed_) || speed * speed > braking;
    if (limited) {
      limit_norm(approach, smaller(std::sqrt(std::sqrt(braking)), max_speed_));
    }
    return {velocity_gain_ * (approach + velocity_error), limited};
  }

 private:
  static constexpr S kBraking = 4;  // 1/s: twice the deceleration over max_speed, for a stop in 0.5 s

  V3<S> velocity_gain_;
  V3<S> closing_rate_;
  S max_speed_;
};

/// What a multirotor's thrust is to be, in the world frame.
template <typename S>
struct DesiredForce {
  V3<S> force;  // with a positive z part
  V3<S> rate;
  V3<S> acceleration;
  S lift;  // force.z, but it may be as low as zero
};

template <typename S>
constexpr S kMostTurnRate = 12;  // rad/s fed forward: more comes only of a glitch in the reference

template <typename S>
class ForceLimits {
 public:
  void configure(S max_tilt, S weight, S max_thrust) {
    const Angle<S> tilt = cos_sin(max_tilt);
    tan_tilt_ = tilt.sin / tilt.cos;
    weight_ = weight;
    max_thrust_ = max_thrust;
  }

  /// Height comes first; the sideways force gets what the tilt limit and the thrust leave. True if limited.
  /// The direction is that of a lift of at least `least`. The rotors seem `strength` times as strong as
  /// usual.
  HAMADAPT_INLINE bool limit(DesiredForce<S>& desired, S least = 0, S strength = 1) const {
    const V3<S> force = desired.force;
    const S max_thrust = max_thrust_ * strength;
    desired.lift = clamp(force.z(), S(0), kMostLift * max_thrust);
    const S lift = clamp(force.z(), larger(kLeastLift * weight_, least), kMostLift * max_thrust);
    const S most = smaller(square(tan_tilt_ * lift), square(max_thrust) - square(lift));
    const S sideways = square(force.x()) + square(force.y());
    if (!(lift == force.z() && sideways <= most)) {
      desired.force = with_z(force * (sideways > most ? std::sqrt(most / sideways) : S(1)), lift);
      if (sideways > most || lift != least) {
        desired.rate = desired.acceleration = {};
        return true;
      }
    }
    limit_norm(desired.rate, kMostTurnRate<S> * lift);
    limit_norm(desired.acceleration, square(kMostTurnRate<S>) * lift);
    return false;
  }

  /// In a hover.
  [[nodiscard]] S most_sideways() const {
    return smaller(tan_tilt_ * weight_, std::sqrt(larger(square(max_thrust_) - square(weight_), S(0))));
  }

 private:
  static constexpr S kMostLift = S(0.95);  // of the thrust, so that some is left to steer with
  static constexpr S kLeastLift = S(0.2);  // of the weight, so that the force has a direction

  S tan_tilt_;
  S weight_;
  S max_thrust_;
};

}  // namespace hamadapt::detail
