// The feature network W(z) and its rate of change, in one pass over the weights.
#pragma once

#include "hamadapt/lanes.hpp"

namespace hamadapt::detail {

/// The network's working memory: the hidden units, then the scaled inputs.
template <typename S>
struct NetworkUnits {
  alignas(32) S value[kHidden + kSignals];
  alignas(Register<S>::kSize == 1 ? sizeof(S) : 32) S rate[kHidden + kSignals];
};

/// The network's results.
template <typename S, int Features>
struct NetworkPass {
  static constexpr int kColumns = Network<S, Features>::kColumns;
  static constexpr int kOutputs = Network<S, Features>::kOutputs;

  alignas(32) S output[kOutputs];
  alignas(32) S output_rate[kOutputs];

  /// Column `k` of `output` or `output_rate`.
  template <typename T>
  HAMADAPT_INLINE static V6<T> column(const S* matrix, int k) {
    const auto at = [=](int axis) { return static_cast<T>(matrix[axis * kColumns + k]); };
    return {{at(0), at(1), at(2)}, {at(3), at(4), at(5)}};
  }
};

/// The widest block of sums, and of their rates, that the registers hold.
template <typename S, int Outputs>
constexpr int block_size() {
  constexpr int kLanes = Register<S>::kSize;
  int block = kLanes == 1 ? 12 : 5 * kLanes;
  while (Outputs % block != 0) {
    block -= kLanes;
  }
  return block;
}

/// y = bias + x' weight and dy = dx' weight, over the first `count` rows of `weight`; then, for the
/// hidden layer, the activation.
template <bool Hidden, int Used, typename S, int Rows, int Outputs>
void dense(const S (&weight)[Rows][Outputs], const S* bias, int count, const S* x, const S* dx, S* y, S* dy) {
  constexpr int kEnd = Register<S>::kSize == 1 ? Used : Outputs;  // Only vectors need the padding.
  constexpr int kBlock = block_size<S, kEnd>();
  using Block = Lanes<S, kBlock>;
  for (int start = 0; start < kEnd; start += kBlock) {
    Block sum = Block::load(bias + start);
    Block rate = Block::zero();
    for (int i = 0; i < count; ++i) {
      const Block row = Block::load(&weight[i][start]);
      sum.add(row, x[i]);
      rate.add(row, dx[i]);
    }
    if constexpr (Hidden) {
      sum.saturate(rate);
    }
    sum.store(y + start);
    rate.store(dy + start);
  }
}

/// Fills `pass` with W(z) and dW/dt. True if an input had to be limited.
template <typename S, int Features>
bool evaluate(const Network<S, Features>& network, const S* signal, const S* signal_rate,
              NetworkUnits<S>& units, NetworkPass<S, Features>& pass) {
  S* const x = units.value + kHidden;
  S* const dx = units.rate + kHidden;
  const int inputs = network.inputs;
  bool limited = false;
  for (int i = 0; i < inputs; ++i) {
    const int index = network.input_index[i];
    const S inside = clamp(signal[index], network.input_low[i], network.input_high[i]);
    const S scale = network.input_scale[i];
    const bool outside = std::abs(signal[index] - inside) > S(1e-5);  // An entry of R may pass 1 by rounding.
    x[i] = (inside - network.input_offset[i]) * scale;
    dx[i] = outside ? S(0) : signal_rate[index] * scale;
    limited = limited || outside;
  }
  dense<true, kHidden>(network.hidden_weight, network.hidden_bias, inputs, x, dx, units.value, units.rate);
  dense<false, 6 * Network<S, Features>::kColumns>(network.output_weight, network.output_bias,
                                                   kHidden + inputs, units.value, units.rate, pass.output,
                                                   pass.output_rate);
  return limited;
}

}  // namespace hamadapt::detail
