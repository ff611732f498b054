// What the actuators did: a first-order lag behind the commands, and enough history to line their
// output up with a delayed state.
#pragma once

#include <algorithm>

#include "hamadapt/types.hpp"

namespace hamadapt::detail {

template <typename S, int A, int History>
struct Actuators {
  Vector<S, A> command;  // the last one issued
  Vector<S, A> output;   // now
  int newest;
  Vector<S, A> mean_output[History];  // over each past period
  S duration[History];

  /// As if `steady` had always been commanded.
  void settle(const Vector<S, A>& steady, S period) {
    command = output = steady;
    newest = 0;
    std::fill_n(mean_output, History, steady);
    std::fill_n(duration, History, period);
  }

  void advance(S dt, S lag) {
    newest = newest + 1 < History ? newest + 1 : 0;
    duration[newest] = dt;
    if (lag > 0) {
      const S time_constants = std::min(dt / lag, S(1000));
      const Vector<S, A> behind = (output - command) * mean_decay(time_constants);
      mean_output[newest] = command + behind;
      output -= behind * time_constants;
    } else {
      mean_output[newest] = output = command;
    }
  }

  /// The integral of the output from `from` to `to` seconds ago. The oldest entry stands for all
  /// earlier time.
  [[nodiscard]] Vector<S, A> impulse(S from, S to) const {
    Vector<S, A> sum = Vector<S, A>::Zero();
    S age = 0;
    int index = newest;
    for (int left = History; left > 0 && age < from; --left) {
      const S older = left > 1 ? age + duration[index] : from;
      sum += mean_output[index] * std::max(S(0), std::min(older, from) - std::max(age, to));
      age = older;
      index = index > 0 ? index - 1 : History - 1;
    }
    return sum;
  }
};

}  // namespace hamadapt::detail
