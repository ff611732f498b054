// A body that must tilt to push sideways: the force, compensation included, sets the attitude.
#pragma once

#include "hamadapt/vehicles/demand.hpp"

namespace hamadapt::detail {

template <typename S>
class Multirotor {
 public:
  static constexpr Traits kTraits{Priority::kTilt, true, false, true};
  static constexpr S kOutageShare = S(0.9);  // of the trim, in a long outage: it sinks

  template <int A>
  const char* configure(const Config<S, A>& config, const BodyMatrices<S, A>& matrices) {
    S max_thrust = S(1e18);
    for (int j = 0; j < config.vehicle.actuators; ++j) {
      const S share = matrices.inverse_input[2][j];
      max_thrust = smaller(max_thrust, share > 0 ? config.vehicle.command_max[j] / share : S(0));
    }
    weight_ = config.vehicle.potential_position[2];
    position_.configure(config.gains);
    limits_.configure(config.gains.max_tilt, weight_, max_thrust);
    attitude_.configure(config.gains);
    rate_.configure(config.gains);
    lead_ = lead_time(config);
    return weight_ > 0 && max_thrust > weight_
               ? nullptr
               : "vehicle: a multirotor needs gravity along -z, and rotors that all lift and can carry it";
  }

  template <typename Body>
  HAMADAPT_STAGE void control(const Body& /*body*/, const M6<S>& mass, const Motion<S>& now,
                              const Reference<S>& reference, Angle<S> yaw, const Disturbance<S>& disturbance,
                              const V6<S>& /*pose_wrench*/, bool grounded, Demand<S>& demand) const {
    const M3<S>& r = now.place.rotation;
    const S kilograms = mass.entries[0][0];
    const V3<S> error = now.place.position - v3(reference.position);
    const V3<S> velocity_error = now.velocity_world - v3(reference.velocity);
    const Pull<S> pull = position_.pull(error, velocity_error);
    DesiredForce<S> force{
        v3(reference.acceleration) * kilograms - pull.force - disturbance.force_world + V3<S>{0, 0, weight_},
        v3(reference.jerk) * kilograms - disturbance.force_rate_world, v3(reference.snap) * kilograms, 0};
    demand.limited = limits_.limit(force) || pull.limited;

    const DesiredAttitude<S> attitude =
        attitude_for_force(force, yaw, clamp(reference.yaw_rate, -kMostTurnRate<S>, kMostTurnRate<S>));
    const DesiredRate<S> rate = attitude_.rate(r, attitude, tilt_and_heading_error<S>);
    const Turning<S> turning = rate_.turning(now.twist.angular, rate);

    const auto inertia = [&mass](V3<S> v) HAMADAPT_ALWAYS { return (mass * V6<S>{{}, v}).angular; };
    const V3<S> torque = inertia(turning.acceleration) +
                         cross(now.twist.angular, inertia(now.twist.angular)) -
                         turning.feedback * (grounded ? kGroundedShare : 1) - disturbance.torque -
                         disturbance.torque_rate * lead_;
    demand.thrust_rate = dot(attitude.rotation.z, force.rate);
    const S thrust = larger(dot(r.z, with_z(force.force, force.lift)) + lead_ * demand.thrust_rate, S(0));
    demand.wrench = {{0, 0, thrust}, torque};
    demand.feedback = {into(r, pull.force), turning.feedback};
    demand.trim = {{0, 0, smaller(thrust, larger(weight_ - disturbance.force_world.z(), S(0)))},
                   -disturbance.torque};
    demand.error = {error, velocity_error, rate.attitude_error, turning.rate_error};
  }

 private:
  static constexpr S kGroundedShare = S(0.05);  // of the attitude feedback, so as not to lean on the ground

  PositionLoop<S> position_;
  ForceLimits<S> limits_;
  AttitudeLoop<S> attitude_;
  RateLoop<S> rate_;
  S weight_;
  S lead_;
};

}  // namespace hamadapt::detail
