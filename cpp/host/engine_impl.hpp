// The Engine over the core. Included once for each instruction set.
#pragma once

#include <algorithm>
#include <cstring>

#include "hamadapt/pipeline.hpp"
#include "host/engine.hpp"

namespace hamadapt::detail {

namespace host = hamadapt_host;

template <int A>
Config<double, A> narrow(const host::Config& wide) {
  Config<double, A> config{{}, wide.gains, wide.law, wide.period, wide.delay, wide.output, wide.inner_loop};
  const host::Vehicle& from = wide.vehicle;
  Vehicle<double, A>& to = config.vehicle;
  to.actuators = from.actuators;
  to.multirotor = from.multirotor;
  to.kind = from.kind;
  to.look_ahead = from.look_ahead;
  to.wave_period = from.wave_period;
  to.speed_lag = from.speed_lag;
  to.reverse_loss = from.reverse_loss;
  to.expo = from.expo;
  to.reverse_expo = from.reverse_expo;
  std::copy_n(from.passive_axes, 6, to.passive_axes);
  std::copy_n(from.unmeasured_axes, 6, to.unmeasured_axes);
  std::copy_n(from.dead_band, A, to.dead_band);
  to.lag = from.lag;
  std::memcpy(to.free_axes, from.free_axes, sizeof to.free_axes);
  std::memcpy(to.mass_matrix, from.mass_matrix, sizeof to.mass_matrix);
  std::memcpy(to.potential_position, from.potential_position, sizeof to.potential_position);
  std::memcpy(to.potential_rotation, from.potential_rotation, sizeof to.potential_rotation);
  std::copy_n(from.command_min, A, to.command_min);
  std::copy_n(from.command_max, A, to.command_max);
  for (int i = 0; i < 6; ++i) {
    std::copy_n(from.input_matrix[i], A, to.input_matrix[i]);
  }
  return config;
}

template <int L>
Network<float, L> narrow(const host::Network<float>* wide) {
  Network<float, L> network{};
  if (wide == nullptr) {
    return network;
  }
  network.inputs = wide->inputs;
  network.features = wide->features;
  network.signals = wide->signals;
  network.for_observer = wide->for_observer;
  std::copy_n(wide->input_index, kInputs, network.input_index);
  std::copy_n(wide->input_low, kInputs, network.input_low);
  std::copy_n(wide->input_high, kInputs, network.input_high);
  std::copy_n(wide->input_offset, kInputs, network.input_offset);
  std::copy_n(wide->input_scale, kInputs, network.input_scale);
  std::copy_n(wide->prior_mean, L, network.prior_mean);
  std::copy_n(wide->prior_variance, L, network.prior_variance);
  std::copy_n(wide->hidden_bias, kHidden, network.hidden_bias);
  std::memcpy(network.hidden_weight, wide->hidden_weight, sizeof network.hidden_weight);
  for (int axis = 0; axis < 6; ++axis) {
    for (int k = 0; k < L; ++k) {
      const int from = wide->output(axis, k);
      const int to = network.output(axis, k);
      network.output_bias[to] = wide->output_bias[from];
      for (int row = 0; row < kHidden + kInputs; ++row) {
        network.output_weight[row][to] = wide->output_weight[row][from];
      }
    }
  }
  return network;
}

/// An array of plain data, each entry cut to the first `size` bytes. It starts as zeros.
template <typename T>
class Shortened {
 public:
  Shortened(std::size_t count, std::size_t size)
      : lines_((size + sizeof(Line) - 1) / sizeof(Line)), storage_(count * lines_) {}

  T& operator[](std::size_t index) { return *reinterpret_cast<T*>(&storage_[index * lines_]); }
  const T& operator[](std::size_t index) const {
    return *reinterpret_cast<const T*>(&storage_[index * lines_]);
  }

  char* bytes(std::size_t& size) {
    size = storage_.size() * sizeof(Line);
    return reinterpret_cast<char*>(storage_.data());
  }

 private:
  struct alignas(64) Line {
    unsigned char bytes[64];
  };

