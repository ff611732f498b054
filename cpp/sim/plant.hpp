// The built-in simulator's physics: the core's rigid body, lagging actuators and disturbances.
#pragma once

#include <array>
#include <cmath>

#include "hamadapt/actuators.hpp"
#include "hamadapt/body.hpp"
#include "host/engine.hpp"

namespace hamadapt_host {

using V3 = hamadapt::detail::V3<double>;
using V6 = hamadapt::detail::V6<double>;
using Quaternion = hamadapt::detail::Quaternion<double>;
using Command = std::array<double, kMaxActuators>;

/// The state, or its rate. In an array it is kStateSize numbers, in this order.
struct BodyState {
  V3 position;
  Quaternion attitude;
  V3 velocity;
  V3 rate;

  static BodyState load(const double* x) {
    using hamadapt::detail::v3;
    return {v3(x), {v3(x + 3), x[6]}, v3(x + 7), v3(x + 10)};
  }

  void save(double* x) const {
    store(position, x);
    store(attitude.xyz, x + 3);
    x[6] = attitude.w;
    store(V6{velocity, rate}, x + 7);
  }

  [[nodiscard]] BodyState plus(const BodyState& other, double times) const {
    return {position + other.position * times,
            {attitude.xyz + other.attitude.xyz * times, attitude.w + other.attitude.w * times},
            velocity + other.velocity * times,
            rate + other.rate * times};
  }

  void scale_attitude(double by) { attitude = {attitude.xyz * by, attitude.w * by}; }
  void normalize() { scale_attitude(1 / std::sqrt(dot(attitude, attitude))); }
};

/// The fields of hamadapt.sim.Condition that the plant applies itself.
struct Disturbances {
  V3 force_world;
  V3 torque_body;
  V6 linear_drag;
  V6 quadratic_drag;
  V6 friction;
  Command efficiency;
  double fault_time;
  double payload_time;
  double ground_height;
};

class Plant {
 public:
  /// `loaded` takes the place of `vehicle` at the payload's time.
  Plant(const Vehicle& vehicle, const Vehicle& loaded, const Disturbances& disturbances,
        const Command& output)
      : vehicle_(vehicle),
        disturbances_(disturbances),
        output_(output),
        free_(hamadapt::detail::free_mask(vehicle)) {
    if (!empty_.configure(vehicle) || !loaded_.configure(loaded)) {
      throw ConfigError("the simulated vehicle's mass matrix is not positive definite");
    }
  }

  /// Moves `state` on by `dt` with fourth-order Runge-Kutta steps. True if it hit the ground hard.
  bool step(double time, double dt, const double* asked, V3 wind, BodyState& state) {
    const Body& body = time >= disturbances_.payload_time ? loaded_ : empty_;
    const int steps = static_cast<int>(std::ceil(dt / kLongestStep));
    const double h = dt / steps;
    const bool lags = vehicle_.lag > 0;
    const double decay = lags ? std::exp(-h / (2 * vehicle_.lag)) : 0;  // over half a step
    const double left = lags ? std::exp(-dt / vehicle_.lag) : 0;
    V6 settled{};
    V6 behind{};  // decays with the lag
    V6 fast{};    // decays twice as fast
    V6 fault{};
    for (int j = 0; j < vehicle_.actuators; ++j) {
      const double command =
          hamadapt::detail::clamp(asked[j], vehicle_.command_min[j], vehicle_.command_max[j]);
      const double gap = lags ? output_[j] - command : 0;
      const double quick =
          lags && vehicle_.multirotor ? hamadapt::detail::squared_speed_gap(output_[j], command) : 0;
      const double efficiency = time >= disturbances_.fault_time ? disturbances_.efficiency[j] : 1;
      const V6 column = hamadapt::detail::v6(body.at({}).input[j]);
      settled = settled + column * (efficiency * command);
      behind = behind + column * (efficiency * (gap - quick));
      fast = fast + column * (efficiency * quick);
      fault = fault + column * ((efficiency - 1) * (command + gap));
      output_[j] = command + (gap - quick * (1 - left)) * left;
    }
    wind_ = wind;
    bool crashed = false;
    for (int i = 0; i < steps; ++i) {
      const BodyState before = state;
      const BodyState k1 = slope(body, state, settled + behind + fast);
      disturbance_ = i == 0 ? external_ + fault : disturbance_;
      behind = behind * decay;
      fast = fast * (decay * decay);
      const BodyState k2 = slope(body, state.plus(k1, h / 2), settled + behind + fast);
      const BodyState k3 = slope(body, state.plus(k2, h / 2), settled + behind + fast);
      behind = behind * decay;
      fast = fast * (decay * decay);
      const BodyState k4 = slope(body, state.plus(k3, h), settled + behind + fast);
      state = state.plus(k1.plus(k4, 1).plus(k2.plus(k3, 1), 2), h / 6);
      state.normalize();
      if (state.position.z < disturbances_.ground_height) {  // The ground holds the body as it touched down.
        crashed = crashed || squared(before.velocity) > kCrashSpeed * kCrashSpeed;
        state = {
            {before.position.x, before.position.y, disturbances_.ground_height}, before.attitude, {}, {}};
      }
    }
    return crashed;
  }

  /// The true disturbance at the start of the last step, apart from a changed mass.
  [[nodiscard]] const V6& disturbance() const { return disturbance_; }

 private:
  using Body = hamadapt::RigidBody<double, kMaxActuators>;

  static constexpr double kLongestStep = 0.0061;  // s
  static constexpr double kCrashSpeed = 1.0;      // m/s
  static constexpr double kSlipSpeed = 0.05;      // m/s or rad/s, over which dry friction builds up

  template <typename Function>
  static V6 each(const V6& v, const Function& f) {
    return {{f(v.linear.x), f(v.linear.y), f(v.linear.z)}, {f(v.angular.x), f(v.angular.y), f(v.angular.z)}};
  }

  BodyState slope(const Body& body, const BodyState& state, const V6& actuation) {
    const Disturbances& d = disturbances_;
    const hamadapt::detail::Place<double> place{state.position, rotation_of(state.attitude)};
    const V6 twist = V6{into(place.rotation, state.velocity), state.rate} * free_;
    const V6 flow{twist.linear - into(place.rotation, wind_), twist.angular};
    V6 drag = (d.linear_drag + d.quadratic_drag * each(flow, [](double v) { return std::abs(v); })) * flow;
    if (squared(d.friction) > 0) {
      drag = drag + d.friction * each(twist, [](double v) { return std::tanh(v / kSlipSpeed); });
    }
    external_ = (V6{into(place.rotation, d.force_world), d.torque_body} - drag) * free_;
    const V6 change = twist_rate(body, place, twist, actuation + external_);
    return {state.velocity, state.attitude * Quaternion{twist.angular * 0.5, 0},
            place.rotation * (change.linear + cross(twist.angular, twist.linear)), change.angular};
  }

  Vehicle vehicle_;
  Body empty_;
  Body loaded_;
  Disturbances disturbances_;
  Command output_;
  V6 free_;
  V6 external_{};  // at the last slope
  V6 disturbance_{};
  V3 wind_{};
};

}  // namespace hamadapt_host
