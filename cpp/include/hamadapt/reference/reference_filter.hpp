// The reference filter: the target is the reference plus an offset. The offset takes up each of the
// reference's discontinuities, and dies away within limits. A smooth reference has none, and passes with no
// lag.
#pragma once

#include "hamadapt/reference/setpoint_hold.hpp"
#include "hamadapt/state/motion.hpp"

namespace hamadapt::detail {

/// The speed at which to close a `distance`, over that distance: 1 / `time` when near, and when far what
/// `braking` can shed.
template <typename S>
HAMADAPT_INLINE S closing_rate(S distance, S time, S braking) {
  return 2 / (time + std::sqrt(time * time + 2 * distance / braking));
}

/// The accelerations with which a vehicle can stop, in m/s^2.
template <typename S>
struct Braking {
  S sideways;
  S up;
  S down;
};

template <typename S>
class ReferenceFilter {
 public:
  struct Memory {
    Path<S> offset;
    Path<S> last;  // input
    V3<S> tracked;
    bool active;
  };

  template <int A>
  void configure(const Config<S, A>& config, const Braking<S>& braking) {
    const Gains<S>& gains = config.gains;
    braking_ = braking;
    free_ = free_mask(config.vehicle).linear;
    free_ = config.vehicle.look_ahead > 0 ? V3<S>{1, 1, free_.z()} : free_;
    const int axis = free_.x() > 0 ? 0 : free_.y() > 0 ? 1 : 2;
    max_speed_ = kCruise * gains.max_speed;
    max_acceleration_ = squared(free_) > 0 ? gains.max_acceleration : S(0);
    max_jerk_ = gains.max_jerk > 0 ? gains.max_jerk : S(1e6);
    // It lags as the position loop itself would, but no less than the period and the jerk allow.
    time_ = smaller(gains.velocity[axis] / larger(gains.position[axis], S(1e-12)), kLongestTime);
    const S mass = config.vehicle.mass_matrix[axis][axis];
    time_ = tilts(config.vehicle) ? smaller(time_, kDampedTime * mass / gains.velocity[axis]) : time_;
    time_ = larger(time_, larger(kPoles[2] * config.period, kRampTimes * max_acceleration_ / max_jerk_));
    slack_[0] = kSlack * max_acceleration_ * mass / larger(gains.position[axis], S(1e-12));
    slack_[1] = kSlack * max_acceleration_ * mass / gains.velocity[axis];
  }

  [[nodiscard]] bool is_on() const { return max_acceleration_ > 0; }

  /// Starts from a vehicle at `position` and `velocity`. What the loops can close gently is left to them.
  HAMADAPT_APART void restart(Memory& memory, const Target<S>& target, V3<S> position, V3<S> velocity) const {
    const auto beyond = [](V3<S> error, S slack) {
      V3<S> near = error;
      limit_norm(near, slack);
      return error - near;
    };
    memory.offset = {beyond((position - target.path.position) * target.tracked * free_, slack_[0]),
                     beyond((velocity - target.path.velocity) * free_, slack_[1]),
                     {},
                     {},
                     {}};
    limit_norm(memory.offset.velocity, max_speed_);
    memory.active = true;
  }

