// How a body that must tilt to push sideways steers: the force, compensation included, sets the attitude.
#pragma once

#include "hamadapt/vehicles/demand.hpp"

namespace hamadapt::detail {

template <typename S>
class Steering {
 public:
  /// Returns what is wrong, or null. It fills the traits that all multirotors share.
  template <int A>
  HAMADAPT_SETUP const char* configure(const Config<S, A>& config, const BodyMatrices<S, A>& matrices,
                                       Traits<S>& traits) {
    S max_thrust = S(1e18);
    V3<S> lean{};
    for (int j = 0; j < config.vehicle.actuators; ++j) {
      const S share = matrices.inverse_input[2][j];
      max_thrust = smaller(max_thrust, share > 0 ? config.vehicle.command_max[j] / share : S(0));
      lean = lean + matrices.input[j].linear * share;
    }
    lean_ = with_z(lean, S(0));
    leans_ = !is_within(lean_, kUpright);
    mass_ = config.vehicle.mass_matrix[0][0];
    weight_ = config.vehicle.potential_position[2];
    lead_ = lead_time(config);
    position_.configure(config.gains);
    limits_.configure(config.gains.max_tilt, weight_, max_thrust);
    attitude_.configure(config.gains);
    traits = {free_mask(config.vehicle), weight_, 0, kSinking, {}, Priority::kTilt, true, false};
    const S per_mass = kBraking / mass_;
    traits.braking = {limits_.most_sideways() * per_mass, (max_thrust - weight_) * per_mass,
                      weight_ * per_mass};
    return weight_ > 0 && max_thrust > weight_
               ? nullptr
               : "vehicle: a multirotor needs gravity along -z, and rotors that all lift and can carry it";
  }

  /// The position and attitude loops. Fills all of `demand` that does not concern the torque.
  HAMADAPT_APART void steer(const Situation<S>& situation, DesiredRate<S>& rate, Demand<S>& demand) const {
    const Motion<S>& now = situation.motion;
    const Target<S>& target = situation.target;
    const Stance<S> stance = situation.stance;
    const M3<S>& r = now.place.rotation;
    // On its feet it cannot follow the path sideways, and would tip over them in trying.
    const V3<S> follows = stance.grounded ? V3<S>{0, 0, 1} : V3<S>{1, 1, 1};
    const V3<S> error = (now.place.position - target.path.position) * target.tracked * follows;
    const V3<S> velocity_error = now.velocity_world - target.path.velocity * follows;
    const V3<S> kept = V3<S>{1, 1, 1} - situation.given_up.position;  // The stiffness falls with its square.
    Pull<S> pull = position_.pull(error * kept, velocity_error);
    pull.force = pull.force * kept;
    const V3<S> load = V3<S>{0, 0, weight_} - situation.disturbance.force_world;
    DesiredForce<S> force{target.path.acceleration * follows * mass_ - pull.force + load,
                          (target.path.jerk * mass_ - situation.disturbance.force_rate_world) * follows,
                          target.path.snap * follows * mass_, 0};
    if (leans_) {
      force.force = force.force - r * lean_ * larger(dot(r.z, force.force), S(0));
    }
    demand.limited =
        limits_.limit(force, stance.least_lift, larger(situation.efficiency, S(1))) || pull.limited;

    const S yaw_rate = stance.grounded ? S(0) : clamp(target.yaw_rate, -kMostTurnRate<S>, kMostTurnRate<S>);
    const Angle<S> heading = stance.grounded ? heading_of(r, situation.heading) : situation.heading;
    demand.desired =
        attitude_for_force(force, heading, yaw_rate, stance.grounded ? S(0) : target.yaw_acceleration);
    rate = attitude_.rate(r, demand.desired, tilt_and_heading_error<S>);
    demand.thrust_rate = dot(demand.desired.rotation.z, force.rate);
    const S thrust = dot(r.z, with_z(force.force, force.lift)) + lead_ * demand.thrust_rate;
    demand.wrench.linear = {0, 0, clamp(thrust, S(0), stance.most_thrust)};
    demand.trim.linear = {0, 0, smaller(demand.wrench.linear.z(), larger(load.z(), S(0)))};
    demand.feedback.linear = into(r, pull.force);
    demand.error.position = error;
    demand.error.velocity = velocity_error;
    demand.error.attitude = rate.attitude_error;
  }

  [[nodiscard]] S lead() const { return lead_; }

 private:
  static constexpr S kSinking = S(0.1);   // of the weight: more than the estimate of a hover is wrong by
  static constexpr S kBraking = S(0.8);   // of what it has: the feedback and the wind need the rest
  static constexpr S kUpright = S(1e-4);  // rad of lean, which is rounding

  /// The direction in which the body points, or `otherwise` if that is straight up or down.
  static Angle<S> heading_of(const M3<S>& r, Angle<S> otherwise) {
    const S length = std::sqrt(square(r.x.x()) + square(r.x.y()));
    return length > kUpright ? Angle<S>{r.x.x() / length, r.x.y() / length} : otherwise;
  }

  PositionLoop<S> position_;
  ForceLimits<S> limits_;
  AttitudeLoop<S> attitude_;
  V3<S> lean_;  // the sideways force of tilted rotors, for each newton of thrust
  S mass_;
  S weight_;
  S lead_;
  bool leans_;
};

}  // namespace hamadapt::detail
