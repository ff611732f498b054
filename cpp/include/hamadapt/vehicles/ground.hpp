// Contact with the ground. Standing on it looks like a hover with a load that grows lighter, so a vehicle
// that suspects it drops its thrust a little: in the air it sinks at once, and on its feet nothing happens.
#pragma once

#include "hamadapt/state/checks.hpp"

namespace hamadapt::detail {

/// How the law is to treat the ground.
template <typename S>
struct Stance {
  S most_thrust;
  S borne;  // N: the lift to tilt by, if the ground may bear what the rotors do not
  bool grounded;
  bool resting;  // grounded, and not asked to rise
};

/// What the detector sees of a step. Forces are shares of the weight.
template <typename S>
struct Footing {
  V3<S> velocity;  // as measured
  V3<S> rate;
  V3<S> pull;  // the position feedback
  V3<S> attitude_error;
  V3<S> up;  // body z, in the world
  S height;
  S above;       // m over the reference
  S climb;       // m/s, of the reference
  S hover;       // the thrust that a hover takes, by the estimate
  S thrust;      // that was asked for
  bool at_most;  // no more lift is to be had
  bool jumped;   // the reference did
};

/// `Size` is the number of the estimate's weights.
template <typename S, int Size>
class Ground {
 public:
  enum class Phase : std::uint8_t { kFlying, kProbing, kResting, kLifting };
  enum class Event : std::uint8_t { kNone, kLanded, kLeft };

  struct Memory {
    S weights[Size];  // as they were in free flight, to go back to
    V3<S> anchor;     // the strain, as it was then
    V3<S> first_up;   // body z at the start
    V3<S> velocity;   // these three are low-passed
    V3<S> rate;
    V3<S> pull;
    S time;     // s of suspicion, of the probe, or of falling
    S pardon;   // s for which a failed probe is not repeated
    S ceiling;  // of the thrust, in a probe and at rest
    S height;   // at which it stood
    Phase phase;
    bool pressed;  // The ground bears some of the weight.
    bool upheld;
    bool has_anchor;
    bool has_tilted;  // since the start
    bool skids;       // It has moved sideways but never tilted, as one does that waits on its feet in a wind.
  };

  /// `response` is the time, in s, from a command to its first sign in the state. Only a vehicle
  /// whose tilt comes as promptly can be one that `notices_skids`.
  void configure(S weight, S response, bool notices_skids = true) {
    notices_skids_ = notices_skids;
    weight_ = weight;
    probe_time_ = kProbeTime + 2 * response;
    stuck_time_ = kStuckTime + 2 * response;
  }

  [[nodiscard]] HAMADAPT_INLINE static bool is_grounded(const Memory& memory) {
    return memory.phase >= Phase::kResting;
  }

  [[nodiscard]] HAMADAPT_INLINE Stance<S> stance(const Memory& memory) const {
    const bool capped =
        memory.phase == Phase::kProbing || (memory.phase == Phase::kResting && memory.pressed);
    return {capped ? memory.ceiling * weight_ : Plausible<S>::kLength,
            memory.upheld ? memory.anchor.z() * weight_ : S(0), is_grounded(memory),
            memory.phase == Phase::kResting};
  }

  /// Something holds the vehicle up, as at a touchdown, which is long before the ground is certain.
  [[nodiscard]] HAMADAPT_INLINE static bool may_touch(const Memory& memory) { return memory.upheld; }

