// The momentum residual and the parts of W that vary. All go through the same low-pass filter, so that
// residual = W a still holds after it.
#pragma once

#include "hamadapt/estimate/columns.hpp"
#include "hamadapt/estimate/kalman.hpp"

namespace hamadapt::detail {

/// One period of a first-order filter.
template <typename S>
struct Blend {
  S per_second;  // the share of the input's integral
  S take;        // the share of the input
  S keep;

  HAMADAPT_INLINE static Blend over(S span, S bandwidth) {
    const S per_second = bandwidth * mean_decay(bandwidth * span);
    return {per_second, per_second * span, 1 - per_second * span};
  }
};

/// Three rows of the residual and of W, filtered: those of the force, or those of the torque.
template <typename S, int A, int L>
struct FilteredRows {
  V3<S> residual;
  V3<S> learned[NetworkPass<float, L>::kColumns];
  PerActuator<S, A> output;
  S unity;  // 1, through the filter

  /// `first_axis` is 0 for the force and 3 for the torque.
  HAMADAPT_STAGE void add(const Blend<S>& blend, V3<S> impulse, const PerActuator<S, A>& actuators,
                          const NetworkPass<float, L>& columns, int count, int first_axis) {
    residual = residual * blend.keep + impulse * blend.per_second;
    unity = unity * blend.keep + blend.take;
    for (int j = 0; j < A; ++j) {
      output[j] = output[j] * blend.keep + actuators[j] * blend.take;
    }
    for (int k = 0; k < count; ++k) {
      const V3<S> column = V3<S>::widened(columns.output + Network<float, L>::output(first_axis, k));
      learned[k] = learned[k] * blend.keep + column * blend.take;
    }
  }

  /// These rows for the Kalman filter. `constant` holds the constants' columns, and `extra` is added to the
  /// residual.
  HAMADAPT_INLINE void measure(const M3<S>& constant, const V6<S> (&input)[A], V3<S> extra, V3<S> used,
                               int count, int first_axis, Measurement<S, A, L>& rows) const {
    rows.first_axis = first_axis;
    rows.count = Estimate<S, A, L>::kLearned + count;
    rows.residual = (residual + extra) * used;
    rows.columns[first_axis] = constant.x * used;
    rows.columns[first_axis + 1] = constant.y * used;
    rows.columns[first_axis + 2] = constant.z * used;
    for (int j = 0; j < A; ++j) {
      rows.columns[6 + j] = (first_axis == 0 ? input[j].linear : input[j].angular) * used * output[j];
    }
    for (int k = 0; k < count; ++k) {
      rows.columns[Estimate<S, A, L>::kLearned + k] = learned[k] * used;
    }
  }
};

}  // namespace hamadapt::detail
