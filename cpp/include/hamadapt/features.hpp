// The feature network W(z) and its rate of change, in one pass over the weights.
#pragma once

#include "hamadapt/types.hpp"

namespace hamadapt::detail {

/// The network's working memory and results. It lives in the controller, not on the stack.
template <typename S, int Features>
struct NetworkPass {
  static constexpr int kOutputs = Network<S, Features>::kOutputs;

  alignas(32) S unit[kHidden + kSignals];  // the hidden units, then the scaled inputs
  alignas(32) S unit_rate[kHidden + kSignals];
  alignas(32) S output[kOutputs];
  alignas(32) S output_rate[kOutputs];
};

/// The widest block of sums, and of their rates, that the registers hold.
template <typename S, int Outputs>
constexpr int block_size() {
  constexpr int kLanes = Eigen::internal::packet_traits<S>::size;
  int block = kLanes == 1 ? 8 : 5 * kLanes;
  while (Outputs % block != 0) {
    block -= kLanes;
  }
  return block;
}

/// y = bias + x' weight and dy = dx' weight, over the first `count` rows of `weight`.
template <typename S, int Rows, int Outputs>
void dense(const S (&weight)[Rows][Outputs], const S* bias, int count, const S* x, const S* dx, S* y, S* dy) {
  constexpr int kBlock = block_size<S, Outputs>();
  using Block = Eigen::Array<S, kBlock, 1>;
  for (int start = 0; start < Outputs; start += kBlock) {
    Block sum = Eigen::Map<const Block>(bias + start);
    Block rate = Block::Zero();
    for (int i = 0; i < count; ++i) {
      const Eigen::Map<const Block> row(&weight[i][start]);
      sum += row * x[i];
      rate += row * dx[i];
    }
    Eigen::Map<Block>(y + start) = sum;
    Eigen::Map<Block>(dy + start) = rate;
  }
}

/// Fills `pass` with W(z) and dW/dt. True if an input had to be limited.
template <typename S, int Features, typename T>
bool evaluate(const Network<S, Features>& network, const Vector<T, kSignals>& signal,
              const Vector<T, kSignals>& signal_rate, NetworkPass<S, Features>& pass) {
  S* const x = pass.unit + kHidden;
  S* const dx = pass.unit_rate + kHidden;
  bool limited = false;
  for (int i = 0; i < network.inputs; ++i) {
    const S raw = static_cast<S>(signal[network.input_index[i]]);
    const S inside = clamp(raw, network.input_low[i], network.input_high[i]);
    x[i] = (inside - network.input_offset[i]) * network.input_scale[i];
    dx[i] = static_cast<S>(signal_rate[network.input_index[i]]) * network.input_scale[i];
    if (std::abs(raw - inside) > S(1e-5)) {  // An entry of R may pass 1 by rounding.
      dx[i] = 0;
      limited = true;
    }
  }
  dense(network.hidden_weight, network.hidden_bias, network.inputs, x, dx, pass.unit, pass.unit_rate);
  using Lanes = Eigen::Array<S, 8, 1>;
  for (int start = 0; start < kHidden; start += 8) {
    Eigen::Map<Lanes> unit(pass.unit + start);
    const Lanes inverse_root = (1 + unit.square()).rsqrt();
    unit *= inverse_root;
    Eigen::Map<Lanes>(pass.unit_rate + start) *= inverse_root.cube();
  }
  dense(network.output_weight, network.output_bias, kHidden + network.inputs, pass.unit, pass.unit_rate,
        pass.output, pass.output_rate);
  return limited;
}

/// One of a pass's outputs, as the Features x 6 matrix W'.
template <int Features, typename S>
auto as_matrix(const S* output) {
  return Eigen::Map<const Matrix<S, Features, 6>>(output);
}

}  // namespace hamadapt::detail
