// The native step's time, with no Python around it, for bench/step.py.
#include <chrono>

#include "bindings/common.hpp"

namespace hamadapt_host {
namespace {

/// Steps through the rows, and returns the nanoseconds that each `group` of steps took. With `idle`,
/// it reads the clock alone.
Doubles time_steps(Controllers& controller, const Doubles& states, const Doubles& references,
                   py::ssize_t group, bool idle) {
  const py::ssize_t steps = states.size() / kStateSize;
  if (group < 1 || references.size() != steps * kReferenceSize) {
    throw ConfigError("timing needs one reference for each state");
  }
  Doubles times(steps / group);
  std::array<double, kMaxActuators> command{};
  const double* x = states.data();
  const double* reference = references.data();
  const Claim claim(controller);
  for (py::ssize_t i = 0; i < times.size(); ++i) {
    const auto start = std::chrono::steady_clock::now();
    for (py::ssize_t k = 0; k < group && !idle; ++k, x += kStateSize, reference += kReferenceSize) {
      controller.engine->step({x, x + 3, x + 7, x + 10, reference}, controller.period, command.data());
    }
    const std::chrono::duration<double, std::nano> taken = std::chrono::steady_clock::now() - start;
    times.mutable_at(i) = taken.count();
  }
  return times;
}

}  // namespace

void bind_timing(py::module_& module) {
  module.def("time_steps", &time_steps);
}

}  // namespace hamadapt_host