  /// Takes up what does not follow from the last input. `position` is the vehicle's.
  HAMADAPT_STAGE void follow(Memory& memory, const Target<S>& target, bool smooth, V3<S> position,
                             S dt) const {
    const Path<S>& now = target.path;
    Path<S>& offset = memory.offset;
    Path<S>& last = memory.last;
    if (memory.active) {
      offset.advance(smaller(dt, time_ / kPoles[2]));
    }
    last.advance(smaller(dt, kLongestTime));
    const V3<S> both = target.tracked * memory.tracked;
    const V3<S> shift = (last.position - now.position) * both;
    if (smooth && same(target.tracked, memory.tracked) &&
        is_within(shift, (max_speed_ + kSmoothSpeed) * dt) &&
        is_within(last.velocity - now.velocity, kSmoothAcceleration * dt) &&
        is_within(last.acceleration - now.acceleration, max_acceleration_ / 2)) {
      return;
    }
    offset.position =
        (offset.position * both + shift + (position - now.position) * (target.tracked - both)) * free_;
    offset.velocity = (offset.velocity + last.velocity - now.velocity) * free_;
    offset.acceleration = (offset.acceleration + last.acceleration - now.acceleration) * free_;
    offset.jerk = (offset.jerk + last.jerk - now.jerk) * free_;
    // A wild reference that has gone again must leave no more behind than these.
    limit_norm(offset.velocity, kRoom * max_speed_ + std::sqrt(squared(now.velocity)));
    limit_norm(offset.acceleration,
               larger(kRoom * max_acceleration_, braking_.up) + std::sqrt(squared(now.acceleration)));
    limit_norm(offset.jerk, larger(kRoom, braking_.up / max_acceleration_) * max_jerk_);
    memory.active = true;
  }

  /// Adds the offset to the target. True if it is at a limit.
  HAMADAPT_STAGE bool shape(Memory& memory, Target<S>& target) const {
    Path<S>& path = target.path;
    Path<S>& offset = memory.offset;
    memory.last = path;
    memory.tracked = target.tracked;
    if (!memory.active) {
      return false;
    }
    offset.position = offset.position * target.tracked;
    const S distance = squared(offset.position);
    if (distance + squared(offset.velocity) + squared(offset.acceleration) + squared(offset.jerk) <
        square(kSettled)) {
      offset = {};
      memory.active = false;
      return false;
    }
    V3<S> velocity =
        offset.position * -closing_rate(std::sqrt(distance), time_, kBraking * max_acceleration_);
    bool limited = limit_norm(velocity, max_speed_);
    V3<S> acceleration = (velocity - offset.velocity) * (kPoles[0] / time_);
    const S allowed = allowance(acceleration, path.velocity + offset.velocity);
    limited = limit_norm(acceleration, allowed) || limited;
    V3<S> whole = path.acceleration + acceleration;
    const S most = larger(allowed, std::sqrt(squared(path.acceleration)) + kCatchingUp * max_acceleration_);
    if (limit_norm(whole, most)) {
      acceleration = whole - path.acceleration;
    }
    V3<S> jerk = (acceleration - offset.acceleration) * (kPoles[1] / time_);
    limit_norm(jerk,
               max_jerk_ * larger(allowed, std::sqrt(squared(offset.acceleration))) / max_acceleration_);
    offset.snap = (jerk - offset.jerk) * (kPoles[2] / time_);
    path = {path.position + offset.position, path.velocity + offset.velocity,
            path.acceleration + offset.acceleration, path.jerk + offset.jerk, path.snap + offset.snap};
    return limited;
  }

 private:
  /// The most acceleration in the direction `wanted`. Against the `velocity` it is braking, which may take
  /// what the vehicle has.
  HAMADAPT_INLINE S allowance(V3<S> wanted, V3<S> velocity) const {
    const S size = squared(wanted);
    if (size <= square(max_acceleration_)) {
      return max_acceleration_;
    }
    const V3<S> along = wanted * (1 / std::sqrt(size));
    const V3<S> limits{braking_.sideways, braking_.sideways, along.z() > 0 ? braking_.up : braking_.down};
    const S authority = 1 / std::sqrt(squared(along * reciprocal(limits)));
    return larger(max_acceleration_,
                  smaller(authority, -dot(along, velocity) * (kRounding * kPoles[0]) / time_));
  }

