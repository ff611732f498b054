// Makes the PX4 module's FlightMode callable from Python.
#include "flight_mode.hpp"

namespace {
hamadapt_px4::FlightMode mode;
}

extern "C" {

extern const size_t probe_sizes[] = {sizeof(hamadapt_px4::Input), sizeof(hamadapt_px4::Parameters),
                                     sizeof(hamadapt_px4::Report)};

const char* probe_init() {
  return mode.init();
}

bool probe_update(const hamadapt_px4::Parameters* parameters, const hamadapt_px4::Input* input, bool stopped,
                  hamadapt_px4::Report* report) {
  mode.configure(*parameters);
  mode.set_stopped(stopped);
  const bool commands = mode.update(*input);
  *report = mode.report();
  return commands;
}

const char* probe_fault() {
  return describe(mode.report().fault);
}
}
