// The state stage: from measurements to the motion, and to the change of momentum since the last sample.
#pragma once

#include "hamadapt/state/gate.hpp"
#include "hamadapt/state/motion.hpp"

namespace hamadapt::detail {

/// A state with its momentum, and with the wrench that it feels without actuators or disturbance. The
/// linear momentum is in the world frame, which keeps the gyro's noise out of the force residual.
template <typename S>
struct Sample {
  Motion<S> motion;
  V6<S> momentum;
  V6<S> drift;
};

template <typename S, int A>
struct Observation {
  Sample<S> sample;
  V6<S> pose_wrench;
  V6<S> impulse;  // on the body over `span`, from its actuators and the disturbance together
  Applied<S, A> applied;
  S span;  // s, or 0 if nothing was observed
};

template <typename S, int A>
class Tracker {
 public:
  struct Memory {
    Sample<S> sample;           // the last one accepted
    PerActuator<S, A> impulse;  // of the actuators since then
    S elapsed;                  // since then
    V3<S> position_offset;      // from the measured state to the smoothed one
    V3<S> velocity_offset;
    JumpDetector<S> signals[4];  // position, attitude, velocity, rate
    int jumps;                   // in a row
    bool has_sample;
  };

  void configure(const Config<S, A>& config, const BodyMatrices<S, A>& matrices) {
    free_ = free_mask(config.vehicle);
    smoothing_time_ = config.gains.smoothing_time;
    longest_gap_ = larger(kLongestGap, 4 * config.period);
    S scale[6];
    wrench_scale(config.vehicle, scale);
    for (int i = 0; i < 6; ++i) {
      slack_[i / 3] = larger(matrices.inverse_mass.entries[i][i] * scale[i] / 2, slack_[i / 3]);
    }
  }

  [[nodiscard]] const V6<S>& free() const { return free_; }

  static void wait(Memory& memory, const PerActuator<S, A>& output, S dt) {
    for (int j = 0; j < A; ++j) {
      memory.impulse[j] += output[j] * dt;
    }
    memory.elapsed += dt;
  }

  static void forget_smoothing(Memory& memory) { memory.position_offset = memory.velocity_offset = {}; }

  /// A sample that jumps is passed over like a missing one.
  template <typename Body>
  HAMADAPT_STAGE Status observe(Memory& memory, const Body& body, const State<S>& state,
                                const V6<S>& disturbance, bool smooths, Observation<S, A>& seen) const {
    Sample<S>& now = seen.sample;
    Motion<S>& motion = now.motion;
    motion.attitude = quaternion(state.quaternion_xyzw);
    motion.place = {v3(state.position), rotation_of(motion.attitude)};
    motion.velocity_world = v3(state.velocity_world);
    motion.twist = V6<S>{into(motion.place.rotation, motion.velocity_world), v3(state.rate_body)} * free_;
    const auto& matrices = body.at(motion.place);
    const V6<S> momentum = matrices.mass * motion.twist;
    seen.pose_wrench = body.pose_wrench(motion.place, motion.twist);
    now.momentum = {motion.place.rotation * momentum.linear, momentum.angular};
    now.drift = {seen.pose_wrench.linear,
                 seen.pose_wrench.angular + coriolis(momentum, motion.twist).angular};

    Status status = kOk;
    seen.span = 0;
    if (memory.has_sample && memory.elapsed < longest_gap_) {
      const Sample<S>& last = memory.sample;
      const S span = memory.elapsed;
      const V6<S> gained = now.momentum - last.momentum;
      const V3<S> in_body =
          into(motion.place.rotation, gained.linear) + into(last.motion.place.rotation, gained.linear);
      seen.impulse = V6<S>{in_body * S(0.5), gained.angular} - (now.drift + last.drift) * (span / 2);
      seen.applied = {matrices.wrench(memory.impulse), memory.impulse};
      const V6<S> surprise =
          matrices.inverse_mass * (seen.impulse - seen.applied.impulse - disturbance * span);
      const V3<S> shift = motion.place.position - last.motion.place.position -
                          (motion.velocity_world + last.motion.velocity_world) * (span / 2);
      if (is_jump(memory, motion, shift, surprise)) {
        if (++memory.jumps <= kMostJumps) {
          return kOutlier;
        }
        status = kOutlier;
      } else if (smooths) {
        smooth(memory, shift, motion.place.rotation * surprise.linear);
        seen.span = span;
      }
    }
    memory.sample.motion = motion;  // in parts, as one large copy is slow to start
    memory.sample.momentum = now.momentum;
    memory.sample.drift = now.drift;
    memory.impulse = {};
    memory.elapsed = 0;
    memory.jumps = 0;
    memory.has_sample = true;
    return status;
  }

 private:
  static constexpr int kMostJumps = 3;         // more in a row are the new truth
  static constexpr S kLongestGap = S(0.1);     // s: over more, the trapezoid rule is too coarse
  static constexpr S kPositionJump = S(0.05);  // m; these four are well above any usable sensor's noise
  static constexpr S kAttitudeJump = S(0.1);   // rad
  static constexpr S kVelocityJump = S(0.1);   // m/s
  static constexpr S kRateJump = S(0.3);       // rad/s

  /// `shift` and `surprise` are the parts of the change in position and twist that nothing explains.
  bool is_jump(Memory& memory, const Motion<S>& now, V3<S> shift, const V6<S>& surprise) const {
    const Motion<S>& before = memory.sample.motion;
    const S dt = memory.elapsed;
    const V3<S> turned = (now.twist.angular + before.twist.angular) * (dt / 2);
    const bool position = memory.signals[0].is_jump(squared(shift), kPositionJump);
    const bool attitude =
        memory.signals[1].is_jump(squared_angle(now.attitude, turn(before.attitude, turned)), kAttitudeJump);
    const bool velocity = memory.signals[2].is_jump(squared(surprise.linear), kVelocityJump + slack_[0] * dt);
    const bool rate = memory.signals[3].is_jump(squared(surprise.angular), kRateJump + slack_[1] * dt);
    return position || attitude || velocity || rate;
  }

  HAMADAPT_INLINE void smooth(Memory& memory, V3<S> shift, V3<S> velocity_surprise) const {
    const S keep = smoothing_time_ / (smoothing_time_ + memory.elapsed);
    const V3<S> velocity = (memory.velocity_offset - velocity_surprise) * keep;
    memory.position_offset =
        (memory.position_offset - shift + (memory.velocity_offset + velocity) * (memory.elapsed / 2)) * keep;
    memory.velocity_offset = velocity;
  }

  V6<S> free_;
  S slack_[2];  // half of what the actuators can accelerate the body by: linear, angular
  S smoothing_time_;
  S longest_gap_;
};

}  // namespace hamadapt::detail
