// The gate of one signal.
#pragma once

#include "hamadapt/math/algebra.hpp"

namespace hamadapt::detail {

/// Tells a jump in one signal from motion and from the sensor's usual noise, which it learns.
template <typename S>
struct JumpDetector {
  static constexpr S kSpread = 12;         // times the mean square: white noise passes it once in 1e7 samples
  static constexpr S kLearning = S(0.02);  // a sample: the noise is that of the last 50

  S noise;  // mean square

  /// `miss` is the squared distance of the signal from where the last sample leads.
  HAMADAPT_INLINE bool is_jump(S miss, S floor) {
    const S most = floor * floor + kSpread * noise;
    noise += kLearning * (smaller(miss, most) - noise);
    return !(miss <= most);
  }
};

}  // namespace hamadapt::detail
