// The land detector and the oscillation detector.
#include "common.hpp"

namespace {

using Landing = detail::LandDetector<double, 1>;
constexpr detail::LandingInputs<double> kHovering{{}, 0, 0, 1, 1};
constexpr detail::LandingInputs<double> kStanding{{}, 0.1, 0, 0.3, 0.2};

void watch(Landing::Memory& memory, const detail::LandingInputs<double>& inputs, double weight, int steps) {
  const double weights[1] = {weight};
  for (int step = 0; step < steps; ++step) {
    Landing::update(memory, inputs, hamadapt::Airborne::kDetect, weights, 0.005);
  }
}

}  // namespace

TEST_CASE("the land detector needs each of its conditions, and never limits the thrust in the air") {
  for (int lacking = 0; lacking <= 4; ++lacking) {
    auto inputs = kStanding;
    inputs.above = lacking == 1 ? -0.1 : inputs.above;
    inputs.velocity = {lacking == 2 ? 0.6 : 0, 0, lacking == 3 ? 0.3 : 0};
    inputs.thrust = lacking == 4 ? 0.4 : inputs.thrust;
    Landing::Memory memory{};
    watch(memory, kHovering, 0, 100);
    watch(memory, inputs, 1, 400);
    CHECK(Landing::is_grounded(memory) == (lacking == 0));
    CHECK((Landing::stance(memory, 1).most_thrust < 1) == (lacking == 0));
  }
}

TEST_CASE("it keeps the weights of free flight, and leaves in the step in which a condition fails") {
  Landing::Memory memory{};
  watch(memory, kHovering, 0.25, 100);
  watch(memory, kStanding, 1, 50);
  CHECK(!Landing::is_grounded(memory));
  watch(memory, kStanding, 1, 20);
  CHECK(Landing::is_grounded(memory));
  CHECK(memory.weights[0] == 0.25);
  auto climbing = kStanding;
  climbing.climb = 0.5;
  watch(memory, climbing, 0.25, 1);
  CHECK(!Landing::is_grounded(memory));
}

TEST_CASE("the rate loop yields to a tone, and to a rough oscillation only if it stalls a rotor") {
  const auto given_up = [](double roughness, bool stalled) {
    auto config = config_of(quadrotor<double>(), hamadapt::Law::kObserver);
    config.gains.max_backoff = 0.5;
    const double frequency = config.gains.rate[0] / config.vehicle.mass_matrix[3][3];
    detail::OscillationDetector<double> backoff{};
    backoff.configure(config, detail::OscillationDetector<double>::kTilt);
    detail::OscillationDetector<double>::Memory memory{};
    for (int step = 0; step < 2000; ++step) {
      const double phase = frequency * 0.001 * step;
      backoff.listen(memory, {0.5 * std::sin(phase), roughness * std::sin(5 * phase), 0}, stalled, 0.001);
    }
    return memory.given_up;
  };
  CHECK(given_up(0, false) > 0.4);
  CHECK(given_up(0.5, false) == 0);
  CHECK(given_up(0.5, true) > 0.4);
}
