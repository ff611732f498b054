// What the rules for default gains share.
#pragma once

#include "hamadapt/body.hpp"

namespace hamadapt::detail {

/// Makes the paper's law an integrator well below `pace`, the position loop's bandwidth. A learned column is
/// one authority, `scale`, in size. `turning` is the body axis that stands for all three.
template <typename S>
void set_paper_law(Gains<S>& gains, const S (&scale)[6], int turning, S pace) {
  constexpr S kSlower = S(0.1);  // than that loop
  constexpr S kDamped = S(0.5);  // of the feedback's own ratio of damping to stiffness
  gains.c_position = kSlower * pace / square(scale[0]);
  gains.c_velocity = kDamped * gains.c_position * gains.velocity[0];
  gains.c_attitude = kSlower * pace / square(scale[3 + turning]);
  gains.c_rate = kDamped * gains.c_attitude * gains.rate[turning];
}

/// The estimator's bandwidths, as multiples of the outermost loop's.
struct Pacing {
  float filter;
  float force;
  float torque;
  float actuator;
  float feature;
};

template <typename S>
void set_pacing(Gains<S>& gains, const Pacing& pacing, S pace) {
  gains.filter_bandwidth = pace * static_cast<S>(pacing.filter);
  gains.force_adaptation = pace * static_cast<S>(pacing.force);
  gains.torque_adaptation = pace * static_cast<S>(pacing.torque);
  gains.actuator_adaptation = pace * static_cast<S>(pacing.actuator);
  gains.feature_adaptation = pace * static_cast<S>(pacing.feature);
}

/// The feedback of one of the six axes, from its `stiffness` (1/s^2) and `damping` (1/s) for a unit mass.
template <typename S, int A>
void set_loop(Gains<S>& gains, const Vehicle<S, A>& vehicle, int axis, S stiffness, S damping) {
  const S inertia = larger(vehicle.mass_matrix[axis][axis], S(1e-9));
  (axis < 3 ? gains.position[axis] : gains.attitude[axis - 3]) = inertia * stiffness;
  (axis < 3 ? gains.velocity[axis] : gains.rate[axis - 3]) = inertia * damping;
}

/// The robust gains. The innermost loop is as fast as its latency allows, with room for a delay that nobody
/// declared. Each outer loop, and the estimator, is a fixed share as fast as the loop inside it. So a longer
/// lag or delay slows them all alike, and costs no damping.
template <typename S>
struct Robust {
  static constexpr S kSpareDelay = S(0.03);         // s, of filters and links
  static constexpr S kLeastResponse = S(0.015);     // s: driving actuators any harder only heats them
  static constexpr S kAttitudeSmoothing = S(0.06);  // s: a gyro's bias then costs under a tenth of a degree
  static constexpr S kAccelerometer = 20;           // rad/s: as fast as thrust can follow
  static constexpr S kMaxSpeed = 2;                 // m/s: a brisk walk, for a setpoint that may be a mistake
  static constexpr S kMaxTilt = S(0.8);             // rad: 45 degrees is the autopilots' default
  static constexpr S kRamp = S(0.2);                // s to full acceleration
  static constexpr S kFeaturePeriod = S(0.016);  // s: short beside any rotor's lag, and three steps at 200 Hz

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
    gains.feature_period = kFeaturePeriod;
    return gains;
  }
};

/// The smoothing and the estimator, beside the position loop.
struct Outer {
  float smoothing;       // time, times k_v / m
  float tracking_share;  // It acts as an integrator, and takes from the margins.
  float rate_feedforward;
  Pacing pacing;  // over k_v / m
};

/// `damping` is k_v / m, and `turning` is as for set_paper_law.
template <typename S, int A>
void set_outer(Gains<S>& gains, const Vehicle<S, A>& vehicle, const Outer& outer, S damping,
               int turning = 0) {
  constexpr S kPaperPace = S(0.5);  // of that: a quarter of what makes the paper's law unstable
  S scale[6];
  wrench_scale(vehicle, scale);
  set_pacing(gains, outer.pacing, damping);
  set_paper_law(gains, scale, turning, kPaperPace * damping);
  gains.smoothing_time = static_cast<S>(outer.smoothing) / damping;
  gains.tracking_share = static_cast<S>(outer.tracking_share);
  gains.rate_feedforward = static_cast<S>(outer.rate_feedforward);
}

/// The precise gains: stiff, for a state that is nearly exact and a lag and delay that are known. Each loop
/// is as fast as two limits allow: the time that a command takes to act, and the actuators' authority, which
/// a small error must not use up. They give the least error under white noise, with at most 4% of chatter and
/// 10 ms of delay to spare. The numbers are fixed, so that results stay repeatable.
template <typename S, int A>
struct Precise {
  /// `overdrive` is the most lag over response time.
  Precise(const Config<S, A>& config, S overdrive, S least_latency)
      : vehicle(config.vehicle),
        response(smaller(vehicle.lag, larger(kLeastResponse, vehicle.lag / overdrive))),
        acting(response + (config.period + config.delay) / 2),
        latency(larger(least_latency, acting + kSpareDelay)) {
    wrench_scale(vehicle, scale);
  }

  /// The lesser of `speed` over the latency, and that at which an error of `reach` takes the whole authority.
  [[nodiscard]] S bandwidth(int axis, S speed, S reach) const {
    return smaller(std::sqrt(scale[axis] / vehicle.mass_matrix[axis][axis] / reach), speed / latency);
  }

  /// All but the feedback. `pace` is the outermost loop's bandwidth.
  void complete(Gains<S>& gains, const Pacing& pacing, S pace, int turning) const {
    set_pacing(gains, pacing, pace);
    set_paper_law(gains, scale, turning, pace);
    gains.response_time = response;
    gains.smoothing_time = kSmoothing / pace;
    gains.accelerometer_bandwidth = Robust<S>::kAccelerometer;
    gains.tracking_share = kTrackingShare;
    gains.rate_feedforward = kRateFeedforward;
    gains.max_tilt = kMaxTilt;
    gains.warm_up = kWarmUp;
    gains.max_speed = smaller(smaller(kApproach * pace, kBrakingTime * scale[0] / vehicle.mass_matrix[0][0]),
                              Robust<S>::kMaxSpeed);
  }

  static constexpr S kLeastResponse = S(0.011);  // s
  static constexpr S kSpareDelay = S(0.01);      // s
  static constexpr S kSmoothing = S(0.18);       // over the pace
  static constexpr S kTrackingShare = S(0.03);
  static constexpr S kRateFeedforward = S(0.45);
  static constexpr S kMaxTilt = 1;           // rad
  static constexpr S kWarmUp = 1;            // s: the quickest start, at the cost of a small bias that stays
  static constexpr S kApproach = S(0.25);    // m: times the pace, the most speed
  static constexpr S kBrakingTime = S(0.2);  // s at full authority, in which that must be shed

  const Vehicle<S, A>& vehicle;
  S response;
  S acting;  // s from a command to its effect
  S latency;
  S scale[6]{};
};

}  // namespace hamadapt::detail
