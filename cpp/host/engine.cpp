// The portable core, and the choice of instruction set.
#include "host/engine_impl.hpp"

#if defined(HAMADAPT_AVX2) && defined(_MSC_VER)
#include <intrin.h>
#endif

namespace hamadapt_host {

bool has_avx2() {
#ifndef HAMADAPT_AVX2
  return false;
#elif defined(_MSC_VER)
  int basic[4];
  int extended[4];
  __cpuid(basic, 1);
  __cpuidex(extended, 7, 0);
  constexpr int kFmaXsaveAvx = (1 << 12) | (1 << 27) | (1 << 28);
  return (basic[2] & kFmaXsaveAvx) == kFmaXsaveAvx && (_xgetbv(0) & 6) == 6 && (extended[1] & (1 << 5)) != 0;
#else
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#endif
}

Engine* new_portable_engine(const Config& config, const Network<float>* network, std::size_t count,
                            const char*& error) {
  return hamadapt::detail::new_engine(config, network, count, error);
}

std::unique_ptr<Engine> make_engine(const Config& config, const Network<float>* network, std::size_t count,
                                    [[maybe_unused]] bool portable) {
  auto* create = new_portable_engine;
#ifdef HAMADAPT_AVX2
  if (!portable && has_avx2()) {
    create = new_avx2_engine;
  }
#endif
  const char* error = nullptr;
  std::unique_ptr<Engine> engine(create(config, network, count, error));
  if (error != nullptr) {
    throw ConfigError(error);
  }
  return engine;
}

}  // namespace hamadapt_host
