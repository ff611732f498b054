// For the few functions that Python calls directly, because pybind11's dispatch would cost as much as
// the control law.
#pragma once

#include "bindings/common.hpp"

// This file and arrays.hpp use pybind11::detail, which may change with any minor version. Read both
// against the new one, and run the tests, before widening this and the range in pyproject.toml.
static_assert(PYBIND11_VERSION_MAJOR == 3 && PYBIND11_VERSION_MINOR == 1, "hamadapt needs pybind11 3.1");

namespace hamadapt_host {

/// The C++ object of an instance of T's class, or of a subclass.
template <typename T>
T& unwrap(PyObject* object) {
  auto* instance = reinterpret_cast<py::detail::instance*>(object);
  if (!instance->simple_layout || !instance->simple_holder_constructed) {
    throw py::type_error("the object's __init__ has not run");
  }
  return *static_cast<T*>(instance->simple_value_holder[0]);
}

template <typename T>
PyTypeObject* subclass_of(const py::type& type) {
  auto* target = reinterpret_cast<PyTypeObject*>(type.ptr());
  if (PyType_IsSubtype(target, reinterpret_cast<PyTypeObject*>(py::type::of<T>().ptr())) == 0) {
    throw py::type_error("not a subclass of the extension's class");
  }
  return target;
}

/// What `call` returns; or `failure`, with Python's error set.
template <typename Result, typename Call>
Result guarded(Result failure, const Call& call) {
  try {
    return call();
  } catch (py::error_already_set& error) {
    error.restore();
  } catch (const py::builtin_exception& error) {
    error.set_error();
  } catch (const std::exception& error) {
    PyErr_SetString(PyExc_RuntimeError, error.what());
  }
  return failure;
}

}  // namespace hamadapt_host
