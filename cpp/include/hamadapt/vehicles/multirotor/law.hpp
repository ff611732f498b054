// A multirotor whose rotors we command.
#pragma once

#include "hamadapt/vehicles/multirotor/gains.hpp"
#include "hamadapt/vehicles/multirotor/steering.hpp"

namespace hamadapt::detail {

template <typename S>
class Multirotor {
 public:
  static constexpr Kind kKind = Kind::kMultirotor;
  static constexpr bool kTilts = true;
  using Rule = MultirotorRule<S>;

  template <int A>
  const char* configure(const Config<S, A>& config, const BodyMatrices<S, A>& matrices, Traits<S>& traits) {
    rate_.configure(config.gains);
    const char* const error = steering_.configure(config, matrices, traits);
    traits.affordable_yaw = smaller(kYawShare * spare_turning(config.vehicle, matrices, 5), kMostYaw);
    return error;
  }

  template <typename Body>
  HAMADAPT_STAGE void control(const Body& /*body*/, const M6<S>& mass, const Situation<S>& situation,
                              Demand<S>& demand) const {
    DesiredRate<S> desired;  // NOLINT(*-member-init): filled below
    steering_.steer(situation, desired, demand);
    if (situation.stance.grounded) {
      desired = {{},
                 desired.correction * (situation.stance.resting ? kRestingShare : kLiftingShare),
                 {},
                 desired.attitude_error};
    }
    desired.correction = with_z(desired.correction * (1 - GivenUp<S>::kAround * situation.given_up.tilt),
                                desired.correction.z());
    const V3<S> rate = situation.motion.twist.angular;
    Turning<S> turning = rate_.turning(rate, desired);
    turning.feedback = with_z(turning.feedback * (1 - situation.given_up.tilt), turning.feedback.z());
    const S trusted = clamp(situation.efficiency, 1 / kRotorSpread, kRotorSpread + situation.given_up.tilt);
    turning.feedback = turning.feedback * (situation.efficiency / trusted);  // Allocation divides by it.
    const auto inertia = [&mass](V3<S> v) HAMADAPT_ALWAYS { return (mass * V6<S>{{}, v}).angular; };
    const Disturbance<S>& disturbance = situation.disturbance;
    demand.wrench.angular = inertia(turning.acceleration) + cross(rate, inertia(rate)) - turning.feedback -
                            disturbance.torque - disturbance.torque_rate * steering_.lead();
    demand.rate = desired.feedforward + desired.correction;
    demand.feedback.angular = turning.feedback;
    demand.trim.angular = -disturbance.torque;
    demand.error.rate = turning.rate_error;
  }

  static V3<S> foreign_torque(const M6<S>& /*mass*/, V3<S> /*rate*/, const Demand<S>& /*demand*/) {
    return {};
  }

  static Quaternion<S> attitude(const Demand<S>& demand) {
    return upright_quaternion(demand.desired.rotation);
  }

  static void fall_back(Demand<S>& /*demand*/) {}

 private:
  static constexpr S kRestingShare = S(0.05);  // of the attitude feedback, so as not to lean on the ground
  static constexpr S kLiftingShare = S(0.3);   // so that one which leans on a foot is not flung level
  // Rotors together differ from their file by about this factor. More is a payload, and must not change the
  // rate loop's gain. But a loop that rings is too strong, and the estimate may then lower it further.
  static constexpr S kRotorSpread = S(1.15);
  static constexpr S kYawShare = S(0.45);  // of the spare torque; the rest is for feedback and for tilting
  static constexpr S kMostYaw = 12;        // rad/s^2: full speed within a quarter of a second

  Steering<S> steering_;
  RateLoop<S> rate_;
};

}  // namespace hamadapt::detail
