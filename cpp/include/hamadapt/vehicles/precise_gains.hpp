// The precise gains: stiff, for a vehicle whose state is nearly exact and whose lag and delay are known.
// Each loop is as fast as two limits allow: the time that a command takes to act, and the actuators'
// authority, which a small error must not use up. The numbers are fixed, so that results stay repeatable.
#pragma once

#include "hamadapt/vehicles/gain_rules.hpp"

namespace hamadapt::detail {

/// What a model predicts, the estimator need not chase: it can be slower, and so quieter.
constexpr Pacing pacing_of(bool multirotor, bool learned) {
  if (multirotor) {
    return learned ? Pacing{0.48F, 0.49F, 0.28F, 0.73F, 0.73F} : Pacing{1.5F, 0.9F, 0.2F, 0.7F, 0.73F};
  }
  return learned ? Pacing{1.6F, 0.27F, 0.27F, 0.6F, 0.35F} : Pacing{2.7F, 0.9F, 0.9F, 0.4F, 0.35F};
}

/// One loop: its bandwidth is the lesser of `speed` over the latency, and that at which an error of `reach`
/// (m or rad) takes the whole authority. `damping` is twice the damping ratio.
struct Stiffness {
  double speed;
  double reach;
  double damping;
};

/// For the least error under white noise, with at most 4% of chatter and 10 ms of delay to spare.
struct Precise {
  static constexpr double kLeastResponse = 0.011;    // s
  static constexpr double kOverdrive[2] = {4, 6.5};  // the most lag over response: any body, a multirotor
  static constexpr double kLeastLatency[2] = {0.035, 0.028};  // s, likewise
  static constexpr double kSpareDelay = 0.01;                 // s
  static constexpr double kSpareTiltDelay = 0.0123;           // s: sideways motion goes through two loops
  static constexpr Stiffness kMoving{0.35, 0.08, 1.6};
  static constexpr Stiffness kTurning{0.5, 0.3, 1.6};
  static constexpr Stiffness kTilting{0.742, 0.85, 1.53};
  static constexpr double kRotorShares[6] = {0.343, 0.343, 0.446, 1, 1, 0.4};  // of the bandwidth of tilting
  static constexpr double kRotorDamping[6] = {1.32, 1.32, 1.12, kTilting.damping, kTilting.damping, 1.6};
  static constexpr double kSmoothing = 0.18;  // over the position loop's bandwidth
  static constexpr double kTrackingShare = 0.03;
  static constexpr double kRateFeedforward = 0.45;
  static constexpr double kMaxTilt = 1;        // rad
  static constexpr double kApproach = 0.25;    // m: times the bandwidth, the most speed
  static constexpr double kBrakingTime = 0.2;  // s at full authority, in which it must be shed
  static constexpr double kMaxSpeed = 2;       // m/s
};

template <typename S, int A>
Gains<S> precise_gains(const Vehicle<S, A>& vehicle, Law law, S period, S delay) {
  const bool multirotor = vehicle.multirotor;
  const int kind = multirotor ? 1 : 0;
  S scale[6];
  wrench_scale(vehicle, scale);
  Gains<S> gains{};
  gains.response_time =
      smaller(vehicle.lag, larger(S(Precise::kLeastResponse), vehicle.lag / S(Precise::kOverdrive[kind])));
  const S acting = gains.response_time + (period + delay) / 2;
  const S latency = larger(S(Precise::kLeastLatency[kind]), acting + S(Precise::kSpareDelay));
  const auto bandwidth = [&](int axis, const Stiffness& loop) {
    return smaller(std::sqrt(scale[axis] / vehicle.mass_matrix[axis][axis] / S(loop.reach)),
                   S(loop.speed) / latency);
  };
  const S agility = smaller(bandwidth(3, Precise::kTilting), bandwidth(4, Precise::kTilting));
  const S tilting = smaller(agility, S(Precise::kTilting.speed) / (acting + S(Precise::kSpareTiltDelay)));
  S pace = 1;  // the bandwidth of the first free axis
  for (int i = 5; i >= 0; --i) {
    const Stiffness& loop = i < 3 ? Precise::kMoving : Precise::kTurning;
    const S rotor_speed = i == 5 ? bandwidth(5, Precise::kTilting) : i == 2 ? agility : tilting;
    const S speed = multirotor ? S(Precise::kRotorShares[i]) * rotor_speed : bandwidth(i, loop);
    set_loop(gains, vehicle, i, speed * speed,
             speed * S(multirotor ? Precise::kRotorDamping[i] : loop.damping));
    pace = vehicle.free_axes[i] ? speed : pace;
  }
  pace = multirotor ? S(Precise::kRotorShares[0]) * agility : pace;
  set_pacing(gains, pacing_of(multirotor, law == Law::kComposite), pace);
  set_paper_law(gains, scale, multirotor ? 0 : 2, pace);
  gains.smoothing_time = S(Precise::kSmoothing) / pace;
  gains.tracking_share = S(Precise::kTrackingShare);
  gains.rate_feedforward = S(Precise::kRateFeedforward);
  gains.max_tilt = S(Precise::kMaxTilt);
  gains.max_speed = smaller(
      smaller(S(Precise::kApproach) * pace, S(Precise::kBrakingTime) * scale[0] / vehicle.mass_matrix[0][0]),
      S(Precise::kMaxSpeed));
  return gains;
}

}  // namespace hamadapt::detail