  // Over the lag, the rates of the nested loops of a fourth-order Bessel filter, which overshoots by 1%.
  static constexpr S kPoles[3] = {S(105) / 45, S(45) / 10, 10};
  static constexpr S kLongestTime = 2;  // s of lag, for a loop with little or no position gain
  static constexpr S kDampedTime =
      2;  // times m / k_v, for a multirotor: a soft spring must not slow its braking
  static constexpr S kRampTimes = S(1.5);    // of the time to full acceleration: with less lag it would ring
  static constexpr S kCruise = S(0.95);      // of max_speed, so that the feedback has room
  static constexpr S kBraking = S(0.7);      // of max_acceleration, so that some is left to correct with
  static constexpr S kCatchingUp = S(0.25);  // of max_acceleration, beyond a reference that uses it all
  static constexpr S kSlack = S(0.25);       // of max_acceleration, which the feedback may ask for at a start
  static constexpr S kRoom = 2;              // times the limits
  static constexpr S kRounding =
      S(1.001);  // so that rounding does not decide whether a plain stop is at a limit
  static constexpr S kSettled = S(1e-5);  // SI units
  // A step that comes a whole period early or late misses by about the speed and the acceleration.
  static constexpr S kSmoothSpeed = 3;          // m/s
  static constexpr S kSmoothAcceleration = 15;  // m/s^2

  V3<S> free_;
  Braking<S> braking_;
  S max_speed_;
  S max_acceleration_;
  S max_jerk_;
  S time_;
  S slack_[2];  // m and m/s
};

/// The same for a multirotor's yaw, whose torque is scarce.
template <typename S>
class YawFilter {
 public:
  struct Memory {
    S angle;  // of the offset
    S rate;
    S acceleration;
    S last_yaw;  // input
    S last_rate;
  };

  /// `affordable` is the yaw acceleration that leaves the rotors room for all else; 0 turns shaping off.
  void configure(S affordable, S period) {
    acceleration_ = affordable;
    time_ = larger(kTime, kPole * period);
  }

  [[nodiscard]] bool is_on() const { return acceleration_ > 0; }

  static void restart(Memory& memory, const Target<S>& target, S yaw) {
    const S error = wrapped(yaw - target.yaw);
    memory.angle = error - clamp(error, -kSlack, kSlack);
    memory.rate = memory.acceleration = 0;
  }

  HAMADAPT_INLINE void follow(Memory& memory, const Target<S>& target, bool streams, S period) const {
    const S dt = smaller(period, time_ / kPole);
    const S miss = wrapped(memory.last_yaw + memory.last_rate * period - target.yaw);
    memory.angle += (memory.rate + memory.acceleration * dt / 2) * dt;
    memory.rate += memory.acceleration * dt;
    if (!streams || std::abs(miss) > kMostRate * period) {
      memory.angle = wrapped(memory.angle + miss);
      memory.rate = clamp(memory.rate + memory.last_rate - target.yaw_rate, -2 * kMostRate, 2 * kMostRate);
    }
  }

  HAMADAPT_INLINE void shape(Memory& memory, Target<S>& target) const {
    memory.last_yaw = target.yaw;
    memory.last_rate = target.yaw_rate;
    if (std::abs(memory.angle) + std::abs(memory.rate) < kSettled) {
      memory.angle = memory.rate = memory.acceleration = 0;
      return;
    }
    const S rate = -memory.angle * closing_rate(std::abs(memory.angle), time_, kBraking * acceleration_);
    memory.acceleration = clamp((clamp(rate, -kMostRate, kMostRate) - memory.rate) * (kPole / time_),
                                -acceleration_, acceleration_);
    target.yaw += memory.angle;
    target.yaw_rate += memory.rate;
    target.yaw_acceleration = memory.acceleration;
  }

 private:
  static constexpr S kTime = S(0.25);     // s of lag for a small turn: longer than any rotor's
  static constexpr S kPole = 3;           // over that lag: a second-order Bessel filter
  static constexpr S kMostRate = 3;       // rad/s, about what autopilots allow by default
  static constexpr S kBraking = S(0.9);   // of the acceleration
  static constexpr S kSlack = S(0.05);    // rad, left to the feedback at a start
  static constexpr S kSettled = S(1e-5);  // rad and rad/s

  S acceleration_;
  S time_;
};

}  // namespace hamadapt::detail
