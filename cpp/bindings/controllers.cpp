// The controllers and their references. `step` is a vectorcall method of its own, because pybind11's
// dispatch would cost as much as the control law.
#include <cstring>
#include <optional>

#include "bindings/arrays.hpp"

namespace hamadapt_host {
namespace {

/// The storage behind hamadapt.Reference and hamadapt.ReferenceBatch.
struct References {
  std::vector<double> values;
  py::ssize_t rows;  // negative for a single reference
};

constexpr std::size_t kRequired = 5;
constexpr std::array<const char*, 7> kParameters{
    "position", "quaternion_xyzw", "velocity_world", "rate_body", "reference", "dt", "out"};
using Arguments = std::array<PyObject*, kParameters.size()>;

// NOLINTBEGIN(*-avoid-non-const-global-variables): set when the module loads
PyTypeObject* references_type = nullptr;
Arguments parameter_names{};  // interned
// NOLINTEND(*-avoid-non-const-global-variables)

template <typename T>
T& unwrap(PyObject* object) {
  auto* instance = reinterpret_cast<py::detail::instance*>(object);
  if (!instance->simple_layout || !instance->simple_holder_constructed) {
    throw py::type_error("the object's __init__ has not run");
  }
  return *static_cast<T*>(instance->simple_value_holder[0]);
}

Arguments match(PyObject* const* values, py::ssize_t positional, PyObject* keywords) {
  if (positional > static_cast<py::ssize_t>(kRequired)) {
    throw py::type_error("step() takes 5 positional arguments; pass dt and out by name");
  }
  Arguments arguments{};
  for (py::ssize_t i = 0; i < positional; ++i) {
    arguments[i] = values[i];
  }
  for (py::ssize_t k = 0; keywords != nullptr && k < PyTuple_GET_SIZE(keywords); ++k) {
    PyObject* name = PyTuple_GET_ITEM(keywords, k);
    auto* found = std::find(parameter_names.data(), parameter_names.data() + parameter_names.size(), name);
    if (found == parameter_names.data() + parameter_names.size()) {
      found = std::find_if(parameter_names.data(), found,
                           [name](PyObject* known) { return PyUnicode_Compare(known, name) == 0; });
    }
    const auto index = static_cast<std::size_t>(found - parameter_names.data());
    if (index == arguments.size() || arguments[index] != nullptr) {
      throw py::type_error("step() got an unknown or repeated argument " + std::string(py::repr(name)));
    }
    arguments[index] = values[positional + k];
  }
  for (std::size_t i = 0; i < kRequired; ++i) {
    if (arguments[i] == nullptr) {
      throw py::type_error(std::string("step() is missing the argument ") + kParameters[i]);
    }
  }
  return arguments;
}

template <bool Batch>
py::object run_step(Controllers& self, const Arguments& arguments) {
  const py::ssize_t rows = Batch ? self.count : -1;
  const Argument position(arguments[0], kParameters[0], rows, 3);
  const Argument quaternion(arguments[1], kParameters[1], rows, 4);
  const Argument velocity(arguments[2], kParameters[2], rows, 3);
  const Argument rate(arguments[3], kParameters[3], rows, 3);
  if (PyObject_TypeCheck(arguments[4], references_type) == 0) {
    throw py::type_error("reference must be a hamadapt.Reference");
  }
  const References& reference = unwrap<References>(arguments[4]);
  if (reference.rows >= 0 && (!Batch || reference.rows != self.count)) {
    throw py::value_error(
        "reference must be a Reference, or a ReferenceBatch with a row for each vehicle of a batch");
  }
  const bool timed = arguments[5] != nullptr && arguments[5] != Py_None;
  const double dt = timed ? PyFloat_AsDouble(arguments[5]) : self.period;
  if (timed && dt == -1 && PyErr_Occurred() != nullptr) {
    throw py::error_already_set();
  }
  const bool reuse = arguments[6] != nullptr && arguments[6] != Py_None;
  py::object out = reuse ? py::reinterpret_borrow<py::object>(arguments[6]) : new_array(rows, self.actuators);
  double* command = output_data(out.ptr(), rows, self.actuators);
  const Inputs inputs{position.data(), quaternion.data(), velocity.data(), rate.data(),
                      reference.values.data()};
  if constexpr (Batch) {
    const Claim claim(self);
    const py::gil_scoped_release release;
    self.engine->step_all(inputs, reference.rows < 0 ? 0 : kReferenceSize, dt, command);
  } else {
    if (self.busy.load(std::memory_order_relaxed)) {
      throw std::runtime_error("this controller is in use by another thread; give each thread its own");
    }
    self.engine->step(inputs, dt, command);
  }
  return out;
}

template <bool Batch>
PyObject* step(PyObject* self, PyObject* const* values, py::ssize_t positional, PyObject* keywords) {
  try {
    return run_step<Batch>(unwrap<Controllers>(self), match(values, positional, keywords)).release().ptr();
  } catch (py::error_already_set& error) {
    error.restore();
  } catch (const py::builtin_exception& error) {
    error.set_error();
  } catch (const std::exception& error) {
    PyErr_SetString(PyExc_RuntimeError, error.what());
  }
  return nullptr;
}

/// Gives `type`, a Python subclass of Controllers, the fast `step`. A method of the very class of its
/// instance is what the interpreter calls most directly.
template <bool Batch>
void add_step(const py::type& type) {
  static PyMethodDef method{
      "step", reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(&step<Batch>)),
      METH_FASTCALL | METH_KEYWORDS,
      "step($self, /, position, quaternion_xyzw, velocity_world, rate_body, reference, *, dt=None, "
      "out=None)\n--\n\n"
      "The command for each actuator: finite and within its limits for any values. See `status`.\n\n"
      "`dt` is the time since the last step, if not the usual one. `out` is an array to reuse."};
  auto* target = reinterpret_cast<PyTypeObject*>(type.ptr());
  if (PyType_IsSubtype(target, reinterpret_cast<PyTypeObject*>(py::type::of<Controllers>().ptr())) == 0) {
    throw py::type_error("not a subclass of Controllers");
  }
  type.attr("step") = py::reinterpret_steal<py::object>(PyDescr_NewMethod(target, &method));
}

std::unique_ptr<Controllers> make_controllers(const py::dict& settings, const py::object& tensors,
                                              std::size_t count, bool portable) {
  const Config config = to_config(settings);
  const auto network = tensors.is_none() ? nullptr : to_network<float>(tensors);
  auto self = std::make_unique<Controllers>();
  self->engine = make_engine(config, network.get(), std::max<std::size_t>(count, 1), portable);
  self->count = static_cast<py::ssize_t>(std::max<std::size_t>(count, 1));
  self->actuators = config.vehicle.actuators;
  self->weights = 6 + self->actuators + (network ? network->features : 0);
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
        self, 1, [](Engine& e, std::size_t i, hamadapt::Status* row) { *row = e.report(i).status; });
  });
  type.def("_adapting", [](Controllers& self) {
    return gather<bool>(self, 1, [](Engine& e, std::size_t i, bool* row) { *row = e.report(i).adapting; });
  });
  type.def("_wrench", [](Controllers& self) {
    return gather<double>(self, 6, [](Engine& e, std::size_t i, double* row) {
      std::copy_n(e.report(i).wrench.data(), 6, row);
    });
  });
  type.def("_disturbance", [](Controllers& self) {
    return gather<double>(self, 6, [](Engine& e, std::size_t i, double* row) {
      std::copy_n(e.report(i).disturbance.data(), 6, row);
    });
  });
  type.def("_weights", [](Controllers& self) {
    return gather<double>(self, self.weights,
                          [](Engine& e, std::size_t i, double* row) { e.weights(i, row); });
  });
  type.def("_covariance", [](Controllers& self) {
    return gather<double>(self, self.weights * self.weights,
                          [](Engine& e, std::size_t i, double* row) { e.covariance(i, row); });
  });
  type.def("_first_status", [](const Controllers& self) { return self.engine->report(0).status; });
}

