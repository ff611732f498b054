// The core's parts against known values, finite differences and a textbook Kalman filter.
#include "check.hpp"
#include "hamadapt/hamadapt.hpp"
#include "vehicles.hpp"

namespace {

using check::near;
using V3 = hamadapt::Vector3<double>;
using V4 = hamadapt::Vector4<double>;
using M3 = hamadapt::Matrix3<double>;
namespace detail = hamadapt::detail;

constexpr double kPi = detail::kPi<double>;

M3 about_z(double angle) {
  return hamadapt::so3_exp(V3(0, 0, angle));
}

void known_values() {
  CHECK(near(hamadapt::rotation_from_xyzw(V4(0, 0, 0, 1)), about_z(0), 0));
  CHECK(near(about_z(kPi / 2), to_eigen(detail::M3<double>{{0, 1, 0}, {-1, 0, 0}, {0, 0, 1}}), 1e-15));
  // R = Rz(90), R* = Rz(30).
  const M3 relative = to_eigen(into(detail::m3(about_z(kPi / 6)), detail::m3(about_z(kPi / 2))));
  CHECK(near(hamadapt::attitude_error(relative), V3(0, 0, std::sqrt(0.75)), 1e-15));
  CHECK(near(hamadapt::rate_error(about_z(kPi / 2), V3(0, 0, 0), V3(1, 0, 0)), V3(0, 1, 0), 1e-15));
  // J = diag(1, 2, 3) and omega = (1, 1, 0): omega x J omega = (0, 0, 1), which P^x zeta subtracts.
  CHECK(near(to_eigen(detail::coriolis<double>({{}, {1, 2, 0}}, {{}, {1, 1, 0}}).angular), V3(0, 0, -1), 0));
  double worst = 0;
  for (int i = -500; i < 500; ++i) {
    const detail::Angle<double> angle = detail::cos_sin(0.037 * i);
    worst = std::max(
        {worst, std::abs(angle.cos - std::cos(0.037 * i)), std::abs(angle.sin - std::sin(0.037 * i))});
  }
  CHECK(worst < 1e-14);
}

void allocation() {
  const auto vehicle = quadrotor<double>();
  hamadapt::RigidBody<double, 4> body;
  CHECK(body.configure(vehicle));
  const auto& matrices = body.at({});
  const detail::Limits<double, 4> limits{{}, {{0.15, 0.15, 0.15, 0.15}}, 4};
  const double healthy[4] = {};
  detail::PerActuator<double, 4> command{};
  const auto allocate = [&](const detail::V6<double>& wrench) {
    return detail::allocate(matrices.inverse_input, true, limits, healthy, wrench, command);
  };
  CHECK(allocate(matrices.wrench({{0.10, 0.12, 0.14, 0.18}})) == hamadapt::kSaturated);
  CHECK(near(V4(command.values), V4(0.07, 0.09, 0.11, 0.15), 1e-12));
  CHECK(allocate(matrices.wrench({{0.10, 0.12, 0.14, 0.01}})) == hamadapt::kOk);
  CHECK(near(V4(command.values), V4(0.10, 0.12, 0.14, 0.01), 1e-12));
  // Roll and pitch are met in full, however much thrust and yaw are asked for.
  for (const double thrust : {0.0, 0.3, 5.0}) {
    CHECK(allocate({{0, 0, thrust}, {0.003, -0.002, 1.0}}) == hamadapt::kSaturated);
    const detail::V3<double> torque = matrices.wrench(command).angular;
    CHECK(std::abs(torque.x() - 0.003) < 1e-12 && std::abs(torque.y() + 0.002) < 1e-12 && torque.z() > 0);
  }
  allocate({{0, 0, 0.3}, {0.3, -0.1, 0}});  // Beyond reach, they keep their ratio.
  CHECK(std::abs(matrices.wrench(command).angular.x() / matrices.wrench(command).angular.y() + 3) < 1e-9);
}

void attitude_feedforward() {
  const auto target = [](double t) {
    return detail::attitude_for_force<double>(
        {std::sin(2 * t), 0.8 * std::cos(t), 2 + 0.5 * t * t}, {2 * std::cos(2 * t), -0.8 * std::sin(t), t},
        {-4 * std::sin(2 * t), -0.8 * std::cos(t), 1}, detail::cos_sin(1 + 0.7 * t), 0.7);
  };
  const double h = 1e-5;
  for (const double t : {0.3, 1.1, 2.0}) {
    const detail::V3<double> turned =
        detail::sine_error(into(target(t - h).rotation, target(t + h).rotation));
    CHECK(near(to_eigen(target(t).rate), to_eigen(turned * (0.5 / h)), 1e-8));
    CHECK(near(to_eigen(target(t).acceleration),
               to_eigen((target(t + h).rate - target(t - h).rate) * (0.5 / h)), 1e-8));
    CHECK(std::abs(std::atan2(target(t).rotation.x.y(), target(t).rotation.x.x()) - (1 + 0.7 * t)) < 1e-12);
  }
}

void network_rate(std::mt19937_64& random) {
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
    CHECK(!detail::evaluate(network, detail::live_outputs(network), units, pass[i]));
  }
  for (int k = 0; k < 36; ++k) {
    CHECK(std::abs((pass[2].output[k] - pass[0].output[k]) / 0.02F - pass[1].output_rate[k]) < 2e-4F);
  }
}

/// The block update must equal three textbook scalar updates.
void kalman_update(std::mt19937_64& random) {
  const auto network = random_network(random);
  const auto config = config_of(quadrotor<double>(), hamadapt::Law::kComposite);
  detail::Estimator<double, 4, 6> estimator{};
  estimator.configure(config, &network);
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

void bad_configuration() {
  auto config = config_of(quadrotor<float>(), hamadapt::Law::kObserver);
  CHECK(hamadapt::Controller<float, 4>(config).error() == nullptr);
  for (float* value :
       {&config.period, &config.delay, &config.gains.rate[1], &config.vehicle.command_max[2],
        &config.vehicle.mass_matrix[4][4], &config.vehicle.input_matrix[3][0], &config.vehicle.lag}) {
    const float good = *value;
    *value = std::nanf("");
    hamadapt::Controller<float, 4> controller(config);
    CHECK(controller.error() != nullptr && controller.step({}, {}) == hamadapt::kInvalidConfig);
    CHECK(near(controller.command(), hamadapt::Vector4<float>(0, 0, 0, 0), 0));
    *value = good;
  }
  config.law = hamadapt::Law::kComposite;
  CHECK(hamadapt::Controller<float, 4>(config).error() != nullptr);
}

}  // namespace

int main() {
  std::mt19937_64 random(0);  // NOLINT(bugprone-random-generator-seed): the test is to repeat
  known_values();
  allocation();
  attitude_feedforward();
  network_rate(random);
  kalman_update(random);
  bad_configuration();
  return check::finish();
}
