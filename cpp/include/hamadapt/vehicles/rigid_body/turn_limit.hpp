// What a body that steers gives up when its thrust runs out. The allocator keeps the turn, and gives up
// speed. But a propeller pushes harder ahead than astern, so the hardest turn also drives the body ahead,
// which widens its circle. The turn is therefore limited to what it can have with no more push than was asked
// for.
#pragma once

#include "hamadapt/body.hpp"
#include "hamadapt/control/saturation.hpp"

namespace hamadapt::detail {

/// True if it has reduced the yaw torque. `faults` are the actuators' efficiencies minus 1.
template <typename S, int A>
bool limit_turn(const BodyMatrices<S, A>& matrices, const Limits<S, A>& limits, const S* faults,
                V6<S>& wrench) {
  S turning_push = 0;  // N, in the middle of every range
  for (int j = 0; j < limits.count; ++j) {
    turning_push += matrices.input[j].linear.x() * (1 + faults[j]) * (limits.low[j] + limits.high[j]) / 2;
  }
  const S push = clamp(wrench.linear.x(), smaller(turning_push, S(0)), larger(turning_push, S(0)));
  S share = 1;
  for (int j = 0; j < limits.count; ++j) {
    const S turn = matrices.inverse_input[5][j] * wrench.angular.z();
    const S end = (turn > 0 ? limits.high[j] : limits.low[j]) * (1 + faults[j]);
    const S room = std::abs(end - matrices.inverse_input[0][j] * push);
    share = std::abs(turn) * share > room ? room / std::abs(turn) : share;
  }
  wrench.angular = wrench.angular * V3<S>{1, 1, share};
  return share < 1;
}

}  // namespace hamadapt::detail
