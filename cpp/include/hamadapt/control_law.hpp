// The wrench that tracks a reference: energy shaping, damping injection and disturbance compensation.
#pragma once

#include <algorithm>

#include "hamadapt/body.hpp"

namespace hamadapt::detail {

template <typename S>
struct Motion {
  Pose<S> pose;
  Vector3<S> velocity_world;
  Vector6<S> twist;
};

/// The estimated disturbance, other than the actuators' own faults.
template <typename S>
struct Disturbance {
  Vector3<S> force_world;
  Vector3<S> force_rate_world;
  Vector3<S> torque;
  Vector3<S> torque_rate;
};

template <typename S>
struct Demand {
  Vector6<S> wrench;
  Vector6<S> feedback;        // e + K_d M^-1 P_e, as limited
  Vector3<S> position_error;  // world
  Vector3<S> velocity_error;  // world
  Vector3<S> attitude_error;
  Vector3<S> rate_error;
  bool limited;
};

template <typename S>
struct AttitudeTarget {
  Matrix3<S> rotation;
  Vector3<S> rate;          // in the target's own frame
  Vector3<S> acceleration;  // likewise
};

/// The attitude that points body z along a force with a positive z part, at a Z-Y-X yaw whose
/// (cos, sin) is `heading`; and its rates, from the force's first two derivatives.
template <typename S>
AttitudeTarget<S> attitude_for_force(const Vector3<S>& force, const Vector3<S>& force_rate,
                                     const Vector3<S>& force_acceleration, const Vector<S, 2>& heading,
                                     S yaw_rate) {
  const Vector3<S> ahead(heading[0], heading[1], 0);
  const Vector3<S> left(-heading[1], heading[0], 0);
  const Vector3<S> normal = left.cross(force);
  const S per_thrust = 1 / force.norm();
  const S per_normal = 1 / normal.norm();
  const Vector3<S> z = force * per_thrust;
  const Vector3<S> x = normal * per_normal;
  const Vector3<S> y = z.cross(x);
  const S per_cos_roll = force.dot(z) * per_normal;
  const S left_z = left.dot(z);
  const S thrust_rate = z.dot(force_rate);

  AttitudeTarget<S> target;
  target.rotation << x, y, z;
  const S p = -y.dot(force_rate) * per_thrust;
  const S q = x.dot(force_rate) * per_thrust;
  const S r = (yaw_rate * x.dot(ahead) + q * left_z) * per_cos_roll;
  const S dp = (-y.dot(force_acceleration) - 2 * thrust_rate * p) * per_thrust + q * r;
  const S dq = (x.dot(force_acceleration) - 2 * thrust_rate * q) * per_thrust - p * r;
  const S dr =
      (2 * yaw_rate * (r * ahead.dot(y) - q * ahead.dot(z)) + (dq - p * r) * left_z) * per_cos_roll - p * q;
  target.rate << p, q, r;
  target.acceleration << dp, dq, dr;
  return target;
}

/// Rz(yaw) R(quaternion), and its rates.
template <typename S>
AttitudeTarget<S> attitude_of_reference(const Reference<S>& reference, const Vector<S, 2>& heading) {
  const Matrix3<S> tilt = rotation_from_xyzw(reference.quaternion_xyzw);
  const Vector3<S> turning = tilt.row(2).transpose() * reference.yaw_rate;
  AttitudeTarget<S> target;
  target.rotation << heading[0] * tilt.row(0) - heading[1] * tilt.row(1),
      heading[1] * tilt.row(0) + heading[0] * tilt.row(1), tilt.row(2);
  target.rate = reference.rate_body + turning;
  target.acceleration = reference.angular_acceleration_body + turning.cross(reference.rate_body);
  return target;
}

template <typename S>
class ControlLaw {
 public:
  /// `lead` is how long a command takes to act. `max_thrust` is for multirotors.
  template <int A>
  void configure(const Config<S, A>& config, S lead, S max_thrust) {
    const Gains<S>& gains = config.gains;
    velocity_gain_ = vector3(gains.velocity);
    closing_rate_ = vector3(gains.position).cwiseQuotient(velocity_gain_);
    attitude_gain_ = vector3(gains.attitude);
    rate_gain_ = vector3(gains.rate);
    const Vector<S, 2> tilt = cos_sin(gains.max_tilt);
    tan_tilt_ = tilt[1] / tilt[0];
    max_speed_ = gains.max_speed;
    max_thrust_ = max_thrust;
    weight_ = config.vehicle.potential_position[2];
    lead_ = lead;
  }

