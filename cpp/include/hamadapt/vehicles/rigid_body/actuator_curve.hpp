// Between an actuator's command and its output: a dead band, a curve, and another one in reverse.
#pragma once

#include "hamadapt/control/saturation.hpp"

namespace hamadapt::detail {

/// For s, the share of the way from the dead band's edge to the full command, the output is that command
/// times (1 - expo) s + expo s^2, less the loss in reverse.
template <typename S, int A>
class ActuatorCurve {
 public:
  /// Each crossing of a dead band makes the command jump. So the command waits at the edge that it is on,
  /// until the output that it has withheld amounts to something.
  struct Memory {
    PerActuator<S, A> last;      // command
    PerActuator<S, A> withheld;  // the integral of the output
  };

  /// `patience` is how long, in s, an output as large as the dead band may be withheld.
  void configure(const Vehicle<S, A>& vehicle, S patience) {
    count_ = vehicle.actuators;
    patience_ = patience;
    gain_[0] = 1;
    gain_[1] = 1 - vehicle.reverse_loss;
    expo_[0] = vehicle.expo;
    expo_[1] = vehicle.reverse_expo;
    is_on_ = gain_[1] != 1 || expo_[0] > 0 || expo_[1] > 0;
    for (int j = 0; j < count_; ++j) {
      low_[j] = vehicle.command_min[j];
      high_[j] = vehicle.command_max[j];
      dead_band_[j] = vehicle.dead_band[j];
      is_on_ = is_on_ || dead_band_[j] > 0;
    }
  }

  [[nodiscard]] bool is_on() const { return is_on_; }

  [[nodiscard]] S output(int j, S command) const {
    if (!is_on_ || command == 0) {
      return command;
    }
    const int side = command < 0 ? 1 : 0;
    const S share = larger(command / full(j, command) - dead_band_[j], S(0)) / (1 - dead_band_[j]);
    return full(j, command) * gain_[side] * share * (1 - expo_[side] + expo_[side] * share);
  }

  /// The outputs at the ends of the range.
  [[nodiscard]] Limits<S, A> reach() const {
    Limits<S, A> limits{low_, high_, count_};
    to_outputs(limits.low);
    to_outputs(limits.high);
    return limits;
  }

  /// In place, from commands to outputs.
  void to_outputs(PerActuator<S, A>& values) const {
    for (int j = 0; j < count_; ++j) {
      values[j] = output(j, values[j]);
    }
  }

  /// In place, from outputs that the actuators can give to their commands.
  void to_commands(Memory& memory, S dt, PerActuator<S, A>& values) const {
    for (int j = 0; j < count_ && is_on_; ++j) {
      const S last = memory.last[j];
      const S edge = full(j, last) * dead_band_[j];
      memory.withheld[j] = values[j] * last < 0 ? memory.withheld[j] + std::abs(values[j]) * dt : S(0);
      const bool waits = memory.withheld[j] > 0 && memory.withheld[j] < std::abs(edge) * patience_;
      memory.last[j] = values[j] = clamp(waits ? edge : command(j, values[j]), low_[j], high_[j]);
      memory.withheld[j] = waits ? memory.withheld[j] : S(0);
    }
  }

 private:
  /// The full command on that value's side of zero.
  [[nodiscard]] S full(int j, S value) const { return value < 0 ? low_[j] : high_[j]; }

  [[nodiscard]] S command(int j, S output) const {
    const int side = output < 0 ? 1 : 0;
    if (!(output * full(j, output) > 0)) {
      return 0;
    }
    const S wanted = output / (full(j, output) * gain_[side]);
    const S straight = 1 - expo_[side];
    const S share = 2 * wanted / (straight + std::sqrt(square(straight) + 4 * expo_[side] * wanted));
    return full(j, output) * (dead_band_[j] + (1 - dead_band_[j]) * share);
  }

  PerActuator<S, A> low_;
  PerActuator<S, A> high_;
  PerActuator<S, A> dead_band_;
  S gain_[2];  // ahead and in reverse
  S expo_[2];
  S patience_;
  int count_;
  bool is_on_;
};

}  // namespace hamadapt::detail
