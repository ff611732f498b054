// Arrays in and out of a step. A float64 array of the right shape costs a few loads, and a list, a tuple
// or a float32 array little more. Anything else that NumPy can convert takes the slow way, to the same
// result.
#pragma once

#include <cstdint>

#include "bindings/common.hpp"

namespace hamadapt_host {

/// NumPy's array type and its floats, looked up once. They live as long as the interpreter.
struct NumPy {
  const py::detail::npy_api* api;
  PyTypeObject* array;
  PyObject* float64;
  PyObject* float32;
};

inline NumPy numpy{};  // NOLINT(*-avoid-non-const-global-variables): set when the module loads

inline void load_numpy() {
  const auto& api = py::detail::npy_api::get();
  numpy = {&api, api.PyArray_Type_, py::dtype::of<double>().release().ptr(),
           py::dtype::of<float>().release().ptr()};
}

inline double* data_of(PyObject* array) {
  return reinterpret_cast<double*>(py::detail::array_proxy(array)->data);
}

inline std::string shape_text(py::ssize_t rows, py::ssize_t size) {
  return rows < 0 ? "(" + std::to_string(size) + ",)"
                  : "(" + std::to_string(rows) + ", " + std::to_string(size) + ")";
}

/// The data of a plain, contiguous float64 array of shape (size,), or (rows, size) if `rows` is not
/// negative, that has `flags` too. Otherwise null.
inline double* plain_data(PyObject* object, py::ssize_t rows, py::ssize_t size, int flags = 0) {
  if (Py_TYPE(object) != numpy.array) {
    return nullptr;
  }
  using Api = py::detail::npy_api;
  const auto* array = py::detail::array_proxy(object);
  flags |= Api::NPY_ARRAY_C_CONTIGUOUS_ | Api::NPY_ARRAY_ALIGNED_;
  const bool shaped = rows < 0
                          ? array->nd == 1 && array->dimensions[0] == size
                          : array->nd == 2 && array->dimensions[0] == rows && array->dimensions[1] == size;
  const bool plain = shaped && array->descr == numpy.float64 && (array->flags & flags) == flags;
  return plain ? data_of(object) : nullptr;
}

/// Whether a vector that we made is still as it was made, and our reference to it is the only one.
inline bool is_abandoned(PyObject* array, py::ssize_t size) {
  using Api = py::detail::npy_api;
  const auto weak = [array] {
    return *reinterpret_cast<PyObject**>(reinterpret_cast<char*>(array) + numpy.array->tp_weaklistoffset);
  };
  return Py_REFCNT(array) == 1 &&
         plain_data(array, -1, size, Api::NPY_ARRAY_WRITEABLE_ | Api::NPY_ARRAY_OWNDATA_) != nullptr &&
         numpy.array->tp_weaklistoffset > 0 && weak() == nullptr;
}

/// Reads a Python float or a small integer, without running any Python.
inline bool read_number(PyObject* object, double& number) {
  if (PyFloat_Check(object)) {
    number = PyFloat_AS_DOUBLE(object);
    return true;
  }
  int overflow = 1;
  if (PyLong_CheckExact(object) || PyBool_Check(object)) {
    number = static_cast<double>(PyLong_AsLongAndOverflow(object, &overflow));
  }
  return overflow == 0;
}

/// Reads a list or tuple of such numbers, or a float vector with any stride. False for anything else.
inline bool read_vector(PyObject* object, py::ssize_t size, double* to) {
  if (PyList_CheckExact(object) || PyTuple_CheckExact(object)) {
    bool read = PySequence_Fast_GET_SIZE(object) == size;
    for (py::ssize_t i = 0; read && i < size; ++i) {
      read = read_number(PySequence_Fast_GET_ITEM(object, i), to[i]);
    }
    return read;
  }
  const auto* array = py::detail::array_proxy(object);
  if (Py_TYPE(object) != numpy.array || array->nd != 1 || array->dimensions[0] != size ||
      (array->descr != numpy.float64 && array->descr != numpy.float32) ||
      (array->flags & py::detail::npy_api::NPY_ARRAY_ALIGNED_) == 0) {
    return false;
  }
  for (py::ssize_t i = 0; i < size; ++i) {
    const char* entry = array->data + i * array->strides[0];
    to[i] = array->descr == numpy.float64 ? *reinterpret_cast<const double*>(entry)
                                          : *reinterpret_cast<const float*>(entry);
  }
  return true;
}

inline bool is_real(const py::array& array) {
  const char kind = array ? array.dtype().kind() : 'O';
  return kind == 'f' || kind == 'i' || kind == 'u' || kind == 'b';
}

inline double to_number(PyObject* object, const char* name) {
  double number = 0;
  if (read_number(object, number)) {
    return number;
  }
  const py::array any = py::array::ensure(object);
  if (!is_real(any)) {
    throw py::type_error(std::string(name) + " must be a real number");
  }
  if (any.size() != 1) {
    throw py::value_error(std::string(name) + " must be one number, not of shape " +
                          std::string(py::str(any.attr("shape"))));
  }
  return *Doubles::ensure(any).data();
}

/// A float64 copy of anything that holds real numbers in the right shape. One vector may also come as
/// a column or a row.
inline py::object convert(PyObject* object, const char* name, py::ssize_t rows, py::ssize_t size) {
  const py::array any = py::array::ensure(object);
  if (!is_real(any)) {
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
  // NOLINTNEXTLINE(*-member-init): `numbers_` is written before it is read
  Argument(PyObject* object, const char* name, py::ssize_t rows, py::ssize_t size)
      : data_(plain_data(object, rows, size)) {
    if (data_ == nullptr) {
      copy(object, name, rows, size);
    }
  }
  Argument(const Argument&) = delete;
  Argument(Argument&&) = delete;
  Argument& operator=(const Argument&) = delete;
  Argument& operator=(Argument&&) = delete;
  ~Argument() = default;

  [[nodiscard]] const double* data() const { return data_; }

 private:
  PYBIND11_NOINLINE void copy(PyObject* object, const char* name, py::ssize_t rows, py::ssize_t size) {
    if (rows < 0 && size <= static_cast<py::ssize_t>(numbers_.size()) &&
        read_vector(object, size, numbers_.data())) {
      data_ = numbers_.data();
    } else {
      array_ = convert(object, name, rows, size);
      data_ = data_of(array_.ptr());
    }
  }

  const double* data_;
  py::object array_;
  std::array<double, hamadapt::kExtraSignals> numbers_;
};

/// A float64 array as in plain_data(). With `data`, a view of that.
inline py::object new_array(py::ssize_t rows, py::ssize_t size, double* data = nullptr) {
  std::array<Py_intptr_t, 2> shape{rows < 0 ? size : rows, size};
  const int flags = data == nullptr ? 0 : py::detail::npy_api::NPY_ARRAY_WRITEABLE_;
  Py_INCREF(numpy.float64);
  PyObject* array = numpy.api->PyArray_NewFromDescr_(numpy.array, numpy.float64, rows < 0 ? 1 : 2,
                                                     shape.data(), nullptr, data, flags, nullptr);
  if (array == nullptr) {
    throw py::error_already_set();
  }
  return py::reinterpret_steal<py::object>(array);
}

/// A vector over `data`, which keeps `owner` alive.
inline py::object new_view(double* data, py::ssize_t size, PyObject* owner) {
  py::object view = new_array(-1, size, data);
  Py_INCREF(owner);
  if (numpy.api->PyArray_SetBaseObject_(view.ptr(), owner) != 0) {
    throw py::error_already_set();
  }
  return view;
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
