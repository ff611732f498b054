// Written against the first release's headers: every include path, every public name, and each aggregate
// by the order of its fields. Never edit it to follow a change: that it still passes is the promise.
#include <cmath>
#include <cstdio>
#include <hamadapt/actuators.hpp>
#include <hamadapt/adaptation.hpp>
#include <hamadapt/algebra.hpp>
#include <hamadapt/allocation.hpp>
#include <hamadapt/body.hpp>
#include <hamadapt/config.hpp>
#include <hamadapt/control_law.hpp>
#include <hamadapt/controller.hpp>
#include <hamadapt/estimator.hpp>
#include <hamadapt/features.hpp>
#include <hamadapt/frames.hpp>
#include <hamadapt/gains.hpp>
#include <hamadapt/geometry.hpp>
#include <hamadapt/guards.hpp>
#include <hamadapt/hamadapt.hpp>
#include <hamadapt/lanes.hpp>
#include <hamadapt/pipeline.hpp>
#include <hamadapt/trajectories.hpp>
#include <hamadapt/types.hpp>
#include <hamadapt/validation.hpp>
#include <hamadapt/vector3.hpp>
#include <type_traits>

namespace {

namespace h = hamadapt;
using Vector3 = h::Vector3<double>;
using Vector6 = h::Vector6<double>;
using Matrix3 = h::Matrix3<double>;

static_assert(std::is_same_v<h::Status, std::uint32_t> && h::kOk == 0 && h::kSaturated == 1 &&
              h::kInvalidState == 2 && h::kInvalidQuaternion == 4 && h::kInvalidReference == 8 &&
              h::kInvalidPeriod == 16 && h::kOutlier == 32 && h::kOutOfRange == 64 && h::kGrounded == 128 &&
              h::kLimited == 256 && h::kWeightsLimited == 512 && h::kNumerical == 1024 &&
              h::kInvalidConfig == 2048);
static_assert(h::Law::kNone == h::Law{0} && h::Law::kPaper == h::Law{1} && h::Law::kObserver == h::Law{2} &&
              h::Law::kComposite == h::Law{3});
static_assert(h::kSignals == 17 && h::kHidden == 32);
static_assert(std::is_same_v<h::Vector<double, 4>, h::Vector4<double>> &&
              std::is_same_v<h::Matrix<double, 6, 6>, h::Matrix6<double>>);

constexpr h::Gains<double> kNumbered = {{1, 1, 1}, {2, 2, 2}, {3, 3, 3}, {4, 4, 4}, 5,  6,  7,  8,  9, 10,
                                        11,        12,        13,        14,        15, 16, 17, 18, 19};
static_assert(kNumbered.position[2] == 1 && kNumbered.velocity[2] == 2 && kNumbered.attitude[2] == 3 &&
              kNumbered.rate[2] == 4 && kNumbered.response_time == 5 && kNumbered.smoothing_time == 6 &&
              kNumbered.filter_bandwidth == 7 && kNumbered.force_adaptation == 8 &&
              kNumbered.torque_adaptation == 9 && kNumbered.actuator_adaptation == 10 &&
              kNumbered.feature_adaptation == 11 && kNumbered.tracking_share == 12 &&
              kNumbered.rate_feedforward == 13 && kNumbered.c_position == 14 && kNumbered.c_velocity == 15 &&
              kNumbered.c_attitude == 16 && kNumbered.c_rate == 17 && kNumbered.max_tilt == 18 &&
              kNumbered.max_speed == 19);

// A body of 2 kg that weighs 3 N, with one actuator for each axis.
constexpr h::Config<double, 6> kConfig = {
    {6,
     false,
     {true, true, true, true, true, true},
     {{2}, {0, 2}, {0, 0, 2}, {0, 0, 0, 1}, {0, 0, 0, 0, 1}, {0, 0, 0, 0, 0, 1}},
     {{1}, {0, 1}, {0, 0, 1}, {0, 0, 0, 1}, {0, 0, 0, 0, 1}, {0, 0, 0, 0, 0, 1}},
     {0, 0, 3},
     {{0}, {0}, {0}},
     {-9, -9, -9, -9, -9, -9},
     {9, 9, 9, 9, 9, 9},
     0},
    {{32, 32, 32},
     {13, 13, 13},
     {16, 16, 16},
     {7, 7, 7},
     0,
     0.04,
     8,
     3,
     3,
     1,
     1,
     0.03,
     0.4,
     0,
     0,
     0,
     0,
     1,
     1},
    h::Law::kComposite,
    0.02,
    0};
static_assert(kConfig.vehicle.actuators == 6 && !kConfig.vehicle.multirotor && kConfig.vehicle.free_axes[5] &&
              kConfig.vehicle.mass_matrix[0][0] == 2 && kConfig.vehicle.input_matrix[0][0] == 1 &&
              kConfig.vehicle.potential_position[2] == 3 && kConfig.vehicle.potential_rotation[2][2] == 0 &&
              kConfig.vehicle.command_min[0] == -9 && kConfig.vehicle.command_max[0] == 9 &&
              kConfig.vehicle.lag == 0 && kConfig.gains.max_speed == 1 && kConfig.law == h::Law::kComposite &&
              kConfig.period == 0.02 && kConfig.delay == 0);

// One feature, a force along x of 0.5 N at any speed.
using Network = h::Network<float, 1>;
constexpr Network kNetwork = {1, 1, {0}, {-5}, {5}, {0}, {0.5F}, {1}, {2}, {0}, {{0}}, {0.5F}, {{0}}};
static_assert(kNetwork.inputs == 1 && kNetwork.features == 1 && kNetwork.input_index[0] == 0 &&
              kNetwork.input_low[0] == -5 && kNetwork.input_high[0] == 5 && kNetwork.input_offset[0] == 0 &&
              kNetwork.input_scale[0] == 0.5F && kNetwork.prior_mean[0] == 1 &&
              kNetwork.prior_variance[0] == 2 && kNetwork.hidden_bias[h::kHidden - 1] == 0 &&
              kNetwork.hidden_weight[h::kSignals - 1][0] == 0 && kNetwork.output_bias[0] == 0.5F &&
              kNetwork.output_weight[h::kHidden + h::kSignals - 1][Network::kOutputs - 1] == 0);
static_assert(Network::kColumns == 1 && h::Network<float, 2>::output(4, 1) == 10);

struct SameBody {
  double weight = 0;
  [[nodiscard]] h::Matrix6<double> mass(const h::Pose<double>& /*pose*/) const {
    return Vector6(2, 2, 2, 1, 1, 1).asDiagonal();
  }
  [[nodiscard]] double potential(const h::Pose<double>& pose) const { return weight * pose.position[2]; }
  [[nodiscard]] h::Matrix<double, 6, 6> input_matrix(const h::Pose<double>& /*pose*/) const {
    return h::Matrix6<double>::Identity();
  }
};

int failures = 0;

void expect(bool holds, const char* what) {
  if (!holds) {
    std::printf("failed: %s\n", what);
    ++failures;
  }
}

void check_geometry() {
  const Vector3 turn(0, 0, 0.5);
  const h::Vector4<double> quaternion(0, 0, std::sin(0.25), std::cos(0.25));
  const Matrix3 rotation = h::rotation_from_xyzw(quaternion);
  expect(rotation.isApprox(h::so3_exp(turn)) && h::so3_log(rotation).isApprox(turn), "exp and log");
  expect(std::abs(h::attitude_error(rotation)[2] - std::sin(0.5)) < 1e-9, "attitude_error");
  expect(h::rate_error(rotation, turn, turn).isZero(), "rate_error");

  const Vector3 v(1, 2, 3);
  const h::State<double> state = h::state_from_ned<double>({v, quaternion, 2 * v, 3 * v});
  expect(state.position == h::vector_from_ned(v) && state.position[1] == -2 &&
             state.quaternion_xyzw == h::quaternion_xyzw_from_ned(quaternion) &&
             state.velocity_world[0] == 2 && state.rate_body[0] == 3,
         "the state's fields");
  const h::Reference<double> given{v, 2 * v, 3 * v, 4 * v, 5 * v, 6, 7, quaternion, 8 * v, 9 * v};
  const h::Reference<double> r = h::reference_from_ned(given);
  expect(r.position[0] == 1 && r.velocity[0] == 2 && r.acceleration[0] == 3 && r.jerk[0] == 4 &&
             r.snap[0] == 5 && r.yaw == -6 && r.yaw_rate == -7 && r.quaternion_xyzw[2] < 0 &&
             r.rate_body[0] == 8 && r.angular_acceleration_body[0] == 9,
         "the reference's fields");
}

void check_paths() {
  const Vector3 v(1, 1, 1);
  const h::Sinusoid<double> wave{v, 2 * v, 3 * v, 4 * v, 0 * v};
  expect(wave(0).velocity[0] == 14 && wave.center[0] == 1 && wave.drift[0] == 2 && wave.amplitude[0] == 3 &&
             wave.frequency[0] == 4 && wave.phase[0] == 0,
         "Sinusoid");
  const double times[] = {0, 2};
  const double points[] = {0, 0, 0, 4, 0, 0};
  const h::Waypoints<double> legs{times, points, 2, false};
  expect(legs(0.5).position[0] == 1 && legs.times[1] == 2 && legs.points[3] == 4 && legs.count == 2 &&
             !legs.smooth,
         "Waypoints");
}

/// Moves by 0.1 m against a push of 1 N that the controller is not told about.
template <typename Controller>
void check_flight(Controller controller) {
  h::RigidBody<double, 6> body;
  expect(controller.error() == nullptr && body.configure(kConfig.vehicle), "the configuration");
  h::State<double> state;
  const h::Reference<double> reference{Vector3(0.1, 0, 0)};
  const Vector6 push = Vector6::Unit(0);
  for (int k = 0; k < 400; ++k) {
    const h::Status status = k ? controller.step(state, reference, 0.02) : controller.step(state, reference);
    const typename Controller::Command command = controller.command();
    expect(status == controller.status() && controller.wrench().isApprox(command), "a step's results");
    const h::Pose<double> pose{state.position, Matrix3::Identity()};
    const Vector6 change = h::acceleration(body, pose, Vector6(Vector6::Zero()), Vector6(command + push));
    state.velocity_world += 0.02 * pose.rotation * change.head<3>();
    state.position += 0.02 * state.velocity_world;
  }
  expect((state.position - reference.position).norm() < 0.005, "the position");
  expect((controller.disturbance() - push).norm() < 0.05, "the estimate");
  controller.set_adapting(false);
  controller.reset();
  const typename Controller::Weights weights = controller.weights();
  const typename Controller::Covariance covariance = controller.covariance();
  expect(!controller.adapting() && weights[12] == 1 && covariance(12, 12) > 0, "a reset");
}

}  // namespace

int main() {
  check_geometry();
  check_paths();
  check_flight(h::Controller<double, 6, 1>(kConfig, &kNetwork));

  using Custom = h::CustomBody<double, 6, SameBody>;
  const h::Vehicle<double, 6> vehicle = kConfig.vehicle;
  const h::Gains<double> gains = h::default_gains(vehicle, h::Law::kComposite, 0.02);
  expect(h::default_gains(vehicle, h::Law::kComposite, 0.02, 0.5).position[0] < gains.position[0], "a delay");
  expect(Custom().configure(vehicle) && Custom(SameBody{3}).configure(vehicle), "a custom body");
  const h::Config<double, 6> config{vehicle, gains, h::Law::kComposite, 0.02, 0};
  check_flight(h::Controller<double, 6, 1, 16, Custom>(config, &kNetwork, SameBody{3}));
  return failures;
}
