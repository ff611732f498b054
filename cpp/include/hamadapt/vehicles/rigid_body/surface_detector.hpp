// The surface detector of a buoyant body. It has SURFACED if for kConfirmation all of these hold:
// - the target is above it, or rises;
// - it pushes up with over kHard of its vertical thrust, and that push has stopped growing;
// - it neither rises nor sinks.
// Then its upward push is limited to kGentle. The state ends when the target is no longer above, or when the
// body has risen or sunk from there.
#pragma once

#include "hamadapt/body.hpp"

namespace hamadapt::detail {

template <typename S>
class SurfaceDetector {
 public:
  struct Memory {
    S time;    // s for which the conditions have held
    S height;  // m, at the start of that time
    S push;    // N, likewise
    bool surfaced;
  };

  struct Inputs {
    S height;
    S below;  // m under the target; 0 if its height is not tracked
    S climb;  // m/s, of the target if its height is not tracked
    S push;   // N, upward, that the last command gives on healthy actuators
  };

  template <int A>
  void configure(const Config<S, A>& config) {
    const Vehicle<S, A>& vehicle = config.vehicle;
    most_ = 0;
    for (int j = 0; j < vehicle.actuators; ++j) {
      const S lift = vehicle.input_matrix[2][j];
      most_ += larger(lift * vehicle.command_max[j], lift * vehicle.command_min[j]);
    }
    const bool holds_depth = vehicle.free_axes[2] && !vehicle.passive_axes[2] && !vehicle.unmeasured_axes[2];
    // A body that needs more than the gentle push to carry its weight is not afloat.
    is_on_ = config.gains.detect_surface && holds_depth && vehicle.speed_lag == 0 &&
             vehicle.potential_position[2] < kGentle / 2 * most_;
    confirmation_ = larger(kConfirmation, kLoopTimes * vehicle.mass_matrix[2][2] / config.gains.velocity[2]);
  }

  [[nodiscard]] bool is_on() const { return is_on_; }
  [[nodiscard]] S gentle_push() const { return kGentle * most_; }

  /// True while it has surfaced.
  bool update(Memory& memory, const Inputs& now, S dt) const {
    const S risen = now.height - memory.height;
    const S still = smaller(kStill, kStillShare * larger(now.below, now.climb * confirmation_));
    if (memory.surfaced) {
      memory.surfaced = (now.below > 0 || now.climb > 0) && risen < kFreed && risen > -kSunk;
      memory.time = 0;
    } else if ((now.below > kAsked || now.climb > kAsked) && now.push > kHard * most_ &&
               std::abs(risen) < still && now.push < memory.push + kGrowth * most_) {
      memory.time += dt;
      memory.surfaced = memory.time > confirmation_;
    } else {
      memory = {0, now.height, now.push, false};
    }
    return memory.surfaced;
  }

 private:
  static constexpr S kConfirmation = 2;  // s, and no less than kLoopTimes time constants of the velocity loop
  static constexpr S kLoopTimes = 4;
  static constexpr S kAsked = S(0.05);      // m or m/s: more than a depth sensor's noise
  static constexpr S kStill = S(0.08);      // m, for ripples
  static constexpr S kStillShare = S(0.3);  // of the way asked for: a free body covers more in that time
  static constexpr S kFreed = S(0.2);       // m: with the gentle push, waves do not lift it so far
  static constexpr S kSunk = S(0.5);        // m: more than the hard push had lifted it out of the water
  // Shares of the vertical thrust. A load that takes kHard to carry is lifted once the push has stopped
  // growing.
  static constexpr S kHard = S(0.5);
  static constexpr S kGrowth = S(0.1);
  static constexpr S kGentle = S(0.2);

  S most_;  // N
  S confirmation_;
  bool is_on_;
};

}  // namespace hamadapt::detail
