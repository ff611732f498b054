// The core behind an interface with run-time sizes and no Eigen type. The core is compiled once for
// each instruction set, and the best that the processor has is chosen when an engine is made.
#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include "hamadapt/config.hpp"

#ifdef __GNUC__
#define HAMADAPT_FLATTEN __attribute__((flatten, noinline))
#else
#define HAMADAPT_FLATTEN
#endif

namespace hamadapt_host {

constexpr int kMaxActuators = 12;
constexpr int kMaxFeatures = 14;
constexpr int kHistory = 64;
constexpr std::ptrdiff_t kStateSize = 13;      // the fields of hamadapt::State, in order
constexpr std::ptrdiff_t kReferenceSize = 30;  // those of hamadapt::Reference

using Vehicle = hamadapt::Vehicle<double, kMaxActuators>;
using Config = hamadapt::Config<double, kMaxActuators>;
template <typename S>
using Network = hamadapt::Network<S, kMaxFeatures>;

/// A mistake in what the user configured.
class ConfigError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// The arguments of a step. For a batch, each points to one row for each vehicle.
struct Inputs {
  const double* position;
  const double* quaternion_xyzw;
  const double* velocity_world;
  const double* rate_body;
  const double* reference;
  const double* signals = nullptr;         // signal_count() a row, or null
  const double* specific_force = nullptr;  // or null
};

/// Any number of controllers with one configuration.
class Engine {
 public:
  Engine() = default;
  Engine(const Engine&) = delete;
  Engine(Engine&&) = delete;
  Engine& operator=(const Engine&) = delete;
  Engine& operator=(Engine&&) = delete;
  virtual ~Engine() = default;

  /// The length of a command: one for each actuator, or the thrust with a rate or a quaternion.
  [[nodiscard]] virtual int command_size() const noexcept = 0;
  [[nodiscard]] virtual int signal_count() const noexcept = 0;
  /// Steps the first controller.
  virtual hamadapt::Status step(const Inputs& inputs, double dt, double* command) noexcept = 0;
  /// Steps those from `first` to before `last`. `reference_stride` is 0 if they share a reference.
  virtual void step_some(std::ptrdiff_t first, std::ptrdiff_t last, const Inputs& inputs,
                         std::ptrdiff_t reference_stride, double dt, double* commands) noexcept = 0;
  virtual void reset(std::size_t index) noexcept = 0;
  virtual void set_adapting(std::size_t index, bool adapting) noexcept = 0;
  virtual void set_airborne(std::size_t index, hamadapt::Airborne airborne) noexcept = 0;
  [[nodiscard]] virtual hamadapt::Airborne airborne(std::size_t index) const noexcept = 0;
  [[nodiscard]] virtual hamadapt::Status status(std::size_t index) const noexcept = 0;
  [[nodiscard]] virtual bool adapting(std::size_t index) const noexcept = 0;
  /// Thrust, rate_body and quaternion_xyzw.
  virtual void setpoint(std::size_t index, double* setpoint) const noexcept = 0;
  virtual void wrench(std::size_t index, double* wrench) const noexcept = 0;
  virtual void disturbance(std::size_t index, double* disturbance) const noexcept = 0;
  /// Without the padding of unused actuators and features.
  virtual void weights(std::size_t index, double* weights) const noexcept = 0;
  virtual void covariance(std::size_t index, double* covariance) const noexcept = 0;
  /// The bytes of all that changes from step to step. They are the same for each instruction set.
  virtual char* memory(std::size_t& size) noexcept = 0;
};

/// Throws ConfigError.
std::unique_ptr<Engine> make_engine(const Config& config, const Network<float>* network, std::size_t count);
/// Steps all `count` controllers, on up to `threads` threads. They are independent, so the results are the
/// same.
void step_all(Engine& engine, std::ptrdiff_t count, int threads, const Inputs& inputs,
              std::ptrdiff_t reference_stride, double dt, double* commands);
/// Whether the processor has AVX2 and FMA, and HAMADAPT_PORTABLE is not 1.
bool uses_avx2();

Engine* new_avx2_engine(const Config& config, const Network<float>* network, std::size_t count,
                        const char*& error);

}  // namespace hamadapt_host
