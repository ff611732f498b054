// The wrench that tracks a reference: energy shaping, damping injection and disturbance compensation.
#pragma once

#include "hamadapt/body.hpp"

namespace hamadapt::detail {

template <typename S>
struct Motion {
  Place<S> place;
  V3<S> velocity_world;
  V6<S> twist;
};

/// The estimated disturbance, other than the actuators' own faults.
template <typename S>
struct Disturbance {
  V3<S> force_world;
  V3<S> force_rate_world;
  V3<S> torque;
  V3<S> torque_rate;
};

template <typename S>
struct Demand {
  V6<S> wrench;
  V6<S> feedback;        // e + K_d M^-1 P_e, as limited
  V3<S> position_error;  // world
  V3<S> velocity_error;  // world
  V3<S> attitude_error;
  V3<S> rate_error;
  bool limited;
};

template <typename S>
struct AttitudeTarget {
  M3<S> rotation;
  V3<S> rate;          // in the target's own frame
  V3<S> acceleration;  // likewise
};

/// The attitude that points body z along a force with a positive z part, at a Z-Y-X yaw; and its
/// rates, from the force's first two derivatives.
template <typename S>
HAMADAPT_INLINE AttitudeTarget<S> attitude_for_force(V3<S> force, V3<S> force_rate, V3<S> force_acceleration,
                                                     Angle<S> yaw, S yaw_rate) {
  const auto ahead = [yaw](V3<S> v) { return yaw.cos * v.x() + yaw.sin * v.y(); };
  const V3<S> normal{yaw.cos * force.z(), yaw.sin * force.z(), -ahead(force)};
  const S thrust = std::sqrt(squared(force));
  const S per_thrust = 1 / thrust;
  const S per_normal = 1 / std::sqrt(squared(normal));
  const V3<S> z = force * per_thrust;
  const V3<S> x = normal * per_normal;
  const V3<S> y = cross(z, x);
  const S per_cos_roll = thrust * per_normal;
  const S left_z = yaw.cos * z.y() - yaw.sin * z.x();
  const S thrust_rate = dot(z, force_rate);

  const S p = -dot(y, force_rate) * per_thrust;
  const S q = dot(x, force_rate) * per_thrust;
  const S r = (yaw_rate * ahead(x) + q * left_z) * per_cos_roll;
  const S dp = (-dot(y, force_acceleration) - 2 * thrust_rate * p) * per_thrust + q * r;
  const S dq = (dot(x, force_acceleration) - 2 * thrust_rate * q) * per_thrust - p * r;
  const S dr = (2 * yaw_rate * (r * ahead(y) - q * ahead(z)) + (dq - p * r) * left_z) * per_cos_roll - p * q;
  return {{x, y, z}, {p, q, r}, {dp, dq, dr}};
}

/// Rz(yaw) R(quaternion), and its rates.
template <typename S>
HAMADAPT_INLINE AttitudeTarget<S> attitude_of_reference(const Reference<S>& reference, Angle<S> yaw) {
  const auto turned = [yaw](V3<S> v) {
    return V3<S>{yaw.cos * v.x() - yaw.sin * v.y(), yaw.sin * v.x() + yaw.cos * v.y(), v.z()};
  };
  const M3<S> tilt = rotation_of(quaternion(reference.quaternion_xyzw));
  const V3<S> turning = transposed(tilt).z * reference.yaw_rate;
  const V3<S> rate = v3(reference.rate_body);
  return {{turned(tilt.x), turned(tilt.y), turned(tilt.z)},
          rate + turning,
          v3(reference.angular_acceleration_body) + cross(turning, rate)};
}

template <typename S>
class ControlLaw {
 public:
  /// `lead` is how long a command takes to act. `max_thrust` is for multirotors.
  template <int A>
  void configure(const Config<S, A>& config, S lead, S max_thrust) {
    const Gains<S>& gains = config.gains;
    velocity_gain_ = v3(gains.velocity);
    closing_rate_ =
        v3(gains.position) * V3<S>{1 / gains.velocity[0], 1 / gains.velocity[1], 1 / gains.velocity[2]};
    attitude_gain_ = v3(gains.attitude);
    rate_gain_ = v3(gains.rate);
    const Angle<S> tilt = cos_sin(gains.max_tilt);
    tan_tilt_ = tilt.sin / tilt.cos;
    max_speed_ = gains.max_speed;
    max_thrust_ = max_thrust;
    weight_ = config.vehicle.potential_position[2];
    lead_ = lead;
  }

  /// The paper's law, u = g^+ (q^x' dH/dq - P^x zeta + dP*/dt - e - K_d M^-1 P_e - d), before g^+.
  template <typename Body>
  void rigid_body(const Body& body, const M6<S>& mass, const V6<S>& free, const Motion<S>& now,
                  const Reference<S>& reference, Angle<S> yaw, const Disturbance<S>& disturbance,
                  Demand<S>& demand) const {
    const M3<S>& r = now.place.rotation;
    const V3<S> rate = now.twist.angular;
    const V3<S> offset = into(r, now.place.position - v3(reference.position)) * free.linear;
    translation(r * offset, now, reference, demand);

    const AttitudeTarget<S> target = attitude_of_reference(reference, yaw);
    const M3<S> relative = into(target.rotation, r);
    rotation(unstuck_error(relative), turning_error(relative, rate, target.rate), demand);

    const V6<S> twist{into(r, v3(reference.velocity)), rate - demand.rate_error};
    const V6<S> twist_rate{
        into(r, v3(reference.acceleration) + v3(reference.jerk) * lead_) - cross(rate, twist.linear),
        into(relative, target.acceleration) - cross(rate, twist.angular)};
    const V6<S> compensation{into(r, disturbance.force_world + disturbance.force_rate_world * lead_),
                             disturbance.torque + disturbance.torque_rate * lead_};
    demand.wrench = mass * (twist_rate * free) + body.mass_rate(now.place, now.twist, twist) -
                    coriolis(mass * now.twist, now.twist) - body.pose_wrench(now.place, now.twist) -
                    demand.feedback - compensation;
  }

