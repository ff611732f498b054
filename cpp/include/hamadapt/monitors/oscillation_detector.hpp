// The oscillation detector. A rate loop whose inertia, lag or delay is far from the file's rings at about its
// own bandwidth. This hears that, and gives up feedback until it stops. The attitude loop and the torque's
// estimate slow with it.
#pragma once

#include "hamadapt/math/algebra.hpp"

namespace hamadapt::detail {

template <typename S>
class OscillationDetector {
 public:
  struct Memory {
    V3<S> low;  // of a state-variable filter on the rate error
    V3<S> band;
    S ringing;   // the mean square within the band
    S whole;     // and of all that is slower too
    S faster;    // and of all that is faster
    S time;      // s for which it has rung, less those for which it has not
    S given_up;  // share of the feedback
  };

  template <int A>
  void configure(const Config<S, A>& config) {
    most_ = config.gains.detect_oscillation ? config.gains.max_backoff : S(0);
    frequency_ = kCentre * config.gains.rate[0] / larger(config.vehicle.mass_matrix[3][3], S(1e-12));
  }

  /// Call it once a step. Contact with the ground makes a rate error too, so pass none then. If it has
  /// `stalled` a rotor, an oscillation is clipped, and need not be pure.
  HAMADAPT_INLINE void listen(Memory& memory, V3<S> rate_error, bool stalled, S period) const {
    if (most_ == 0) {
      return;
    }
    const S dt = smaller(period, kLongestTurn / frequency_);
    V3<S> error = with_z(rate_error, S(0));
    limit_norm(error, kLoudest);
    memory.low = memory.low + memory.band * (frequency_ * dt);
    const V3<S> high = error - memory.low - memory.band;
    memory.band = memory.band + high * (frequency_ * dt);
    const S take = uptake(dt, kMemory);
    memory.ringing += (squared(memory.band) - memory.ringing) * take;
    memory.whole += (squared(memory.band + memory.low) - memory.whole) * take;
    memory.faster += (squared(high) - memory.faster) * take;
    // The three outputs are a signal and its two derivatives. Only for a single tone is the middle one's
    // mean square the geometric mean of the others'.
    const bool pure = square(memory.ringing) > kPure * (memory.whole - memory.ringing) * memory.faster;
    const bool rings = smaller(memory.ringing, squared(memory.band) * kPresent) > square(kAudible) &&
                       memory.ringing > kDominant * memory.whole && (pure || stalled);
    memory.time = clamp(memory.time + (rings ? dt : -dt), S(0), 2 * kLasting / frequency_);
    const bool yields = rings && (stalled || memory.time * frequency_ > kLasting);
    memory.given_up = clamp(memory.given_up + (yields ? kYielding : -kRecovery) * dt, S(0), most_);
    if (memory.whole < kSilent && squared(error) == 0) {
      memory = {{}, {}, 0, 0, 0, 0, memory.given_up};
    }
  }

 private:
  static constexpr S kCentre = S(0.88);      // times k_omega / J: where it rings with too much lag and delay
  static constexpr S kLongestTurn = S(0.7);  // rad of the filter in a step, within which it is stable
  static constexpr S kAudible = S(0.12);     // rad/s RMS: five times the noise of a shaken gyro in that band
  static constexpr S kLoudest = 2;           // rad/s: so that a tumble is forgotten within seconds
  static constexpr S kDominant = S(0.2);     // of the whole. A slow sway has less, and needs more feedback.
  static constexpr S kPresent = 10;     // times the present square: it stops yielding once the ringing has
  static constexpr S kPure = S(0.88);   // Turbulence stays below it, and needs all the feedback.
  static constexpr S kMemory = S(0.8);  // s: long enough that noise does not pass for a tone
  static constexpr S kLasting = 4;   // rad of the oscillation: a step's transient passes for a tone for less
  static constexpr S kYielding = 4;  // a second: faster than a ringing grows
  static constexpr S kRecovery = S(0.01);  // a second: so that the ringing comes back seldom, and softly
  static constexpr S kSilent = S(1e-12);   // below which the filter would decay into slow, denormal numbers

  S most_;
  S frequency_;
};

}  // namespace hamadapt::detail