  std::size_t lines_;
  std::vector<Line> storage_;
};

template <int A, int L>
class EngineImpl final : public host::Engine {
 public:
  EngineImpl(const host::Config& config, const host::Network<float>* network, std::size_t count)
      : network_(narrow<L>(network)),
        pipeline_(narrow<A>(config), network != nullptr ? &network_ : nullptr),
        memories_(count, pipeline_.shorten()),
        actuators_(config.vehicle.actuators),
        features_(network_.features),
        output_(config.output) {
    for (std::size_t index = 0; index < count; ++index) {
      memories_[index].adapting = true;
      pipeline_.reset(memories_[index]);
    }
  }

  [[nodiscard]] const char* error() const { return pipeline_.error(); }

  [[nodiscard]] int command_size() const noexcept override {
    return output_ == Output::kActuators ? actuators_ : output_ == Output::kRates ? 4 : 5;
  }
  [[nodiscard]] int signal_count() const noexcept override { return network_.signals; }

  Status step(const host::Inputs& inputs, double dt, double* command) noexcept override {
    return step_one(memories_[0], inputs, dt, command, {nullptr});
  }

  void step_some(std::ptrdiff_t first, std::ptrdiff_t last, const host::Inputs& in,
                 std::ptrdiff_t reference_stride, double dt, double* commands) noexcept override {
    const auto row = [](const double* rows, std::ptrdiff_t offset) {
      return rows != nullptr ? rows + offset : nullptr;
    };
    for (std::ptrdiff_t i = first; i < last; ++i) {
      step_one(memories_[i],
               {in.position + 3 * i, in.quaternion_xyzw + 4 * i, in.velocity_world + 3 * i,
                in.rate_body + 3 * i, in.reference + reference_stride * i,
                row(in.signals, network_.signals * i), row(in.specific_force, 3 * i)},
               dt, commands + command_size() * i, {i + 1 < last ? &memories_[i + 1] : nullptr});
    }
  }

  void reset(std::size_t index) noexcept override { pipeline_.reset(memories_[index]); }
  void set_adapting(std::size_t index, bool adapting) noexcept override {
    memories_[index].adapting = adapting;
  }

  void set_airborne(std::size_t index, Airborne airborne) noexcept override {
    memories_[index].airborne = airborne;
  }

  [[nodiscard]] Airborne airborne(std::size_t index) const noexcept override {
    return memories_[index].airborne;
  }
  [[nodiscard]] Status status(std::size_t index) const noexcept override { return memories_[index].status; }
  [[nodiscard]] bool adapting(std::size_t index) const noexcept override { return memories_[index].adapting; }

  void setpoint(std::size_t index, double* setpoint) const noexcept override {
    const Setpoint<double> desired = pipeline_.setpoint(memories_[index]);
    setpoint[0] = desired.thrust;
    std::copy_n(desired.quaternion_xyzw.data(), 4, std::copy_n(desired.rate_body.data(), 3, setpoint + 1));
  }

  void wrench(std::size_t index, double* wrench) const noexcept override {
    store(pipeline_.wrench(memories_[index]), wrench);
  }

  void disturbance(std::size_t index, double* disturbance) const noexcept override {
    store(memories_[index].estimator.wrench, disturbance);
  }

  void weights(std::size_t index, double* weights) const noexcept override {
    unpad(memories_[index].estimator.estimate.weights, weights);
  }

  void covariance(std::size_t index, double* covariance) const noexcept override {
    for (int k = 0; k < 6 + A + features_; ++k) {
      if (k < 6 + actuators_ || k >= 6 + A) {
        covariance = unpad(memories_[index].estimator.estimate.covariance[k], covariance);
      }
    }
  }

  char* memory(std::size_t& size) noexcept override { return memories_.bytes(size); }

 private:
  using Steps = Pipeline<double, A, L, host::kHistory, RigidBody<double, A>>;
  using Memory = typename Steps::Memory;

  /// A large batch does not fit the cache, so each controller is fetched while the one before it runs. A
  /// processor stalls if it is asked for more than about twenty lines at once, hence in parts.
  struct Fetch {
    const Memory* next;  // or null

