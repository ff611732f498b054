// An exported controller with one more function, which hovers it and shows its covariance.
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

/// One period of a multirotor with no lag, a weak first rotor and a steady push along x.
void advance(const float* thrust) {
  const auto& vehicle = constants::kConfig.vehicle;
  const double dt = HAMADAPT_PERIOD;
  double wrench[6] = {};
  for (int i = 0; i < 6; ++i) {
    for (int j = 0; j < HAMADAPT_ACTUATORS; ++j) {
      wrench[i] += vehicle.input_matrix[i][j] * thrust[j] * (j == 0 ? 0.9 : 1);
    }
  }
  const double weight = vehicle.potential_position[2];
  const double force[3] = {2 * (q[0] * q[2] + q[1] * q[3]) * wrench[2] + 0.1 * weight,
                           2 * (q[1] * q[2] - q[0] * q[3]) * wrench[2],
                           (1 - 2 * (q[0] * q[0] + q[1] * q[1])) * wrench[2] - weight};
  double turned[4] = {0, 0, 0, q[3]};
  for (int i = 0; i < 3; ++i) {
    velocity[i] += dt * force[i] / vehicle.mass_matrix[i][i];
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

}  // namespace

/// Carries on for `steps` with sensor noise of this `scale`. Returns all the status bits seen.
extern "C" uint32_t probe_hover(int steps, double scale, double* covariance, double* distance) {
  hamadapt_reference reference{};
  reference.position[2] = 1;
  uint32_t seen = 0;
  for (int step = 0; step < steps; ++step) {
    hamadapt_state state;
    for (int i = 0; i < 3; ++i) {
      state.position[i] = static_cast<float>(position[i] + scale * 0.001 * noise());
      state.quaternion_xyzw[i] = static_cast<float>(q[i]);
      state.velocity_world[i] = static_cast<float>(velocity[i] + scale * 0.01 * noise());
      state.rate_body[i] = static_cast<float>(rate[i] + scale * 0.01 * noise());
    }
    state.quaternion_xyzw[3] = static_cast<float>(q[3]);
    float thrust[HAMADAPT_ACTUATORS];
    seen |= hamadapt_step(&state, &reference, HAMADAPT_PERIOD, true, thrust);
    advance(thrust);
  }
  constexpr int kSize = 6 + HAMADAPT_ACTUATORS + constants::kFeatures;
  for (int i = 0; i < kSize * kSize; ++i) {
    covariance[i] = instance().controller.covariance()(i / kSize, i % kSize);
  }
  *distance = std::hypot(position[0], position[1], position[2] - 1);
  return seen;
}
