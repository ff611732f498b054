// The built-in simulator's physics: the core's rigid body, lagging actuators and disturbances.
#pragma once

#include <cmath>

#include "hamadapt/body.hpp"
#include "host/engine.hpp"

namespace hamadapt_host {

using Vector3 = hamadapt::Vector3<double>;
using Vector6 = hamadapt::Vector6<double>;
using Command = hamadapt::Vector<double, kMaxActuators>;
using StateVector = hamadapt::Vector<double, kStateSize>;

/// The fields of hamadapt.sim.Condition that the plant applies itself.
struct Disturbances {
  Vector3 force_world;
  Vector3 torque_body;
  Vector6 linear_drag;
  Vector6 quadratic_drag;
  Vector6 friction;
  Command efficiency;
  double fault_time;
  double payload_time;
  double ground_height;
};

class Plant {
 public:
  /// `loaded` takes the place of `vehicle` at the payload's time.
  Plant(const Vehicle& vehicle, const Vehicle& loaded, const Disturbances& disturbances)
      : disturbances_(disturbances),
        low_(vehicle.command_min),
        high_(vehicle.command_max),
        free_(hamadapt::detail::free_mask(vehicle)),
        lag_(vehicle.lag),
        has_friction_(!disturbances.friction.isZero(0)) {
    if (!empty_.configure(vehicle) || !loaded_.configure(loaded)) {
      throw ConfigError("the simulated vehicle's mass matrix is not positive definite");
    }
  }

  void start(const Command& output) { output_ = output; }

  /// Moves `state` on by `dt` with fourth-order Runge-Kutta steps. True if it hit the ground hard.
  bool step(double time, double dt, const Command& asked, const Vector3& wind, StateVector& state) {
    const Command command = asked.cwiseMax(low_).cwiseMin(high_);
    const Body& body = time >= disturbances_.payload_time ? loaded_ : empty_;
    const Command efficiency = time >= disturbances_.fault_time ? disturbances_.efficiency : Command::Ones();
    const hamadapt::Pose<double> pose = pose_of(state);
    const auto& input = body.at(pose).input;
    const int steps = static_cast<int>(std::ceil(dt / kLongestStep));
    const double h = dt / steps;
    const double decay = lag_ > 0 ? std::exp(-h / (2 * lag_)) : 0;
    output_ = lag_ > 0 ? output_ : command;
    wind_ = wind;
    disturbance_ =
        external(pose, twist_of(pose, state)) + input * (efficiency - Command::Ones()).cwiseProduct(output_);

    const Vector6 settled = input * efficiency.cwiseProduct(command);
    bool crashed = false;
    for (int i = 0; i < steps; ++i) {
      const Vector6 behind = input * efficiency.cwiseProduct(output_ - command);
      const StateVector before = state;
      const StateVector k1 = slope(body, state, settled + behind);
      const StateVector k2 = slope(body, state + h / 2 * k1, settled + behind * decay);
      const StateVector k3 = slope(body, state + h / 2 * k2, settled + behind * decay);
      const StateVector k4 = slope(body, state + h * k3, settled + behind * (decay * decay));
      state += h / 6 * (k1 + 2 * k2 + 2 * k3 + k4);
      state.segment<4>(3).normalize();
      output_ = command + (output_ - command) * (decay * decay);
      if (state[2] < disturbances_.ground_height) {  // The ground holds the body as it touched down.
        crashed = crashed || before.segment<3>(7).norm() > kCrashSpeed;
        state << before.head<2>(), disturbances_.ground_height, before.segment<4>(3), Vector6::Zero();
      }
    }
    return crashed;
  }

  /// The true disturbance at the start of the last step, apart from a changed mass.
  [[nodiscard]] const Vector6& disturbance() const { return disturbance_; }

 private:
  using Body = hamadapt::RigidBody<double, kMaxActuators>;

  static constexpr double kLongestStep = 0.0061;  // s
  static constexpr double kCrashSpeed = 1.0;      // m/s
  static constexpr double kSlipSpeed = 0.05;      // m/s or rad/s, over which dry friction builds up

  static hamadapt::Pose<double> pose_of(const StateVector& state) {
    return {state.head<3>(), hamadapt::rotation_from_xyzw<double>(state.segment<4>(3))};
  }

  [[nodiscard]] Vector6 twist_of(const hamadapt::Pose<double>& pose, const StateVector& state) const {
    return hamadapt::detail::stack<double>(pose.rotation.transpose() * state.segment<3>(7), state.tail<3>())
        .cwiseProduct(free_);
  }

  [[nodiscard]] Vector6 external(const hamadapt::Pose<double>& pose, const Vector6& twist) const {
    const Disturbances& d = disturbances_;
    Vector6 flow = twist;
    flow.head<3>() -= pose.rotation.transpose() * wind_;
    Vector6 wrench =
        hamadapt::detail::stack<double>(pose.rotation.transpose() * d.force_world, d.torque_body);
    wrench -= (d.linear_drag + d.quadratic_drag.cwiseProduct(flow.cwiseAbs())).cwiseProduct(flow);
    if (has_friction_) {
      wrench.array() -= d.friction.array() * (twist.array() / kSlipSpeed).tanh();
    }
    return wrench.cwiseProduct(free_);
  }

  [[nodiscard]] StateVector slope(const Body& body, const StateVector& state,
                                  const Vector6& actuation) const {
    const hamadapt::Pose<double> pose = pose_of(state);
    const Vector6 twist = twist_of(pose, state);
    const Vector6 change =
        hamadapt::acceleration<Body, double>(body, pose, twist, actuation + external(pose, twist));
    const Vector3 rate = twist.tail<3>();
    StateVector slope;
    slope << state.segment<3>(7),
        hamadapt::detail::multiply<double>(state.segment<4>(3), {rate[0], rate[1], rate[2], 0}) / 2,
        pose.rotation * (change.head<3>() + rate.cross(twist.head<3>())), change.tail<3>();
    return slope;
  }

  Body empty_;
  Body loaded_;
  Disturbances disturbances_;
  Command low_;
  Command high_;
  Command output_ = Command::Zero();
  Vector6 free_;
  Vector6 disturbance_ = Vector6::Zero();
  Vector3 wind_ = Vector3::Zero();
  double lag_;
  bool has_friction_;
};

}  // namespace hamadapt_host
