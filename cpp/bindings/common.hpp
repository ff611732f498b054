// What the parts of the extension module share.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <atomic>
#include <string>

#include "host/engine.hpp"

namespace hamadapt_host {

namespace py = pybind11;

using Doubles = py::array_t<double, py::array::c_style | py::array::forcecast>;

/// The C++ side of hamadapt.Controller and hamadapt.ControllerBatch.
struct Controllers {
  std::unique_ptr<Engine> engine;
  py::ssize_t count;
  py::ssize_t command_size;
  py::ssize_t signals;
  py::ssize_t weights;
  double period;
  int threads = 1;
  std::atomic<bool> busy{false};      // while a call works on it without the GIL
  std::array<py::object, 2> results;  // of recent steps; a loop still holds the last one during the next
};

/// Keeps other threads off a controller while the GIL is released.
class Claim {
 public:
  explicit Claim(Controllers& controllers) : busy_(&controllers.busy) {
    if (busy_->exchange(true)) {
      throw std::runtime_error("this controller is in use by another thread; give each thread its own");
    }
  }
  Claim(const Claim&) = delete;
  Claim(Claim&&) = delete;
  Claim& operator=(const Claim&) = delete;
  Claim& operator=(Claim&&) = delete;
  ~Claim() { *busy_ = false; }

 private:
  std::atomic<bool>* busy_;
};

/// Copies the array `source[key]`, which must hold `count` numbers.
template <typename T>
void read(const py::dict& source, const char* key, T* target, py::ssize_t count) {
  const auto values = source[key].cast<Doubles>();
  if (values.size() != count) {
    throw ConfigError(std::string(key) + " must hold " + std::to_string(count) + " numbers");
  }
  std::transform(values.data(), values.data() + count, target,
                 [](double value) { return static_cast<T>(value); });
}

// From the dictionaries of hamadapt._config.
Vehicle to_vehicle(const py::dict& source);
Config to_config(const py::dict& source);
template <typename S>
std::unique_ptr<Network<S>> to_network(const py::dict& tensors);

void bind_config(py::module_& module);
void bind_references(py::module_& module);
void bind_controllers(py::module_& module);
void bind_step(py::module_& module);
void bind_simulation(py::module_& module);
void bind_timing(py::module_& module);

}  // namespace hamadapt_host
