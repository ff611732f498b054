// The controller. A step allocates nothing, throws nothing, prints nothing and takes bounded time.
#pragma once

#include "hamadapt/pipeline.hpp"

namespace hamadapt {

/// S is float or double. `Actuators` and `Features` are capacities; a model may use fewer. `History`
/// is the number of past periods kept, which must be at least delay / period + 1.5.
template <typename S, int Actuators, int Features = 0, int History = 16,
          typename Body = RigidBody<S, Actuators>>
class Controller {
 public:
  using Command = Vector<S, Actuators>;
  /// World force (N), body torque (N m), each actuator's efficiency minus 1, the learned weights.
  using Weights = Vector<S, 6 + Actuators + Features>;
  using Covariance = Matrix<S, 6 + Actuators + Features, 6 + Actuators + Features>;

  /// Copies `config`, but not `network`, which must outlive the controller. Then check error().
  /// A CustomBody whose model has parameters takes that model as a third argument.
  template <typename... BodyModel>
  explicit Controller(const Config<S, Actuators>& config, const Network<float, Features>* network = nullptr,
                      const BodyModel&... model) noexcept
      : pipeline_(config, network, model...) {
    memory_.adapting = true;
    reset();
  }

  /// What is wrong with the configuration, or null. While there is an error, each command is zero.
  [[nodiscard]] const char* error() const noexcept { return pipeline_.error(); }

  /// Computes command(), which is finite and within the actuators' limits for any input.
  Status step(const State<S>& state, const Reference<S>& reference) noexcept {
    return step(state, reference, pipeline_.period());
  }

  /// The same, `dt` seconds after the last step.
  Status step(const State<S>& state, const Reference<S>& reference, S dt) noexcept {
    return step(state, reference, dt, Extras<S>{});
  }

  /// The same, with the model's signals or an accelerometer.
  Status step(const State<S>& state, const Reference<S>& reference, S dt, const Extras<S>& extras) noexcept {
    return pipeline_.step(memory_, workspace_, state, reference, dt, extras);
  }

  /// Back to the prior, as after construction. adapting() and airborne() stay as they are.
  void reset() noexcept { pipeline_.reset(memory_); }

  /// Takes other gains, and keeps what was learned. All else in `config`, and `network`, must be as at
  /// construction. False, with nothing changed, if the gains are invalid.
  bool retune(const Config<S, Actuators>& config,
              const Network<float, Features>* network = nullptr) noexcept {
    const bool taken = pipeline_.retune(config, network);
    if (taken && config.gains.velocity_trim == 0) {
      memory_.tracker.velocity_bias = {};  // Nothing would correct it any more.
    }
    return taken;
  }

  /// Clear this while the commands do not reach the actuators.
  void set_adapting(bool adapting) noexcept { memory_.adapting = adapting; }
  [[nodiscard]] bool adapting() const noexcept { return memory_.adapting; }

  /// For a caller that knows whether the vehicle is on the ground.
  void set_airborne(Airborne airborne) noexcept { memory_.airborne = airborne; }
  [[nodiscard]] Airborne airborne() const noexcept { return memory_.airborne; }

  /// Before a step: what the actuators were really given since the last one, if that was not command(). With
  /// it, the controller can adapt while another one flies. It is ignored unless all of it is finite.
  void set_applied(const Command& applied) noexcept {
    if (applied.allFinite()) {
      Eigen::Map<Command>(memory_.actuators.command.values) = applied;
    }
  }

  /// The command for an autopilot. With Output::kActuators, what a multirotor's rotors are steered to.
  [[nodiscard]] Setpoint<S> setpoint() const noexcept { return pipeline_.setpoint(memory_); }

  /// A view, which the next step changes.
  [[nodiscard]] Eigen::Map<const Command> command() const noexcept {
    return Eigen::Map<const Command>(memory_.actuators.command.values);
  }
  [[nodiscard]] Status status() const noexcept { return memory_.status; }
  /// g u: the body force and torque of command() on healthy actuators.
  [[nodiscard]] Vector6<S> wrench() const noexcept { return to_eigen(pipeline_.wrench(memory_)); }
  /// W a: the estimated body force and torque.
  [[nodiscard]] Vector6<S> disturbance() const noexcept { return to_eigen(memory_.estimator.wrench); }
  /// Views too.
  [[nodiscard]] Eigen::Map<const Weights> weights() const noexcept {
    return Eigen::Map<const Weights>(memory_.estimator.estimate.weights);
  }
  [[nodiscard]] auto covariance() const noexcept {
    using Stride = Eigen::OuterStride<detail::Estimate<S, Actuators, Features>::kPadded>;
    return Eigen::Map<const Covariance, 0, Stride>(&memory_.estimator.estimate.covariance[0][0]);
  }

 private:
  using Pipeline = detail::Pipeline<S, Actuators, Features, History, Body>;

  typename Pipeline::Memory memory_{};
  typename Pipeline::Workspace workspace_{};
  Pipeline pipeline_;
};

}  // namespace hamadapt
