// The four signals of the state, each behind its own gate.
#pragma once

#include "hamadapt/state/checks.hpp"
#include "hamadapt/state/gate.hpp"
#include "hamadapt/state/smoothing.hpp"

namespace hamadapt::detail {

/// A bit for each signal.
using Signals = unsigned;
constexpr Signals kPosition = 1U;
constexpr Signals kVelocity = 2U;
constexpr Signals kAttitude = 4U;
constexpr Signals kRate = 8U;
constexpr Signals kTranslation = kPosition | kVelocity;
constexpr Signals kRotation = kAttitude | kRate;
constexpr Signals kAllSignals = kTranslation | kRotation;

template <typename S>
struct Reading {
  V3<S> position;
  V3<S> velocity;
  Quaternion<S> attitude;
  V3<S> rate;
  V3<S> located;  // 1 for each axis of the position that is known
  V3<S> paced;    // likewise for the velocity
  Signals valid;
  Status status;
};

/// A position or velocity that lacks some axes is valid for the others.
template <typename S>
HAMADAPT_INLINE void read_state(const State<S>& state, Reading<S>& reading) {
  using Most = Plausible<S>;
  reading = {v3(state.position),
             v3(state.velocity_world),
             quaternion(state.quaternion_xyzw),
             v3(state.rate_body),
             {1, 1, 1},
             {1, 1, 1},
             0,
             kOk};
  reading.valid = (is_within(reading.position, Most::kLength) ? kPosition : 0) |
                  (is_within(reading.velocity, Most::kSpeed) ? kVelocity : 0) |
                  (is_rotation(reading.attitude) ? kAttitude : 0) |
                  (is_within(reading.rate, Most::kSpeed) ? kRate : 0);
  if (reading.valid == kAllSignals) {
    return;
  }
  reading.status = ((reading.valid | kAttitude) != kAllSignals ? kInvalidState : kOk) |
                   ((reading.valid & kAttitude) == 0 ? kInvalidQuaternion : kOk);
  const auto salvage = [&reading](Signals which, V3<S>& vector, V3<S>& known, S most) {
    if ((reading.valid & which) == 0) {
      known = plausible_entries(vector, most / 2);
      vector = select(known, vector, {});
      reading.valid |= sum(known) > 0 ? which : 0;
    }
  };
  salvage(kPosition, reading.position, reading.located, Most::kLength);
  salvage(kVelocity, reading.velocity, reading.paced, Most::kSpeed);
}

template <typename S>
Signals whole_signals(const Reading<S>& reading) {
  return kRotation | (sum(reading.located) == 3 ? kPosition : 0) | (sum(reading.paced) == 3 ? kVelocity : 0);
}

template <typename S>
class Gates {
 public:
  struct Memory {
    Gate<S> gates[4];  // in the order of their bits
  };

  struct Verdicts {
    Signals rejected;
    Signals restarted;
    bool jumped;
  };

  /// `slack` is half of what the actuators can accelerate the body by: linear, then angular.
  void configure(S linear_slack, S angular_slack, S period) {
    slack_[0] = linear_slack;
    slack_[1] = angular_slack;
    patience_[0] = larger(kPatience[0], kLeastPeriods * period);
    patience_[1] = larger(kPatience[1], kLeastPeriods * period);
  }

  [[nodiscard]] S patience() const { return patience_[0]; }

  /// The signals that are new. A repeated one is held, unless the body is at rest, where it is true.
  HAMADAPT_INLINE static Signals news(Memory& memory, const Reading<S>& reading, S dt) {
    const V3<S> samples[4] = {reading.position, reading.velocity, reading.attitude.xyz, reading.rate};
    Signals fresh = 0;
    HAMADAPT_HOST_UNROLL for (unsigned i = 0; i < 4; ++i) {
      memory.gates[i].age += dt;
      if (i < 2 && (reading.valid >> i & 1U) != 0) {
        memory.gates[i].note_steps(samples[i], dt);
      }
      fresh |= (reading.valid >> i & 1U) != 0 && memory.gates[i].changed(samples[i]) ? 1U << i : 0;
    }
    if (fresh != kAllSignals) {
      // A slow fix that happens to be at rest is held all the same, until the next is late.
      const Gate<S>& fix = memory.gates[1];
      const bool due = fix.interval < kPatience[0] || fix.age > S(1.5) * fix.interval;
      fresh |=
          (due && is_within(reading.velocity, kRest) && (reading.valid & kVelocity) != 0 ? kTranslation : 0) |
          (is_within(reading.rate, kRest) ? kRotation : 0);
    }
    return fresh & reading.valid;
  }

