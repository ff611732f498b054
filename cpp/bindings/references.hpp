// The storage behind hamadapt.Reference and hamadapt.ReferenceBatch.
#pragma once

#include <vector>

#include "bindings/common.hpp"

namespace hamadapt_host {

struct References {
  std::vector<double> values;
  py::ssize_t rows;  // negative for a single reference
};

}  // namespace hamadapt_host
