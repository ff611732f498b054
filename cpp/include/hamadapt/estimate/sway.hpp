// With a model the sideways force adapts quickly, which would pump up a swinging load, or a sway that optical
// flow starts. An estimate that keeps moving with no cause in the path is therefore slowed down.
#pragma once

#include "hamadapt/body.hpp"

namespace hamadapt::detail {

template <typename S>
class SwayGuard {
 public:
  struct Memory {
    S excess;  // the mean square of the estimate's rate, less what the path explains
    S time;    // s for which that has been positive
    S slowed;  // the share of its bandwidth that the sideways estimate has given up
  };

  template <int A>
  void configure(const Config<S, A>& config) {
    const bool guards =
        tilts(config.vehicle) && config.law == Law::kComposite && config.gains.detect_oscillation;
    per_mass_ = guards ? 1 / config.vehicle.mass_matrix[0][0] : S(0);
  }

  /// `trend` is the rate at which adaptation moves the world force, and `jerk` that of the path.
  HAMADAPT_INLINE void listen(Memory& memory, V3<S> trend, V3<S> jerk, S dt) const {
    const S unslowed = (square(trend.x()) + square(trend.y())) * square(per_mass_ / (1 - memory.slowed));
    const S excess = smaller(unslowed, square(kLargest)) - square(kRestless) -
                     square(kPathShare) * smaller(squared(jerk), square(kLargest / kPathShare));
    memory.excess += (excess - memory.excess) * uptake(dt, kMemory);
    memory.time = clamp(memory.time + (memory.excess > 0 ? dt : -dt), S(0), kLasting + kMemory);
    memory.slowed =
        clamp(memory.slowed + (memory.time > kLasting ? kYielding : -kRecovery) * dt, S(0), kMostSlowed);
  }

 private:
  static constexpr S kRestless = S(0.4);     // m/s^3 RMS: a load of half the mass swinging by 5 degrees
  static constexpr S kPathShare = S(0.6);    // of the jerk: what a wrong heading and mass make of it
  static constexpr S kLargest = 4;           // m/s^3, so that a sudden gust is forgotten within kLasting
  static constexpr S kMemory = S(0.4);       // s: bridges the turning points of a swing on 3 m of rope
  static constexpr S kLasting = S(2.5);      // s: longer than the estimate takes to settle after a step
  static constexpr S kYielding = S(0.5);     // a second
  static constexpr S kRecovery = S(0.02);    // a second: slower than a swing dies down
  static constexpr S kMostSlowed = S(0.95);  // which leaves half the observer's bandwidth

  S per_mass_;
};

}  // namespace hamadapt::detail
