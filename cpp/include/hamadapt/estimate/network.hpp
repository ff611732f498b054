// The feature network W(z) and its rate of change, in one pass over the weights.
#pragma once

#include "hamadapt/math/lanes.hpp"

namespace hamadapt::detail {

/// The network's working memory: the hidden units, then the scaled inputs. Before a pass, the signals and
/// their rates stand in place of the hidden units.
template <typename S>
struct NetworkUnits {
  alignas(Register<S>::kAlignment) S value[kHidden + kInputs];
  alignas(Register<S>::kAlignment) S rate[kHidden + kInputs];
};

/// The network's results, in the order of Network::output.
template <typename S, int Features>
struct NetworkPass {
  static constexpr int kColumns = Network<S, Features>::kColumns;
  static constexpr bool kVectors = Register<S>::kSize > 1;  // Only they need padding.
  static constexpr int kOutputs = kVectors ? Network<S, Features>::kOutputs : 6 * kColumns;
  static constexpr int kSize = kVectors ? kOutputs + 1 : kOutputs;  // V3::widened reads one entry further

  alignas(Register<S>::kAlignment) S output[kSize];
  alignas(Register<S>::kAlignment) S output_rate[kSize];
};

/// The numbers of outputs and of hidden units, up to the last that matters.
struct Live {
  int outputs;
  int hidden;
};

template <typename S, int Features>
Live live_parts(const Network<S, Features>& network) {
  Live live{};
  for (int k = 0; k < Network<S, Features>::kOutputs; ++k) {
    for (int i = 0; i < kHidden + kInputs; ++i) {
      const bool used = network.output_weight[i][k] != 0;
      live.outputs = used || network.output_bias[k] != 0 ? k + 1 : live.outputs;
      live.hidden = used && i < kHidden ? larger(live.hidden, i + 1) : live.hidden;
    }
  }
  return live;
}

/// The widest block of sums, and of their rates, that the registers hold.
template <typename S, int Outputs>
constexpr int block_size() {
  constexpr int kLanes = Register<S>::kSize;
  int block = kLanes == 1 ? 10 : 5 * kLanes;
  while (Outputs % block != 0) {
    block -= kLanes;
  }
  return block;
}

/// y = bias + x' weight and dy = dx' weight, over the first `count` rows of `weight`, for the outputs from
/// Begin to End. Columns from `live` on must be zero, and so must the rows from `gap` to kHidden, if Gap.
template <int Begin, int End, bool Gap = false, typename S, int Rows, int Outputs>
void dense(const S (&weight)[Rows][Outputs], const S* bias, int count, int live, const S* x, const S* dx,
           S* y, S* dy, int gap = 0) {
  constexpr int kBlock = block_size<S, End - Begin>();
  using Block = Lanes<S, kBlock>;
  for (int start = Begin; start < End; start += kBlock) {
    const int rows = start < live ? count : 0;
    Block sum = Block::load(bias + start);
    Block rate = Block::zero();
    const auto add = [&](int i, Block& to_sum, Block& to_rate) HAMADAPT_ALWAYS {
      const Block row = Block::load(&weight[i][start]);
      to_sum.add(row, x[i]);
      to_rate.add(row, dx[i]);
    };
    int i = 0;
    if constexpr (Block::kStep > 1 && Block::kCount <= 2) {  // So few sums would wait for each other.
      Block odd_sum = rate;
      Block odd_rate = rate;
      for (; i + 1 < rows; i += 2) {
        add(i, sum, rate);
        add(i + 1, odd_sum, odd_rate);
      }
      sum.add(odd_sum, 1);
      rate.add(odd_rate, 1);
    }
    if constexpr (Gap) {
      for (; i < smaller(gap, rows); ++i) {
        add(i, sum, rate);
      }
      i = kHidden;
    }
    for (; i < rows; ++i) {
      add(i, sum, rate);
    }
    sum.store(y + start);
    rate.store(dy + start);
  }
}

/// Fills `pass` with W(z) and dW/dt. `live` is live_parts(network). True if an input had to be limited.
template <typename S, int Features>
bool evaluate(const Network<S, Features>& network, Live live, NetworkUnits<S>& units,
              NetworkPass<S, Features>& pass) {
  const S* const signal = units.value;
  const S* const signal_rate = units.rate;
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
  constexpr bool kScalar = Register<S>::kSize == 1;  // Vectors gain too little by leaving units out.
  const int hidden = kScalar ? live.hidden : kHidden;
  dense<0, kHidden>(network.hidden_weight, network.hidden_bias, inputs, hidden, x, dx, units.value,
                    units.rate);
  using Few = Lanes<S, Register<S>::kSize>;
  for (int i = 0; i < hidden; i += Few::kStep) {
    Few value = Few::load(units.value + i);
    Few rate = Few::load(units.rate + i);
    value.saturate(rate);
    value.store(units.value + i);
    rate.store(units.rate + i);
  }
  // With vectors the first block ends early, as most models need no second.
  constexpr int kEnd = NetworkPass<S, Features>::kOutputs;
  constexpr int kFirst = Register<S>::kSize > 1 && kEnd > 16 ? 16 : kEnd;
  dense<0, kFirst, kScalar>(network.output_weight, network.output_bias, kHidden + inputs, live.outputs,
                            units.value, units.rate, pass.output, pass.output_rate, hidden);
  if constexpr (kFirst < kEnd) {
    dense<kFirst, kEnd>(network.output_weight, network.output_bias, kHidden + inputs, live.outputs,
                        units.value, units.rate, pass.output, pass.output_rate);
  }
  return limited;
}

}  // namespace hamadapt::detail
