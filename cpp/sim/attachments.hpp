// What a simulated vehicle may carry: a slung load, a battery that sags, and an autopilot's inner loops.
#pragma once

#include <algorithm>

#include "sim/body_state.hpp"
#include "sim/plant.hpp"

namespace hamadapt::sim {

/// A rope that stretches a little and can go slack. Nothing damps the swing but the vehicle.
class Rope {
 public:
  explicit Rope(const hamadapt_host::RopeSettings& settings)
      : settings_(settings), stiffness_(settings.reduced_mass * kFrequency * kFrequency) {}

  [[nodiscard]] bool present() const { return settings_.mass > 0; }
  [[nodiscard]] V3 hook() const { return v3(settings_.hook); }

  /// From the hook to the load that has just been let go.
  [[nodiscard]] V3 hanging() const {
    const V3 direction = v3(settings_.direction);
    const double tension = settings_.mass * std::max(dot(direction, v3(settings_.gravity)), 0.0);
    return direction * (settings_.length + tension / stiffness_);
  }

  /// The world force on the hook.
  [[nodiscard]] V3 pull(const BodyPoint& hook, V3 position, V3 velocity) const {
    const V3 span = position - hook.position;
    const double distance = length(span);
    if (distance <= settings_.length) {
      return {};
    }
    const double lengthening = dot(velocity - hook.velocity, span) / distance;
    const double tension =
        stiffness_ * (distance - settings_.length + lengthening * 2 * kDamping / kFrequency);
    return span * (std::max(tension, 0.0) / distance);
  }

  [[nodiscard]] V3 acceleration(V3 pull) const { return v3(settings_.gravity) - pull * (1 / settings_.mass); }

 private:
  static constexpr double kFrequency = 100;  // rad/s, of the stretching: far above any swing
  static constexpr double kDamping = 0.5;

  hamadapt_host::RopeSettings settings_;
  double stiffness_;
};

/// A rotor's speed follows the voltage, and its power goes as its thrust to the power of 1.5.
class Battery {
 public:
  explicit Battery(const hamadapt_host::BatterySettings& settings) : settings_(settings) {}

  [[nodiscard]] double voltage() const { return std::max(1 - drained_ - settings_.sag * power_, 0.0); }
  [[nodiscard]] double thrust_share() const { return voltage() * voltage(); }

  /// `output` is the sum of the actuators' outputs as they would be at full voltage.
  void draw(double output, double dt) {
    if (settings_.sag > 0 || settings_.drain > 0) {
      const double power = std::pow(output * thrust_share() / settings_.hover_output, 1.5);
      power_ += (power - power_) * -std::expm1(-dt / kRecovery);
      drained_ += settings_.drain * power * dt;
    }
  }

 private:
  static constexpr double kRecovery = 0.1;  // s, that the voltage takes to follow the power

  hamadapt_host::BatterySettings settings_;
  double power_ = 0;
  double drained_ = 0;
};

/// A proportional attitude loop around a rate loop of second order. The controller models each as a plain
/// lag, and this is deliberately not that model.
class InnerLoop {
 public:
  explicit InnerLoop(const hamadapt_host::InnerLoopSettings& settings) : settings_(settings) {}

  [[nodiscard]] bool present() const { return settings_.rate_frequency > 0; }
  /// In s: half a radian of the rate loop.
  [[nodiscard]] double longest_step() const { return 0.5 / settings_.rate_frequency; }

  /// The change of the angular `acceleration`, under a command of thrust and then rates or an attitude.
  [[nodiscard]] V3 jerk(const double* command, const BodyState& state, V3 acceleration) const {
    V3 wanted = v3(command + 1);
    if (settings_.attitude_gain > 0) {
      wanted =
          limited(turn_between(state.attitude, {wanted, command[4]}) * settings_.attitude_gain, kFastestTurn);
    }
    const double frequency = settings_.rate_frequency;
    return ((wanted - state.rate) * frequency - acceleration * (2 * settings_.rate_damping)) * frequency;
  }

 private:
  static constexpr double kFastestTurn = 3.84;  // rad/s: the 220°/s that PX4's attitude loop asks at most

  hamadapt_host::InnerLoopSettings settings_;
};

}  // namespace hamadapt::sim
