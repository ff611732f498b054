// A quadrotor holds its place in a wind and with a weak rotor, neither of which it was told about.
#include <cstdio>
#include <hamadapt/hamadapt.hpp>

namespace {

using Vector3 = hamadapt::Vector3<double>;
using Vector6 = hamadapt::Vector6<double>;
constexpr int kRotors = 4;
constexpr double kPeriod = 0.002;

hamadapt::Vehicle<double, kRotors> quadrotor() {
  constexpr double kMass = 1.2;
  const double diagonal[6] = {kMass, kMass, kMass, 0.012, 0.012, 0.02};
  // x and y in m, and the yaw torque for each N of thrust.
  const double rotors[kRotors][3] = {
      {0.15, -0.15, -0.02}, {-0.15, -0.15, 0.02}, {-0.15, 0.15, -0.02}, {0.15, 0.15, 0.02}};

  hamadapt::Vehicle<double, kRotors> vehicle{};
  vehicle.actuators = kRotors;
  vehicle.multirotor = true;
  vehicle.potential_position[2] = kMass * 9.81;
  for (int i = 0; i < 6; ++i) {
    vehicle.free_axes[i] = true;
    vehicle.mass_matrix[i][i] = diagonal[i];
  }
  for (int j = 0; j < kRotors; ++j) {
    vehicle.input_matrix[2][j] = 1;
    vehicle.input_matrix[3][j] = rotors[j][1];
    vehicle.input_matrix[4][j] = -rotors[j][0];
    vehicle.input_matrix[5][j] = rotors[j][2];
    vehicle.command_max[j] = 7;
  }
  return vehicle;
}

/// Stands in for the real vehicle and its state estimator.
void simulate(const hamadapt::Vehicle<double, kRotors>& vehicle, const double* thrust,
              hamadapt::State<double>& state) {
  const double efficiency[kRotors] = {0.8, 1, 1, 1};
  Vector6 wrench = Vector6::Zero();
  for (int i = 0; i < 6; ++i) {
    for (int j = 0; j < kRotors; ++j) {
      wrench[i] += vehicle.input_matrix[i][j] * efficiency[j] * thrust[j];
    }
  }
  const hamadapt::Matrix3<double> rotation = hamadapt::rotation_from_xyzw(state.quaternion_xyzw);
  const Vector3 wind_and_weight(1.5, -1.0, -vehicle.potential_position[2]);
  const Vector3 turn = state.rate_body * (kPeriod / 2);
  const double* q = state.quaternion_xyzw.data();
  const Vector3 axis(q[0], q[1], q[2]);
  const Vector3 turned = axis + turn * q[3] + axis.cross(turn);
  state.quaternion_xyzw = {turned[0], turned[1], turned[2], q[3] - axis.dot(turn)};
  state.position += state.velocity_world * kPeriod;
  for (int i = 0; i < 3; ++i) {
    const double force = rotation(i, 2) * wrench[2] + wind_and_weight[i];
    state.velocity_world[i] += kPeriod * force / vehicle.mass_matrix[i][i];
    state.rate_body[i] += kPeriod * wrench[3 + i] / vehicle.mass_matrix[3 + i][3 + i];
  }
}

}  // namespace

int main() {
  const auto vehicle = quadrotor();
  const auto law = hamadapt::Law::kObserver;  // needs no model
  const auto gains = hamadapt::default_gains(vehicle, law, kPeriod);
  hamadapt::Controller<double, kRotors> controller({vehicle, gains, law, kPeriod, /*delay=*/0});
  if (controller.error() != nullptr) {
    std::puts(controller.error());
    return 1;
  }

  hamadapt::State<double> state;
  hamadapt::Reference<double> reference;
  reference.position = Vector3(0, 0, 1);
  for (int step = 0; step < 4000; ++step) {
    controller.step(state, reference);
    simulate(vehicle, controller.command().data(), state);
  }

  const double error = (state.position - reference.position).norm();
  std::printf("distance to the reference: %.2f mm\n", 1000 * error);
  return error < 0.01 ? 0 : 1;
}
