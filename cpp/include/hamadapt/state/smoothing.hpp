// A complementary filter: what the model predicted passes at once, and the rest, which is mostly noise,
// within the smoothing time. So the commands are quiet, and the loop gets no lag.
#pragma once

#include "hamadapt/state/motion.hpp"

namespace hamadapt::detail {

/// The parts of a step's change that the model does not explain.
template <typename S>
struct Innovation {
  V3<S> position;  // world
  V3<S> velocity;  // world
  V3<S> attitude;  // a rotation vector, in the body frame
  V3<S> rate;
};

template <typename S>
class Smoother {
 public:
  /// From the measured state to the smoothed one. The rate stays as it is: an autopilot has filtered it, and
  /// the model of the torque is too coarse to improve on that.
  struct Memory {
    V3<S> position;
    V3<S> velocity;
    V3<S> attitude;
  };

  /// Without an estimate of the disturbance, the model would pull the state away from the truth.
  void configure(const Gains<S>& gains, bool estimates) {
    time_ = estimates ? gains.smoothing_time : S(0);
    attitude_time_ = gains.attitude_smoothing_time;
  }

  [[nodiscard]] bool is_on() const { return time_ > 0; }

  HAMADAPT_INLINE void absorb(Memory& offset, const Innovation<S>& innovation, S dt) const {
    const S keep = time_ / (time_ + dt);
    const V3<S> velocity = (offset.velocity - innovation.velocity) * keep;
    offset.position =
        (offset.position - innovation.position + (offset.velocity + velocity) * (dt / 2)) * keep;
    offset.velocity = velocity;
    offset.attitude = (offset.attitude - innovation.attitude) * (attitude_time_ / (attitude_time_ + dt));
  }

  HAMADAPT_INLINE void apply(const Memory& offset, Motion<S>& motion) const {
    motion.place.position = motion.place.position + offset.position;
    motion.velocity_world = motion.velocity_world + offset.velocity;
    if (attitude_time_ > 0) {
      motion.attitude = turn(motion.attitude, offset.attitude);
      motion.place.rotation = rotation_of(motion.attitude);
    }
  }

 private:
  S time_;
  S attitude_time_;
};

}  // namespace hamadapt::detail