  /// The paper's law, u = g^+ (-drift + dP*/dt - e - K_d M^-1 P_e - d), before g^+.
  template <typename Body>
  void rigid_body(const Body& body, const Matrix6<S>& mass, const Vector6<S>& free, const Motion<S>& now,
                  const Reference<S>& reference, const Vector<S, 2>& heading,
                  const Disturbance<S>& disturbance, Demand<S>& demand) const {
    const Matrix3<S>& r = now.pose.rotation;
    const Vector3<S> rate = angular(now.twist);
    const Vector3<S> offset = r.transpose() * (now.pose.position - reference.position);
    const Vector3<S> pull = translation(r * offset.cwiseProduct(linear(free)), now, reference, demand);

    const AttitudeTarget<S> target = attitude_of_reference(reference, heading);
    const Matrix3<S> relative = target.rotation.transpose() * r;
    demand.attitude_error = unstuck_attitude_error(relative);
    demand.rate_error = rate_error(relative, rate, target.rate);
    demand.feedback = stack<S>(r.transpose() * pull, rotation(demand));

    const Vector6<S> twist = stack<S>(r.transpose() * reference.velocity, rate - demand.rate_error);
    const Vector6<S> twist_rate = stack<S>(
        r.transpose() * (reference.acceleration + lead_ * reference.jerk) - rate.cross(linear(twist)),
        relative.transpose() * target.acceleration - rate.cross(angular(twist)));
    const Vector6<S> compensation =
        stack<S>(r.transpose() * (disturbance.force_world + lead_ * disturbance.force_rate_world),
                 disturbance.torque + lead_ * disturbance.torque_rate);
    demand.wrench = mass * twist_rate.cwiseProduct(free) + body.mass_rate(now.pose, now.twist, twist) -
                    coriolis<S>(mass * now.twist, now.twist) - body.pose_wrench(now.pose, now.twist) -
                    demand.feedback - compensation;
  }

  /// The same law for a body that must tilt to push sideways: the force, compensation included, sets
  /// the attitude. Returns the rate of the thrust along the reference.
  S multirotor(const Matrix6<S>& mass, const Motion<S>& now, const Reference<S>& reference,
               const Vector<S, 2>& heading, const Disturbance<S>& disturbance, Demand<S>& demand) const {
    const Matrix3<S>& r = now.pose.rotation;
    const Vector3<S> rate = angular(now.twist);
    const Vector3<S> pull = translation(now.pose.position - reference.position, now, reference, demand);
    Vector3<S> force = mass(0, 0) * reference.acceleration - pull - disturbance.force_world;
    force[2] += weight_;
    Vector3<S> force_rate = mass(0, 0) * reference.jerk - disturbance.force_rate_world;
    Vector3<S> force_acceleration = mass(0, 0) * reference.snap;
    const S lift = clamp(force[2], S(0), kMostLift * max_thrust_);
    if (limit_force(force)) {
      demand.limited = true;
      force_rate.setZero();
      force_acceleration.setZero();
    }
    limit_norm(force_rate, kMostRate * force[2]);
    limit_norm(force_acceleration, kMostRate * kMostRate * force[2]);

    const AttitudeTarget<S> target = attitude_for_force(force, force_rate, force_acceleration, heading,
                                                        clamp(reference.yaw_rate, -kMostRate, kMostRate));
    const Matrix3<S> relative = target.rotation.transpose() * r;
    demand.attitude_error = tilt_and_heading_error(relative);
    demand.rate_error = rate_error(relative, rate, Vector3<S>(target.rate));
    demand.feedback = stack<S>(r.transpose() * pull, rotation(demand));

    const auto inertia = mass.template bottomRightCorner<3, 3>();
    const Vector3<S> turning = relative.transpose() * target.acceleration + rate.cross(demand.rate_error);
    const Vector3<S> torque = inertia * turning + rate.cross(inertia * rate) - angular(demand.feedback) -
                              disturbance.torque - lead_ * disturbance.torque_rate;
    const S thrust_rate = target.rotation.col(2).dot(force_rate);
    force[2] = lift;
    demand.wrench << 0, 0, std::max(S(0), r.col(2).dot(force) + lead_ * thrust_rate), torque;
    return thrust_rate;
  }

  [[nodiscard]] S weight() const { return weight_; }

 private:
  static constexpr S kMostLift = S(0.95);  // of the thrust, so that some is left to steer with
  static constexpr S kLeastLift = S(0.2);  // of the weight, so that the force has a direction
  static constexpr S kMostRate = 12;       // rad/s fed forward

  /// k_p e_p + k_v e_v in the world frame, with the speed of approach limited.
  Vector3<S> translation(const Vector3<S>& error, const Motion<S>& now, const Reference<S>& reference,
                         Demand<S>& demand) const {
    demand.position_error = error;
    demand.velocity_error = now.velocity_world - reference.velocity;
    Vector3<S> approach = closing_rate_.cwiseProduct(error);
    demand.limited = limit_norm(approach, max_speed_);
    return velocity_gain_.cwiseProduct(approach + demand.velocity_error);
  }

  [[nodiscard]] Vector3<S> rotation(const Demand<S>& demand) const {
    return attitude_gain_.cwiseProduct(demand.attitude_error) + rate_gain_.cwiseProduct(demand.rate_error);
  }

  /// Height comes first; the sideways force gets what the tilt limit and the thrust leave.
  bool limit_force(Vector3<S>& force) const {
    const S lift = clamp(force[2], kLeastLift * weight_, kMostLift * max_thrust_);
    const S most = std::min(tan_tilt_ * tan_tilt_ * lift * lift, max_thrust_ * max_thrust_ - lift * lift);
    const S sideways = force[0] * force[0] + force[1] * force[1];
    if (lift == force[2] && sideways <= most) {
      return false;
    }
    force *= sideways > most ? std::sqrt(most / sideways) : S(1);
    force[2] = lift;
    return true;
  }

  Vector3<S> velocity_gain_;
  Vector3<S> closing_rate_;
  Vector3<S> attitude_gain_;
  Vector3<S> rate_gain_;
  S tan_tilt_;
  S max_speed_;
  S max_thrust_;
  S weight_;
  S lead_;
};

}  // namespace hamadapt::detail
