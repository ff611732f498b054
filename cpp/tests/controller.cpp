// The controller as a whole.
#include "common.hpp"

TEST_CASE("a bad configuration gives an error and a zero command") {
  auto config = config_of(quadrotor<float>(), hamadapt::Law::kObserver);
  CHECK(hamadapt::Controller<float, 4>(config).error() == nullptr);
  for (float* value :
       {&config.period, &config.delay, &config.gains.rate[1], &config.vehicle.command_max[2],
        &config.vehicle.mass_matrix[4][4], &config.vehicle.input_matrix[3][0], &config.vehicle.lag}) {
    const float good = *value;
    *value = std::nanf("");
    hamadapt::Controller<float, 4> controller(config);
    CHECK((controller.error() != nullptr && controller.step({}, {}) == hamadapt::kInvalidConfig));
    CHECK(near(controller.command(), hamadapt::Vector4<float>(0, 0, 0, 0), 0));
    *value = good;
  }
  config.law = hamadapt::Law::kComposite;
  CHECK(hamadapt::Controller<float, 4>(config).error() != nullptr);
}