    HAMADAPT_INLINE void operator()([[maybe_unused]] int pause) const {
#ifdef __GNUC__
      constexpr int kLine = 64;     // bytes
      constexpr int kRecent = 256;  // bytes of the actuators' history, all that a short delay uses
      constexpr int kLines = (offsetof(Memory, actuators) + kRecent) / kLine / kPauses + 1;
      if (next != nullptr) {
        for (int line = pause * kLines; line < (pause + 1) * kLines; ++line) {
          __builtin_prefetch(reinterpret_cast<const char*>(next) + std::ptrdiff_t{kLine} * line, 0, 2);
        }
      }
#endif
    }
  };

  Status step_one(Memory& memory, const host::Inputs& in, double dt, double* command,
                  Fetch fetch) const noexcept {
    if constexpr (A <= 6) {
      return flat_step(memory, in, dt, command, fetch);
    } else {
      return plain_step(memory, in, dt, command, fetch);
    }
  }

  /// All in one function, which is a little faster and takes long to compile.
  HAMADAPT_FLATTEN Status flat_step(Memory& memory, const host::Inputs& in, double dt, double* command,
                                    Fetch fetch) const noexcept {
    return plain_step(memory, in, dt, command, fetch);
  }

  Status plain_step(Memory& memory, const host::Inputs& in, double dt, double* command,
                    Fetch fetch) const noexcept {
    static_assert(sizeof(Reference<double>) == host::kReferenceSize * sizeof(double));
    State<double> state;
    std::memcpy(state.position.data(), in.position, sizeof state.position);
    std::memcpy(state.quaternion_xyzw.data(), in.quaternion_xyzw, sizeof state.quaternion_xyzw);
    std::memcpy(state.velocity_world.data(), in.velocity_world, sizeof state.velocity_world);
    std::memcpy(state.rate_body.data(), in.rate_body, sizeof state.rate_body);
    const auto& reference = *reinterpret_cast<const Reference<double>*>(in.reference);
    typename Steps::Workspace workspace;  // NOLINT(*-member-init): written before it is read
    const Status status =
        pipeline_.step(memory, workspace, state, reference, dt, {in.signals, in.specific_force}, fetch);
    for (int j = 0; j < A && j < actuators_; ++j) {
      command[j] = memory.actuators.command[j];
    }
    if (output_ == Output::kRates) {
      store(memory.demand.rate, command + 1);
    } else if (output_ == Output::kAttitude) {
      store(memory.demand.attitude.xyz, command + 1);
      command[4] = memory.demand.attitude.w;
    }
    return status;
  }

  double* unpad(const double* padded, double* to) const {
    return std::copy_n(padded + 6 + A, features_, std::copy_n(padded, 6 + actuators_, to));
  }

  Network<float, L> network_;
  Steps pipeline_;
  Shortened<Memory> memories_;
  int actuators_;
  int features_;
  Output output_;
};

template <int A, int L>
host::Engine* new_sized_engine(const host::Config& config, const host::Network<float>* network,
                               std::size_t count, const char*& error) {
  auto engine = std::make_unique<EngineImpl<A, L>>(config, network, count);
  error = engine->error();
  return engine.release();
}

/// The least core that holds the vehicle and the model. The weights of each fill the vector registers
/// exactly.
inline host::Engine* new_engine(const host::Config& config, const host::Network<float>* network,
                                std::size_t count, const char*& error) {
  const auto fits = [&](int actuators, int features) {
    return config.vehicle.actuators <= actuators && (network == nullptr || network->features <= features);
  };
  auto* const create = fits(4, 0)    ? new_sized_engine<4, 0>
                       : fits(4, 6)  ? new_sized_engine<4, 6>
                       : fits(6, 8)  ? new_sized_engine<6, 8>
                       : fits(8, 10) ? new_sized_engine<8, 10>
                                     : new_sized_engine<host::kMaxActuators, host::kMaxFeatures>;
  return create(config, network, count, error);
}

}  // namespace hamadapt::detail
