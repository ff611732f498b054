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

  V3<S> last;  // valid sample, believed or not
  S age;       // s since one was believed
  S interval;  // s between the last two that were
  S noise;     // mean square of their misses
  int jumps;   // in a row

  /// Whether a valid sample differs from the last.
  HAMADAPT_INLINE bool changed(V3<S> sample) {
    const bool differs = !same(sample, last);
    last = sample;
    return differs;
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
    const S most = floor * floor + kSpread * noise;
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
  static constexpr int kMostJumps = 3;         // more in a row are the new truth
};

}  // namespace hamadapt::detail
