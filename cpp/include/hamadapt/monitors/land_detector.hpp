// The land detector of a multirotor. It has landed while three conditions hold, once they have held for
// kConfirmation: a commanded descent, no motion and low thrust. It only watches: the thrust gets low because
// the loops wind it down against the ground. The caller may say where the vehicle is instead.
#pragma once

#include "hamadapt/state/checks.hpp"

namespace hamadapt::detail {

/// How the law is to treat the ground.
template <typename S>
struct Stance {
  S most_thrust;
  S least_lift;  // N to tilt by, so that the tilt does not grow as the ground takes the weight
  bool grounded;
  bool resting;  // grounded, and not asked to rise
};

/// What the detector sees of a step. Thrusts are commands, as shares of the weight.
template <typename S>
struct LandingInputs {
  V3<S> velocity;  // as measured
  S above;         // m over the reference
  S climb;         // m/s, of the reference
  S hover;         // the thrust that a hover takes, by the estimate
  S thrust;        // that was asked for
};

/// `Size` is the number of the estimate's weights.
template <typename S, int Size>
class LandDetector {
 public:
  /// In contact it may touch the ground. It waits and lifts only while the caller says that it is there.
  enum class Phase : std::uint8_t { kFlying, kContact, kLanded, kWaiting, kLifting };
  enum class Event : std::uint8_t { kNone, kLanded, kLeft };

  struct Memory {
    S weights[Size];  // of free flight, to go back to: the anti-windup of the estimate
    S hover;          // likewise; 0 before the first step
    V3<S> velocity;   // low-passed
    S time;           // s for which the three conditions have held
    Phase phase;
    bool held;  // below its reference and still, as on a tether
  };

  [[nodiscard]] HAMADAPT_INLINE static bool is_grounded(const Memory& memory) {
    return memory.phase >= Phase::kLanded;
  }

  [[nodiscard]] HAMADAPT_INLINE static bool in_contact(const Memory& memory) {
    return memory.phase == Phase::kContact;
  }

  /// Anti-windup: something holds the vehicle down, and the estimate of a `hover` has grown enough against
  /// it.
  [[nodiscard]] HAMADAPT_INLINE static bool winds_up(const Memory& memory, S hover) {
    return memory.held && hover > kMostPull * memory.hover;
  }

  /// `weight` is the force, in N, that a command of the weight gives.
  [[nodiscard]] HAMADAPT_INLINE static Stance<S> stance(const Memory& memory, S weight) {
    const bool resting = memory.phase == Phase::kLanded || memory.phase == Phase::kWaiting;
    const S hover = (memory.phase == Phase::kLanded ? smaller(memory.hover, S(1)) : memory.hover) * weight;
    return {resting ? hover * (memory.phase == Phase::kLanded ? kLowThrust : kWaitingThrust)
                    : Plausible<S>::kLength,
            in_contact(memory) ? hover : S(0), is_grounded(memory), resting};
  }

  /// At kLanded the caller goes back to memory.weights, and at kLeft it sets out afresh.
  HAMADAPT_STAGE static Event update(Memory& memory, const LandingInputs<S>& now, Airborne told,
                                     const S (&weights)[Size], S dt) {
    const bool first = memory.hover == 0;
    const bool was_grounded = is_grounded(memory);
    memory.velocity =
        memory.velocity + (now.velocity - memory.velocity) * (first ? S(1) : uptake(dt, kSmoothing));
    const bool descends = now.above - now.climb * kLookAhead > kLeastDescent;
    const bool still =
        std::abs(memory.velocity.z()) < kStillClimb && is_within(with_z(memory.velocity, S(0)), kStillSpeed);
    const bool blocked = told != Airborne::kYes && descends && still;
    memory.held = now.above < -kLeastClimb && still;
    if (first || !(blocked || memory.held || was_grounded)) {
      const S take = first ? S(1) : uptake(dt, kFreeFlightMemory);
      memory.hover = larger(memory.hover + (now.hover - memory.hover) * take, kLeastHover);
      for (int j = 0; j < Size; ++j) {
        memory.weights[j] += (weights[j] - memory.weights[j]) * take;
      }
    }
    const bool low = memory.phase == Phase::kLanded || now.thrust < kLowThrust * smaller(memory.hover, S(1));
    memory.time = blocked && low ? smaller(memory.time + dt, kConfirmation) : S(0);
    if (told == Airborne::kNo) {
      const bool rises = now.above < -kTakeOffHeight || (now.climb > kTakeOffClimb && !descends);
      const bool lifts = rises || (memory.phase == Phase::kLifting && now.above < -kLeastDescent);
      memory.phase = lifts ? Phase::kLifting : Phase::kWaiting;
    } else if (memory.time >= kConfirmation) {
      memory.phase = Phase::kLanded;
    } else {
      memory.phase = blocked && now.thrust < kContactThrust * memory.hover ? Phase::kContact : Phase::kFlying;
    }
    return was_grounded == is_grounded(memory) ? Event::kNone : was_grounded ? Event::kLeft : Event::kLanded;
  }

 private:
  // A commanded descent: this long from now, the reference is below the vehicle by more than a fix's noise.
  static constexpr S kLookAhead = S(0.3);       // s
  static constexpr S kLeastDescent = S(0.007);  // m
  static constexpr S kLeastClimb = S(0.02);     // m: more than a load that grows in flight leaves
  // No motion, in m/s: above the drift of an estimate at rest, which is worse sideways.
  static constexpr S kStillClimb = S(0.2);
  static constexpr S kStillSpeed = S(0.5);
  static constexpr S kSmoothing = S(0.08);  // s: leaves a fifth of the noise of a velocity at 200 Hz
  // Shares of the thrust of a hover in free flight.
  static constexpr S kLowThrust = S(0.3);       // less than is left after any payload has been dropped
  static constexpr S kContactThrust = S(0.85);  // less than a gust leaves
  static constexpr S kWaitingThrust = S(0.6);   // firm on its feet, with rotors quick to lift again
  static constexpr S kMostPull =
      S(1.5);  // With more tension, a short tether swings faster than it can be steered.
  static constexpr S kLeastHover = S(0.1);    // of the weight, whatever the estimate says
  static constexpr S kConfirmation = S(0.3);  // s, in which a low thrust in the air would gain 2 m/s
  static constexpr S kFreeFlightMemory = 1;   // s: long beside a touchdown's knock
  // One that is told of the ground does not steer, so a drift of the height must not lift it.
  static constexpr S kTakeOffHeight = S(0.1);  // m, of the reference over the vehicle
  static constexpr S kTakeOffClimb = S(0.02);  // m/s, of the reference
};

}  // namespace hamadapt::detail
