// M(q), V(q) and g(q) of the tethered vehicle. train.py has the same three functions in torch.
#pragma once

#include <cmath>
#include <hamadapt/hamadapt.hpp>

struct Tethered {
  using Pose = hamadapt::Pose<float>;
  using Matrix6 = hamadapt::Matrix6<float>;

  /// The added mass in heave grows near the sea floor, z = 0.
  [[nodiscard]] Matrix6 mass(const Pose& pose) const {
    const float heave = 18 + 12 * std::exp(-pose.position.z());
    return hamadapt::Vector6<float>(14, 14, heave, 0.5F, 0.5F, 0.7F).asDiagonal();
  }

  /// An elastic tether of 8 N/m runs from the origin to the tail.
  [[nodiscard]] float potential(const Pose& pose) const {
    return 8 * (pose.position - 0.2F * pose.rotation.col(0)).squaredNorm() / 2;
  }

  /// The floor also spoils the vertical thruster's flow.
  [[nodiscard]] Matrix6 input_matrix(const Pose& pose) const {
    Matrix6 input = Matrix6::Identity();
    input(2, 2) -= 0.4F * std::exp(-pose.position.z());
    return input;
  }
};
