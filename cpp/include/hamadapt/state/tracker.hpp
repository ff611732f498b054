// The state stage: from whichever signals are new to the motion, and to the impulse that the body received.
// The model stands in for a signal between its samples, so later stages see a whole state in every step.
#pragma once

#include "hamadapt/state/prediction.hpp"
#include "hamadapt/state/signals.hpp"

namespace hamadapt::detail {

/// A state with its momentum, and with the wrench that it feels without actuators or disturbance. The
/// linear momentum is in the world frame, which keeps the gyro's noise out of the force residual.
template <typename S>
struct Sample {
  Motion<S> motion;
  V6<S> momentum;
  V6<S> drift;
};

/// What the model says has happened since the last step.
template <typename S>
struct Expectation {
  V6<S> wrench;  // of the actuators and the disturbance together
  S dt;
  bool supported;  // The ground takes up that wrench.
  bool timed;      // dt is to be trusted.
};

template <typename S>
struct Observation {
  Sample<S> sample;
  V6<S> pose_wrench;
  V6<S> impulse;  // from the actuators and the disturbance together
  Innovation<S> innovation;
  V3<S> measured_velocity;  // the last valid one
  Blindness<S> blindness;
  bool has_impulse;
  bool relocated;  // The position does not continue the last.
  bool oriented;   // There is an attitude to control.
};

template <typename S>
class Tracker {
 public:
  struct Memory {
    Sample<S> last;
    typename Gates<S>::Memory gates;
    typename Smoother<S>::Memory offset;
    V3<S> velocity_bias;  // added to each sample
    S partly_blind;       // s for which some axis has had neither position nor velocity
    bool has_sample;
  };

  /// `modelled` is 1 on the axes where the wrench is known.
  template <int A>
  void configure(const Config<S, A>& config, const BodyMatrices<S, A>& matrices, const V6<S>& modelled) {
    free_ = free_mask(config.vehicle);
    smoother_.configure(config.gains, config.law == Law::kComposite || config.law == Law::kObserver);
    trim_ = config.gains.velocity_trim;
    longest_gap_ = larger(kLongestGap, 4 * config.period);
    longest_lesson_ = kLessonShare / config.gains.filter_bandwidth + config.period;
    S scale[6];
    wrench_scale(config.vehicle, scale);
    S slack[2] = {};
    for (int i = 0; i < 6; ++i) {
      slack[i / 3] = larger(matrices.inverse_mass.entries[i][i] * scale[i] / 2, slack[i / 3]);
    }
    gates_.configure(slack[0], same(modelled.angular, free_.angular) ? slack[1] : kAutopilotSlack,
                     config.period);
  }

  [[nodiscard]] const V6<S>& free() const { return free_; }

  template <typename Body>
  HAMADAPT_STAGE Status observe(Memory& memory, const Body& body, const Reading<S>& reading,
                                const Expectation<S>& expected, Observation<S>& seen) const {
    Motion<S>& motion = seen.sample.motion;
    const bool continues = memory.has_sample && expected.timed && expected.dt < longest_gap_;
    Signals fresh = gates_.news(memory.gates, reading, expected.dt);
    typename Gates<S>::Verdicts verdicts{};
    if (!continues) {
      fresh = verdicts.restarted = reading.valid;
    }
    // Once if every new sample agrees with the model, and otherwise again without those that do not.
    for (bool judged = !continues;; judged = true) {
      if (fresh != kAllSignals || reading.status != kOk) {
        carry_last(memory.last.motion, body, expected, motion);
        fresh |= judged ? 0 : gates_.steady(memory.gates, reading, fresh, motion);
        infer(memory.gates, reading, judged ? fresh & ~verdicts.restarted : fresh, fresh, motion);
      }
      take(reading, fresh, memory.velocity_bias, motion);
      compare(memory.last, body, expected, seen);
      if (judged) {
        break;
      }
      verdicts = gates_.judge(memory.gates, fresh, seen.innovation);
      if ((verdicts.rejected | verdicts.restarted) == 0 || (verdicts.rejected == 0 && fresh == kAllSignals)) {
        break;
      }
      fresh &= ~verdicts.rejected;
    }
    conclude(memory, reading, fresh, verdicts.restarted, expected, seen);
    const Signals stale = gates_.believe(memory.gates, fresh);
    seen.blindness = blindness(memory, reading, stale, expected.dt);
    seen.oriented = (reading.valid & ~stale & kRotation) != 0;
    seen.has_impulse =
        verdicts.restarted == 0 && verdicts.rejected == 0 && seen.oriented && sum(seen.blindness.axes) < 3;
    seen.relocated = (verdicts.restarted & kPosition) != 0;
    if (verdicts.rejected != 0 && !smoother_.is_on()) {
      take(reading, verdicts.rejected, memory.velocity_bias, motion);
    }
    // What is left of a spoilt vector is no news if it jumps too.
    const bool suspect = reading.status != kOk && (verdicts.rejected & ~whole_signals(reading)) != 0;
    return reading.status | (verdicts.jumped && !suspect ? kOutlier : kOk) |
           (stale != 0 || seen.blindness.time > 0 ? kStale : kOk);
  }

