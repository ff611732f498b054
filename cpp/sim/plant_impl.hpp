// The built-in simulator's physics: the core's rigid body, lagging actuators and disturbances. Included
// once for each instruction set.
#pragma once

#include "hamadapt/body.hpp"
#include "hamadapt/vehicles/rigid_body/actuator_curve.hpp"
#include "sim/attachments.hpp"
#include "sim/body_state.hpp"
#include "sim/ground.hpp"
#include "sim/plant.hpp"

namespace hamadapt::sim {

namespace host = hamadapt_host;

/// All that is integrated, or its rate.
struct Motion {
  BodyState body;
  V3 load_position;
  V3 load_velocity;
  V3 angular_acceleration;  // that an autopilot gives

  [[nodiscard]] Motion plus(const Motion& other, double times) const {
    return {body.plus(other.body, times), load_position + other.load_position * times,
            load_velocity + other.load_velocity * times,
            angular_acceleration + other.angular_acceleration * times};
  }
};

/// The actuators' wrench under a held command, in closed form.
struct Actuation {
  V6 settled;
  V6 behind;  // decays with the lag
  V6 fast;    // decays twice as fast
  V6 fault;   // what weak actuators lack, at the start

  [[nodiscard]] V6 wrench() const { return settled + behind + fast; }

  void decay(double by) {
    behind = behind * by;
    fast = fast * (by * by);
  }
};

class PlantImpl final : public host::Plant {
 public:
  explicit PlantImpl(const host::PlantSettings& settings)
      : free_(detail::free_mask(settings.vehicle)),
        linear_drag_(v6(settings.linear_drag)),
        quadratic_drag_(v6(settings.quadratic_drag)),
        friction_(v6(settings.friction)),
        ground_(settings.ground),
        rope_(settings.rope),
        battery_(settings.battery),
        inner_loop_(settings.inner_loop),
        settings_(settings),
        has_friction_(squared(friction_) > 0),
        valid_(empty_.configure(settings.vehicle) && loaded_.configure(settings.loaded)) {
    curve_.configure(settings.vehicle, 0);
  }

  [[nodiscard]] bool valid() const noexcept override { return valid_; }

  void start(const double* x) noexcept override {
    const BodyState state = BodyState::load(x);
    ground_.start(state);
    if (rope_.present()) {
      motion_.load_position =
          BodyPoint(state, rotation_of(state.attitude), rope_.hook()).position + rope_.hanging();
      motion_.load_velocity = state.velocity;
      rest_load(motion_);
    }
  }

  void read(double* reading) const noexcept override {
    reading[host::kFeetReading] = ground_.touching();
    reading[host::kVoltageReading] = battery_.voltage() * settings_.battery.full_voltage;
    store(motion_.load_position, reading + host::kLoadReading);
  }

  /// By fourth-order Runge-Kutta steps.
  HAMADAPT_FLATTEN bool step(double time, double dt, const host::PlantInputs& inputs, double* x,
                             double* disturbance) noexcept override {
    const Body& body = time >= settings_.payload_time ? loaded_ : empty_;
    Motion motion = motion_;
    motion.body = BodyState::load(x);
    const bool near_ground = ground_.near(motion.body, dt);
    const double longest = near_ground ? Ground::kLongestStep : kLongestStep;
    const int steps = static_cast<int>(
        std::ceil(dt / (inner_loop_.present() ? std::min(longest, inner_loop_.longest_step()) : longest)));
    const double h = dt / steps;
    const double lag = settings_.vehicle.lag;
    const double decay = lag > 0 ? std::exp(-h / (2 * lag)) : 0;  // over half a step
    Actuation actuation = actuate(body, inputs, dt);
    bool crashed = false;
    for (int i = 0; i < steps; ++i) {
      const BodyState before = motion.body;
      V6 external{};
      const auto slope_at = [&](const Motion& at) {
        return slope(body, at, inputs, actuation.wrench(), near_ground, external);
      };
      const Motion k1 = slope_at(motion);
      if (i == 0) {
        store(external + actuation.fault, disturbance);
      }
      actuation.decay(decay);
      const Motion k2 = slope_at(motion.plus(k1, h / 2));
      const Motion k3 = slope_at(motion.plus(k2, h / 2));
      actuation.decay(decay);
      const Motion k4 = slope_at(motion.plus(k3, h));
      motion = motion.plus(k1.plus(k4, 1).plus(k2.plus(k3, 1), 2), h / 6);
      motion.body.normalize();
      crashed = ground_.settle(before, motion.body) || crashed;
      rest_load(motion);
    }
    motion.body.save(x);
    motion_ = motion;
    return crashed;
  }

 private:
  using Body = RigidBody<double, host::kMaxActuators>;

