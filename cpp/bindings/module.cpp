// hamadapt._core, which is private to the package.
#include "bindings/arrays.hpp"

PYBIND11_MODULE(_core, module) {
  namespace host = hamadapt_host;
  pybind11::register_local_exception_translator([](std::exception_ptr raised) {
    try {
      std::rethrow_exception(std::move(raised));
    } catch (const host::ConfigError& error) {
      pybind11::set_error(pybind11::module_::import("hamadapt").attr("HamadaptError"), error.what());
    }
  });
  host::load_numpy();
  host::bind_config(module);
  host::bind_references(module);
  host::bind_controllers(module);
  host::bind_step(module);
  host::bind_simulation(module);
  host::bind_timing(module);
}
