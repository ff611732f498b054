// The controllers: their making, their reports and their saved state.
#include "bindings/common.hpp"

namespace hamadapt_host {
namespace {

std::unique_ptr<Controllers> make_controllers(const py::dict& settings, const py::object& tensors,
                                              std::size_t count) {
  const Config config = to_config(settings);
  const auto network = tensors.is_none() ? nullptr : to_network<float>(tensors);
  auto self = std::make_unique<Controllers>();
  self->engine = make_engine(config, network.get(), std::max<std::size_t>(count, 1));
  self->count = static_cast<py::ssize_t>(std::max<std::size_t>(count, 1));
  self->command_size = self->engine->command_size();
  self->signals = self->engine->signal_count();
  self->weights = 6 + config.vehicle.actuators + (network ? network->features : 0);
  self->period = config.period;
  return self;
}

/// An array with one row for each controller, filled by `fill(engine, index, row)`.
template <typename T, typename Fill>
py::array_t<T> gather(Controllers& self, py::ssize_t width, const Fill& fill) {
  py::array_t<T> result({self.count, width});
  const Claim claim(self);
  for (py::ssize_t i = 0; i < self.count; ++i) {
    fill(*self.engine, static_cast<std::size_t>(i), result.mutable_data(i));
  }
  return result;
}

using Flags = py::array_t<bool, py::array::c_style | py::array::forcecast>;

void bind_reports(py::class_<Controllers>& type) {
  type.def("_status", [](Controllers& self) {
    return gather<hamadapt::Status>(
        self, 1, [](Engine& e, std::size_t i, hamadapt::Status* row) { *row = e.status(i); });
  });
  type.def("_adapting", [](Controllers& self) {
    return gather<bool>(self, 1, [](Engine& e, std::size_t i, bool* row) { *row = e.adapting(i); });
  });
  type.def("_airborne", [](Controllers& self) {
    return gather<int>(self, 1,
                       [](Engine& e, std::size_t i, int* row) { *row = static_cast<int>(e.airborne(i)); });
  });
  type.def("_setpoint", [](Controllers& self) {
    return gather<double>(self, 8, [](Engine& e, std::size_t i, double* row) { e.setpoint(i, row); });
  });
  type.def("_wrench", [](Controllers& self) {
    return gather<double>(self, 6, [](Engine& e, std::size_t i, double* row) { e.wrench(i, row); });
  });
  type.def("_disturbance", [](Controllers& self) {
    return gather<double>(self, 6, [](Engine& e, std::size_t i, double* row) { e.disturbance(i, row); });
  });
  type.def("_weights", [](Controllers& self) {
    return gather<double>(self, self.weights,
                          [](Engine& e, std::size_t i, double* row) { e.weights(i, row); });
  });
  type.def("_covariance", [](Controllers& self) {
    return gather<double>(self, self.weights * self.weights,
                          [](Engine& e, std::size_t i, double* row) { e.covariance(i, row); });
  });
}

void bind_changes(py::class_<Controllers>& type) {
  type.def("_set_adapting", [](Controllers& self, const Flags& adapting) {
    const Claim claim(self);
    for (py::ssize_t i = 0; i < self.count; ++i) {
      self.engine->set_adapting(i, adapting.at(i));
    }
  });
  type.def("_set_airborne", [](Controllers& self, const py::list& airborne) {
    const Claim claim(self);
    for (py::ssize_t i = 0; i < self.count; ++i) {
      self.engine->set_airborne(i, static_cast<hamadapt::Airborne>(airborne[i].cast<int>()));
    }
  });
  type.def("_reset", [](Controllers& self, const Flags& which) {
    const Claim claim(self);
    for (py::ssize_t i = 0; i < self.count; ++i) {
      if (which.at(i)) {
        self.engine->reset(i);
      }
    }
  });
  type.def("_save", [](Controllers& self) {
    const Claim claim(self);
    std::size_t size = 0;
    const char* memory = self.engine->memory(size);
    return py::bytes(memory, size);
  });
  type.def("_restore", [](Controllers& self, const std::string& saved) {
    const Claim claim(self);
    std::size_t size = 0;
    char* memory = self.engine->memory(size);
    if (saved.size() != size) {
      throw ConfigError("the controller was pickled by another build of hamadapt");
    }
    std::copy(saved.begin(), saved.end(), memory);
  });
}

}  // namespace

void bind_controllers(py::module_& module) {
  py::class_<Controllers> controllers(module, "Controllers");
  controllers.def(py::init(&make_controllers));
  controllers.def_readwrite("_threads", &Controllers::threads);
  bind_reports(controllers);
  bind_changes(controllers);
  module.def("uses_avx2", &uses_avx2);
}

}  // namespace hamadapt_host