  static constexpr double kLongestStep = 0.0061;  // s
  static constexpr double kSlipSpeed = 0.05;      // m/s or rad/s, over which dry friction builds up

  static V3 slip(V3 v) {
    return {std::tanh(v.x() / kSlipSpeed), std::tanh(v.y() / kSlipSpeed), std::tanh(v.z() / kSlipSpeed)};
  }

  /// Also moves the outputs and the battery on by `dt`. A rotor lags in its speed, the root of its thrust.
  Actuation actuate(const Body& body, const host::PlantInputs& inputs, double dt) {
    const host::Vehicle& vehicle = settings_.vehicle;
    const bool lags = vehicle.lag > 0;
    const double left = lags ? std::exp(-dt / vehicle.lag) : 0;
    const double supply = battery_.thrust_share();
    Actuation sum{};
    double drawn = 0;
    for (int j = 0; j < (inner_loop_.present() ? 1 : vehicle.actuators); ++j) {
      double& output = settings_.output[j];
      const double command =
          curve_.output(j, std::clamp(inputs.command[j], vehicle.command_min[j], vehicle.command_max[j]));
      const double gap = lags ? output - command : 0;
      const double quick =
          lags && vehicle.multirotor ? output + command - 2 * std::sqrt(std::max(output * command, 0.0)) : 0;
      const double efficiency = supply * inputs.efficiency[j];
      const V6 column = body.at({}).input[j];
      sum.settled = sum.settled + column * (efficiency * command);
      sum.behind = sum.behind + column * (efficiency * (gap - quick));
      sum.fast = sum.fast + column * (efficiency * quick);
      sum.fault = sum.fault + column * ((efficiency - 1) * (command + gap));
      output = command + (gap - quick * (1 - left)) * left;
      drawn += std::abs(output);
    }
    battery_.draw(drawn, dt);
    return sum;
  }

  /// A load that meets the floor stops there.
  void rest_load(Motion& motion) const {
    const double height = rope_.present() ? ground_.height(motion.load_position) : 0;
    if (height < 0) {
      motion.load_position = motion.load_position - ground_.normal() * height;
      motion.load_velocity = {};
    }
  }

  /// Also gives the `external` wrench: of drag, friction, the push, the feet and the rope.
  Motion slope(const Body& body, const Motion& motion, const host::PlantInputs& inputs, V6 actuation,
               bool near_ground, V6& external) const {
    const BodyState& state = motion.body;
    const detail::Place<double> place{state.position, rotation_of(state.attitude)};
    const V6 twist = V6{into(place.rotation, state.velocity), state.rate} * free_;
    const V6 flow{twist.linear - into(place.rotation, v3(inputs.wind_world)), twist.angular};
    V6 drag = (linear_drag_ + quadratic_drag_ * V6{flow.linear.abs(), flow.angular.abs()}) * flow;
    if (has_friction_) {
      drag = drag + friction_ * V6{slip(twist.linear), slip(twist.angular)};
    }
    external = V6{into(place.rotation, v3(inputs.push)), v3(inputs.push + 3)} - drag;
    Motion rate{};
    if (near_ground) {
      external = external + ground_.wrench(state, place.rotation);
    }
    if (rope_.present()) {
      const V3 pull =
          rope_.pull({state, place.rotation, rope_.hook()}, motion.load_position, motion.load_velocity);
      external = external + wrench_at(rope_.hook(), place.rotation, pull);
      rate.load_position = motion.load_velocity;
      rate.load_velocity = rope_.acceleration(pull);
    }
    if (inner_loop_.present()) {
      const auto& inertia = body.at(place).mass;
      actuation.angular = (inertia * V6{{}, motion.angular_acceleration}).angular +
                          cross(twist.angular, (inertia * twist).angular);
      rate.angular_acceleration = inner_loop_.jerk(inputs.command, state, motion.angular_acceleration);
    }
    external = external * free_;
    const V6 change = twist_rate(body, place, twist, actuation + external);
    rate.body = {state.velocity, state.attitude * Quaternion{twist.angular * 0.5, 0},
                 place.rotation * (change.linear + cross(twist.angular, twist.linear)), change.angular};
    return rate;
  }

  Body empty_;
  Body loaded_;
  V6 free_;
  V6 linear_drag_;
  V6 quadratic_drag_;
  V6 friction_;
  detail::ActuatorCurve<double, host::kMaxActuators> curve_{};
  Motion motion_{};
  Ground ground_;
  Rope rope_;
  Battery battery_;
  InnerLoop inner_loop_;
  host::PlantSettings settings_;  // its `output` follows the flight
  bool has_friction_;
  bool valid_;
};

inline host::Plant* new_plant(const host::PlantSettings& settings) {
  return new PlantImpl(settings);
}

}  // namespace hamadapt::sim
