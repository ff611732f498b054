// The reference's stage: from what was received to what the loops are to track in this step.
#pragma once

#include "hamadapt/reference/reference_filter.hpp"

namespace hamadapt::detail {

template <typename S>
class Guidance {
 public:
  struct Memory {
    typename ReferenceFilter<S>::Memory path;
    typename YawFilter<S>::Memory yaw;
    S last_yaw;
    Angle<S> heading;  // of that yaw
  };

  /// `sinking` is the acceleration, in m/s^2, with which a vehicle that has lost its position comes down.
  template <int A>
  void configure(const Config<S, A>& config, const Braking<S>& braking, S affordable_yaw, S sinking) {
    path_.configure(config, braking);
    yaw_.configure(config.gains.max_acceleration > 0 ? affordable_yaw : S(0), config.period);
    delay_ = config.delay;
    sinking_ = sinking;
  }

  /// Turns `target` from the one received into the one to track, and leaves its heading in `memory`. With
  /// `restart`, it sets out from the vehicle.
  HAMADAPT_STAGE Status guide(Memory& memory, const Motion<S>& motion, Continuity continuity, bool restart,
                              const Blindness<S>& blind, S dt, Target<S>& target) const {
    if (blind.time > 0) {  // All that is left is to stop, as far as the model knows how.
      const V3<S> seen = V3<S>{1, 1, 1} - blind.axes;
      const Path<S>& p = target.path;
      target.path = {p.position * seen, p.velocity * seen, p.acceleration * seen, p.jerk * seen,
                     p.snap * seen};
      target.tracked = target.tracked * seen;
      continuity.smooth = false;
    }
    bool limited = false;
    if (path_.is_on()) {
      const V3<S> position = motion.place.position + motion.velocity_world * delay_;
      if (restart) {
        path_.restart(memory.path, target, position, motion.velocity_world);
      } else {
        path_.follow(memory.path, target, continuity.smooth, position, dt);
      }
      limited = path_.shape(memory.path, target);
    }
    if (yaw_.is_on()) {
      if (restart) {
        yaw_.restart(memory.yaw, target, yaw_of(motion.place.rotation));
      } else {
        yaw_.follow(memory.yaw, target, continuity.new_yaw, dt);
      }
      yaw_.shape(memory.yaw, target);
    }
    if (blind.time > kLongOutage<S> && blind.axes.z() > 0 && sinking_ > 0) {
      const S climb = motion.velocity_world.z();
      target.path.velocity = with_z(target.path.velocity, climb);
      target.path.acceleration =
          with_z(target.path.acceleration, -sinking_ * (climb > -kDescent ? S(1) : kLateShare));
    }
    if (target.yaw != memory.last_yaw || restart) {
      memory.last_yaw = target.yaw;
      memory.heading = cos_sin(target.yaw);
    }
    return limited ? kLimited : kOk;
  }

 private:
  static constexpr S kDescent = 1;         // m/s, by the model: a touchdown that most vehicles survive
  static constexpr S kLateShare = S(0.2);  // of the sinking, from then on: enough to outweigh a model's error

  ReferenceFilter<S> path_;
  YawFilter<S> yaw_;
  S delay_;
  S sinking_;
};

}  // namespace hamadapt::detail
