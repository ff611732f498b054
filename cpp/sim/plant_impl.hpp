// The built-in simulator's physics: the core's rigid body, lagging actuators and disturbances. Included
// once for each instruction set.
#pragma once

#include "hamadapt/actuators.hpp"
#include "hamadapt/body.hpp"
#include "sim/body_state.hpp"
#include "sim/plant.hpp"

namespace hamadapt::sim {

namespace host = hamadapt_host;

class PlantImpl final : public host::Plant {
 public:
  explicit PlantImpl(const host::PlantSettings& settings)
      : free_(detail::free_mask(settings.vehicle)),
        force_world_(v3(settings.force_world)),
        torque_body_(v3(settings.torque_body)),
        linear_drag_(v6(settings.linear_drag)),
        quadratic_drag_(v6(settings.quadratic_drag)),
        friction_(v6(settings.friction)),
        settings_(settings),
        has_friction_(squared(friction_) > 0),
        valid_(empty_.configure(settings.vehicle) && loaded_.configure(settings.loaded)) {}

  [[nodiscard]] bool valid() const noexcept override { return valid_; }

  /// By fourth-order Runge-Kutta steps.
  HAMADAPT_FLATTEN bool step(double time, double dt, const double* asked, const double* wind_world, double* x,
                             double* disturbance) noexcept override {
    const host::Vehicle& vehicle = settings_.vehicle;
    double* const output = settings_.output;
    const Body& body = time >= settings_.payload_time ? loaded_ : empty_;
    const int steps = static_cast<int>(std::ceil(dt / kLongestStep));
    const double h = dt / steps;
    const bool lags = vehicle.lag > 0;
    const double decay = lags ? std::exp(-h / (2 * vehicle.lag)) : 0;  // over half a step
    const double left = lags ? std::exp(-dt / vehicle.lag) : 0;
    V6 settled{};
    V6 behind{};  // decays with the lag
    V6 fast{};    // decays twice as fast
    V6 fault{};
    for (int j = 0; j < vehicle.actuators; ++j) {
      const double command = detail::clamp(asked[j], vehicle.command_min[j], vehicle.command_max[j]);
      const double gap = lags ? output[j] - command : 0;
      const double quick = lags && vehicle.multirotor ? detail::squared_speed_gap(output[j], command) : 0;
      const double efficiency = time >= settings_.fault_time ? settings_.efficiency[j] : 1;
      const V6 column = body.at({}).input[j];
      settled = settled + column * (efficiency * command);
      behind = behind + column * (efficiency * (gap - quick));
      fast = fast + column * (efficiency * quick);
      fault = fault + column * ((efficiency - 1) * (command + gap));
      output[j] = command + (gap - quick * (1 - left)) * left;
    }
    const V3 wind = v3(wind_world);
    BodyState state = BodyState::load(x);
    bool crashed = false;
    for (int i = 0; i < steps; ++i) {
      const BodyState before = state;
      V6 external{};
      const auto slope_at = [&](const BodyState& at) {
        return slope(body, at, wind, settled + behind + fast, external);
      };
      const BodyState k1 = slope_at(state);
      if (i == 0) {
        store(external + fault, disturbance);
      }
      behind = behind * decay;
      fast = fast * (decay * decay);
      const BodyState k2 = slope_at(state.plus(k1, h / 2));
      const BodyState k3 = slope_at(state.plus(k2, h / 2));
      behind = behind * decay;
      fast = fast * (decay * decay);
      const BodyState k4 = slope_at(state.plus(k3, h));
      state = state.plus(k1.plus(k4, 1).plus(k2.plus(k3, 1), 2), h / 6);
      state.normalize();
      if (state.position.z() < settings_.ground_height) {  // The ground holds the body as it touched down.
        crashed = crashed || squared(before.velocity) > kCrashSpeed * kCrashSpeed;
        state = {
            {before.position.x(), before.position.y(), settings_.ground_height}, before.attitude, {}, {}};
      }
    }
    state.save(x);
    return crashed;
  }

 private:
  using Body = RigidBody<double, host::kMaxActuators>;

  static constexpr double kLongestStep = 0.0061;  // s
  static constexpr double kCrashSpeed = 1.0;      // m/s
  static constexpr double kSlipSpeed = 0.05;      // m/s or rad/s, over which dry friction builds up

  static V3 slip(V3 v) {
    return {std::tanh(v.x() / kSlipSpeed), std::tanh(v.y() / kSlipSpeed), std::tanh(v.z() / kSlipSpeed)};
  }

  /// Also gives the `external` wrench, of drag, friction and the constant push.
  BodyState slope(const Body& body, const BodyState& state, V3 wind, const V6& actuation,
                  V6& external) const {
    const detail::Place<double> place{state.position, rotation_of(state.attitude)};
    const V6 twist = V6{into(place.rotation, state.velocity), state.rate} * free_;
    const V6 flow{twist.linear - into(place.rotation, wind), twist.angular};
    V6 drag = (linear_drag_ + quadratic_drag_ * V6{flow.linear.abs(), flow.angular.abs()}) * flow;
    if (has_friction_) {
      drag = drag + friction_ * V6{slip(twist.linear), slip(twist.angular)};
    }
    external = (V6{into(place.rotation, force_world_), torque_body_} - drag) * free_;
    const V6 change = twist_rate(body, place, twist, actuation + external);
    return {state.velocity, state.attitude * Quaternion{twist.angular * 0.5, 0},
            place.rotation * (change.linear + cross(twist.angular, twist.linear)), change.angular};
  }

  Body empty_;
  Body loaded_;
  V6 free_;
  V3 force_world_;
  V3 torque_body_;
  V6 linear_drag_;
  V6 quadratic_drag_;
  V6 friction_;
  host::PlantSettings settings_;  // its `output` follows the flight
  bool has_friction_;
  bool valid_;
};

inline host::Plant* new_plant(const host::PlantSettings& settings) {
  return new PlantImpl(settings);
}

}  // namespace hamadapt::sim