void bind_changes(py::class_<Controllers>& type) {
  type.def("_set_adapting", [](Controllers& self, const Flags& adapting) {
    const Claim claim(self);
    for (py::ssize_t i = 0; i < self.count; ++i) {
      self.engine->set_adapting(i, adapting.at(i));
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
  numpy = {&py::detail::npy_api::get(), py::dtype::of<double>().release().ptr()};
  std::transform(kParameters.begin(), kParameters.end(), parameter_names.begin(), PyUnicode_InternFromString);

  py::class_<References> references(module, "References");
  references.def(py::init([](py::ssize_t rows) {
    return References{std::vector<double>((rows < 0 ? 1 : rows) * kReferenceSize), rows};
  }));
  references.def("_values", [](const py::object& self) {
    auto& values = self.cast<References&>().values;
    return Doubles(static_cast<py::ssize_t>(values.size()), values.data(), self);
  });
  references.def("_set", [](References& self, py::ssize_t start, py::ssize_t size, const py::handle& value,
                            const char* name) {
    if (start < 0 || size < 0 || start + size > static_cast<py::ssize_t>(self.values.size())) {
      throw py::index_error();
    }
    std::memmove(self.values.data() + start, Argument(value.ptr(), name, -1, size).data(),
                 size * sizeof(double));
  });
  references_type = reinterpret_cast<PyTypeObject*>(references.ptr());

  py::class_<Controllers> controllers(module, "Controllers");
  controllers.def(py::init(&make_controllers));
  bind_reports(controllers);
  bind_changes(controllers);
  module.def("add_step", &add_step<false>);
  module.def("add_batch_step", &add_step<true>);
  module.def("has_avx2", &has_avx2);
}

}  // namespace hamadapt_host
