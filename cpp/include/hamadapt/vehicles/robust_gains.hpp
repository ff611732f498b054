// The robust gains. The innermost loop is as fast as its latency allows, with room for a delay that nobody
// declared. Each outer loop, and the estimator, is a fixed share as fast as the loop inside it. So a longer
// lag or delay slows them all alike, and costs no damping.
#pragma once

#include "hamadapt/vehicles/gain_rules.hpp"

namespace hamadapt::detail {

template <typename S>
struct Robust {
  static constexpr S kSpareDelay = S(0.03);         // s, of filters and links
  static constexpr S kLeastResponse = S(0.015);     // s: driving actuators any harder only heats them
  static constexpr S kAttitudeSmoothing = S(0.06);  // s: a gyro's bias then costs under a tenth of a degree
  static constexpr S kAccelerometer = 20;           // rad/s: as fast as thrust can follow
  static constexpr S kMaxSpeed = 2;                 // m/s: a brisk walk, for a setpoint that may be a mistake
  static constexpr S kMaxTilt = S(0.8);             // rad: 45 degrees is the autopilots' default
  static constexpr S kRamp = S(0.2);                // s to full acceleration
  static constexpr S kSpareThrust = S(0.5);         // the share of it that a shaped path takes
  static constexpr S kMostLean = S(0.33);  // of gravity: 18 degrees, so that with wind it stays under 25

  /// The time from a command to its effect. Prediction takes back all but `unpredicted` of a declared delay.
  template <int A>
  static S latency(const Config<S, A>& config, S response, S unpredicted = S(0.25)) {
    return larger(response, kLeastResponse) + config.period / 2 + unpredicted * config.delay + kSpareDelay;
  }

  /// All that does not depend on the kind. `acceleration` is that of a shaped path.
  static Gains<S> common(S response, S acceleration) {
    Gains<S> gains{};
    gains.response_time = response;
    gains.attitude_smoothing_time = kAttitudeSmoothing;
    gains.accelerometer_bandwidth = kAccelerometer;
    gains.max_tilt = kMaxTilt;
    gains.max_speed = kMaxSpeed;
    gains.max_acceleration = acceleration;
    gains.max_jerk = acceleration / kRamp;
    return gains;
  }

