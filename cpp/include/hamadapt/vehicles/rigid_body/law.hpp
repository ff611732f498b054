// A body whose actuators are fixed to it. They drive some or all of the axes along which it moves.
#pragma once

#include "hamadapt/vehicles/demand.hpp"
#include "hamadapt/vehicles/rigid_body/gains.hpp"
#include "hamadapt/vehicles/rigid_body/look_ahead.hpp"

namespace hamadapt::detail {

template <typename S>
class RigidBodyLaw {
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
    ahead_.configure(config);
    const Vehicle<S, A>& vehicle = config.vehicle;
    const V6<S> free = free_mask(vehicle);
    const V6<S> measured = free - free * mask_of<S>(vehicle.unmeasured_axes);
    driven_ = free - free * mask_of<S>(vehicle.passive_axes);
    held_ = driven_.linear + ahead_.steered();
    turned_ = driven_.angular - ahead_.steering();
    followed_ = {1, 1, free.linear.z() > held_.z() ? S(0) : S(1)};
    const bool stays_level = free.linear.z() + free.angular.x() + free.angular.y() == 0;
    most_height_error_ = stays_level && sum(held_) == 2 ? kLevelHeight : Plausible<S>::kLength;
    lead_ = lead_time(config);
    const S braking = kBraking * config.gains.max_acceleration;
    const Priority priority = ahead_.is_on() ? Priority::kTurn : Priority::kDirection;
    traits = {measured, 0, 0, 0, {braking, braking, braking}, priority, false, true};
    return nullptr;
  }

  /// The paper's law, u = g^+ (q^x' dH/dq - P^x zeta + dP*/dt - e - K_d M^-1 P_e - d), before g^+. Passive
  /// axes are left to themselves, and taken to keep their speeds.
  template <typename Body>
  HAMADAPT_APART void control(const Body& body, const M6<S>& mass, const Situation<S>& situation,
                              Demand<S>& demand) const {
    const Motion<S>& now = situation.motion;
    const Motion<S> point = ahead_of(now, ahead_.distance());
    const Path<S>& path = situation.target.path;
    const Disturbance<S>& disturbance = situation.disturbance;
    const M3<S>& r = now.place.rotation;
    V3<S> error = (point.place.position - path.position) * situation.target.tracked;
    error = r * (into(r, with_z(error, clamp(error.z(), -most_height_error_, most_height_error_))) * held_);
    const V3<S> velocity_error = (point.velocity_world - path.velocity) * followed_;
    const Pull<S> pull = position_.pull(error, velocity_error);
    const DesiredRate<S> rate = attitude_.rate(r, desired_attitude(situation), unstuck_error<S>);
    const Turning<S> turning = rate_.turning(now.twist.angular, rate);

    const V6<S> twist{into(r, path.velocity), rate.feedforward};
    const V3<S> acceleration = into(r, (path.acceleration + path.jerk * lead_) * followed_);
    const V6<S> outside = coriolis(mass * now.twist, now.twist) + body.pose_wrench(now.place, now.twist) +
                          V6<S>{into(r, disturbance.force_world + disturbance.force_rate_world * lead_),
                                disturbance.torque + disturbance.torque_rate * lead_};
    V6<S> twist_rate{acceleration - cross(now.twist.angular, twist.linear), turning.acceleration * turned_};
    demand.feedback = {into(r, pull.force) * held_, turning.feedback * turned_};
    if (ahead_.is_on()) {
      const V3<S> sliding = outside.linear * reciprocal(mass.diagonal.linear);
      twist_rate = V6<S>{{}, twist_rate.angular} +
                   ahead_.twist_rate(acceleration - ahead_.coasting(now.twist, sliding));
      const V3<S> closing = ahead_.feedback(demand.feedback.linear, into(r, point.velocity_world),
                                            twist.linear, std::sqrt(squared(error)));
      demand.feedback = V6<S>{{}, demand.feedback.angular} + mass * (ahead_.twist_rate(closing) * driven_);
    }
    demand.feedback = demand.feedback * driven_;
    demand.trim = body.pose_wrench(now.place, {}) * S(-1);
    demand.wrench = mass * (twist_rate * driven_) + body.mass_rate(now.place, now.twist, twist) - outside -
                    demand.feedback;
    demand.error = {error, velocity_error, rate.attitude_error * turned_, turning.rate_error * turned_};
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
  // In m. For a body on a surface, the reference's height is no distance to close. It may be from another
  // datum, and on a slope it would pull the body along.
  static constexpr S kLevelHeight = S(0.01);

  /// A body that steers has the heading that its path gives it.
  [[nodiscard]] DesiredAttitude<S> desired_attitude(const Situation<S>& situation) const {
    if (!ahead_.is_on()) {
      return attitude_of_target(situation.target, situation.heading);
    }
    Target<S> target = situation.target;
    target.yaw_rate = situation.motion.twist.angular.z();
    return attitude_of_target(target, cos_sin(yaw_of(situation.motion.place.rotation)));
  }

  PositionLoop<S> position_;
  AttitudeLoop<S> attitude_;
  RateLoop<S> rate_;
  LookAhead<S> ahead_;
  V6<S> driven_;
  V3<S> held_;      // 1 on the body's axes along which the position is controlled
  V3<S> turned_;    // and on those about which the attitude is
  V3<S> followed_;  // on the world's axes: 0 for a height that is left to drift
  S most_height_error_;
  S lead_;
};

}  // namespace hamadapt::detail
