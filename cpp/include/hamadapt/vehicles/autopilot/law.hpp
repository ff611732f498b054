// A multirotor above an autopilot, which takes the thrust with body rates or an attitude. Its rate loop is
// taken for a first-order lag, and its attitude loop for a proportional one around that. Both are led.
#pragma once

#include <type_traits>

#include "hamadapt/vehicles/autopilot/gains.hpp"
#include "hamadapt/vehicles/multirotor/steering.hpp"

namespace hamadapt::detail {

/// A body that has a `kOutput`, as an export's has, gets the code of that output alone.
template <typename Body, typename = void>
inline constexpr bool kGivesAttitude = true;

template <typename Body>
inline constexpr bool kGivesAttitude<Body, std::void_t<decltype(Body::kOutput)>> =
    Body::kOutput == Output::kAttitude;

template <typename S>
class AboveAutopilot {
 public:
  static constexpr Kind kKind = Kind::kAboveAutopilot;
  static constexpr bool kTilts = true;
  using Rule = AutopilotRule<S>;

  template <int A>
  const char* configure(const Config<S, A>& config, const BodyMatrices<S, A>& matrices, Traits<S>& traits) {
    rate_lag_ = config.inner_loop.rate_lag + config.period / 2;
    attitude_lag_ = config.inner_loop.attitude_lag + config.period / 2;
    per_response_ = 1 / (config.inner_loop.rate_lag + config.delay / 2);
    const Angle<S> tilt = cos_sin(config.gains.max_tilt);
    least_upright_ = tilt.cos;
    const char* const error = steering_.configure(config, matrices, traits);
    traits.modelled.angular = {};
    traits.affordable_yaw = kYawAcceleration;
    return error;
  }

  template <typename Body>
  HAMADAPT_APART void control(const Body& /*body*/, const M6<S>& /*mass*/, const Situation<S>& situation,
                              Demand<S>& demand) const {
    DesiredRate<S> rate;  // NOLINT(*-member-init): filled below
    steering_.steer(situation, rate, demand);
    demand.error.rate = situation.motion.twist.angular - rate.feedforward;
    demand.rate = rate.feedforward + rate.correction + rate.acceleration * rate_lag_;
    demand.limited = limit_norm(demand.rate, kMostRate) || demand.limited;
    if constexpr (kGivesAttitude<Body>) {
      lead_attitude(situation, rate.attitude_error, demand);
    }
    if (situation.stance.resting) {
      demand.rate = {};
    }
  }

  /// What the autopilot's rate loop does about the last command, while that is on its way.
  [[nodiscard]] V3<S> foreign_torque(const M6<S>& mass, V3<S> rate, const Demand<S>& demand) const {
    return (mass * V6<S>{{}, (demand.rate - rate) * per_response_}).angular;
  }

  static Quaternion<S> attitude(const Demand<S>& demand) { return demand.attitude; }

  /// Level, at the last heading.
  static void fall_back(Demand<S>& demand) {
    demand.rate = {};
    demand.attitude = normalized(Quaternion<S>{{0, 0, demand.attitude.xyz.z()}, demand.attitude.w});
  }

 private:
  static constexpr S kMostRate = S(3.8);    // rad/s: PX4's default limit of roll and pitch
  static constexpr S kMostLead = S(0.6);    // rad: beyond it an autopilot's own limits of rate take over
  static constexpr S kYawAcceleration = 2;  // rad/s^2: under half of ArduPilot's default limit
  static constexpr int kHalvings = 4;       // of a lead that would pass max_tilt, before it is dropped

  /// The autopilot turns at its own error over its lag. Going beyond the desired attitude by `lead`
  /// makes that the rate of `demand`.
  HAMADAPT_APART void lead_attitude(const Situation<S>& situation, const V3<S>& error,
                                    Demand<S>& demand) const {
    V3<S> lead = demand.rate * attitude_lag_ + error;
    limit_norm(lead, kMostLead);
    const Quaternion<S> desired = upright_quaternion(demand.desired.rotation);
    demand.attitude = desired;
    for (int tries = 0; tries < kHalvings; ++tries, lead = lead * S(0.5)) {
      const Quaternion<S> led = normalized(turn(desired, lead));
      if (1 - 2 * (square(led.xyz.x()) + square(led.xyz.y())) >= least_upright_) {
        demand.attitude = led;
        break;
      }
    }
    if (situation.stance.resting) {
      demand.attitude = situation.motion.place.rotation.z.z() >= least_upright_
                            ? normalized(situation.motion.attitude)
                            : desired;
    }
    if (demand.attitude.w < 0) {
      demand.attitude = {-demand.attitude.xyz, -demand.attitude.w};
    }
  }

  Steering<S> steering_;
  S rate_lag_;
  S attitude_lag_;
  S per_response_;
  S least_upright_;
};

}  // namespace hamadapt::detail
