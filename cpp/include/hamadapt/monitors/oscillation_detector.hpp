// The oscillation detector. A loop whose inertia, lag or delay is far from the file's rings at about its own
// bandwidth. This finds a lasting, pure tone there, and gives up feedback until it stops. Gusts are no tone.
// A multirotor has one for its rates of roll and pitch, one for its climb rate and one for its sway.
#pragma once

#include "hamadapt/body.hpp"

namespace hamadapt::detail {

template <typename S>
class OscillationDetector {
 public:
  struct Memory {
    V3<S> input;  // low-passed, if it is noisy
    V3<S> low;    // of a state-variable filter on the error
    V3<S> band;
    S ringing;   // the mean square within the band
    S slower;    // and of all that is slower
    S faster;    // and of all that is faster
    S time;      // rad for which it has rung, less those for which it has not
    S given_up;  // share of the feedback
  };

  enum Loop : std::uint8_t { kTilt, kHeight, kSway, kLoops };

  template <int A>
  HAMADAPT_SETUP void configure(const Config<S, A>& config, int loop) {
    const Gains<S>& gains = config.gains;
    tuning_ = kTunings[loop];
    // A velocity that needs a trim is an autopilot's too, even if we drive the rotors.
    const bool wanders = loop != kTilt && (config.output != Output::kActuators || gains.velocity_trim > 0);
    tuning_.audible = larger(tuning_.audible, wanders ? kAutopilotsWander : S(0));
    const int axis = loop == kTilt ? 3 : loop == kHeight ? 2 : 0;
    const S damping = loop == kTilt ? gains.rate[0] : gains.velocity[axis];
    frequency_ = tuning_.centre * damping / larger(config.vehicle.mass_matrix[axis][axis], S(1e-12));
    // Above an autopilot the rate loop is not ours. No loop lies around the height's, so it can give up more.
    const bool ours = loop == kTilt ? config.output == Output::kActuators : tilts(config.vehicle);
    const S most = loop == kHeight ? 1 - square(1 - gains.max_backoff) : gains.max_backoff;
    const S spare = larger(1 - tuning_.least * tuning_.centre / frequency_, S(0));
    most_ = gains.detect_oscillation && ours && frequency_ > 0 ? smaller(most, spare) : S(0);
  }

  /// Call it once a step. If it has `stalled` a rotor, an oscillation is clipped, and need not be pure.
  HAMADAPT_STAGE void listen(Memory& memory, V3<S> error, bool stalled, S period) const {
    if (most_ == 0) {
      return;
    }
    const S dt = smaller(period, kLongestTurn / frequency_);
    limit_norm(error, kLoudest);
    memory.input = memory.input + (error - memory.input) * uptake(dt * frequency_, tuning_.smoothing);
    memory.low = memory.low + memory.band * (frequency_ * dt);
    const V3<S> high = memory.input - memory.low - memory.band;
    memory.band = memory.band + high * (frequency_ * dt);
    const S take = uptake(dt, kMemory);
    memory.ringing += (squared(memory.band) - memory.ringing) * take;
    memory.slower += (squared(memory.low) - memory.slower) * take;
    memory.faster += (squared(high) - memory.faster) * take;
    // The three outputs are a signal and its two derivatives. Only for a single tone, steady or growing, is
    // the middle one's mean square the geometric mean of the others'.
    const bool pure = square(memory.ringing) > tuning_.purity * memory.slower * memory.faster;
    const bool rings = smaller(memory.ringing, squared(memory.band) * kPresent) > square(tuning_.audible) &&
                       memory.ringing > kDominant * memory.slower && (pure || stalled);
    memory.time = clamp(memory.time + (rings ? dt : -dt) * frequency_, S(0), 2 * tuning_.lasting);
    const bool yields = rings && memory.time > (stalled ? tuning_.clipped : tuning_.lasting);
    memory.given_up = clamp(memory.given_up + (yields ? tuning_.yielding : -kRecovery) * dt, S(0), most_);
    if (memory.slower + memory.ringing < kSilent && squared(error) == 0) {
      memory = {{}, {}, {}, 0, 0, 0, 0, memory.given_up};
    }
  }

 private:
  struct Tuning {
    S centre;     // times the loop's damping over its inertia: where it rings with too much lag and delay
    S audible;    // rad/s or m/s RMS: several times the sensor's noise in that band
    S smoothing;  // rad of the tone: a velocity's white noise would otherwise spoil its purity
    S purity;     // Turbulence stays below it, and needs all the feedback.
    S lasting;    // rad of the tone: the transient of a step or a gust passes for a tone for less
    S clipped;    // the same, while it stalls a rotor
    S least;  // 1/s of damping that is kept. So soft a loop is not the cause, and a softer one would drift.
    S yielding;  // share a second: faster than that loop's ringing grows
  };
  static constexpr Tuning kTunings[kLoops] = {{S(0.88), S(0.12), 0, S(0.88), 4, 0, 0, 4},
                                              {1, S(0.035), S(0.7), S(0.65), 5, 1, S(2.5), 1},
                                              {S(1.4), S(0.06), S(0.7), S(0.7), 7, 7, S(1.4), S(0.7)}};
  // m/s RMS. On GPS, an autopilot's estimate wanders by up to 0.1 in these bands, and smoothly, as a tone
  // does.
  static constexpr S kAutopilotsWander = S(0.15);
  static constexpr S kLongestTurn = S(0.7);  // rad of the filter in a step, within which it is stable
  static constexpr S kLoudest = 2;           // rad/s or m/s: so that a tumble is forgotten within seconds
  static constexpr S kDominant =
      S(0.25);                          // of what is slower. A slow wander has less, and needs more feedback.
  static constexpr S kPresent = 10;     // times the present square: it stops yielding once the ringing has
  static constexpr S kMemory = S(0.8);  // s: long enough that noise does not pass for a tone
  static constexpr S kRecovery = S(0.01);  // a second: so that the ringing comes back seldom, and softly
  static constexpr S kSilent = S(1e-12);   // below which the filter would decay into slow, denormal numbers

  Tuning tuning_;
  S most_;
  S frequency_;  // rad/s
};

}  // namespace hamadapt::detail