  /// The same law for a body that must tilt to push sideways: the force, compensation included, sets
  /// the attitude. Returns the rate of the thrust along the reference.
  S multirotor(const M6<S>& mass, const Motion<S>& now, const Reference<S>& reference, Angle<S> yaw,
               const Disturbance<S>& disturbance, Demand<S>& demand) const {
    const M3<S>& r = now.place.rotation;
    const V3<S> rate = now.twist.angular;
    const S kilograms = mass.entries[0][0];
    const V3<S> pull = translation(now.place.position - v3(reference.position), now, reference, demand);
    V3<S> force = v3(reference.acceleration) * kilograms - pull - disturbance.force_world;
    force = force + V3<S>{0, 0, weight_};
    V3<S> force_rate = v3(reference.jerk) * kilograms - disturbance.force_rate_world;
    V3<S> force_acceleration = v3(reference.snap) * kilograms;
    const S lift = clamp(force.z(), S(0), kMostLift * max_thrust_);
    if (limit_force(force)) {
      demand.limited = true;
      force_rate = force_acceleration = {};
    }
    limit_norm(force_rate, kMostRate * force.z());
    limit_norm(force_acceleration, kMostRate * kMostRate * force.z());

    const AttitudeTarget<S> target = attitude_for_force(force, force_rate, force_acceleration, yaw,
                                                        clamp(reference.yaw_rate, -kMostRate, kMostRate));
    const M3<S> relative = into(target.rotation, r);
    rotation(tilt_and_heading_error(relative), turning_error(relative, rate, target.rate), demand);

    const V3<S> turning = into(relative, target.acceleration) + cross(rate, demand.rate_error);
    const V3<S> torque = (mass * V6<S>{{}, turning}).angular + cross(rate, (mass * V6<S>{{}, rate}).angular) -
                         demand.feedback.angular - disturbance.torque - disturbance.torque_rate * lead_;
    const S thrust_rate = dot(target.rotation.z, force_rate);
    demand.wrench = {{0, 0, larger(dot(r.z, with_z(force, lift)) + lead_ * thrust_rate, S(0))}, torque};
    return thrust_rate;
  }

  [[nodiscard]] S weight() const { return weight_; }

 private:
  static constexpr S kMostLift = S(0.95);  // of the thrust, so that some is left to steer with
  static constexpr S kLeastLift = S(0.2);  // of the weight, so that the force has a direction
  static constexpr S kBraking = 4;         // 1/s: twice the deceleration over max_speed, for a stop in 0.5 s
  static constexpr S kMostRate = 12;       // rad/s fed forward

  /// Returns k_p e_p + k_v e_v in the world frame, with the speed of approach limited to max_speed and
  /// to what the vehicle can shed before it arrives.
  HAMADAPT_INLINE V3<S> translation(V3<S> error, const Motion<S>& now, const Reference<S>& reference,
                                    Demand<S>& demand) const {
    demand.position_error = error;
    demand.velocity_error = now.velocity_world - v3(reference.velocity);
    V3<S> approach = closing_rate_ * error;
    const S square = squared(approach);
    const S braking =
        kBraking * kBraking * max_speed_ * max_speed_ * squared(error);  // that speed to the fourth
    demand.limited = square > max_speed_ * max_speed_ || square * square > braking;
    if (demand.limited) {
      limit_norm(approach, smaller(std::sqrt(std::sqrt(braking)), max_speed_));
    }
    const V3<S> pull = velocity_gain_ * (approach + demand.velocity_error);
    demand.feedback.linear = into(now.place.rotation, pull);
    return pull;
  }

  HAMADAPT_INLINE void rotation(V3<S> attitude_error, V3<S> rate_error, Demand<S>& demand) const {
    demand.attitude_error = attitude_error;
    demand.rate_error = rate_error;
    demand.feedback.angular = attitude_gain_ * attitude_error + rate_gain_ * rate_error;
  }

  /// Height comes first; the sideways force gets what the tilt limit and the thrust leave.
  HAMADAPT_INLINE bool limit_force(V3<S>& force) const {
    const S lift = clamp(force.z(), kLeastLift * weight_, kMostLift * max_thrust_);
    const S most = smaller(tan_tilt_ * tan_tilt_ * lift * lift, max_thrust_ * max_thrust_ - lift * lift);
    const S sideways = force.x() * force.x() + force.y() * force.y();
    if (lift == force.z() && sideways <= most) {
      return false;
    }
    force = with_z(force * (sideways > most ? std::sqrt(most / sideways) : S(1)), lift);
    return true;
  }

  V3<S> velocity_gain_;
  V3<S> closing_rate_;
  V3<S> attitude_gain_;
  V3<S> rate_gain_;
  S tan_tilt_;
  S max_speed_;
  S max_thrust_;
  S weight_;
  S lead_;
};

}  // namespace hamadapt::detail
