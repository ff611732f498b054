// The estimate stage against finite differences, a textbook Kalman filter and a known push.
#include "common.hpp"

TEST_CASE("the network's rate matches finite differences") {
  std::mt19937_64 random = repeatable();
  const auto network = random_network(random);
  std::normal_distribution<float> normal;
  float rate[hamadapt::kSignals];
  float signal[3][hamadapt::kSignals];
  for (int i = 0; i < hamadapt::kSignals; ++i) {
    rate[i] = normal(random);
    signal[1][i] = normal(random);
    signal[0][i] = signal[1][i] - 0.01F * rate[i];
    signal[2][i] = signal[1][i] + 0.01F * rate[i];
  }
  detail::NetworkUnits<float> units{};
  detail::NetworkPass<float, 6> pass[3] = {};
  for (int i = 0; i < 3; ++i) {
    std::copy_n(signal[i], hamadapt::kSignals, units.value);
    std::copy_n(rate, hamadapt::kSignals, units.rate);
    CHECK(!detail::evaluate(network, detail::live_parts(network), units, pass[i]));
  }
  for (int k = 0; k < 36; ++k) {
    CHECK(std::abs((pass[2].output[k] - pass[0].output[k]) / 0.02F - pass[1].output_rate[k]) < 2e-4F);
  }
}

TEST_CASE("the block update equals three textbook scalar updates") {
  std::mt19937_64 random = repeatable();
  const auto network = random_network(random);
  const auto config = config_of(quadrotor<double>(), hamadapt::Law::kComposite);
  detail::Kalman<double, 4, 6> estimator{};
  estimator.configure(config, &network, detail::free_mask(config.vehicle));
  detail::Estimate<double, 4, 6> estimate{};
  estimator.reset(estimate, nullptr);
  double scale[6];
  detail::wrench_scale(config.vehicle, scale);
  std::normal_distribution<double> normal;
  for (const int first : {0, 3, 0, 3}) {
    auto expected = estimate;
    detail::KalmanWorkspace<double, 4, 6> work{};
    work.measurement.first_axis = first;
    work.measurement.count = 16;
    double rows[3][17] = {};  // the last entry is the residual
    for (int k = 0; k < 14; ++k) {
      const int index = k < 3 ? first + k : 3 + k;
      for (auto& row : rows) {
        row[index] = normal(random) * (k < 3 ? 1 : scale[first]);
      }
      (k < 13 ? work.measurement.columns[index] : work.measurement.residual) = {
          rows[0][index], rows[1][index], rows[2][index]};
    }
    for (int i = 0; i < 3; ++i) {
      double gain[16] = {};
      double variance = scale[first + i] * scale[first + i] / 0.01;
      double innovation = rows[i][16];
      for (int j = 0; j < 16; ++j) {
        for (int k = 0; k < 16; ++k) {
          gain[j] += expected.covariance[j][k] * rows[i][k];
        }
        variance += gain[j] * rows[i][j];
        innovation -= rows[i][j] * expected.weights[j];
      }
      for (int j = 0; j < 16; ++j) {
        expected.weights[j] += gain[j] * innovation / variance;
        for (int k = 0; k < 16; ++k) {
          expected.covariance[j][k] -= gain[j] * gain[k] / variance;
        }
      }
    }
    CHECK(estimator.update(estimate, work, 0.01, 0));
    using Weights = hamadapt::Vector<double, 16>;
    using Covariance = hamadapt::Matrix<double, 16, 16>;
    for (int j = 0; j < 16; ++j) {
      estimate.weights[j] += work.change[j];
    }
    CHECK(near(Weights(estimate.weights), Weights(expected.weights), 1e-10));
    CHECK(near(Covariance(&estimate.covariance[0][0]), Covariance(&expected.covariance[0][0]), 1e-10));
  }
}

TEST_CASE("the estimator finds what the applied wrench does not explain") {
  const auto config = config_of(quadrotor<double>(), hamadapt::Law::kObserver);
  const auto body = body_of(config.vehicle);
  const auto& matrices = body.at({});
  using Estimator = detail::Estimator<double, 4, 0>;
  Estimator estimator{};
  Estimator::Memory memory{};
  Estimator::Workspace work{};
  estimator.configure(config, nullptr, detail::free_mask(config.vehicle));
  estimator.restart(memory, nullptr);
  const detail::Motion<double> level{detail::Place<double>::origin(), {{}, 1}, {}, {}};
  const detail::V6<double> push{{0.02, -0.01, 0.03}, {1e-4, 0, -2e-4}};
  const double dt = config.period;
  const detail::PerActuator<double, 4> thrust{{0.07, 0.07, 0.07, 0.07}};
  const detail::Applied<double, 4> applied{matrices.wrench(thrust), thrust};
  for (int step = 0; step < 4000; ++step) {
    estimator.learn(memory, work, level.place.rotation, matrices,
                    {(applied.wrench + push) * dt,
                     applied,
                     dt,
                     {},
                     {},
                     {{0, 0, applied.wrench.linear.z()}, {}},
                     false,
                     {}});
  }
  detail::Disturbance<double> disturbance{};
  estimator.estimate(memory, level, matrices.input, thrust, disturbance);
  CHECK(near(to_eigen(memory.wrench), to_eigen(push), 1e-6));
}
