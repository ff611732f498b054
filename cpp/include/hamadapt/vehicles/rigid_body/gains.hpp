// The default gains of a rigid body.
#pragma once

#include "hamadapt/vehicles/gain_rules.hpp"

namespace hamadapt::detail {

template <typename S>
class RigidBodyRule {
 public:
  template <int A>
  static Gains<S> gains(const Config<S, A>& config, bool precise) {
    if (precise) {
      return precise_gains(config);
    }
    const Vehicle<S, A>& vehicle = config.vehicle;
    S scale[6];
    wrench_scale(vehicle, scale);
    const S response = smaller(vehicle.lag, larger(Robust<S>::kLeastResponse, vehicle.lag / kOverdrive));
    const S latency = Robust<S>::latency(config, response);
    const S heaviest =
        larger(vehicle.mass_matrix[0][0], larger(vehicle.mass_matrix[1][1], vehicle.mass_matrix[2][2]));
    Gains<S> gains = Robust<S>::common(response, kShapedShare * scale[0] / heaviest);
    S pace = 1;  // the damping of the first free axis
    for (int i = 5; i >= 0; --i) {
      const S speed =
          smaller(kSpeed[i / 3] / latency, std::sqrt(scale[i] / vehicle.mass_matrix[i][i] / kReach[i / 3]));
      set_loop(gains, vehicle, i, square(speed), kDamping * speed);
      pace = vehicle.free_axes[i] ? kDamping * speed : pace;
    }
    set_outer(gains, vehicle, config.law == Law::kComposite ? kLearned : kObserver, pace, 2);
    gains.max_speed = smaller(Robust<S>::kMaxSpeed, kStoppingTime * gains.max_acceleration);
    return gains;
  }

 private:
  template <int A>
  static Gains<S> precise_gains(const Config<S, A>& config) {
    constexpr S kMostOverdrive = 4;
    constexpr S kLeastLatency = S(0.035);                // s
    constexpr S kFastest[2] = {S(0.35), S(0.5)};         // as kSpeed
    constexpr S kWholeAuthority[2] = {S(0.08), S(0.3)};  // as kReach
    constexpr Pacing kPacing[2] = {{2.7F, 0.9F, 0.9F, 0.4F, 0.35F}, {1.6F, 0.27F, 0.27F, 0.6F, 0.35F}};
    const Precise<S, A> rule(config, kMostOverdrive, kLeastLatency);
    Gains<S> gains{};
    S pace = 1;  // the bandwidth of the first free axis
    for (int i = 5; i >= 0; --i) {
      const S speed = rule.bandwidth(i, kFastest[i / 3], kWholeAuthority[i / 3]);
      set_loop(gains, config.vehicle, i, square(speed), kDamping * speed);
      pace = config.vehicle.free_axes[i] ? speed : pace;
    }
    rule.complete(gains, kPacing[config.law == Law::kComposite ? 1 : 0], pace, 2);
    return gains;
  }

  static constexpr S kOverdrive = 2;  // thrusters and wheels are seldom as simple as their lag
  // For moving and for turning. A position comes from a slower sensor than an attitude does.
  static constexpr S kSpeed[2] = {S(0.27), S(0.42)};  // bandwidth, times the latency
  static constexpr S kReach[2] = {S(0.3), S(0.6)};    // m and rad of error that may take the whole authority
  static constexpr S kDamping = S(1.6);               // twice the damping ratio
  static constexpr S kShapedShare = S(0.3);           // of the authority; drag and feedback need the rest
  static constexpr S kStoppingTime = S(0.7);          // s from the most speed
  // No loop lies between the force and the actuators, so the estimator can be as fast as the feedback.
  static constexpr Outer kObserver{0, 0.4F, 0.03F, 0.2F, {1.7F, 0.55F, 0.55F, 0.25F, 0}};
  static constexpr Outer kLearned{0, 0.4F, 0.03F, 0.2F, {1.0F, 0.2F, 0.2F, 0.4F, 0.3F}};
};

}  // namespace hamadapt::detail