  /// From the measured motion to the one to control.
  HAMADAPT_INLINE void smooth(const Memory& memory, Motion<S>& motion) const {
    smoother_.apply(memory.offset, motion);
  }

 private:
  static constexpr S kMostBias = S(0.5);    // m/s: more is a fault, and no bias
  static constexpr S kLongestGap = S(0.1);  // s: over more, the trapezoid rule is too coarse
  static constexpr S kAutopilotSlack = 50;  // rad/s^2, of a turn that an autopilot's loops may make
  // A rare sample's innovation counts for at most this many time constants of the residual's filter. With
  // more, the estimate would overshoot it before the next.
  static constexpr S kLessonShare = S(1.5);
  // In s. A missing velocity or rate follows the position or attitude within these: quick beside the
  // loops that use them, and slow enough that 2 mm and 3 mrad of noise stay under 0.05 m/s and 0.2 rad/s.
  static constexpr S kVelocityInference = S(0.05);
  static constexpr S kPerRounding = 10;  // s/m more for a coarse sensor, whose step then moves it as little
  static constexpr S kRateInference = S(0.015);

  template <typename Body>
  HAMADAPT_APART void carry_last(const Motion<S>& last, const Body& body, const Expectation<S>& expected,
                                 Motion<S>& motion) const {
    motion = last;
    const V6<S> wrench =
        expected.supported ? body.pose_wrench(last.place, last.twist) * S(-1) : expected.wrench;
    carry(motion, body, free_, wrench, smaller(expected.dt, longest_gap_));
    motion.attitude = normalized(motion.attitude);
    limit_norm(motion.velocity_world, Plausible<S>::kSpeed);
    limit_norm(motion.twist.angular, Plausible<S>::kSpeed);
  }

  /// Corrects a velocity or rate that is not `fresh` by how far the position or attitude misses.
  HAMADAPT_APART static void infer(const typename Gates<S>::Memory& memory, const Reading<S>& reading,
                                   Signals sources, Signals fresh, Motion<S>& carried) {
    if ((sources & kPosition) != 0) {
      const V3<S> miss = (reading.position - carried.place.position) * reading.located;
      const S rounding = larger(memory.gates[0].rounding(), memory.gates[1].rounding());
      carried.velocity_world =
          carried.velocity_world +
          miss * (1 / (kVelocityInference + memory.gates[0].age + rounding * kPerRounding));
    }
    if ((sources & kAttitude) != 0 && (fresh & kRate) == 0) {
      const V3<S> miss = turn_between(carried.attitude, reading.attitude);
      carried.twist.angular = carried.twist.angular + miss * (1 / (kRateInference + memory.gates[2].age));
    }
  }

  HAMADAPT_STAGE void take(const Reading<S>& reading, Signals which, V3<S> bias, Motion<S>& motion) const {
    if ((which & kPosition) != 0) {
      motion.place.position = reading.status == kOk
                                  ? reading.position
                                  : select(reading.located, reading.position, motion.place.position);
    }
    if ((which & kAttitude) != 0) {
      motion.attitude = reading.attitude;
      motion.place.rotation = rotation_of(reading.attitude);
    }
    if ((which & kVelocity) != 0) {
      motion.velocity_world = reading.status == kOk
                                  ? reading.velocity + bias
                                  : select(reading.paced, reading.velocity + bias, motion.velocity_world);
    }
    const V3<S> rate = (which & kRate) != 0 ? reading.rate : motion.twist.angular;
    motion.twist = V6<S>{into(motion.place.rotation, motion.velocity_world), rate} * free_;
  }

