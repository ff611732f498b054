// The default gains of a multirotor whose rotors we command.
#pragma once

#include "hamadapt/vehicles/gain_rules.hpp"

namespace hamadapt::detail {

/// What a shaped path may ask of a multirotor.
template <typename S, int A>
S shaped_acceleration(const Vehicle<S, A>& vehicle) {
  constexpr S kSpareThrust = S(0.5);  // the share of it that is taken
  constexpr S kMostLean = S(0.33);    // of gravity: 18 degrees, so that with wind it stays under 25
  S thrust = 0;
  for (int j = 0; j < smaller(vehicle.actuators, A); ++j) {
    thrust += vehicle.input_matrix[2][j] * vehicle.command_max[j];
  }
  const S weight = vehicle.potential_position[2];
  return clamp(kSpareThrust * (thrust - weight), weight / 20, kMostLean * weight) / vehicle.mass_matrix[0][0];
}

template <typename S>
class MultirotorRule {
 public:
  template <int A>
  static Gains<S> gains(const Config<S, A>& config, bool precise) {
    if (precise) {
      return precise_gains(config);
    }
    const Vehicle<S, A>& vehicle = config.vehicle;
    RigidBody<S, A> body;
    body.configure(vehicle);
    const auto spare = [&](int axis) { return spare_turning(vehicle, body.at(Place<S>::origin()), axis); };
    const S agility = smaller(spare(3), spare(4));
    const S response =
        smaller(vehicle.lag, larger(Robust<S>::kLeastResponse, kQuiet * vehicle.lag / agility));
    const S latency = Robust<S>::latency(config, response);
    const S rate = smaller(kRate / latency, std::sqrt(agility / (kReach * kAttitude)));
    const S yaw_rate = smaller(kYawRate / latency, kYawQuiet * spare(5));
    const Outer& outer = config.law == Law::kComposite ? kLearned : kObserver;
    const S sideways = static_cast<S>(outer.velocity) * kAttitude * rate;
    const S upward = kClimb / latency;

    Gains<S> gains = Robust<S>::common(response, shaped_acceleration(vehicle));
    for (int i = 0; i < 2; ++i) {
      set_loop(gains, vehicle, i, kPosition * square(sideways), sideways);
      set_loop(gains, vehicle, 3 + i, kAttitude * square(rate), rate);
    }
    set_loop(gains, vehicle, 2, kHeight * square(upward), upward);
    set_loop(gains, vehicle, 5, kHeading * square(yaw_rate), yaw_rate);
    set_outer(gains, vehicle, outer, sideways);
    gains.torque_bandwidth = kTorqueFilter * rate;
    gains.yaw_adaptation = kYawAdaptation * sideways;
    gains.max_yaw_feedback = kYawFeedback * spare(5) * vehicle.mass_matrix[5][5];
    gains.max_backoff = kBackoff;
    gains.max_tilt_acceleration = kBraking * agility;
    return gains;
  }

 private:
  template <int A>
  static Gains<S> precise_gains(const Config<S, A>& config) {
    constexpr S kOverdrive = S(6.5);
    constexpr S kLeastLatency = S(0.028);     // s
    constexpr S kSpareTiltDelay = S(0.0123);  // s: sideways motion goes through two loops
    constexpr S kSpeed = S(0.742);
    constexpr S kWholeTorque = S(0.85);                                     // rad
    constexpr S kShares[6] = {S(0.343), S(0.343), S(0.446), 1, 1, S(0.4)};  // of the bandwidth of tilting
    constexpr S kDamping[6] = {S(1.32), S(1.32), S(1.12), S(1.53), S(1.53), S(1.6)};  // twice the ratio
    // What a model predicts, the estimator need not chase: it can be slower, and so quieter.
    constexpr Pacing kPacing[2] = {{1.5F, 0.9F, 0.2F, 0.7F, 0.73F}, {0.48F, 0.49F, 0.28F, 0.73F, 0.73F}};
    const Precise<S, A> rule(config, kOverdrive, kLeastLatency);
    const S agility =
        smaller(rule.bandwidth(3, kSpeed, kWholeTorque), rule.bandwidth(4, kSpeed, kWholeTorque));
    const S tilting = smaller(agility, kSpeed / (rule.acting + kSpareTiltDelay));
    Gains<S> gains{};
    for (int i = 0; i < 6; ++i) {
      const S speed = kShares[i] * (i == 5   ? rule.bandwidth(5, kSpeed, kWholeTorque)
                                    : i == 2 ? agility
                                             : tilting);
      set_loop(gains, config.vehicle, i, square(speed), speed * kDamping[i]);
    }
    rule.complete(gains, kPacing[config.law == Law::kComposite ? 1 : 0], kShares[0] * agility, 0);
    return gains;
  }

  // Over the latency, in 1/s. The rate loop is still damped with the inertia and the lag both 25% low.
  static constexpr S kRate = S(1.25);
  static constexpr S kYawRate = S(0.6);  // its torque saturates early
  static constexpr S kClimb = S(0.46);   // far below the rate's: its velocity comes from a slower sensor
  // The stiffness over the square of the damping, which is 1 / (2 damping ratio)^2.
  static constexpr S kAttitude = S(0.325);  // 0.88: the position loop needs an attitude that does not ring
  static constexpr S kHeading = S(0.385);   // 0.8
  static constexpr S kPosition = S(0.65);   // 0.62
  static constexpr S kHeight = S(0.33);     // 0.87, as the thrust's estimate takes from it
  static constexpr S kReach = S(0.29);      // rad of error that may take all the spare torque
  // Noise reaches the rotors in proportion to the overdrive over the spare torque. In rad/s^2 and in s/rad,
  // these keep the chatter of a sluggish vehicle near 1%.
  static constexpr S kQuiet = 10;
  static constexpr S kYawQuiet = S(0.28);
  static constexpr S kTorqueFilter = S(0.6);  // of the rate loop: a failed rotor is met within 0.3 m
  static constexpr S kYawAdaptation = 2;      // three times the rotors', so that they are not blamed
  static constexpr S kYawFeedback = S(0.3);   // of the spare torque, so that a knock cannot take it all
  static constexpr S kBackoff = S(0.5);   // with less than half of its feedback, the position loop would sway
  static constexpr S kBraking = S(0.25);  // of the spare torque, which lagging rotors give only late
  // The observer's constant force is slower than the swing of a load on 3 m of rope, which it would pump up,
  // and its k_v allows a velocity that reads 0.3 m times the tilt rate, as optical flow may at 2 m.
  // The rotors adapt faster than the constant torque, so that a fault is found in its rotor. A model's
  // weights are as fast as 0.15 m of that coupling allows.
  static constexpr Outer kObserver{0.39F, 0.2F, 0.08F, 0.14F, {3.3F, 0.3F, 0.18F, 0.75F, 0}};
  static constexpr Outer kLearned{0.42F, 0.13F, 0.18F, 0.21F, {3.0F, 0.26F, 0.5F, 1.1F, 1.07F}};
};

}  // namespace hamadapt::detail
