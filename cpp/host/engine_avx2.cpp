// The core compiled for AVX2 and FMA. Its namespaces are renamed, so that the linker can never hand
// one of these functions to code that runs on an older processor.
#include "host/engine.hpp"

namespace hamadapt_avx2 {
using namespace hamadapt;  // NOLINT(*-using-namespace): the plain types of config.hpp stay shared
}  // namespace hamadapt_avx2

#define hamadapt hamadapt_avx2
#define Eigen EigenAvx2
#include "host/engine_impl.hpp"

hamadapt_host::Engine* hamadapt_host::new_avx2_engine(const Config& config, const Network<float>* network,
                                                      std::size_t count, const char*& error) {
  return hamadapt_avx2::detail::new_engine(config, network, count, error);
}