  /// Completes the sample, and compares its momentum with the last one's, by the trapezoid rule.
  template <typename Body>
  HAMADAPT_STAGE static void compare(const Sample<S>& last, const Body& body, const Expectation<S>& expected,
                                     Observation<S>& seen) {
    Sample<S>& now = seen.sample;
    const Motion<S>& motion = now.motion;
    const M3<S>& r = motion.place.rotation;
    const auto& matrices = body.at(motion.place);
    const V6<S> momentum = matrices.mass * motion.twist;
    seen.pose_wrench = body.pose_wrench(motion.place, motion.twist);
    now.momentum = {r * momentum.linear, momentum.angular};
    now.drift = {seen.pose_wrench.linear,
                 seen.pose_wrench.angular + coriolis(momentum, motion.twist).angular};

    const V6<S> gained = now.momentum - last.momentum;
    const V6<S> in_body{(into(r, gained.linear) + into(last.motion.place.rotation, gained.linear)) * S(0.5),
                        gained.angular};
    seen.impulse = in_body - (now.drift + last.drift) * (expected.dt / 2);
    const V6<S> change =
        matrices.inverse_mass * (expected.supported ? in_body : seen.impulse - expected.wrench * expected.dt);
    const V3<S> moved = (motion.velocity_world + last.motion.velocity_world) * (expected.dt / 2);
    V3<S> turned = (motion.twist.angular + last.motion.twist.angular) * (expected.dt / 2);
    limit_norm(turned, S(1));
    seen.innovation = {motion.place.position - last.motion.place.position - moved, r * change.linear,
                       turn_between(turn(last.motion.attitude, turned), motion.attitude), change.angular};
  }

  HAMADAPT_INLINE void conclude(Memory& memory, const Reading<S>& reading, Signals fresh, Signals restarted,
                                const Expectation<S>& expected, Observation<S>& seen) const {
    if ((restarted & kTranslation) != 0) {
      memory.offset.position = seen.innovation.position = {};
    }
    if ((restarted & (kVelocity | kAttitude)) != 0) {
      memory.offset.velocity = seen.innovation.velocity = {};
    }
    if ((restarted & kRotation) != 0) {
      memory.offset.attitude = seen.innovation.attitude = {};
    }
    smoother_.absorb(memory.offset, seen.innovation, expected.dt);
    const Gate<S>* const gates = memory.gates.gates;
    const S waited = smaller(gates[0].age, gates[1].age);
    if (waited > longest_lesson_ && (fresh & kTranslation) != 0) {
      const V3<S> foreseen = expected.wrench.linear * expected.dt;
      seen.impulse.linear = foreseen + (seen.impulse.linear - foreseen) * (longest_lesson_ / waited);
    }
    if (trim_ > 0 && (fresh & ~restarted & kPosition) != 0 && gates[1].age < gates_.patience()) {
      memory.velocity_bias = memory.velocity_bias + seen.innovation.position * reading.located *
                                                        reading.paced * (trim_ / (1 + trim_ * gates[0].age));
      limit_norm(memory.velocity_bias, kMostBias);
    }
    seen.measured_velocity = reading.status == kOk
                                 ? reading.velocity
                                 : select(reading.paced, reading.velocity, seen.sample.motion.velocity_world);
    memory.last.motion = seen.sample.motion;  // in parts, as one large copy is slow to start
    memory.last.momentum = seen.sample.momentum;
    memory.last.drift = seen.sample.drift;
    memory.has_sample = true;
  }

  HAMADAPT_INLINE Blindness<S> blindness(Memory& memory, const Reading<S>& reading, Signals stale,
                                         S dt) const {
    if ((stale & kTranslation) == kTranslation) {
      return {{1, 1, 1}, smaller(memory.gates.gates[0].age, memory.gates.gates[1].age)};
    }
    const V3<S> all{1, 1, 1};
    const V3<S> lost = (all - reading.located) * (all - reading.paced);
    memory.partly_blind =
        reading.status == kOk || sum(lost) == 0 ? S(0) : memory.partly_blind + (sum(lost) < 3 ? dt : S(0));
    return memory.partly_blind > gates_.patience() ? Blindness<S>{lost, memory.partly_blind} : Blindness<S>{};
  }

  V6<S> free_;
  Gates<S> gates_;
  Smoother<S> smoother_;
  S trim_;
  S longest_gap_;
  S longest_lesson_;
};

}  // namespace hamadapt::detail
