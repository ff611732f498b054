// The gate of one signal: is its sample new, held or missing, and is a new one to be believed?
#pragma once

#include "hamadapt/math/algebra.hpp"

namespace hamadapt::detail {

template <typename S>
struct Gate {
  enum class Verdict : std::uint8_t {
    kAgrees,
    kRejected,  // a jump, which may be one wild sample
    kRestarts,  // a jump that lasts, or the first sample after a loss: the new truth
  };

  V3<S> last;    // valid sample, believed or not
  S age;         // s since one was believed
  S interval;    // s between the last two that were
  S noise;       // mean square of their misses
  S least_step;  // the least change of any entry so far
  int steps;     // how often it has changed by just that
  S unchanged;   // s since it changed
  S period;      // the least of those times
  int jumps;     // in a row

  /// Whether a valid sample differs from the last.
  HAMADAPT_INLINE bool changed(V3<S> sample) {
    const bool differs = !same(sample, last);
    last = sample;
    return differs;
  }

  /// Before changed(). A coarse sensor shows itself by changing in equal steps.
  HAMADAPT_INLINE void note_steps(V3<S> sample, S dt) {
    if (steps > 0 && least_step < kFine) {
      return;
    }
    unchanged += dt;
    const V3<S> change = (sample - last).abs();
    if (sum(change) > 0) {
      period = steps > 1 ? smaller(period, unchanged) : unchanged;
      unchanged = 0;
    }
    for (const S step : {change.x(), change.y(), change.z()}) {
      if (step > 0 && (steps == 0 || step < least_step * (1 + kEqual))) {
        steps = steps > 0 && step > least_step * (1 - kEqual) ? smaller(steps + 1, kEnoughSteps) : 1;
        least_step = step;
      }
    }
  }

  /// Whether a coarse sensor has had a new sample since it last changed.
  [[nodiscard]] HAMADAPT_INLINE bool repeats() const { return rounding() > 0 && unchanged > period * S(1.5); }

  /// How far rounding may put a sample from the last one carried forward; 0 for a fine sensor.
  [[nodiscard]] HAMADAPT_INLINE S rounding() const {
    return steps == kEnoughSteps ? kDiagonal * least_step : S(0);
  }

  /// Whether the next sample is overdue. `patience` is the least wait, in s.
  [[nodiscard]] HAMADAPT_INLINE bool is_stale(S patience) const {
    return age > patience && age > kOverdue * interval;
  }

  /// Of a new sample, whose squared distance from where the model leads is `miss`.
  HAMADAPT_INLINE Verdict judge(S miss, S floor, S patience) {
    if (is_stale(patience)) {
      return Verdict::kRestarts;
    }
    const S most = square(floor + rounding()) + kSpread * noise;
    noise += kLearning * (smaller(miss, most) - noise);
    if (miss <= most) {
      return Verdict::kAgrees;
    }
    ++jumps;
    return jumps > kMostJumps || (jumps > 1 && age > kLongestDoubt) ? Verdict::kRestarts : Verdict::kRejected;
  }

  /// `slowest` is the longest interval that counts as a sensor's own, and not as a loss.
  HAMADAPT_INLINE void believe(S slowest) {
    interval = age <= slowest ? age : S(0);
    age = 0;
    jumps = 0;
  }

 private:
  static constexpr S kSpread = 12;         // times the mean square: white noise passes it once in 1e7 samples
  static constexpr S kLearning = S(0.02);  // a sample: the noise is that of the last 50
  static constexpr S kOverdue = S(2.5);    // intervals, so that one lost sample is no loss
  static constexpr S kLongestDoubt = S(0.06);  // s: a slow signal has no time for three jumps
  static constexpr S kFine = S(1e-3);          // m or m/s: a step that is no larger does not matter
  static constexpr S kEqual = S(0.01);         // of a step: a float's rounding, 1 km from the origin
  static constexpr S kDiagonal = S(1.74);      // a step on all three axes
  static constexpr int kEnoughSteps = 3;       // more than a spike and its end
  static constexpr int kMostJumps = 3;         // more in a row are the new truth
};

}  // namespace hamadapt::detail
