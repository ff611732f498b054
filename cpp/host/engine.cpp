// The portable core and plant, and the choice of instruction set.
#include <atomic>
#include <cstdlib>
#include <string_view>
#include <system_error>
#include <thread>

#include "host/engine_impl.hpp"
#include "sim/plant_impl.hpp"

#if defined(HAMADAPT_AVX2) && defined(_MSC_VER)
#include <intrin.h>
#endif

namespace hamadapt_host {

bool uses_avx2() {
  const char* portable = std::getenv("HAMADAPT_PORTABLE");
  if (portable != nullptr && std::string_view(portable) == "1") {
    return false;
  }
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

std::unique_ptr<Engine> make_engine(const Config& config, const Network<float>* network, std::size_t count) {
  auto* create = hamadapt::detail::new_engine;
#ifdef HAMADAPT_AVX2
  create = uses_avx2() ? new_avx2_engine : create;
#endif
  const char* error = nullptr;
  std::unique_ptr<Engine> engine(create(config, network, count, error));
  if (error != nullptr) {
    throw ConfigError(error);
  }
  return engine;
}

void step_all(Engine& engine, std::ptrdiff_t count, int threads, const Inputs& inputs,
              std::ptrdiff_t reference_stride, double dt, double* commands) {
  constexpr std::ptrdiff_t kLeastShare = 256;  // controllers: several times what starting a thread costs
  constexpr std::ptrdiff_t kPiece = 64;        // taken at a time, so that a thread that starts late does less
  std::atomic<std::ptrdiff_t> next{0};
  const auto work = [&] {
    for (std::ptrdiff_t first = next.fetch_add(kPiece); first < count; first = next.fetch_add(kPiece)) {
      engine.step_some(first, std::min(first + kPiece, count), inputs, reference_stride, dt, commands);
    }
  };
  std::vector<std::thread> others;
  const std::ptrdiff_t wanted = std::min<std::ptrdiff_t>(threads, count / kLeastShare);
  others.reserve(wanted);
  for (bool refused = false; !refused && static_cast<std::ptrdiff_t>(others.size()) + 1 < wanted;) {
    try {
      others.emplace_back(work);
    } catch (const std::system_error&) {
      refused = true;  // Those that did start do it all.
    }
  }
  work();
  for (std::thread& other : others) {
    other.join();
  }
}

std::unique_ptr<Plant> make_plant(const PlantSettings& settings) {
  auto* create = hamadapt::sim::new_plant;
#ifdef HAMADAPT_AVX2
  create = uses_avx2() ? new_avx2_plant : create;
#endif
  std::unique_ptr<Plant> plant(create(settings));
  if (!plant->valid()) {
    throw ConfigError("the simulated vehicle's mass matrix is not positive definite");
  }
  return plant;
}

}  // namespace hamadapt_host
