// Feeds random and extreme inputs to the step, in float and in double. Every command must be finite and
// within its limits, every estimate finite, and no step may allocate.
//
//     fuzz [steps for each scalar type]
#define EIGEN_RUNTIME_NO_MALLOC
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <limits>
#include <new>

#include "vehicles.hpp"

namespace {

long long allocations = 0;

/// SplitMix64, which is several times faster than the step that it feeds.
struct Random {
  std::uint64_t state;

  std::uint64_t bits() {
    std::uint64_t z = state += 0x9E3779B97F4A7C15U;
    z = (z ^ (z >> 30U)) * 0xBF58476D1CE4E5B9U;
    z = (z ^ (z >> 27U)) * 0x94D049BB133111EBU;
    return z ^ (z >> 31U);
  }

  double uniform() { return static_cast<double>(bits() >> 11U) * 0x1p-52 - 1; }
};

template <typename S>
S extreme(Random& random) {
  using Limits = std::numeric_limits<S>;
  const S special[] = {0,
                       1,
                       Limits::quiet_NaN(),
                       Limits::infinity(),
                       Limits::max(),
                       Limits::min(),
                       Limits::denorm_min(),
                       S(9999),
                       S(9.9e8),
                       S(9.9e5),
                       S(3.14159265358979),
                       S(9.81)};
  const std::uint64_t choice = random.bits() % 24;
  if (choice < 12) {
    return random.uniform() < 0 ? -special[choice] : special[choice];
  }
  if (choice < 21) {
    return static_cast<S>(std::ldexp(random.uniform(), static_cast<int>(random.bits() % 60) - 28));
  }
  const std::uint64_t pattern = random.bits();
  S value = 0;
  std::memcpy(&value, &pattern, sizeof value);
  return value;
}

/// A slow random walk passes the guards, and so reaches the estimator; each mode then spoils a few of
/// its numbers, or many.
template <typename S>
void disturb(Random& random, int mode, const S* walk, S* values, int count) {
  const double size = std::ldexp(1.0, 3 * mode - 12);
  for (int i = 0; i < count; ++i) {
    values[i] = walk[i] + static_cast<S>(size * random.uniform());
  }
  for (std::uint64_t n = random.bits() % 8 == 0 ? 1 + random.bits() % (1 + mode * mode) : 0; n > 0; --n) {
    values[random.bits() % count] = extreme<S>(random);
  }
}

struct Tally {
  long long bad_commands = 0;
  long long bad_estimates = 0;
  long long numerical = 0;
  hamadapt::Status seen = 0;
};

template <typename S>
void run_episode(const hamadapt::Config<S, 4>& config, const hamadapt::Network<float, 6>& network,
                 Random& random, int steps, Tally& tally) {
  hamadapt::Controller<S, 4, 6> controller(config, &network);
  const int mode = static_cast<int>(random.bits() % 8);
  controller.set_airborne(static_cast<hamadapt::Airborne>(random.bits() % 8 < 6 ? 0 : 1 + random.bits() % 2));
  const std::uint64_t hold =
      random.bits() % 3 == 0 ? 1 + random.bits() % 120 : 1;  // steps between new inputs
  const bool loose = random.bits() % 4 == 0;
  const bool feels = random.bits() % 2 == 0;
  S x[49] = {};
  S walk[49] = {};  // the state, the reference, the period, velocity_only, the accelerometer and two signals
  walk[33] = 1;
  for (int i = 3; i < 7; ++i) {
    walk[i] = static_cast<S>(random.bits() % 3 == 0 ? std::round(random.uniform()) : random.uniform());
  }
  for (int step = 0; step < steps; ++step) {
    for (int i = 7; i < 13; ++i) {
      walk[i] += static_cast<S>(0.05 * (mode % 2) * random.uniform());
    }
    if (step % hold == 0) {
      disturb(random, mode, walk, x, 49);
    } else if (hold % 2 == 0) {  // The gyro and the attitude stay live.
      disturb(random, mode, walk + 3, x + 3, 4);
      disturb(random, mode, walk + 10, x + 10, 3);
    }
    using V3 = hamadapt::Vector3<S>;
    using V4 = hamadapt::Vector4<S>;
    const hamadapt::State<S> state{V3(x), V4(x + 3), V3(x + 7), V3(x + 10)};
    const hamadapt::Reference<S> reference{
        V3(x + 13),
        V3(x + 16),
        V3(x + 19),
        V3(x + 22),
        V3(x + 25),
        x[28],
        x[29],
        mode < 4 ? V4(x + 30) : V4(0, 0, 0, 1),
        V3(x + 34),
        V3(x + 37),
        loose ? V3(x[41], x[42] * static_cast<S>(step / 100 % 2), 0) : V3(0, 0, 0)};
    const hamadapt::Status status =
        controller.step(state, reference, step % 4 == 0 ? config.period + x[40] : config.period,
                        {x + 47, feels ? x + 44 : nullptr});
    tally.seen |= status;
    tally.numerical += (status & hamadapt::kNumerical) != 0 ? 1 : 0;
    for (int j = 0; j < config.vehicle.actuators; ++j) {
      const S command = controller.command()[j];
      tally.bad_commands +=
          command >= config.vehicle.command_min[j] && command <= config.vehicle.command_max[j] ? 0 : 1;
    }
    const hamadapt::Setpoint<S> setpoint = controller.setpoint();
    tally.bad_commands +=
        std::isfinite(setpoint.rate_body.sum()) && std::abs(setpoint.quaternion_xyzw.norm() - 1) < S(1e-3)
            ? 0
            : 1;
    S sum = 0;
    for (int k = 0; k < 16; ++k) {
      sum += controller.weights()[k] + controller.covariance()(k, k) + controller.disturbance()[k % 6];
    }
    tally.bad_estimates += std::isfinite(sum) ? 0 : 1;
  }
}

template <typename S>
bool fuzz(const char* name, long long steps) {
  constexpr int kEpisode = 500;
  std::mt19937_64 seeded = repeatable();
  auto network = random_network(seeded);
  network.signals = 2;
  network.input_index[0] = hamadapt::kSignals;
  network.input_index[1] = hamadapt::kSignals + 1;
  Random random{sizeof(S)};
  Tally tally;
  const long long before = allocations;
  for (long long done = 0; done < steps; done += kEpisode) {
    const std::uint64_t kind = random.bits() % 7;
    const auto vehicle = kind == 0 ? planar_body<S>() : kind == 3 ? one_way_body<S>() : quadrotor<S>();
    const auto law = static_cast<hamadapt::Law>(std::min<std::uint64_t>(random.bits() % 6, 3));
    const S delay = random.uniform() < 0 ? S(0) : S(0.012);
    auto config = kind == 1 || kind == 2 ? above_autopilot(static_cast<hamadapt::Output>(kind), law, delay)
                                         : config_of(vehicle, law, delay);
    config.gains = hamadapt::default_gains(config, static_cast<hamadapt::Style>(random.bits() % 4 == 0));
    run_episode(config, network, random, kEpisode, tally);
  }
  const long long allocated = allocations - before;
  std::printf("%s: %lld steps, %lld bad commands, %lld bad estimates, %lld resets, %lld allocations\n", name,
              steps, tally.bad_commands, tally.bad_estimates, tally.numerical, allocated);
  const hamadapt::Status missed =
      ((hamadapt::kNumerical - 1) | hamadapt::kStale | hamadapt::kInvalidSignal) & ~tally.seen;
  std::printf("statuses never reached: %#x\n", missed);
  return tally.bad_commands == 0 && tally.bad_estimates == 0 && allocated == 0 && missed == 0;
}

}  // namespace

#if defined(__GLIBC__) && !defined(HAMADAPT_SANITIZED)
// With glibc, count malloc itself, which every other way to allocate ends in.
extern "C" void* __libc_malloc(std::size_t size);  // NOLINT(bugprone-reserved-identifier)
extern "C" void* malloc(std::size_t size) noexcept {
  ++allocations;
  return __libc_malloc(size);
}
#else
void* operator new(std::size_t size) {
  ++allocations;
  return std::malloc(size);
}
void operator delete(void* block) noexcept {
  std::free(block);
}
void operator delete(void* block, std::size_t /*size*/) noexcept {
  std::free(block);
}
#endif

int main(int count, char** arguments) {
  const long long steps = count > 1 ? std::strtoll(arguments[1], nullptr, 10) : 50000;
  const long long before = allocations;
  void* volatile block = ::operator new(8);
  ::operator delete(block);
  const bool counts = allocations > before;
  Eigen::internal::set_is_malloc_allowed(false);
  const bool in_float = fuzz<float>("float", steps);
  const bool in_double = fuzz<double>("double", steps);
  return counts && in_float && in_double ? EXIT_SUCCESS : EXIT_FAILURE;
}
