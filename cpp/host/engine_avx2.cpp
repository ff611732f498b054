// The core and the plant for AVX2 and FMA. Their namespaces are renamed, so that the linker can never hand
// one of these functions to code that runs on an older processor.
#include "host/engine.hpp"
#include "sim/plant.hpp"

namespace hamadapt_avx2 {
using namespace hamadapt;  // NOLINT(*-using-namespace): the plain types of config.hpp stay shared
}  // namespace hamadapt_avx2

#define hamadapt hamadapt_avx2
#define Eigen EigenAvx2
#include "host/engine_impl.hpp"
#include "sim/plant_impl.hpp"

hamadapt_host::Engine* hamadapt_host::new_avx2_engine(const Config& config, const Network<float>* network,
                                                      std::size_t count, const char*& error) {
  return hamadapt_avx2::detail::new_engine(config, network, count, error);
}

hamadapt_host::Plant* hamadapt_host::new_avx2_plant(const PlantSettings& settings) {
  return hamadapt_avx2::sim::new_plant(settings);
}
