// The allocation stage.
#include <numeric>

#include "common.hpp"

TEST_CASE("a saturated quadrotor keeps roll and pitch") {
  const auto vehicle = quadrotor<double>();
  const auto body = body_of(vehicle);
  const auto& matrices = body.at({});
  detail::Allocator<double, 4> allocator{};
  allocator.configure(config_of(vehicle, hamadapt::Law::kNone), detail::Priority::kTilt);
  detail::Allocator<double, 4>::Workspace work{};
  const double healthy[4] = {};
  detail::PerActuator<double, 4> command{};
  const auto allocate = [&](const detail::V6<double>& wrench) {
    return allocator.allocate(matrices, healthy, wrench, work, command);
  };
  CHECK(allocate(matrices.wrench({{0.10, 0.12, 0.14, 0.18}})) == hamadapt::kSaturated);
  CHECK(near(V4(command.values), V4(0.07, 0.09, 0.11, 0.15), 1e-12));
  CHECK(allocate(matrices.wrench({{0.10, 0.12, 0.14, 0.01}})) == hamadapt::kOk);
  CHECK(near(V4(command.values), V4(0.10, 0.12, 0.14, 0.01), 1e-12));
  // Roll and pitch are met in full, however much thrust and yaw are asked for.
  for (const double thrust : {0.0, 0.3, 5.0}) {
    CHECK(allocate({{0, 0, thrust}, {0.003, -0.002, 1.0}}) == hamadapt::kSaturated);
    const detail::V3<double> torque = matrices.wrench(command).angular;
    CHECK((std::abs(torque.x() - 0.003) < 1e-12 && std::abs(torque.y() + 0.002) < 1e-12 && torque.z() > 0));
  }
  allocate({{0, 0, 0.3}, {0.3, -0.1, 0}});  // Beyond reach, they keep their ratio.
  CHECK(std::abs(matrices.wrench(command).angular.x() / matrices.wrench(command).angular.y() + 3) < 1e-9);
  // Tilting about a diagonal takes two rotors to their limits. The other two still give the yaw.
  for (int k = 10; k < 60; ++k) {
    allocate(matrices.wrench({{0.075 + 0.01 * k, 0.085, 0.075 - 0.01 * k, 0.085}}));
    CHECK(near(V4(command.values), V4(0.15, 0.085, 0, 0.085), 1e-12));
  }
}

TEST_CASE("bounded least squares ends where no actuator can improve on it") {
  std::mt19937_64 random = repeatable();
  std::normal_distribution<double> normal;
  for (int trial = 0; trial < 300; ++trial) {
    detail::LeastSquares<double, 8> problem{};
    detail::Limits<double, 8> limits{{}, {{1, 1, 1, 1, 1, 1, 1, 1}}, 8};
    problem.axes = 3 + trial % 4;
    for (int i = 0; i < problem.axes; ++i) {
      problem.wanted[i] = 0.5 * normal(random);
      problem.softness[i] = i % 2 == 0 ? 1e-4 : 1e-2;
      for (double& entry : problem.rows[i]) {
        entry = normal(random) / std::sqrt(8.0);
      }
    }
    detail::PerActuator<double, 8> x{{0.5, 0, 0.5, 1, 0.5, 0.5, 0, 0.5}};
    problem.solve(limits, x);
    for (int j = 0; j < 8; ++j) {
      double slope = x[j];
      for (int i = 0; i < problem.axes; ++i) {
        slope += problem.rows[i][j] *
                 (std::inner_product(x.values, x.values + 8, problem.rows[i], 0.0) - problem.wanted[i]) /
                 problem.softness[i];
      }
      CHECK((x[j] >= 0 && x[j] <= 1));
      CHECK((x[j] == 0 ? slope > -1e-6 : x[j] == 1 ? slope < 1e-6 : std::abs(slope) < 1e-6));
    }
  }
}
