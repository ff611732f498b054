// An exported controller with two more functions, which fly it for long times and show its estimate.
#include <cstdint>

#include "hamadapt_controller.cpp"  // NOLINT(bugprone-suspicious-include): to reach the controller inside

namespace {

/// Uniform, with a standard deviation of 1.
double noise() {
  static std::uint64_t seed = 1;
  seed = seed * 6364136223846793005U + 1442695040888963407U;
  return (static_cast<double>(seed >> 11U) / 9007199254740992.0 - 0.5) * 3.4641;
}

double position[3] = {0, 0, 1};
double q[4] = {0, 0, 0, 1};
double velocity[3];
double rate[3];

double output[HAMADAPT_ACTUATORS];
double gust[3];

/// One period of a multirotor whose first rotor gives the share `first`, with a `push` in m/s^2.
void advance(const float* thrust, double first, const double (&push)[3]) {
  const auto& vehicle = constants::kConfig.vehicle;
  const double dt = HAMADAPT_PERIOD;
  for (int j = 0; j < HAMADAPT_ACTUATORS; ++j) {
    output[j] +=
        (thrust[j] - output[j]) * (output[j] > 0 && vehicle.lag > 0 ? -std::expm1(-dt / vehicle.lag) : 1);
  }
  double wrench[6] = {};
  for (int i = 0; i < 6; ++i) {
    for (int j = 0; j < HAMADAPT_ACTUATORS; ++j) {
      wrench[i] += vehicle.input_matrix[i][j] * output[j] * (j == 0 ? first : 1);
    }
  }
  const double weight = vehicle.potential_position[2];
  const double force[3] = {2 * (q[0] * q[2] + q[1] * q[3]) * wrench[2],
                           2 * (q[1] * q[2] - q[0] * q[3]) * wrench[2],
                           (1 - 2 * (q[0] * q[0] + q[1] * q[1])) * wrench[2] - weight};
  double turned[4] = {0, 0, 0, q[3]};
  for (int i = 0; i < 3; ++i) {
    velocity[i] += dt * (force[i] / vehicle.mass_matrix[i][i] + push[i]);
    position[i] += dt * velocity[i];
    rate[i] += dt * wrench[3 + i] / vehicle.mass_matrix[3 + i][3 + i];
  }
  for (int i = 0; i < 3; ++i) {
    const int j = (i + 1) % 3;
    const int k = (i + 2) % 3;
    turned[i] = q[i] + dt / 2 * (q[3] * rate[i] + q[j] * rate[k] - q[k] * rate[j]);
    turned[3] -= dt / 2 * q[i] * rate[i];
  }
  const double length = std::hypot(std::hypot(turned[0], turned[1]), std::hypot(turned[2], turned[3]));
  for (int i = 0; i < 4; ++i) {
    q[i] = turned[i] / length;
  }
}

uint32_t control(const hamadapt_reference& reference, double scale, float* thrust) {
  hamadapt_state state;
  for (int i = 0; i < 3; ++i) {
    state.position[i] = static_cast<float>(position[i] + scale * 0.001 * noise());
    state.quaternion_xyzw[i] = static_cast<float>(q[i]);
    state.velocity_world[i] = static_cast<float>(velocity[i] + scale * 0.01 * noise());
    state.rate_body[i] = static_cast<float>(rate[i] + scale * 0.01 * noise());
  }
  state.quaternion_xyzw[3] = static_cast<float>(q[3]);
  return hamadapt_step(&state, &reference, HAMADAPT_PERIOD, true, thrust);
}

}  // namespace

/// Healthy, in 3 m/s of wind with `gusts` of that RMS, on a circle of that `radius` at 1 rad/s which starts
/// from rest. Returns the RMS error after 2 s, and leaves the greatest error of an efficiency in `wrong`.
extern "C" double probe_fly(int steps, double gusts, double radius, double* wrong) {
  constexpr double kDrag = 0.25;   // 1/s
  constexpr double kGustTime = 2;  // s
  constexpr double kSettling = 2;  // s
  const double dt = HAMADAPT_PERIOD;
  double squares = 0;
  for (int step = 0; step < steps; ++step) {
    const double time = step * dt;
    const double along[2] = {std::sin(time), std::cos(time)};
    hamadapt_reference reference{};
    double push[3];
    for (int i = 0; i < 2; ++i) {
      const double turned = i == 0 ? along[1] : -along[0];
      reference.position[i] = static_cast<float>(radius * (along[i] - i));
      reference.velocity[i] = static_cast<float>(radius * turned);
      reference.acceleration[i] = static_cast<float>(-radius * along[i]);
      reference.jerk[i] = -reference.velocity[i];
      reference.snap[i] = -reference.acceleration[i];
    }
    reference.position[2] = 1;
    for (int i = 0; i < 3; ++i) {
      gust[i] += -gust[i] * dt / kGustTime + std::sqrt(2 * dt / kGustTime) * noise();
      push[i] = kDrag * ((i == 0 ? 3 : 0) + gusts * gust[i] - velocity[i]);
      squares += time > kSettling ? std::pow(position[i] - reference.position[i], 2) : 0;
    }
    float thrust[HAMADAPT_ACTUATORS];
    control(reference, 2, thrust);
    advance(thrust, 1, push);
  }
  *wrong = instance().controller.weights().segment(6, HAMADAPT_ACTUATORS).cwiseAbs().maxCoeff();
  return std::sqrt(squares / (steps - kSettling / dt));
}

/// Hovers on with a weak rotor, a steady push and sensor noise of this `scale`. Returns all the status bits
/// seen.
extern "C" uint32_t probe_hover(int steps, double scale, double* covariance, double* distance) {
  hamadapt_reference reference{};
  reference.position[2] = 1;
  uint32_t seen = 0;
  for (int step = 0; step < steps; ++step) {
    float thrust[HAMADAPT_ACTUATORS];
    seen |= control(reference, scale, thrust);
    advance(thrust, 0.9, {0.981, 0, 0});
  }
  constexpr int kSize = 6 + HAMADAPT_ACTUATORS + constants::kFeatures;
  for (int i = 0; i < kSize * kSize; ++i) {
    covariance[i] = instance().controller.covariance()(i / kSize, i % kSize);
  }
  *distance = std::hypot(position[0], position[1], position[2] - 1);
  return seen;
}
