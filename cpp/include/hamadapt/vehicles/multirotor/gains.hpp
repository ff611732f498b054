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

/// The constants that `python -m bench.gains.search` finds. They serve with a model and without, so
/// that a model which has nothing to add flies as the observer does. A stiffness is over the square of its
/// damping, and so is 1 / (2 damping ratio)^2. The pace is the sideways k_v / m, in 1/s.
template <typename S>
struct Cascade {
  S rate;            // the innermost loop's bandwidth, times its latency
  S attitude;        // the attitude loop's stiffness. Above an autopilot, as `rate`, for the attitude output.
  S velocity;        // the pace, over the attitude loop's rate k_R / k_omega
  S position;        // the sideways stiffness
  S climb;           // the vertical k_v / m, times its latency
  S height;          // the vertical stiffness
  S smoothing;       // smoothing_time, times the pace
  S tracking_share;  // It acts as an integrator, and takes from the margins.
  S rate_feedforward;
  // The estimator's bandwidths, over the pace.
  S filter;
  S force;  // It must stay slower than the swing of a load on 3 m of rope, which it would pump up.
  S torque;
  S actuator;  // faster than the constant torque, so that a fault is found in its rotor
  S feature;

  /// The position loop and the estimator. `turning` is k_R / k_omega, and `latency` that of the thrust.
  template <int A>
  void set_outer_loops(Gains<S>& gains, const Config<S, A>& config, S turning, S latency) const {
    constexpr S kWithModel = S(1.12);  // A model cancels the drag, which would have damped a gust.
    const Vehicle<S, A>& vehicle = config.vehicle;
    const S pace = velocity * turning;
    for (int i = 0; i < 3; ++i) {
      const S damping = i < 2 ? pace : climb / latency;
      set_loop(gains, vehicle, i, (i < 2 ? position : height) * square(damping), damping);
    }
    const auto single = [](S value) { return static_cast<float>(value); };
    set_outer(gains, vehicle,
              {single(smoothing),
               single(tracking_share),
               single(rate_feedforward),
               {single(filter), single(force), single(torque), single(actuator), single(feature)}},
              pace);
    gains.force_adaptation *= config.law == Law::kComposite ? kWithModel : S(1);
    gains.max_backoff = S(0.5);  // With less than half of its feedback, the position loop would sway.
  }
};

template <typename S>
class MultirotorRule {
 public:
  static constexpr Cascade<S> searched() {
    Cascade<S> c{};
    c.rate = S(1.25);
    c.attitude = S(0.342);
    c.velocity = S(0.474);
    c.position = S(0.435);
    c.climb = S(0.443);
    c.height = S(0.264);
    c.smoothing = S(0.0959);
    c.tracking_share = S(0.185);
    c.rate_feedforward = S(0.361);
    c.filter = S(2.28);
    c.force = S(0.191);
    c.torque = S(0.566);
    c.actuator = S(0.764);
    c.feature = S(0.722);
    return c;
  }

  template <int A>
  static Gains<S> gains(const Config<S, A>& config, bool precise) {
    return precise ? precise_gains(config) : robust_gains(config, searched());
  }

  template <int A>
  static Gains<S> robust_gains(const Config<S, A>& config, const Cascade<S>& c) {
    const Vehicle<S, A>& vehicle = config.vehicle;
    RigidBody<S, A> body;
    body.configure(vehicle);
    const auto spare = [&](int axis) { return spare_turning(vehicle, body.at(Place<S>::origin()), axis); };
    const S agility = smaller(spare(3), spare(4));
    const S response =
        smaller(vehicle.lag, larger(Robust<S>::kLeastResponse, kQuiet * vehicle.lag / agility));
    const S latency = Robust<S>::latency(config, response);
    const S rate = smaller(c.rate / latency, std::sqrt(agility / (kReach * c.attitude)));
    const S yaw_rate = smaller(kYawRate / latency, kYawQuiet * spare(5));

    Gains<S> gains = Robust<S>::common(response, shaped_acceleration(vehicle));
    for (int i = 0; i < 2; ++i) {
      set_loop(gains, vehicle, 3 + i, c.attitude * square(rate), rate);
    }
    set_loop(gains, vehicle, 5, kHeading * square(yaw_rate), yaw_rate);
    c.set_outer_loops(gains, config, c.attitude * rate, latency);
    gains.torque_bandwidth = kTorqueFilter * rate;
    gains.yaw_adaptation = kYawAdaptation * gains.actuator_adaptation;
    gains.max_yaw_feedback = kYawFeedback * spare(5) * vehicle.mass_matrix[5][5];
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

  static constexpr S kYawRate = S(0.6);    // as Cascade::rate: its torque saturates early
  static constexpr S kHeading = S(0.385);  // the yaw's stiffness: a damping ratio of 0.8
  static constexpr S kReach = S(0.29);     // rad of error that may take all the spare torque
  // Noise reaches the rotors in proportion to the overdrive over the spare torque. In rad/s^2 and in s/rad,
  // these keep the chatter of a sluggish vehicle near 1%.
  static constexpr S kQuiet = 10;
  static constexpr S kYawQuiet = S(0.28);
  static constexpr S kTorqueFilter = S(0.6);  // of the rate loop: a failed rotor is met within 0.3 m
  static constexpr S kYawAdaptation =
      2;  // times the rotors', so that they are not blamed. More rings with a delay.
  static constexpr S kYawFeedback = S(0.3);  // of the spare torque, so that a knock cannot take it all
  static constexpr S kBraking = S(0.25);     // of the spare torque, which lagging rotors give only late
};

}  // namespace hamadapt::detail
