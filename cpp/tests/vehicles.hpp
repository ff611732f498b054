// Vehicles and a random network for the C++ tests.
#pragma once

#include <algorithm>
#include <random>

#include "hamadapt/controller.hpp"
#include "hamadapt/gains.hpp"

template <typename S>
hamadapt::Vehicle<S, 4> quadrotor() {
  hamadapt::Vehicle<S, 4> vehicle{};
  vehicle.actuators = 4;
  vehicle.multirotor = true;
  const double diagonal[6] = {0.03, 0.03, 0.03, 1.4e-5, 1.4e-5, 2.9e-5};
  const double arms[4][3] = {
      {0.03, -0.03, 0.03}, {-0.03, -0.03, -0.03}, {-0.03, 0.03, 0.03}, {0.03, 0.03, -0.03}};
  for (int i = 0; i < 6; ++i) {
    vehicle.free_axes[i] = true;
    vehicle.mass_matrix[i][i] = static_cast<S>(diagonal[i]);
    for (int j = 0; j < 4 && i >= 2; ++j) {
      vehicle.input_matrix[i][j] = i == 2 ? S(1) : static_cast<S>(arms[j][i - 3]);
      vehicle.command_max[j] = S(0.15);
    }
  }
  vehicle.potential_position[2] = S(0.03 * 9.81);
  vehicle.lag = S(0.05);
  return vehicle;
}

/// Moves in a plane, with its centre of mass off the origin and a pull to one heading.
template <typename S>
hamadapt::Vehicle<S, 4> planar_body() {
  hamadapt::Vehicle<S, 4> vehicle{};
  vehicle.actuators = 3;
  const int axes[3] = {0, 1, 5};
  for (int j = 0; j < 3; ++j) {
    vehicle.free_axes[axes[j]] = true;
    vehicle.input_matrix[axes[j]][j] = 1;
    vehicle.command_min[j] = -20;
    vehicle.command_max[j] = 30;
  }
  for (int i = 0; i < 6; ++i) {
    vehicle.mass_matrix[i][i] = i < 3 ? 10 : 1;
  }
  vehicle.mass_matrix[1][5] = vehicle.mass_matrix[5][1] = 1;
  vehicle.potential_rotation[0][0] = -2;
  return vehicle;
}

/// Four one-way thrusters in a plane: one more than it has axes.
template <typename S>
hamadapt::Vehicle<S, 4> one_way_body() {
  hamadapt::Vehicle<S, 4> vehicle = planar_body<S>();
  vehicle.actuators = 4;
  for (const int axis : {0, 1, 5}) {
    vehicle.input_matrix[axis][3] = -1;
  }
  std::fill_n(vehicle.command_min, 4, S(0));
  std::fill_n(vehicle.command_max, 4, S(30));
  return vehicle;
}

template <typename S>
hamadapt::Config<S, 4> above_autopilot(hamadapt::Output output, hamadapt::Law law, S delay) {
  hamadapt::Config<S, 4> config{quadrotor<S>(), {}, law, S(0.02), delay, output, {S(0.07), S(0.2)}};
  config.vehicle.actuators = 1;
  config.vehicle.command_max[0] = S(0.6);
  config.vehicle.input_matrix[3][0] = config.vehicle.input_matrix[4][0] = config.vehicle.input_matrix[5][0] =
      0;
  config.gains = hamadapt::default_gains(config);
  return config;
}

template <typename S>
hamadapt::Config<S, 4> config_of(const hamadapt::Vehicle<S, 4>& vehicle, hamadapt::Law law, S delay = 0) {
  const S period = S(0.005);
  return {vehicle, hamadapt::default_gains(vehicle, law, period, delay), law, period, delay};
}

inline std::mt19937_64 repeatable() {
  return std::mt19937_64(1);  // NOLINT(bugprone-random-generator-seed): the tests are to repeat
}

inline hamadapt::Network<float, 6> random_network(std::mt19937_64& random) {
  std::normal_distribution<float> normal;
  hamadapt::Network<float, 6> network{};
  network.inputs = hamadapt::kSignals;
  network.features = 6;
  for (int i = 0; i < hamadapt::kSignals; ++i) {
    network.input_index[i] = i;
    network.input_low[i] = -5;
    network.input_high[i] = 5;
    network.input_scale[i] = 1;
    for (float& weight : network.hidden_weight[i]) {
      weight = 0.3F * normal(random);
    }
  }
  for (auto& row : network.output_weight) {
    for (int k = 0; k < 36; ++k) {
      row[k] = (k < 18 ? 0.03F : 0.001F) * normal(random);
    }
  }
  for (int k = 0; k < 6; ++k) {
    network.prior_mean[k] = 0.02F * normal(random);
    network.prior_variance[k] = 1e-3F;
  }
  return network;
}
