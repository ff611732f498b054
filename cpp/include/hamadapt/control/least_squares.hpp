// Bounded least squares, by an active set, in bounded time. It minimises
//
//     |x|^2 + sum over the axes of (B x - w)^2 / softness,    with low <= x <= high,
//
// so the softest axis is given up first. Every iterate is within the bounds, and better than the last.
#pragma once

#include "hamadapt/control/saturation.hpp"

namespace hamadapt::detail {

template <typename S, int A>
struct LeastSquares {
  S rows[6][A];  // of B, each of unit length
  S wanted[6];
  S softness[6];
  int axes;
  // Working memory:
  S factor[6][6];
  S price[6];  // (w - B x) / softness
  PerActuator<S, A> unbounded;
  bool pinned[A];

  /// Improves `x`, which must start within the limits.
  HAMADAPT_STAGE void solve(const Limits<S, A>& limits, PerActuator<S, A>& x) {
    for (int j = 0; j < limits.count; ++j) {
      pinned[j] = x[j] <= limits.low[j] || x[j] >= limits.high[j];
    }
    for (int round = 0; round < kRounds * limits.count; ++round) {
      solve_free(x, limits.count);
      if (!step(limits, x) && !release(limits, x)) {
        return;
      }
    }
  }

  /// The squared length of w - B x.
  [[nodiscard]] S miss(const PerActuator<S, A>& x, int count) const {
    S total = 0;
    for (int i = 0; i < axes; ++i) {
      S left = wanted[i];
      for (int j = 0; j < count; ++j) {
        left -= rows[i][j] * x[j];
      }
      total += left * left;
    }
    return total;
  }

 private:
  static constexpr int kRounds = 4;  // an actuator: with two, 3% of random problems were left unfinished

  /// The optimum of the free actuators is B' price, with (B B' + softness) price = w less the pinned ones'
  /// part.
  void solve_free(const PerActuator<S, A>& x, int count) {
    for (int i = 0; i < axes; ++i) {  // L D L', row by row, and the forward substitution with it
      price[i] = wanted[i];
      for (int j = 0; j < count; ++j) {
        price[i] -= pinned[j] ? rows[i][j] * x[j] : S(0);
      }
      for (int k = 0; k <= i; ++k) {
        S entry = k == i ? softness[i] : S(0);
        for (int j = 0; j < count; ++j) {
          entry += pinned[j] ? S(0) : rows[i][j] * rows[k][j];
        }
        for (int n = 0; n < k; ++n) {
          entry -= factor[i][n] * factor[k][n] * factor[n][n];
        }
        factor[i][k] = k == i ? larger(entry, softness[i]) : entry / factor[k][k];
        price[i] -= k == i ? S(0) : factor[i][k] * price[k];
      }
    }
    unbounded = {};
    for (int i = axes - 1; i >= 0; --i) {
      price[i] /= factor[i][i];
      for (int k = i + 1; k < axes; ++k) {
        price[i] -= factor[k][i] * price[k];
      }
      for (int j = 0; j < count; ++j) {
        unbounded[j] += rows[i][j] * price[i];
      }
    }
  }

  /// Moves the free actuators towards their optimum. True if one met a limit on the way, and is now pinned.
  bool step(const Limits<S, A>& limits, PerActuator<S, A>& x) {
    S share = 1;
    int first = -1;
    for (int j = 0; j < limits.count; ++j) {
      const S room = std::abs(clamp(unbounded[j], limits.low[j], limits.high[j]) - x[j]);
      if (!pinned[j] && room < share * std::abs(unbounded[j] - x[j])) {
        share = room / std::abs(unbounded[j] - x[j]);
        first = j;
      }
    }
    for (int j = 0; j < limits.count; ++j) {
      const S moved = j == first ? unbounded[j] : x[j] + (unbounded[j] - x[j]) * share;
      x[j] = pinned[j] ? x[j] : clamp(moved, limits.low[j], limits.high[j]);
    }
    if (first >= 0) {
      pinned[first] = true;
    }
    return first >= 0;
  }

  /// Frees the pinned actuator that pulls inward the most. False if none does, which is the optimum.
  bool release(const Limits<S, A>& limits, const PerActuator<S, A>& x) {
    S most = 0;
    int which = -1;
    for (int j = 0; j < limits.count; ++j) {
      const S inward = x[j] <= limits.low[j] ? unbounded[j] - x[j] : x[j] - unbounded[j];
      if (pinned[j] && inward > most) {
        most = inward;
        which = j;
      }
    }
    if (which >= 0) {
      pinned[which] = false;
    }
    return which >= 0;
  }
};

}  // namespace hamadapt::detail
