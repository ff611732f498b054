// The allocation stage: from a wrench to commands within the actuators' limits.
#pragma once

#include "hamadapt/body.hpp"
#include "hamadapt/control/least_squares.hpp"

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

/// The share of their usual thrust that a multirotor's rotors give together.
template <typename S, int A>
HAMADAPT_INLINE S lift_efficiency(const BodyMatrices<S, A>& matrices, const S* faults) {
  S share = 1;
  for (int j = 0; j < A; ++j) {
    share += matrices.inverse_input[2][j] * matrices.input[j].linear.z() * faults[j];
  }
  return share;
}

/// What a saturated vehicle keeps.
enum class Priority : std::uint8_t { kDirection, kTilt, kTurn };

/// Without `MaySearch` it serves only a multirotor with no rotor to spare, which spares a quadrotor's
/// firmware 2 KB.
template <typename S, int A, bool MaySearch = true>
class Allocator {
 public:
  using Workspace = LeastSquares<S, A>;

  void configure(const Config<S, A>& config, Priority priority) {
    const Vehicle<S, A>& vehicle = config.vehicle;
    priority_ = priority;
    limits_.count = vehicle.actuators;
    for (int j = 0; j < vehicle.actuators; ++j) {
      limits_.low[j] = vehicle.command_min[j];
      limits_.high[j] = vehicle.command_max[j];
    }
    if constexpr (MaySearch) {
      searches_ = is_redundant(vehicle) || priority == Priority::kTurn;
      for (int j = 0; j < vehicle.actuators && priority == Priority::kDirection; ++j) {
        searches_ = searches_ || vehicle.command_min[j] * vehicle.command_max[j] >= 0;
      }
      driven_axes(vehicle, driven_);
    }
    most_yaw_ = config.gains.max_yaw_feedback > 0 ? config.gains.max_yaw_feedback : kOverflow;
    const auto reached = [&config](S time_constant) {
      const S x = config.period / larger(time_constant, config.period * S(1e-3));
      return x * mean_decay(x);
    };
    overdrive_ = reached(smaller(vehicle.lag, config.gains.response_time)) / reached(vehicle.lag) - 1;
  }

  /// For actuators whose outputs at the ends of their range are not their commands.
  template <typename Curve>
  void limit_outputs(const Curve& curve) {
    curve.to_outputs(limits_.low);
    curve.to_outputs(limits_.high);
  }

  /// What to ask of lagging actuators, now at `output`, so that they reach `wrench` in the response time.
  [[nodiscard]] HAMADAPT_INLINE V6<S> overdriven(const BodyMatrices<S, A>& matrices, const S* faults,
                                                 const PerActuator<S, A>& output, const V6<S>& wrench) const {
    if (!(overdrive_ > 0)) {
      return wrench;
    }
    const V6<S> more = (wrench - delivered(matrices, faults, output)) * overdrive_;
    return wrench + V6<S>{more.linear, with_z(more.angular, clamp(more.angular.z(), -most_yaw_, most_yaw_))};
  }

  /// Whether a rotor is at its least. Too much torque does that, and too much load does not.
  [[nodiscard]] HAMADAPT_INLINE bool stalls(const PerActuator<S, A>& command) const {
    bool any = false;
    for (int j = 0; j < limits_.count; ++j) {
      any = any || command[j] <= limits_.low[j] + kRounding * limits_.high[j];
    }
    return any;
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
                                 Workspace& work, PerActuator<S, A>& command) const {
    PerActuator<S, A> output = matrices.output(wrench);
    for (int j = 0; j < A; ++j) {
      command[j] = output[j] / (1 + faults[j]);
    }
    bool fits = true;
    for (int j = 0; j < A; ++j) {
      fits = fits && command[j] >= limits_.low[j] && command[j] <= limits_.high[j];
    }
    return fits ? kOk : saturate(matrices, faults, wrench, work, output, command);
  }

 private:
  static constexpr S kRounding = S(1e-3);  // of an actuator's greatest output
  static constexpr S kOverflow = S(1e30);  // near a float's limit

  // Of force, of torque, and of a multirotor's yaw. Each is given up about 20 times as readily as the one
  // before it in the order torque, force, yaw; and the hardest is well above a float's rounding.
  static constexpr S kSoftForce = S(4e-4);
  static constexpr S kSoftTorque = S(2e-5);
  static constexpr S kSoftYaw = S(1e-2);
  static constexpr S kMet = S(0.01);  // of the wrench: a miss within this is the softness, not saturation

  /// For an `output` that is beyond the limits.
  HAMADAPT_APART Status saturate(const BodyMatrices<S, A>& matrices, const S* faults, const V6<S>& wrench,
                                 Workspace& work, PerActuator<S, A>& output,
                                 PerActuator<S, A>& command) const {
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
    } else if (MaySearch && searches_) {
      status = search(matrices, wrench, reach, work, output) ? kOk : kSaturated;
    } else if (!MaySearch || priority_ == Priority::kTilt) {
      fit_multirotor(matrices.inverse_input, wrench, reach, output);
    } else {
      fit_rigid_body(reach, output);
    }
    for (int j = 0; j < A; ++j) {
      command[j] = clamp(output[j] / (1 + faults[j]), limits_.low[j], limits_.high[j]);
    }
    return status;
  }

  /// From the pseudo-inverse's `output`, to the best within `reach`. True if that gives the wrench.
  HAMADAPT_STAGE bool search(const BodyMatrices<S, A>& matrices, const V6<S>& wrench,
                             const Limits<S, A>& reach, Workspace& work, PerActuator<S, A>& output) const {
    S asked[6];
    store(wrench, asked);
    S size = 0;
    bool possible = true;
    work.axes = 0;
    for (int i = 0; i < 6; ++i) {
      if (!driven_[i]) {
        continue;
      }
      S* const row = work.rows[work.axes];
      S length = 0;
      S least = 0;
      S most = 0;
      for (int j = 0; j < reach.count; ++j) {
        S column[6];
        store(matrices.input[j], column);
        row[j] = column[i];
        length += square(row[j]);
        least += smaller(row[j] * reach.low[j], row[j] * reach.high[j]);
        most += larger(row[j] * reach.low[j], row[j] * reach.high[j]);
      }
      const S unit = 1 / std::sqrt(length);
      for (int j = 0; j < reach.count; ++j) {
        row[j] *= unit;
      }
      // However much is asked of a soft axis, it must not outweigh a hard one.
      possible = possible && asked[i] >= least && asked[i] <= most;
      work.wanted[work.axes] = clamp(asked[i], least, most) * unit;
      work.softness[work.axes] = i < 3                                    ? kSoftForce
                                 : i == 5 && priority_ == Priority::kTilt ? kSoftYaw
                                                                          : kSoftTorque;
      size += square(work.wanted[work.axes++]);
    }
    for (int j = 0; j < A; ++j) {
      output[j] = clamp(output[j], reach.low[j], reach.high[j]);
    }
    work.solve(reach, output);
    return possible && work.miss(output, reach.count) <= square(kMet) * size;
  }

  Limits<S, A> limits_;
  S overdrive_;
  S most_yaw_;  // N m of overdrive
  Priority priority_;
  bool driven_[6];
  bool searches_;  // by least squares, as there are actuators to spare, some cannot reverse, or the turn
                   // comes first
};

}  // namespace hamadapt::detail
