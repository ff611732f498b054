// The setpoint hold: from references that come late, seldom or spoilt, to a target for every step. It carries
// the last one forward. A stream that gives a velocity also gets the derivative after its highest one, from
// its slope. A zero velocity is zero, unless derive_velocity is set.
#pragma once

#include "hamadapt/body.hpp"
#include "hamadapt/reference/target.hpp"
#include "hamadapt/state/checks.hpp"

namespace hamadapt::detail {

/// How this step's target follows from the last.
struct Continuity {
  bool smooth;   // New in this step and in the last, and with an acceleration.
  bool new_yaw;  // Likewise new, for the yaw.
};

template <typename S>
class SetpointHold {
 public:
  struct Memory {
    Target<S> given;  // the last valid reference
    V3<S> derived;    // the derivative after the highest that it has
    int order;        // of that highest one
    S path_age;       // s for which each part has been repeated
    S yaw_age;
    S attitude_age;
    S patience;  // s for which `derived` holds
    S silence;   // s of invalid references
    bool has_reference;
  };

  template <int A>
  void configure(const Config<S, A>& config, bool tracks_attitude) {
    const V6<S> free = free_mask(config.vehicle);
    const V3<S> turns = free.angular;
    // A world axis matters if the body can move along it, or can turn a free axis towards it.
    moves_ = squared(free.linear) > 0 ? free.linear + turns.rolled() + turns.rolled().rolled() : V3<S>{};
    turns_ = turns;
    tracks_attitude_ = tracks_attitude;
    const Gains<S>& gains = config.gains;
    most_derived_[0] = gains.derive_velocity ? gains.max_speed * kDerivedRoom : S(0);
    most_derived_[1] = gains.max_acceleration * kDerivedRoom;
    most_derived_[2] = larger(gains.max_jerk, gains.max_acceleration) * kDerivedRoom;
    most_derived_[3] = most_derived_[2] * kSnapOverJerk;
  }

  /// Fills `target`. With kInvalidReference, it follows from the last valid reference, if there was one.
  HAMADAPT_STAGE Status receive(Memory& memory, const Reference<S>& reference, S dt, Target<S>& target,
                                Continuity& continuity) const {
    read(reference, target);
    const bool valid = is_valid(target) || is_valid(cleaned(target));
    continuity = {};
    memory.path_age += dt;
    memory.yaw_age += dt;
    memory.attitude_age += dt;
    memory.silence = valid ? S(0) : memory.silence + dt;
    if (valid) {
      note(memory, target, dt, continuity);
    } else {
      target = memory.given;
    }
    if (!memory.has_reference) {
      return kInvalidReference;
    }
    carry(memory, target);
    return valid ? kOk : kInvalidReference;
  }

 private:
  // In s. It covers a stream at 5 Hz with jitter; a reference that stays longer is meant as it is.
  static constexpr S kLongestHold = S(0.3);
  static constexpr S kOverdue = S(1.6);        // intervals, after which a stream counts as stopped
  static constexpr S kDerivingTime = S(0.04);  // s: evens out the jitter of a fast stream
  static constexpr S kDerivedRoom = 2;         // times the limits; a larger difference is a jump
  static constexpr S kSnapOverJerk = 5;        // 1/s: as brisk as a path can be

  HAMADAPT_INLINE void read(const Reference<S>& reference, Target<S>& target) const {
    target.path = {v3(reference.position), v3(reference.velocity), v3(reference.acceleration),
                   v3(reference.jerk), tracks_attitude_ ? V3<S>{} : v3(reference.snap)};
    const V3<S> loose = v3(reference.velocity_only).abs();
    target.tracked = {1, 1, 1};
    if (sum(loose) != 0) {
      target.tracked = {S(!(loose.x() > 0)), S(!(loose.y() > 0)), S(!(loose.z() > 0))};
      target.path.position = select(target.tracked, target.path.position, {});
    }
    target.yaw = reference.yaw;
    target.yaw_rate = reference.yaw_rate;
    target.yaw_acceleration = 0;
    target.attitude = tracks_attitude_ ? quaternion(reference.quaternion_xyzw) : Quaternion<S>{{}, 1};
    target.rate = tracks_attitude_ ? v3(reference.rate_body) : V3<S>{};
    target.angular_acceleration = tracks_attitude_ ? v3(reference.angular_acceleration_body) : V3<S>{};
  }

  static bool is_valid(const Target<S>& target) {
    using Most = Plausible<S>;
    const Path<S>& p = target.path;
    const V3<S> large = p.position * p.position + p.acceleration * p.acceleration + p.jerk * p.jerk +
                        p.snap * p.snap + target.angular_acceleration * target.angular_acceleration;
    const S rates = sum(p.velocity * p.velocity + target.rate * target.rate) + square(target.yaw_rate);
    return sum(large) < square(Most::kLength) && rates < square(Most::kSpeed) &&
           std::abs(target.yaw) < Most::kAngle && is_rotation(target.attitude);
  }