  /// At kLanded the caller goes back to memory.weights, and at kLeft it sets out afresh.
  HAMADAPT_STAGE Event update(Memory& memory, const Footing<S>& now, Airborne told, const S (&weights)[Size],
                              S dt) const {
    const S take = uptake(dt, kSmoothing);
    const V3<S> velocity = memory.has_anchor ? memory.velocity : now.velocity;
    memory.velocity = velocity + (now.velocity - velocity) * take;
    memory.rate = memory.rate + (now.rate - memory.rate) * take;
    memory.pull = memory.pull + (now.pull - memory.pull) * take;
    const V3<S> v = memory.velocity;
    memory.first_up = memory.has_anchor ? memory.first_up : now.up;
    memory.has_tilted = memory.has_tilted || !is_within(now.up - memory.first_up, kTilted);
    memory.skids =
        notices_skids_ && !memory.has_tilted && (memory.skids || !is_within(with_z(v, S(0)), kSkid));
    memory.upheld = told != Airborne::kYes && now.pull.z() > kUpheld && now.climb <= 0 &&
                    is_within(with_z(v, S(0)), kLandingSpeed);
    // The tilt that does not come, and the thrust that seems to be enough.
    const V3<S> strain = with_z(now.attitude_error, now.hover - larger(memory.pull.z(), S(0)));
    // Leaning into a wind, it comes down on two feet and rocks there.
    const bool rocks = memory.upheld && strain.z() < kRestingThrust * memory.anchor.z();
    const bool still = std::abs(v.z()) < (rocks ? kFalling : kStillClimb) &&
                       square(v.x()) + square(v.y()) < square(memory.skids ? kLandingSpeed : kStillSpeed);
    const S gap = told == Airborne::kNo || memory.skids ? kToldClearance : kClearance;
    const bool rises = now.above < -gap || (now.climb > kClimb && now.above < kClearance);
    if (is_grounded(memory)) {
      return stand(memory, now, told, still, rises, dt);
    }

    remember(memory, strain, weights, still, dt);
    if (told == Airborne::kNo) {
      memory.pressed = true;
      return land(memory, now, rises);
    }
    if (told == Airborne::kYes || !still) {
      memory.pardon = memory.phase == Phase::kProbing && v.z() < -kStillClimb ? kPardon : memory.pardon;
      memory.phase = Phase::kFlying;
      memory.time = 0;
      return Event::kNone;
    }
    return suspect(memory, now, strain - memory.anchor, rises, dt);
  }

 private:
  static constexpr S kSmoothing = S(0.08);   // s: leaves a fifth of the noise of a velocity at 200 Hz
  static constexpr S kStillClimb = S(0.12);  // m/s: above the drift and noise of an estimate at rest
  static constexpr S kStillSpeed = S(0.3);   // m/s, sideways, where estimates are worse
  static constexpr S kStillRate = S(0.15);   // rad/s
  static constexpr S kClearance = S(0.015);  // m: a reference further above than noise means to rise
  // m. One that stands does not steer. While it is told so, or skids, a drift of the height must not lift it.
  static constexpr S kToldClearance = S(0.1);
  static constexpr S kClimb = S(0.02);      // m/s, of a reference that means to rise
  static constexpr S kLiftOff = S(0.03);    // m risen, after which it flies
  static constexpr S kOnTarget = S(0.006);  // of the weight in feedback: about 5 mm
  static constexpr S kUpheld = S(0.04);     // of the weight in feedback: three times its noise
  static constexpr S kLandingSpeed = 1;     // m/s, sideways: nothing lands faster
  static constexpr S kFalling = S(0.3);     // m/s: a tenth of a second of falling at the resting thrust
  static constexpr S kBorne = S(0.1);       // of the weight: more than a gust in a hover takes off
  static constexpr S kForeseen = S(0.4);    // of the weight: more than the ground effect gives
  static constexpr S kLevered = S(0.06);    // rad of tilt error, which in the air would turn the vehicle
  static constexpr S kProbe = S(0.85);      // of the thrust: 1.5 m/s^2, which shows within about 5 cm
  static constexpr S kRestingThrust =
      S(0.6);                             // of a hover: firm on its feet, with rotors quick to lift again
  static constexpr S kTilted = S(0.035);  // rad: more than an attitude's noise, and than feet give
  static constexpr S kStuck = S(0.03);    // rad of tilt error, which in the air would soon tilt it by that
  static constexpr S kSkid = S(0.06);     // m/s: above the noise of that velocity, once it is low-passed
  static constexpr S kSluggish = S(0.8);  // 1/s: any attitude loop closes its error faster
  // In s:
  static constexpr S kBorneTime = S(0.15);   // longer than the turn at the top of a bounce
  static constexpr S kLeveredTime = S(0.4);  // longer than the estimate takes to balance a fault
  static constexpr S kStuckTime = S(0.1);    // beyond twice the response: in which that error would be halved
  static constexpr S kHeldTime = 1;          // in which a load that is too heavy would have pulled it down
  static constexpr S kProbeTime = S(0.3);    // twice what kProbe needs to pass kStillClimb
  static constexpr S kRockingTime = S(0.15);  // in which a large vehicle drops from two feet onto four
  static constexpr S kPardon = 1;
  static constexpr S kQuickMemory = S(0.3);  // of the anchor in motion: long beside a touchdown's knock
  static constexpr S kSlowMemory = 3;        // in a hover: long beside the wind-up of one that stands

