// A body that actuates every axis along which it can move.
#pragma once

#include "hamadapt/vehicles/demand.hpp"
#include "hamadapt/vehicles/rigid_body/gains.hpp"

namespace hamadapt::detail {

template <typename S>
class FullyActuated {
 public:
  static constexpr Kind kKind = Kind::kRigidBody;
  static constexpr bool kTilts = false;
  using Rule = RigidBodyRule<S>;

  /// Returns what is wrong, or null.
  template <int A>
  const char* configure(const Config<S, A>& config, const BodyMatrices<S, A>& /*matrices*/,
                        Traits<S>& traits) {
    position_.configure(config.gains);
    attitude_.configure(config.gains);
    rate_.configure(config.gains);
    free_ = free_mask(config.vehicle);
    lead_ = lead_time(config);
    const S braking = kBraking * config.gains.max_acceleration;
    traits = {free_, 0, 0, 0, {braking, braking, braking}, Priority::kDirection, false, true};
    return nullptr;
  }

  /// The paper's law, u = g^+ (q^x' dH/dq - P^x zeta + dP*/dt - e - K_d M^-1 P_e - d), before g^+.
  template <typename Body>
  HAMADAPT_APART void control(const Body& body, const M6<S>& mass, const Situation<S>& situation,
                              Demand<S>& demand) const {
    const Motion<S>& now = situation.motion;
    const Path<S>& path = situation.target.path;
    const Disturbance<S>& disturbance = situation.disturbance;
    const M3<S>& r = now.place.rotation;
    const V3<S> error =
        r * (into(r, (now.place.position - path.position) * situation.target.tracked) * free_.linear);
    const V3<S> velocity_error = now.velocity_world - path.velocity;
    const Pull<S> pull = position_.pull(error, velocity_error);
    const DesiredRate<S> rate =
        attitude_.rate(r, attitude_of_target(situation.target, situation.heading), unstuck_error<S>);
    const Turning<S> turning = rate_.turning(now.twist.angular, rate);

    const V6<S> twist{into(r, path.velocity), rate.feedforward};
    const V6<S> twist_rate{
        into(r, path.acceleration + path.jerk * lead_) - cross(now.twist.angular, twist.linear),
        turning.acceleration};
    const V6<S> compensation{into(r, disturbance.force_world + disturbance.force_rate_world * lead_),
                             disturbance.torque + disturbance.torque_rate * lead_};
    demand.feedback = {into(r, pull.force), turning.feedback};
    demand.trim = body.pose_wrench(now.place, {}) * S(-1);
    demand.wrench = mass * (twist_rate * free_) + body.mass_rate(now.place, now.twist, twist) -
                    coriolis(mass * now.twist, now.twist) - body.pose_wrench(now.place, now.twist) -
                    demand.feedback - compensation;
    demand.error = {error, velocity_error, rate.attitude_error, turning.rate_error};
    demand.limited = pull.limited;
  }

  /// The torque of loops other than ours.
  static V3<S> foreign_torque(const M6<S>& /*mass*/, V3<S> /*rate*/, const Demand<S>& /*demand*/) {
    return {};
  }

  /// The attitude that a multirotor is steered to.
  static Quaternion<S> attitude(const Demand<S>& /*demand*/) { return {{}, 1}; }

  /// Without feedback it holds against gravity, at its last pose.
  static void fall_back(Demand<S>& /*demand*/) {}

 private:
  static constexpr S kBraking = 2;  // times max_acceleration, which by default is 30% of the authority

  PositionLoop<S> position_;
  AttitudeLoop<S> attitude_;
  RateLoop<S> rate_;
  V6<S> free_;
  S lead_;
};

}  // namespace hamadapt::detail
