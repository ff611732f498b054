// Arrays in and out of a step. A float64 array of the right shape costs a few loads; anything else
// that NumPy can convert takes the slow way, to the same result.
#pragma once

#include <cstdint>

#include "bindings/common.hpp"

namespace hamadapt_host {

/// NumPy's array type and float64, looked up once. Both live as long as the interpreter.
struct NumPy {
  const py::detail::npy_api* api;
  PyObject* float64;
};

inline NumPy numpy{};  // NOLINT(*-avoid-non-const-global-variables): set when the module loads

inline std::string shape_text(py::ssize_t rows, py::ssize_t size) {
  return rows < 0 ? "(" + std::to_string(size) + ",)"
                  : "(" + std::to_string(rows) + ", " + std::to_string(size) + ")";
}

/// The data of a plain, contiguous float64 array of shape (size,), or (rows, size) if `rows` is not
/// negative, that has `flags` too. Otherwise null.
inline double* plain_data(PyObject* object, py::ssize_t rows, py::ssize_t size, int flags = 0) {
  if (Py_TYPE(object) != numpy.api->PyArray_Type_) {
    return nullptr;
  }
  using Api = py::detail::npy_api;
  const auto* array = py::detail::array_proxy(object);
  flags |= Api::NPY_ARRAY_C_CONTIGUOUS_ | Api::NPY_ARRAY_ALIGNED_;
  const bool shaped = rows < 0
                          ? array->nd == 1 && array->dimensions[0] == size
                          : array->nd == 2 && array->dimensions[0] == rows && array->dimensions[1] == size;
  const bool plain = shaped && array->descr == numpy.float64 && (array->flags & flags) == flags;
  return plain ? reinterpret_cast<double*>(array->data) : nullptr;
}

/// A float64 copy of anything that holds real numbers in the right shape. One vector may also come as
/// a column or a row.
inline py::object convert(PyObject* object, const char* name, py::ssize_t rows, py::ssize_t size) {
  const py::array any = py::array::ensure(object);
  const char kind = any ? any.dtype().kind() : 'O';
  if (kind != 'f' && kind != 'i' && kind != 'u' && kind != 'b') {
    throw py::type_error(std::string(name) + " must be real numbers of shape " + shape_text(rows, size));
  }
  const bool shaped =
      rows < 0 ? any.size() == size &&
                     (any.ndim() == 1 || (any.ndim() == 2 && (any.shape(0) == 1 || any.shape(1) == 1)))
               : any.ndim() == 2 && any.shape(0) == rows && any.shape(1) == size;
  if (!shaped) {
    throw py::value_error(std::string(name) + " must have shape " + shape_text(rows, size) + ", not " +
                          std::string(py::str(any.attr("shape"))));
  }
  return any.attr("astype")(py::handle(numpy.float64), "C");
}

/// One array argument, and the copy that it may have needed.
class Argument {
 public:
  Argument(PyObject* object, const char* name, py::ssize_t rows, py::ssize_t size)
      : data_(plain_data(object, rows, size)) {
    if (data_ == nullptr) {
      copy_ = convert(object, name, rows, size);
      data_ = reinterpret_cast<const double*>(py::detail::array_proxy(copy_.ptr())->data);
    }
  }
  [[nodiscard]] const double* data() const { return data_; }

 private:
  const double* data_;
  py::object copy_;
};

inline py::object new_array(py::ssize_t rows, py::ssize_t size) {
  std::array<Py_intptr_t, 2> shape{rows < 0 ? size : rows, size};
  Py_INCREF(numpy.float64);
  PyObject* array = numpy.api->PyArray_NewFromDescr_(
      numpy.api->PyArray_Type_, numpy.float64, rows < 0 ? 1 : 2, shape.data(), nullptr, nullptr, 0, nullptr);
  if (array == nullptr) {
    throw py::error_already_set();
  }
  return py::reinterpret_steal<py::object>(array);
}

/// Where to write the result. An `out` that would need converting is refused, as the result would be
/// lost in the copy.
inline double* output_data(PyObject* out, py::ssize_t rows, py::ssize_t size) {
  if (double* data = plain_data(out, rows, size, py::detail::npy_api::NPY_ARRAY_WRITEABLE_)) {
    return data;
  }
  const std::string wanted =
      "out must be a writable, contiguous float64 array of shape " + shape_text(rows, size);
  if (!py::array_t<double>::check_(out)) {
    throw py::type_error(wanted);
  }
  // A subclass, or an unpickled array with a float64 of its own, is as good as a plain one.
  const py::object view =
      py::module_::import("numpy").attr("asarray")(py::handle(out)).attr("view")(py::handle(numpy.float64));
  if (double* data = plain_data(view.ptr(), rows, size, py::detail::npy_api::NPY_ARRAY_WRITEABLE_)) {
    return data;
  }
  throw py::value_error(wanted);
}

}  // namespace hamadapt_host
