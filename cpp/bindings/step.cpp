// `step`, as a vectorcall method of its own, and the status that a loop reads after it.
#include <optional>

#include "bindings/arrays.hpp"
#include "bindings/direct.hpp"
#include "bindings/references.hpp"

namespace hamadapt_host {
namespace {

constexpr std::size_t kRequired = 5;
constexpr std::array<const char*, 9> kParameters{"position",  "quaternion_xyzw", "velocity_world",
                                                 "rate_body", "reference",       "dt",
                                                 "out",       "signals",         "specific_force"};
using Arguments = std::array<PyObject*, kParameters.size()>;

// NOLINTBEGIN(*-avoid-non-const-global-variables): set when the module loads
PyTypeObject* references_type = nullptr;
Arguments parameter_names{};  // interned
// NOLINTEND(*-avoid-non-const-global-variables)

Arguments match(PyObject* const* values, py::ssize_t positional, PyObject* keywords) {
  if (positional > static_cast<py::ssize_t>(kRequired)) {
    throw py::type_error("step() takes 5 positional arguments; pass the others by name");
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

bool is_given(PyObject* argument) {
  return argument != nullptr && argument != Py_None;
}

/// An array for one command. Making one costs a quarter of a step, so a recent result that nothing refers
/// to any longer is given out again, as `zip` does with its tuples.
py::object command_array(Controllers& self) {
  for (const py::object& result : self.results) {
    if (result && is_abandoned(result.ptr(), self.command_size)) {
      return result;
    }
  }
  py::object result = new_array(-1, self.command_size);
  std::swap(self.results[0], self.results[1]);
  self.results[0] = result;
  return result;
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
  const bool timed = is_given(arguments[5]);
  const double dt = timed ? PyFloat_AsDouble(arguments[5]) : self.period;
  if (timed && dt == -1 && PyErr_Occurred() != nullptr) {
    throw py::error_already_set();
  }
  const bool given = is_given(arguments[6]);
  py::object out = given   ? py::reinterpret_borrow<py::object>(arguments[6])
                   : Batch ? new_array(rows, self.command_size)
                           : command_array(self);
  double* command = given ? output_data(out.ptr(), rows, self.command_size) : data_of(out.ptr());
  Inputs inputs{position.data(), quaternion.data(), velocity.data(), rate.data(), reference.values.data()};
  std::optional<Argument> signals;
  std::optional<Argument> specific_force;
  if (is_given(arguments[7]) && self.signals > 0) {
    inputs.signals = signals.emplace(arguments[7], kParameters[7], rows, self.signals).data();
  }
  if (is_given(arguments[8])) {
    inputs.specific_force = specific_force.emplace(arguments[8], kParameters[8], rows, 3).data();
  }
  if constexpr (Batch) {
    const Claim claim(self);
    const py::gil_scoped_release release;
    step_all(*self.engine, self.count, self.threads, inputs, reference.rows < 0 ? 0 : kReferenceSize, dt,
             command);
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
  return guarded<PyObject*>(nullptr, [&] {
    const bool usual = positional == static_cast<py::ssize_t>(kRequired) && keywords == nullptr;
    const Arguments arguments = usual ? Arguments{values[0], values[1], values[2], values[3], values[4]}
                                      : match(values, positional, keywords);
    return run_step<Batch>(unwrap<Controllers>(self), arguments).release().ptr();
  });
}

/// Gives `type`, a Python subclass of Controllers, the fast `step`. A method of the very class of its
/// instance is what the interpreter calls most directly.
template <bool Batch>
void add_step(const py::type& type) {
  static PyMethodDef method{
      "step", reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(&step<Batch>)),
      METH_FASTCALL | METH_KEYWORDS,
      "step($self, /, position, quaternion_xyzw, velocity_world, rate_body, reference, *, dt=None, "
      "out=None, signals=None, specific_force=None)\n--\n\n"
      "The command that `output` names: finite and within its limits for any values. See `status`.\n\n"
      "`dt` is the time since the last step, if not the usual one. `out` is an array to reuse.\n"
      "`signals` are those that the model names, and `specific_force` is the accelerometer's reading."};
  type.attr("step") =
      py::reinterpret_steal<py::object>(PyDescr_NewMethod(subclass_of<Controllers>(type), &method));
}

PyObject* get_status(PyObject* self, void* convert) {
  return guarded<PyObject*>(nullptr, [&] {
    const py::int_ bits(unwrap<Controllers>(self).engine->status(0));
    return PyObject_CallOneArg(static_cast<PyObject*>(convert), bits.ptr());
  });
}

/// Gives `type` the property `status`, which is `convert(bits)`.
void add_status(const py::type& type, py::function convert) {
  static PyGetSetDef property{"status", get_status, nullptr, "What happened in the last step.", nullptr};
  property.closure = convert.release().ptr();
  type.attr("status") =
      py::reinterpret_steal<py::object>(PyDescr_NewGetSet(subclass_of<Controllers>(type), &property));
}

}  // namespace

void bind_step(py::module_& module) {
  std::transform(kParameters.begin(), kParameters.end(), parameter_names.begin(), PyUnicode_InternFromString);
  references_type = reinterpret_cast<PyTypeObject*>(py::type::of<References>().ptr());
  module.def("add_step", &add_step<false>);
  module.def("add_batch_step", &add_step<true>);
  module.def("add_status", &add_status);
}

}  // namespace hamadapt_host