  /// The held signals that are true after all: overdue, yet where their new partners lead, as in an exact
  /// simulation of a steady motion; or from a coarse sensor, and within its rounding.
  HAMADAPT_APART Signals steady(const Memory& memory, const Reading<S>& reading, Signals fresh,
                                const Motion<S>& carried) const {
    const S misses[4] = {squared((reading.position - carried.place.position) * reading.located),
                         squared((reading.velocity - carried.velocity_world) * reading.paced),
                         squared(turn_between(reading.attitude, carried.attitude)),
                         squared(reading.rate - carried.twist.angular)};
    // A position changes too seldom to show its period. It repeats for as long as a step takes at this speed.
    const Gate<S>& position = memory.gates[0];
    const Gate<S>& velocity = memory.gates[1];
    const bool repeats_position = velocity.rounding() > 0 && position.unchanged > velocity.period * S(1.5) &&
                                  is_within(reading.velocity * position.unchanged, 2 * position.rounding());
    Signals found = 0;
    for (unsigned i = 0; i < 4; ++i) {
      const S rounding = memory.gates[i].rounding();
      const bool partnered = (fresh >> (i ^ 1U) & 1U) != 0;
      const bool late =
          memory.gates[i].age > patience_[i / 2] / 2 && memory.gates[i].age > 2 * memory.gates[i].interval;
      const bool coarse = i == 0 ? repeats_position : memory.gates[i].repeats();
      found |= (coarse || (partnered && late)) && misses[i] < square(kSteadyShare * kJump[i] + rounding)
                   ? 1U << i
                   : 0;
    }
    return found & reading.valid;
  }

  HAMADAPT_INLINE Verdicts judge(Memory& memory, Signals fresh, const Innovation<S>& innovation) const {
    const S misses[4] = {squared(innovation.position), squared(innovation.velocity),
                         squared(innovation.attitude), squared(innovation.rate)};
    Verdicts verdicts{};
    HAMADAPT_UNROLL for (unsigned i = 0; i < 4; ++i) {
      if ((fresh >> i & 1U) != 0) {
        Gate<S>& gate = memory.gates[i];
        const S drift = slack_[i / 2] * gate.age * (i % 2 == 1 ? S(1) : gate.age / 2);
        const auto verdict = gate.judge(misses[i], kJump[i] + drift, patience_[i / 2]);
        verdicts.rejected |= verdict == Verdict::kRejected ? 1U << i : 0;
        verdicts.restarted |= verdict == Verdict::kRestarts ? 1U << i : 0;
        verdicts.jumped = verdicts.jumped || (verdict != Verdict::kAgrees && gate.jumps > 0);
      }
    }
    return verdicts;
  }

  /// Returns the signals that are stale.
  HAMADAPT_INLINE Signals believe(Memory& memory, Signals believed) const {
    Signals stale = 0;
    HAMADAPT_HOST_UNROLL for (unsigned i = 0; i < 4; ++i) {
      if ((believed >> i & 1U) != 0) {
        memory.gates[i].believe(kSlowest[i / 2]);
      } else if (memory.gates[i].is_stale(patience_[i / 2])) {
        stale |= 1U << i;
      }
    }
    return stale;
  }

 private:
  using Verdict = typename Gate<S>::Verdict;

  // In m, m/s, rad and rad/s: well above any usable sensor's noise.
  static constexpr S kJump[4] = {S(0.05), S(0.1), S(0.1), S(0.3)};
  static constexpr S kSteadyShare = S(0.06);  // of those: a few counts of a coarse sensor
  static constexpr S kRest = S(0.002);        // m/s or rad/s, which a noisy sample is seldom within
  // In s, for translation and for rotation. The model alone stays within centimetres and degrees for so long.
  static constexpr S kPatience[2] = {S(0.3), S(0.1)};
  static constexpr S kSlowest[2] = {S(1.2),
                                    S(0.12)};  // s between samples: a fix at 1 Hz, an attitude at 10 Hz
  static constexpr S kLeastPeriods = S(2.5);   // of patience, for a loop that is itself slow

  S slack_[2];
  S patience_[2];
};

}  // namespace hamadapt::detail
