// The allocation stage: from a wrench to commands within the actuators' limits.
#pragma once

#include "hamadapt/body.hpp"
#include "hamadapt/control/saturation.hpp"

namespace hamadapt::detail {

/// The wrench that actuators with these `faults`, each an efficiency minus 1, give at these outputs.
template <typename S, int A>
HAMADAPT_INLINE V6<S> delivered(const BodyMatrices<S, A>& matrices, const S* faults,
                                PerActuator<S, A> output) {
  for (int j = 0; j < A; ++j) {
    output[j] *= 1 + faults[j];
  }
  return matrices.wrench(output);
}

/// What a saturated vehicle keeps.
enum class Priority : std::uint8_t { kDirection, kTilt };

template <typename S, int A>
class Allocator {
 public:
  void configure(const Config<S, A>& config, Priority priority) {
    const Vehicle<S, A>& vehicle = config.vehicle;
    priority_ = priority;
    limits_.count = vehicle.actuators;
    for (int j = 0; j < vehicle.actuators; ++j) {
      limits_.low[j] = vehicle.command_min[j];
      limits_.high[j] = vehicle.command_max[j];
    }
    const auto reached = [&config](S time_constant) {
      const S x = config.period / larger(time_constant, config.period * S(1e-3));
      return x * mean_decay(x);
    };
    overdrive_ = reached(smaller(vehicle.lag, config.gains.response_time)) / reached(vehicle.lag) - 1;
  }

  /// What to ask of lagging actuators, now at `output`, so that they reach `wrench` in the response time.
  [[nodiscard]] HAMADAPT_INLINE V6<S> overdriven(const BodyMatrices<S, A>& matrices, const S* faults,
                                                 const PerActuator<S, A>& output, const V6<S>& wrench) const {
    return overdrive_ > 0 ? wrench + (wrench - delivered(matrices, faults, output)) * overdrive_ : wrench;
  }

  /// Each actuator's value nearest zero.
  void idle(PerActuator<S, A>& command) const {
    for (int j = 0; j < A; ++j) {
      command[j] = clamp(S(0), limits_.low[j], limits_.high[j]);
    }
  }

  /// The command that gives `wrench` through actuators whose output is (1 + fault) times their command.
  /// It is within the limits whatever the wrench. Returns kOk, kSaturated or kNumerical.
  HAMADAPT_STAGE Status allocate(const BodyMatrices<S, A>& matrices, const S* faults, const V6<S>& wrench,
                                 PerActuator<S, A>& command) const {
    const auto& g = matrices.inverse_input;
    PerActuator<S, A> output;  // NOLINT(*-member-init): filled below
    const V3<S> force = wrench.linear;
    const V3<S> torque = wrench.angular;
    for (int j = 0; j < A; ++j) {
      output[j] = (g[0][j] * force.x() + g[1][j] * force.y() + g[2][j] * force.z()) +
                  (g[3][j] * torque.x() + g[4][j] * torque.y() + g[5][j] * torque.z());
    }
    for (int j = 0; j < A; ++j) {
      command[j] = output[j] / (1 + faults[j]);
    }
    bool fits = true;
    for (int j = 0; j < A; ++j) {
      fits = fits && command[j] >= limits_.low[j] && command[j] <= limits_.high[j];
    }
    if (fits) {
      return kOk;
    }
    Limits<S, A> reach = limits_;
    S size = 0;
    for (int j = 0; j < A; ++j) {
      reach.low[j] *= 1 + faults[j];
      reach.high[j] *= 1 + faults[j];
      size += std::abs(output[j]);
    }
    Status status = kSaturated;
    if (!(size < kOverflow)) {
      output = {};
      status = kNumerical;
    } else if (priority_ == Priority::kTilt) {
      fit_multirotor(g, wrench, reach, output);
    } else {
      fit_rigid_body(reach, output);
    }
    for (int j = 0; j < A; ++j) {
      command[j] = clamp(output[j] / (1 + faults[j]), limits_.low[j], limits_.high[j]);
    }
    return status;
  }

 private:
  static constexpr S kOverflow = S(1e30);  // near a float's limit

  Limits<S, A> limits_;
  S overdrive_;
  Priority priority_;
};

}  // namespace hamadapt::detail
