// The native step's time, with no Python around it, for bench/speed/step.py.
#include <chrono>

#include "bindings/common.hpp"

namespace hamadapt_host {
namespace {

using Clock = std::chrono::steady_clock;

double nanoseconds_since(Clock::time_point start) {
  return std::chrono::duration<double, std::nano>(Clock::now() - start).count();
}

/// Steps through the rows, and returns the nanoseconds that each `group` of steps took.
Doubles time_steps(Controllers& controller, const Doubles& states, const Doubles& references,
                   py::ssize_t group) {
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
    const auto start = Clock::now();
    for (py::ssize_t k = 0; k < group; ++k, x += kStateSize, reference += kReferenceSize) {
      controller.engine->step({x, x + 3, x + 7, x + 10, reference}, controller.period, command.data());
    }
    times.mutable_at(i) = nanoseconds_since(start);
  }
  return times;
}

/// The nanoseconds that each of `count` busy waits really took: what the machine alone does to a loop.
Doubles time_waits(py::ssize_t count, double nanoseconds) {
  Doubles times(count);
  for (py::ssize_t i = 0; i < count; ++i) {
    const auto start = Clock::now();
    double taken = nanoseconds_since(start);
    while (taken < nanoseconds) {
      taken = nanoseconds_since(start);
    }
    times.mutable_at(i) = taken;
  }
  return times;
}

}  // namespace

void bind_timing(py::module_& module) {
  module.def("time_steps", &time_steps);
  module.def("time_waits", &time_waits);
}

}  // namespace hamadapt_host
