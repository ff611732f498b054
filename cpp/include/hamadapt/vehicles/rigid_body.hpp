// A body that actuates every axis along which it can move.
#pragma once

#include "hamadapt/vehicles/demand.hpp"

namespace hamadapt::detail {

template <typename S>
class FullyActuated {
 public:
  static constexpr Traits kTraits{Priority::kDirection, false, true, false};
  static constexpr S kOutageShare = 1;  // of the trim, in a long outage: it holds against gravity

  template <int A>
  const char* configure(const Config<S, A>& config, const BodyMatrices<S, A>& /*matrices*/) {
    position_.configure(config.gains);
    attitude_.configure(config.gains);
    rate_.configure(config.gains);
    free_ = free_mask(config.vehicle);
    lead_ = lead_time(config);
    return nullptr;
  }

  /// The paper's law, u = g^+ (q^x' dH/dq - P^x zeta + dP*/dt - e - K_d M^-1 P_e - d), before g^+.
  template <typename Body>
  HAMADAPT_STAGE void control(const Body& body, const M6<S>& mass, const Motion<S>& now,
                              const Reference<S>& reference, Angle<S> yaw, const Disturbance<S>& disturbance,
                              const V6<S>& pose_wrench, bool /*grounded*/, Demand<S>& demand) const {
    const M3<S>& r = now.place.rotation;
    const V3<S> error = r * (into(r, now.place.position - v3(reference.position)) * free_.linear);
    const V3<S> velocity_error = now.velocity_world - v3(reference.velocity);
    const Pull<S> pull = position_.pull(error, velocity_error);
    const DesiredRate<S> rate = attitude_.rate(r, attitude_of_reference(reference, yaw), unstuck_error<S>);
    const Turning<S> turning = rate_.turning(now.twist.angular, rate);

    const V6<S> twist{into(r, v3(reference.velocity)), rate.feedforward};
    const V6<S> twist_rate{into(r, v3(reference.acceleration) + v3(reference.jerk) * lead_) -
                               cross(now.twist.angular, twist.linear),
                           turning.acceleration};
    const V6<S> compensation{into(r, disturbance.force_world + disturbance.force_rate_world * lead_),
                             disturbance.torque + disturbance.torque_rate * lead_};
    demand.feedback = {into(r, pull.force), turning.feedback};
    demand.wrench = mass * (twist_rate * free_) + body.mass_rate(now.place, now.twist, twist) -
                    coriolis(mass * now.twist, now.twist) - body.pose_wrench(now.place, now.twist) -
                    demand.feedback - compensation;
    demand.trim = pose_wrench * S(-1);
    demand.error = {error, velocity_error, rate.attitude_error, turning.rate_error};
    demand.thrust_rate = 0;
    demand.limited = pull.limited;
  }

 private:
  PositionLoop<S> position_;
  AttitudeLoop<S> attitude_;
  RateLoop<S> rate_;
  V6<S> free_;
  S lead_;
};

}  // namespace hamadapt::detail
