// The default gains of a rigid body. `python -m bench.bodies.gains` is the search behind the robust ones.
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
    const S latency = larger(Robust<S>::latency(config, response), kLeastLatency);
    const Size size = size_of(vehicle, scale);
    Gains<S> gains = Robust<S>::common(response, kShapedShare * size.acceleration);
    S pace = 1;  // the damping of the first free axis
    for (int i = 5; i >= 0; --i) {
      const bool steered = i == 1 && vehicle.look_ahead > 0;  // The point ahead has the same gains both ways.
      const int like = steered ? 0 : i;
      const S reach = i < 3 ? larger(kReach[0], kReachOfSize * size.length) : kReach[1];
      S speed =
          smaller(kSpeed[i / 3] / latency, std::sqrt(scale[like] / vehicle.mass_matrix[like][like] / reach));
      speed =
          vehicle.wave_period > 0 ? smaller(speed, kBelowWaves * 2 * kPi<S> / vehicle.wave_period) : speed;
      // A drive's own loop is the damping. Ours would only add the noise and the delay of the velocity.
      const S damping = vehicle.speed_lag > 0 ? 1 / vehicle.speed_lag : kDamping * speed;
      const S closing = vehicle.speed_lag > 0 ? smaller(speed, kBelowDrive * damping) : speed / kDamping;
      const S mass = vehicle.mass_matrix[like][like] / larger(vehicle.mass_matrix[i][i], S(1e-9));
      set_loop(gains, vehicle, i, kStiffness[i / 3] * closing * damping * mass, damping * mass);
      pace = vehicle.free_axes[i] && !vehicle.passive_axes[i] ? kDamping * speed : pace;
    }
    set_outer(gains, vehicle, config.law == Law::kComposite ? kLearned : kObserver, pace, 2);
    gains.max_jerk = gains.max_acceleration / larger(Robust<S>::kRamp, kRampLatencies * latency);
    gains.max_speed = vehicle.speed_lag > 0
                          ? kCruise * size.top_speed
                          : larger(smaller(Robust<S>::kMaxSpeed, kStoppingTime * gains.max_acceleration),
                                   std::sqrt(gains.max_acceleration * size.length));
    return gains;
  }

 private:
  struct Size {
    S length;        // m: the radius of gyration in yaw
    S acceleration;  // m/s^2, of its heaviest driven axis under all of the thrust
    S top_speed;     // m/s, of a drive with its own loop
  };

  template <int A>
  static Size size_of(const Vehicle<S, A>& vehicle, const S (&scale)[6]) {
    const auto& mass = vehicle.mass_matrix;
    S heaviest = mass[0][0];
    for (int i = 1; i < 3; ++i) {
      heaviest = vehicle.free_axes[i] && !vehicle.passive_axes[i] ? larger(heaviest, mass[i][i]) : heaviest;
    }
    const S acceleration = scale[0] / heaviest;
    const S top_speed = acceleration * vehicle.speed_lag;
    return {std::sqrt(larger(mass[5][5], S(0)) / mass[0][0]),
            vehicle.speed_lag > 0 ? smaller(acceleration, top_speed / kSpinUp) : acceleration, top_speed};
  }

  template <int A>
  static Gains<S> precise_gains(const Config<S, A>& config) {
    constexpr S kMostOverdrive = 4;
    constexpr S kPreciseLatency = S(0.035);              // s
    constexpr S kFastest[2] = {S(0.35), S(0.5)};         // as kSpeed
    constexpr S kWholeAuthority[2] = {S(0.08), S(0.3)};  // as kReach
    constexpr Pacing kPacing[2] = {{2.7F, 0.9F, 0.9F, 0.4F, 0.35F}, {1.6F, 0.27F, 0.27F, 0.6F, 0.35F}};
    const Precise<S, A> rule(config, kMostOverdrive, kPreciseLatency);
    Gains<S> gains{};
    S pace = 1;  // the bandwidth of the first free axis
    for (int i = 5; i >= 0; --i) {
      const S speed = rule.bandwidth(i, kFastest[i / 3], kWholeAuthority[i / 3]);
      set_loop(gains, config.vehicle, i, square(speed), kDamping * speed);
      pace = config.vehicle.free_axes[i] && !config.vehicle.passive_axes[i] ? speed : pace;
    }
    if (config.vehicle.look_ahead > 0) {
      gains.position[1] = gains.position[0];
      gains.velocity[1] = gains.velocity[0];
    }
    rule.complete(gains, kPacing[config.law == Law::kComposite ? 1 : 0], pace, 2);
    return gains;
  }

  static constexpr S kOverdrive = 2;  // thrusters and wheels are seldom as simple as their lag
  static constexpr S kLeastLatency =
      S(0.075);  // s: quick motors still sit behind a serial link and its driver
  // For moving and for turning. A position comes from a slower sensor than an attitude does.
  static constexpr S kSpeed[2] = {S(0.27), S(0.42)};  // bandwidth, times the latency
  static constexpr S kReach[2] = {S(0.3), S(0.6)};    // m and rad of error that may take the whole authority
  static constexpr S kDamping = S(1.6);               // over that bandwidth
  static constexpr S kStiffness[2] = {S(1.5), S(0.75)};  // over the square of that bandwidth
  static constexpr S kShapedShare = S(0.3);              // of the authority; drag and feedback need the rest
  static constexpr S kStoppingTime = S(0.7);             // s from the most speed
  static constexpr S kReachOfSize =
      S(0.25);                               // of the length, for a large body: it is not held to centimetres
  static constexpr S kBelowWaves = S(0.16);  // of their frequency, where the wave filter costs no phase
  static constexpr S kBelowDrive = S(0.5);   // of a drive's bandwidth: a damping ratio of 0.6
  static constexpr S kRampLatencies = 2;     // to full acceleration
  static constexpr S kCruise = S(0.5);       // of a drive's top speed; turning needs the rest
  static constexpr S kSpinUp = S(0.5);  // s to that top speed, at least: a quicker start spins the wheels
  // No loop lies between the force and the actuators, so the estimator can be as fast as the feedback.
  static constexpr Outer kObserver{0.48F, 0.03F, 0.2F, {1.4F, 0.85F, 0.85F, 0.25F, 0.55F}};
  // Against that search, a model's force is faster and its efficiencies are slower. Wheels that stick and
  // slip need both, and the built-in simulator has none.
  static constexpr Outer kLearned{0.48F, 0.03F, 0.2F, {1.4F, 0.6F, 0.6F, 0.2F, 1.2F}};
};

}  // namespace hamadapt::detail
