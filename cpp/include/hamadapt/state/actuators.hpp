// What the actuators did: a first-order lag behind the commands, and enough history to line their
// output up with a delayed state.
#pragma once

#include "hamadapt/math/algebra.hpp"

namespace hamadapt::detail {

/// (sqrt(output) - sqrt(command))^2: the part of a rotor's gap in thrust that decays at twice the rate.
template <typename S>
HAMADAPT_INLINE S squared_speed_gap(S output, S command) {
  return output + command - 2 * std::sqrt(larger(output * command, S(0)));
}

template <typename S, int A, int History>
struct Actuators {
  using Values = PerActuator<S, A>;

  struct Period {
    Values mean_output;
    S duration;
  };

  Values command;  // the last one issued
  Values output;   // now
  int newest;
  Period past[History];

  /// As if `steady` had always been commanded.
  void settle(const Values& steady, S period, int depth = History) {
    command = output = steady;
    newest = 0;
    for (int i = 0; i < depth; ++i) {
      past[i] = {steady, period};
    }
  }

  /// Only the first `depth` entries of the history are used, so that a short delay touches little memory.
  /// A rotor lags in speed, the root of its thrust: it slows down from a large step much faster than
  /// it speeds up.
  void advance(S dt, S lag, bool rotors, int depth) {
    newest = newest + 1 < depth ? newest + 1 : 0;
    const S time_constants = lag > 0 ? smaller(dt / lag, S(1000)) : S(0);
    const S mean = lag > 0 ? mean_decay(time_constants) : S(0);
    const S left = lag > 0 ? 1 - mean * time_constants : S(0);
    Period& period = past[newest];
    period.duration = dt;
    for (int j = 0; j < A; ++j) {
      const S behind = output[j] - command[j];
      const S fast = rotors && lag > 0 ? squared_speed_gap(output[j], command[j]) : S(0);
      period.mean_output[j] = command[j] + (behind - fast * (1 - left) / 2) * mean;
      output[j] = command[j] + (behind - fast * (1 - left)) * left;
    }
  }

  /// The mean output from `from` to `to` seconds ago. The oldest entry stands for all earlier time.
  [[nodiscard]] Values mean(S from, S to, int depth) const {
    const S per_span = 1 / (from - to);
    Values sum{};
    S age = 0;
    int index = newest;
    for (int left = depth; left > 0 && age < from; --left) {
      const S older = left > 1 ? age + past[index].duration : from;
      const S share = larger(smaller(older, from) - larger(age, to), S(0)) * per_span;
      for (int j = 0; j < A; ++j) {
        sum[j] += past[index].mean_output[j] * share;
      }
      age = older;
      index = index > 0 ? index - 1 : depth - 1;
    }
    return sum;
  }
};

}  // namespace hamadapt::detail
