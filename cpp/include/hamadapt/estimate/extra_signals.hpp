// The network's inputs that are not part of the state: a voltage, a range, a neighbour's offset.
#pragma once

#include "hamadapt/math/algebra.hpp"

namespace hamadapt::detail {

class ExtraSignals {
 public:
  struct Memory {
    float slow[kExtraSignals];  // low-passed, less the usual value
    float mean[kExtraSignals];  // likewise, over kMeanTime
    float change;  // the sum of their squared differences, in standard deviations of the training
    bool known[kExtraSignals];
  };

  template <int L>
  void configure(const Network<float, L>* network) {
    count_ = network != nullptr ? network->signals : 0;
    for (int i = 0; count_ > 0 && i < network->inputs; ++i) {
      const int k = network->input_index[i] - kSignals;
      if (k >= 0) {
        ranges_[k] = {network->input_low[i], network->input_high[i], network->input_offset[i],
                      network->input_scale[i]};
      }
    }
  }

  /// Writes each signal and its rate. One that is missing fades from its last value to its usual one.
  template <typename S>
  HAMADAPT_INLINE Status read(Memory& memory, const S* signals, S period, float* values, float* rates) const {
    const auto dt = static_cast<float>(period);
    Status status = kOk;
    memory.change = 0;
    for (int k = 0; k < count_; ++k) {
      const Range& range = ranges_[k];
      const bool valid = signals != nullptr && std::abs(signals[k]) < S(kLargest);
      float& slow = memory.slow[k];
      rates[k] = 0;
      if (valid) {
        values[k] = static_cast<float>(signals[k]);
        const float inside = clamp(values[k], range.low, range.high) - range.usual;
        rates[k] = memory.known[k] ? (inside - slow) / (kRateTime + dt) : 0;
        slow = memory.known[k] ? slow + rates[k] * dt : inside;
      } else {
        slow = std::abs(slow) > kTiny ? slow * (1 - uptake(dt, kFadingTime)) : 0;
        values[k] = clamp(range.usual + slow, range.low, range.high);
        status = kInvalidSignal;
      }
      memory.mean[k] += (slow + kTiny - memory.mean[k]) * (memory.known[k] ? uptake(dt, kMeanTime) : 1);
      const float change = std::abs(slow - memory.mean[k]) * range.scale;
      memory.change += change > kSteady ? change * change : 0;
      memory.known[k] = valid;
    }
    return status;
  }

 private:
  struct Range {
    float low;
    float high;
    float usual;
    float scale;
  };

  static constexpr float kRateTime = 0.05F;   // s: about the lead that the rate is used for
  static constexpr float kFadingTime = 0.5F;  // s: slow enough for the constant force to take over
  static constexpr float kMeanTime = 2;       // s: about as long as a neighbour takes to pass
  static constexpr float kSteady = 0.01F;     // standard deviations
  static constexpr float kLargest = 1e18F;    // whose square is still a float
  static constexpr float kTiny = 1e-20F;      // below which a fading number would turn denormal, and slow

  Range ranges_[kExtraSignals];
  int count_;
};

}  // namespace hamadapt::detail
