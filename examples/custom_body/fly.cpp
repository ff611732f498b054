// Flies the tethered vehicle against a current that the controller does not know.
//
//     fly NUMBER > log.csv
//
// NUMBER picks the path and the current. The RMS error goes to standard error. The gains, the law and
// the network are those of the `hamadapt export` folder on the include path.
#include <cstdio>
#include <cstdlib>

#include "body.hpp"
#include "hamadapt_constants.hpp"

namespace {

namespace exported = hamadapt_constants;
using Body = hamadapt::CustomBody<float, 6, Tethered>;
using Controller = hamadapt::Controller<float, 6, exported::kFeatures, exported::kHistory, Body>;
using Vector3 = hamadapt::Vector3<float>;
using Vector6 = hamadapt::Vector6<float>;

hamadapt::Reference<float> path(float time, float number) {
  const Eigen::Array3f size(1, 1, 0.5F);
  const Eigen::Array3f pace = 0.8F + 0.2F * (number * Eigen::Array3f(1, 2, 3)).sin();
  const Eigen::Array3f phase = pace * time;
  hamadapt::Reference<float> reference;
  reference.position = size * (1 - phase.cos()) + Eigen::Array3f(-1, -1, 0.3F);
  reference.velocity = size * pace * phase.sin();
  reference.acceleration = size * pace.square() * phase.cos();
  reference.yaw = number + 1 - std::cos(time / 2);
  reference.yaw_rate = std::sin(time / 2) / 2;
  reference.angular_acceleration_body.z() = std::cos(time / 2) / 4;
  return reference;
}

/// The stand-in for a real vehicle: the same body, with drag, in small Euler steps.
void simulate(const Body& body, const Vector6& command, const Vector3& current, float period,
              hamadapt::State<float>& state) {
  constexpr int kSteps = 10;
  const float dt = period / kSteps;
  for (int i = 0; i < kSteps; ++i) {
    const hamadapt::Pose<float> pose{state.position, hamadapt::rotation_from_xyzw(state.quaternion_xyzw)};
    const Vector3 flow = pose.rotation.transpose() * (state.velocity_world - current);
    Vector6 twist;
    Vector6 drag;
    twist << pose.rotation.transpose() * state.velocity_world, state.rate_body;
    drag << -(6 + 8 * flow.norm()) * flow, -0.5F * state.rate_body;
    const Vector6 wrench = Tethered().input_matrix(pose) * command + drag;
    const Vector6 change = hamadapt::acceleration(body, pose, twist, wrench);
    state.position += dt * state.velocity_world;
    state.velocity_world += dt * pose.rotation * (change.head<3>() + state.rate_body.cross(twist.head<3>()));
    state.quaternion_xyzw =
        Eigen::Quaternionf(pose.rotation * hamadapt::so3_exp<float>(dt * state.rate_body)).coeffs();
    state.rate_body += dt * change.tail<3>();
  }
}

void print_row(float time, const hamadapt::State<float>& state, const Vector6& command) {
  hamadapt::Vector<float, 19> row;
  row << state.position, state.quaternion_xyzw, state.velocity_world, state.rate_body, command;
  std::printf("%.3f", time);
  for (const float value : row) {
    std::printf(",%.8g", value);
  }
  std::puts("");
}

}  // namespace

int main(int argc, char** argv) {
  const float number = argc > 1 ? std::strtof(argv[1], nullptr) : 0;
  const Vector3 current = 0.3F * Vector3(std::cos(2.4F * number), std::sin(2.4F * number), 0);

  Controller controller(exported::kConfig, exported::kNetwork);
  Body body;
  if (controller.error() != nullptr || !body.configure(exported::kConfig.vehicle)) {
    std::fprintf(stderr, "error: %s\n", controller.error());
    return 2;
  }

  hamadapt::State<float> state;
  state.position = path(0, number).position;
  state.quaternion_xyzw << 0, 0, std::sin(number / 2), std::cos(number / 2);
  std::puts(
      "time,position_x,position_y,position_z,quaternion_x,quaternion_y,quaternion_z,quaternion_w,"
      "velocity_world_x,velocity_world_y,velocity_world_z,rate_body_x,rate_body_y,rate_body_z,"
      "command_0,command_1,command_2,command_3,command_4,command_5");
  const float period = exported::kConfig.period;
  const int steps = static_cast<int>(15 / period);
  float squares = 0;
  for (int step = 0; step < steps; ++step) {
    const float time = static_cast<float>(step) * period;
    const hamadapt::Reference<float> reference = path(time, number);
    controller.step(state, reference);
    print_row(time, state, controller.command());
    squares += (state.position - reference.position).squaredNorm();
    simulate(body, controller.command(), current, period, state);
  }
  std::fprintf(stderr, "RMS error %.3f mm\n", 1000 * std::sqrt(squares / static_cast<float>(steps)));
}