  /// The anchor follows the flight. It stays while the vehicle is still and off its target, as on the ground.
  HAMADAPT_INLINE static void remember(Memory& memory, V3<S> strain, const S (&weights)[Size], bool still,
                                       S dt) {
    memory.pardon = larger(memory.pardon - dt, S(0));
    const bool quick = (!still && !memory.upheld) || memory.pardon > 0;
    if (memory.has_anchor && !quick &&
        (memory.phase == Phase::kProbing || !is_within(memory.pull, kOnTarget))) {
      return;
    }
    const S take = memory.has_anchor ? uptake(dt, quick ? kQuickMemory : kSlowMemory) : S(1);
    memory.anchor = memory.has_anchor ? memory.anchor + (strain - memory.anchor) * take
                                      : V3<S>{0, 0, strain.z() + larger(memory.pull.z(), S(0))};
    for (int j = 0; j < Size; ++j) {
      memory.weights[j] += (weights[j] - memory.weights[j]) * take;
    }
    memory.has_anchor = true;
  }

  /// For a vehicle that is still. `change` is that of the strain since it flew freely.
  HAMADAPT_INLINE Event suspect(Memory& memory, const Footing<S>& now, V3<S> change, bool rises, S dt) const {
    // A lift that the model foresees, such as the ground effect, leaves the vehicle on its target.
    const bool borne = change.z() < (memory.pull.z() > kUpheld ? -kBorne : -kForeseen);
    if (memory.phase == Phase::kProbing) {
      memory.time += dt;
      return memory.time < probe_time_ && !(memory.skids && rises) ? Event::kNone : land(memory, now, rises);
    }
    const V3<S> error = with_z(now.attitude_error, S(0));
    const bool stuck =
        memory.skids && !is_within(error, kStuck) && -dot(memory.rate, error) < kSluggish * squared(error);
    const bool levered =
        stuck || (!is_within(with_z(change, S(0)), kLevered) && is_within(memory.rate, kStillRate));
    const bool held = now.at_most && change.z() > kBorne && std::abs(memory.velocity.z()) < kStillClimb / 2;
    memory.time = (borne || levered || held) && memory.pardon == 0 ? memory.time + dt : S(0);
    if (memory.time < (stuck ? stuck_time_ : borne ? kBorneTime : held ? kHeldTime : kLeveredTime)) {
      return Event::kNone;
    }
    memory.pressed = borne || stuck;
    if (held || (stuck && rises)) {
      return land(memory, now, rises);
    }
    memory.phase = Phase::kProbing;
    memory.ceiling = kProbe * now.thrust;
    memory.time = 0;
    return Event::kNone;
  }

  static Event land(Memory& memory, const Footing<S>& now, bool rises) {
    memory.phase = rises ? Phase::kLifting : Phase::kResting;
    memory.ceiling = kRestingThrust * memory.anchor.z();
    memory.height = now.height;
    memory.time = 0;
    return Event::kLanded;
  }

  /// A reference that jumps up is a take-off, which should not have to wait until the vehicle has moved.
  static Event stand(Memory& memory, const Footing<S>& now, Airborne told, bool still, bool rises, S dt) {
    memory.phase = rises ? Phase::kLifting : now.above > -kClearance / 2 ? Phase::kResting : memory.phase;
    memory.height = memory.phase == Phase::kResting ? now.height : memory.height;
    // With its thrust cut it may rock or slide, but in the air it would go on falling.
    memory.time = memory.velocity.z() < -kFalling ? memory.time + dt : S(0);
    const bool settled = still || (memory.phase == Phase::kResting && memory.pressed &&
                                   memory.time < kRockingTime && is_within(memory.velocity, kLandingSpeed));
    const bool left = !settled || now.height > memory.height + kLiftOff || (rises && now.jumped);
    if (told == Airborne::kNo || (told == Airborne::kDetect && !left)) {
      return Event::kNone;
    }
    memory.phase = Phase::kFlying;
    return Event::kLeft;
  }

  S weight_;
  S probe_time_;
  S stuck_time_;
  bool notices_skids_;
};

}  // namespace hamadapt::detail
