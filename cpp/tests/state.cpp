// The state stage.
#include "common.hpp"

TEST_CASE("a free body falls and turns as it should") {
  const auto body = body_of(quadrotor<double>());
  detail::Motion<double> motion{detail::Place<double>::origin(), {{}, 1}, {1, 0, 0}, {{1, 0, 0}, {0, 0, 2}}};
  carry(motion, body, {{1, 1, 1}, {1, 1, 1}}, {}, 0.02);
  CHECK(near(motion.place.position, V3(0.02, 0, -9.81 * 0.02 * 0.02 / 2), 1e-12));
  CHECK(near(motion.velocity_world, V3(1, 0, -9.81 * 0.02), 1e-12));
  CHECK(near(to_eigen(motion.place.rotation), about_z(0.04), 1e-8));
}

TEST_CASE("the history gives the output of a first-order lag, as it was") {
  detail::Actuators<double, 1, 8> actuators{};
  actuators.settle({{0}}, 0.01);
  actuators.command[0] = 1;
  for (int step = 0; step < 5; ++step) {
    actuators.advance(0.01, 0.05, false, 8);
  }
  CHECK(actuators.output[0] == doctest::Approx(1 - std::exp(-1)).epsilon(1e-6));
  CHECK(actuators.mean(0.03, 0.02, 8)[0] ==
        doctest::Approx(1 - 5 * (std::exp(-0.4) - std::exp(-0.6))).epsilon(1e-6));
}
