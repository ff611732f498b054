// A Reference's fields, as descriptors of our own: a control loop sets several before each step.
#include "bindings/references.hpp"

#include <cstring>
#include <forward_list>

#include "bindings/arrays.hpp"
#include "bindings/direct.hpp"

namespace hamadapt_host {
namespace {

struct Field {
  std::string name;
  py::ssize_t start;
  py::ssize_t size;  // 0 for a scalar
  PyGetSetDef definition;
};

double* field_data(PyObject* self, const Field& field) {
  return unwrap<References>(self).values.data() + field.start;
}

PyObject* get_field(PyObject* self, void* closure) {
  const auto& field = *static_cast<const Field*>(closure);
  return guarded<PyObject*>(nullptr, [&] {
    double* data = field_data(self, field);
    return field.size == 0 ? PyFloat_FromDouble(*data) : new_view(data, field.size, self).release().ptr();
  });
}

int set_field(PyObject* self, PyObject* value, void* closure) {
  const auto& field = *static_cast<const Field*>(closure);
  return guarded(-1, [&] {
    if (value == nullptr) {
      throw py::attribute_error("a reference's " + field.name + " cannot be deleted");
    }
    if (field.size == 0) {
      *field_data(self, field) = to_number(value, field.name.c_str());
    } else {
      const Argument given(value, field.name.c_str(), -1, field.size);
      std::memmove(field_data(self, field), given.data(), field.size * sizeof(double));
    }
    return 0;
  });
}

void add_field(const py::type& type, const std::string& name, py::ssize_t start, py::ssize_t size) {
  static std::forward_list<Field> fields;  // The descriptors point into it.
  if (start < 0 || size < 0 || start + std::max<py::ssize_t>(size, 1) > kReferenceSize) {
    throw py::index_error();
  }
  Field& field = fields.emplace_front(Field{name, start, size, {}});
  field.definition = {field.name.c_str(), get_field, set_field, nullptr, &field};
  type.attr(name.c_str()) =
      py::reinterpret_steal<py::object>(PyDescr_NewGetSet(subclass_of<References>(type), &field.definition));
}

}  // namespace

void bind_references(py::module_& module) {
  py::class_<References> references(module, "References");
  references.def(py::init([](py::ssize_t rows) {
    return References{std::vector<double>(std::max<py::ssize_t>(rows, 1) * kReferenceSize), rows};
  }));
  references.def("_values", [](const py::object& self) {
    auto& values = self.cast<References&>().values;
    return new_view(values.data(), static_cast<py::ssize_t>(values.size()), self.ptr());
  });
  module.def("add_field", &add_field);
}

}  // namespace hamadapt_host