  /// What a shaped path may ask of a multirotor.
  template <int A>
  static S lean(const Vehicle<S, A>& vehicle) {
    S thrust = 0;
    for (int j = 0; j < smaller(vehicle.actuators, A); ++j) {
      thrust += vehicle.input_matrix[2][j] * vehicle.command_max[j];
    }
    const S weight = vehicle.potential_position[2];
    return clamp(kSpareThrust * (thrust - weight), weight / 20, kMostLean * weight) /
           vehicle.mass_matrix[0][0];
  }
};

/// What differs with a model. It leaves the estimator less to chase, and so less to get wrong.
struct Outer {
  float velocity;        // k_v / m, over the attitude loop's rate k_R / k_omega
  float smoothing;       // time, times k_v / m
  float tracking_share;  // It acts as an integrator, and takes from the margins.
  float rate_feedforward;
  Pacing pacing;  // over k_v / m
};

/// `damping` is k_v / m.
template <typename S, int A>
void set_outer(Gains<S>& gains, const Vehicle<S, A>& vehicle, const Outer& outer, S damping) {
  constexpr S kPaperPace = S(0.5);  // of that: a quarter of what makes the paper's law unstable
  S scale[6];
  wrench_scale(vehicle, scale);
  set_pacing(gains, outer.pacing, damping);
  set_paper_law(gains, scale, vehicle.multirotor ? 0 : 2, kPaperPace * damping);
  gains.smoothing_time = static_cast<S>(outer.smoothing) / damping;
  gains.tracking_share = static_cast<S>(outer.tracking_share);
  gains.rate_feedforward = static_cast<S>(outer.rate_feedforward);
}

template <typename S>
class MultirotorRule {
 public:
  template <int A>
  static Gains<S> gains(const Config<S, A>& config) {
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

    Gains<S> gains = Robust<S>::common(response, Robust<S>::lean(vehicle));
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

template <typename S>
class RigidBodyRule {
 public:
  template <int A>
  static Gains<S> gains(const Config<S, A>& config) {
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
    set_outer(gains, vehicle, config.law == Law::kComposite ? kLearned : kObserver, pace);
    gains.max_speed = smaller(Robust<S>::kMaxSpeed, kStoppingTime * gains.max_acceleration);
    return gains;
  }

 private:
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

template <typename S>
class AutopilotRule {
 public:
  /// The precise gains leave a third of the spare delay.
  template <int A>
  static Gains<S> gains(const Config<S, A>& config, bool precise) {
    const Vehicle<S, A>& vehicle = config.vehicle;
    const InnerLoop<S>& inner = config.inner_loop;
    const auto latency = [&](S response) {
      return Robust<S>::latency(config, response, kUnpredicted) -
             (precise ? Robust<S>::kSpareDelay * 2 / 3 : S(0));
    };
    const S settling = inner.rate_lag + kRinging * larger(vehicle.lag - inner.rate_lag, S(0));
    const S turning = config.output == Output::kRates ? kRates / latency(settling)
                                                      : kAttitude / latency(inner.attitude_lag);
    const Outer& outer = config.law == Law::kComposite ? kLearned : kObserver;
    const S sideways = static_cast<S>(outer.velocity) * turning;
    const S upward = kClimb / latency(vehicle.lag / kOverdrive);

    Gains<S> gains = Robust<S>::common(vehicle.lag / kOverdrive, Robust<S>::lean(vehicle));
    for (int i = 0; i < 3; ++i) {
      const S damping = i < 2 ? sideways : upward;
      set_loop(gains, vehicle, i, kPosition * square(damping), damping);
      // Only the ratio of these two acts.
      set_loop(gains, vehicle, 3 + i, (i < 2 ? turning : kYawShare * turning) / inner.rate_lag,
               1 / inner.rate_lag);
    }
    set_outer(gains, vehicle, outer, sideways);
    gains.attitude_smoothing_time = 0;  // The autopilot's estimate is smooth already.
    gains.velocity_trim = kTrim;
    gains.max_tilt_acceleration = kBraking;
    gains.accelerometer_bandwidth = 1 / latency(vehicle.lag);
    return gains;
  }

 private:
  static constexpr S kUnpredicted = S(0.5);  // of a delay: the autopilot's loops are known less well
  // k_R / k_omega, times the latency. The loops are still damped with the lags 40% off, and 25 ms more delay.
  static constexpr S kRates = S(0.85);
  // A rate loop that is quicker than its rotors rings. A loop around it is stable only below 1 / lag, and
  // below half of that if the rate loop is sampled as slowly as RotorPy's Crazyflie is at 200 Hz.
  static constexpr S kRinging = 3;
  static constexpr S kAttitude = S(1.8);   // above 1, it asks for a little more tilt until it has arrived
  static constexpr S kClimb = S(0.35);     // k_v / m, times the latency
  static constexpr S kPosition = S(0.48);  // a damping ratio of 0.72
  static constexpr S kBraking = S(9.6);    // rad/s^2: half of the limit that ArduPilot has by default
  static constexpr S kTrim = 5;            // 1/s: an autopilot's velocity strays from its position by cm/s
  static constexpr S kYawShare = S(0.4);   // as in PX4
  static constexpr S kOverdrive = S(1.4);  // little, as the thrust's lag hides a filter
  // The thrust's scale adapts fastest: a battery sags, and a hover's throttle is seldom known.
  static constexpr Outer kObserver{0.47F, 0.1F, 0.03F, 0.3F, {1.8F, 0.4F, 0, 1.2F, 0}};
  static constexpr Outer kLearned{0.47F, 0.1F, 0.03F, 0.17F, {2.2F, 0.26F, 0, 1.2F, 0.8F}};
};

}  // namespace hamadapt::detail
