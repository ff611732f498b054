// Written against what version 0.2 added to the headers: every new public name, and each aggregate by the
// order of its fields. Never edit it to follow a change: that it still passes is the promise.
#include <cmath>
#include <cstdio>
#include <hamadapt/frames.hpp>
#include <hamadapt/hamadapt.hpp>

namespace {

namespace h = hamadapt;
using Vector3 = h::Vector3<double>;

static_assert(h::kStale == 4096 && h::kInvalidSignal == 8192 && h::kExtraSignals == 8 && h::kInputs == 25);
static_assert(h::Output::kActuators == h::Output{0} && h::Output::kRates == h::Output{1} &&
              h::Output::kAttitude == h::Output{2});
static_assert(h::Airborne::kDetect == h::Airborne{0} && h::Airborne::kYes == h::Airborne{1} &&
              h::Airborne::kNo == h::Airborne{2});
static_assert(h::Style::kRobust == h::Style{0} && h::Style::kPrecise == h::Style{1});

// clang-format off
constexpr h::Gains<double> kNumbered = {{1}, {2}, {3}, {4}, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19,
                                        20, 21, 22, 23, 24, 25, 26, 27, 28, 29};
// clang-format on
static_assert(kNumbered.max_acceleration == 20 && kNumbered.max_jerk == 21 &&
              kNumbered.torque_bandwidth == 22 && kNumbered.attitude_smoothing_time == 23 &&
              kNumbered.accelerometer_bandwidth == 24 && kNumbered.max_yaw_feedback == 25 &&
              kNumbered.velocity_trim == 26 && kNumbered.max_tilt_acceleration == 27 &&
              kNumbered.yaw_adaptation == 28 && kNumbered.max_backoff == 29);

// A multirotor of 2 kg above an autopilot: its one actuator is the thrust.
constexpr h::Config<double, 1> kConfig = {
    {1,
     true,
     {true, true, true, true, true, true},
     {{2}, {0, 2}, {0, 0, 2}, {0, 0, 0, 1}, {0, 0, 0, 0, 1}, {0, 0, 0, 0, 0, 1}},
     {{0}, {0}, {1}, {0}, {0}, {0}},
     {0, 0, 19.6},
     {{0}, {0}, {0}},
     {0},
     {40},
     0.03},
    {},
    h::Law::kComposite,
    0.01,
    0,
    h::Output::kAttitude,
    {0.05, 0.15}};
static_assert(kConfig.output == h::Output::kAttitude && kConfig.inner_loop.rate_lag == 0.05 &&
              kConfig.inner_loop.attitude_lag == 0.15);
static_assert(h::InnerLoop<float>{1, 2}.attitude_lag == 2);

// One feature, an upward force of 0.5 N. It reads the first extra signal.
constexpr h::Network<float, 1> kNetwork = {1,   1,   {h::kSignals}, {-5},  {5},          {0},   {1},
                                           {1}, {2}, {0},           {{0}}, {0, 0, 0.5F}, {{0}}, 1};
static_assert(kNetwork.signals == 1 && kNetwork.input_index[h::kInputs - 1] == 0 &&
              kNetwork.hidden_weight[h::kInputs - 1][0] == 0 &&
              kNetwork.output_weight[h::kHidden + h::kInputs - 1][0] == 0);

using Controller = h::Controller<double, 1, 1>;
constexpr double kSignal = 1;
int failures = 0;

void expect(bool holds, const char* what) {
  if (!holds) {
    std::printf("failed: %s\n", what);
    ++failures;
  }
}

void check_layouts() {
  const Vector3 v(1, 2, 3);
  const h::Vector4<double> q(0, 0, 0, 1);
  const h::Reference<double> r{v, v, v, v, v, 0, 0, q, v, v, 2 * v};
  expect(h::reference_from_ned(r).velocity_only == 2 * v, "the reference's last field");
  const h::Setpoint<double> setpoint{5, v, q};
  expect(setpoint.thrust == 5 && setpoint.rate_body == v && setpoint.quaternion_xyzw == q, "Setpoint");
  const h::Extras<double> extras{&kSignal, v.data()};
  expect(extras.signals == &kSignal && extras.specific_force == v.data(), "Extras");
}

/// Climbs at a commanded velocity, with an accelerometer and a load of 2 N.
void check_flight(Controller& controller) {
  h::State<double> state;
  h::Reference<double> reference;
  reference.velocity[2] = 0.3;
  reference.velocity_only[2] = 1;
  Vector3 felt(0, 0, 9.8);
  for (int k = 0; k < 1000; ++k) {
    const h::Status status = controller.step(state, reference, 0.01, {&kSignal, felt.data()});
    expect(!(status & (h::kInvalidSignal | h::kGrounded)), "a step's status");
    felt[2] += ((controller.setpoint().thrust - 2) / 2 - felt[2]) / 3;
    state.velocity_world[2] += 0.01 * (felt[2] - 9.8);
    state.position += 0.01 * state.velocity_world;
  }
  expect(std::abs(state.velocity_world[2] - 0.3) < 0.02 && state.position[2] > 2, "the climb");
  expect(std::abs(controller.setpoint().thrust - 21.6) < 0.2, "the thrust");
  expect(controller.step(state, reference) & h::kInvalidSignal, "a missing signal");
}

void check_setpoint(Controller& controller) {
  controller.reset();
  for (int k = 0; k < 20; ++k) {
    controller.step({}, {Vector3(1, 0, 0)}, 0.01, {&kSignal});
  }
  const h::Setpoint<double> setpoint = controller.setpoint();
  expect(setpoint.quaternion_xyzw[1] > 1e-3 && std::abs(setpoint.quaternion_xyzw.norm() - 1) < 1e-9,
         "it pitches towards the reference");
  controller.set_airborne(h::Airborne::kNo);
  controller.reset();
  expect(controller.airborne() == h::Airborne::kNo && controller.step({}, {}) & h::kGrounded, "the ground");
}

}  // namespace

int main() {
  check_layouts();
  h::Config<double, 1> config = kConfig;
  config.gains = h::default_gains(config);
  expect(config.gains.position[0] == h::default_gains(config, h::Style::kRobust).position[0] &&
             config.gains.position[0] < h::default_gains(config, h::Style::kPrecise).position[0],
         "the styles");
  Controller controller(config, &kNetwork);
  expect(controller.error() == nullptr && controller.airborne() == h::Airborne::kDetect, "the start");
  controller.set_airborne(h::Airborne::kYes);
  check_flight(controller);

  const Controller::Weights learned = controller.weights();
  h::Config<double, 1> changed = config;
  changed.gains.position[0] = -1;
  expect(!controller.retune(changed, &kNetwork), "invalid gains");
  changed.gains.position[0] = config.gains.position[0] / 2;
  expect(controller.retune(changed, &kNetwork) && controller.weights() == learned, "other gains");
  check_setpoint(controller);
  return failures;
}