  /// Zeroes what is spoilt on the axes along which the body cannot move.
  HAMADAPT_APART const Target<S>& cleaned(Target<S>& target) const {
    Path<S>& p = target.path;
    for (V3<S>* each :
         {&p.position, &p.velocity, &p.acceleration, &p.jerk, &target.rate, &target.angular_acceleration}) {
      const bool turning = each == &target.rate || each == &target.angular_acceleration;
      *each = select((turning ? turns_ : moves_) + plausible_entries(*each, Plausible<S>::kSpeed), *each, {});
    }
    if (turns_.z() == 0) {
      target.yaw = std::abs(target.yaw) < Plausible<S>::kAngle ? target.yaw : S(0);
      target.yaw_rate = std::abs(target.yaw_rate) < Plausible<S>::kSpeed ? target.yaw_rate : S(0);
    }
    if (squared(turns_) == 0 && !is_rotation(target.attitude)) {
      target.attitude = {{}, 1};
    }
    return target;
  }

  /// The derivative of `path` of that order.
  HAMADAPT_INLINE static V3<S>& derivative(Path<S>& path, int order) {
    return order == 0   ? path.position
           : order == 1 ? path.velocity
           : order == 2 ? path.acceleration
           : order == 3 ? path.jerk
                        : path.snap;
  }

  /// Keeps the parts of a valid reference that are new.
  HAMADAPT_INLINE void note(Memory& memory, Target<S>& target, S dt, Continuity& continuity) const {
    Target<S>& given = memory.given;
    const bool first = !memory.has_reference;
    const Path<S>& path = target.path;
    if (first || !(same(path, given.path) && same(target.tracked, given.tracked))) {
      const int order = !same(path.snap, {})           ? 4
                        : !same(path.jerk, {})         ? 3
                        : !same(path.acceleration, {}) ? 2
                        : !same(path.velocity, {})     ? 1
                                                       : 0;
      continuity.smooth = order >= 2 && memory.path_age == dt;
      const bool streams = order < 4 && !first && order == memory.order && memory.path_age <= kLongestHold;
      const V3<S> slope =
          streams ? (derivative(target.path, order) - derivative(given.path, order)) * (1 / memory.path_age)
                  : V3<S>{};
      memory.derived =
          streams && is_within(slope, most_derived_[order])
              ? memory.derived + (slope - memory.derived) * smaller(memory.path_age / kDerivingTime, S(1))
              : V3<S>{};
      memory.patience = kOverdue * memory.path_age + dt;
      memory.order = order;
      memory.path_age = 0;
      given.path = target.path;
      given.tracked = target.tracked;
    }
    if (first || target.yaw != given.yaw || target.yaw_rate != given.yaw_rate) {
      continuity.new_yaw = memory.yaw_age == dt;
      memory.yaw_age = 0;
      given.yaw = target.yaw;
      given.yaw_rate = target.yaw_rate;
    }
    if (first || (tracks_attitude_ &&
                  !(same(target.attitude.xyz, given.attitude.xyz) && same(target.rate, given.rate) &&
                    same(target.angular_acceleration, given.angular_acceleration)))) {
      memory.attitude_age = 0;
      given.attitude = target.attitude;
      given.rate = target.rate;
      given.angular_acceleration = target.angular_acceleration;
    }
    memory.has_reference = true;
  }

  /// Carries each part forward by its own derivatives. After a long silence it stops where it has come to.
  HAMADAPT_INLINE static void carry(Memory& memory, Target<S>& target) {
    const auto time = [&memory](S age) {
      return age <= kLongestHold ? age : age - memory.silence <= kLongestHold ? kLongestHold : S(0);
    };
    if (memory.path_age > memory.patience) {
      memory.derived = {};
    }
    if (memory.order >= 0 && memory.order < 4) {  // Without the first, gcc warns of an overflow.
      derivative(target.path, memory.order + 1) = memory.derived;
    }
    if (const S t = time(memory.path_age); t > 0) {
      target.path.advance(t);
    }
    target.yaw += target.yaw_rate * time(memory.yaw_age);
    if (const S t = time(memory.attitude_age); t > 0) {
      V3<S> turned = (target.rate + target.angular_acceleration * (t / 2)) * t;
      limit_norm(turned, S(1));
      target.attitude = turn(target.attitude, turned);
      target.rate = target.rate + target.angular_acceleration * t;
    }
    if (memory.silence > kLongestHold) {
      target.path = {target.path.position, {}, {}, {}, {}};
      target.yaw_rate = 0;
      target.rate = target.angular_acceleration = {};
    }
  }

  V3<S> moves_;
  V3<S> turns_;
  S most_derived_[4];  // zero derives nothing
  bool tracks_attitude_;
};

}  // namespace hamadapt::detail
