// The paper's (M, V, g). With momentum P = M zeta and body twist zeta = (v, omega):
//
//     dP/dt = P^x zeta - q^x' dH/dq + g(q) f + d
#pragma once

#include <cstring>
#include <limits>

#include "hamadapt/geometry.hpp"

namespace hamadapt {
namespace detail {

/// A Pose, in the step's own types.
template <typename S>
struct Place {
  V3<S> position;
  M3<S> rotation;

  static Place origin() { return {{}, {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}}; }
};

/// Inverts the block of a symmetric matrix on the chosen axes, and zeroes the rest. False if that
/// block is not positive definite.
template <typename S>
bool invert_block(S (&m)[6][6], const bool* axes) {
  S diagonal[6];
  for (int i = 0; i < 6; ++i) {
    diagonal[i] = m[i][i];
    for (int j = 0; j < 6; ++j) {
      m[i][j] = axes[i] && axes[j] ? m[i][j] : S(0);
    }
  }
  for (int k = 0; k < 6; ++k) {
    if (!axes[k]) {
      continue;
    }
    if (!(m[k][k] > S(1e-6) * diagonal[k] && diagonal[k] > 0)) {
      return false;
    }
    const S inverse = 1 / m[k][k];
    m[k][k] = 1;
    for (S& entry : m[k]) {
      entry *= inverse;
    }
    for (int i = 0; i < 6; ++i) {
      const S factor = i == k ? S(0) : m[i][k];
      m[i][k] -= factor;
      for (int j = 0; j < 6; ++j) {
        m[i][j] -= factor * m[k][j];
      }
    }
  }
  return true;
}

/// M and g at one pose, with their inverses on the axes that move and are driven.
template <typename S, int A>
struct BodyMatrices {
  M6<S> mass;
  M6<S> inverse_mass;
  V6<S> input[A];  // column by column
  S inverse_input[6][A];

  /// Fills in the inverses.
  bool invert(const bool* free_axes, const bool* driven_axes) {
    auto& gram = inverse_mass.entries;  // borrowed to spare the stack
    std::memset(gram, 0, sizeof gram);
    S column[6];
    for (const V6<S>& each : input) {
      store(each, column);
      for (int i = 0; i < 6; ++i) {
        for (int k = 0; k < 6; ++k) {
          gram[i][k] += column[i] * column[k];
        }
      }
    }
    const bool controllable = invert_block(gram, driven_axes);
    for (int j = 0; j < A; ++j) {
      store(input[j], column);
      for (int i = 0; i < 6; ++i) {
        inverse_input[i][j] = 0;
        for (int k = 0; k < 6; ++k) {
          inverse_input[i][j] += column[k] * gram[k][i];
        }
      }
    }
    mass.update();
    inverse_mass = mass;
    const bool definite = invert_block(inverse_mass.entries, free_axes);
    inverse_mass.update();
    return definite && controllable;
  }

  /// g^+ `wrench`.
  [[nodiscard]] HAMADAPT_INLINE PerActuator<S, A> output(const V6<S>& wrench) const {
    const auto& g = inverse_input;
    const V3<S> force = wrench.linear;
    const V3<S> torque = wrench.angular;
    PerActuator<S, A> each;  // NOLINT(*-member-init): filled below
    for (int j = 0; j < A; ++j) {
      each[j] = (g[0][j] * force.x() + g[1][j] * force.y() + g[2][j] * force.z()) +
                (g[3][j] * torque.x() + g[4][j] * torque.y() + g[5][j] * torque.z());
    }
    return each;
  }

  /// g f.
  [[nodiscard]] HAMADAPT_INLINE V6<S> wrench(const PerActuator<S, A>& output) const {
    return combine(input, output.values, A);
  }
};

/// P^x zeta: the Coriolis and gyroscopic terms.
template <typename S>
HAMADAPT_INLINE V6<S> coriolis(const V6<S>& momentum, const V6<S>& twist) {
  return {cross(momentum.linear, twist.angular),
          cross(momentum.angular, twist.angular) + cross(momentum.linear, twist.linear)};
}

template <typename S>
V6<S> mask_of(const bool (&axes)[6]) {
  S mask[6];
  for (int i = 0; i < 6; ++i) {
    mask[i] = axes[i] ? S(1) : S(0);
  }
  return v6(mask);
}

template <typename S, int A>
V6<S> free_mask(const Vehicle<S, A>& vehicle) {
  return mask_of<S>(vehicle.free_axes);
}

/// Its weight has no moment, and no drive has a loop of its own.
template <typename S, int A>
constexpr bool is_plain(const Vehicle<S, A>& vehicle) {
  bool plain = vehicle.speed_lag == 0;
  for (const auto& row : vehicle.potential_rotation) {
    plain = plain && row[0] == 0 && row[1] == 0 && row[2] == 0;
  }
  return plain;
}

template <typename S, int A>
constexpr Kind kind_of(const Vehicle<S, A>& vehicle) {
  const bool tilts = vehicle.multirotor || vehicle.kind == Kind::kMultirotor;
  return !tilts ? vehicle.kind : vehicle.actuators == 1 ? Kind::kAboveAutopilot : Kind::kMultirotor;
}

/// Whether it is a multirotor, above an autopilot or not.
template <typename S, int A>
constexpr bool tilts(const Vehicle<S, A>& vehicle) {
  return kind_of(vehicle) == Kind::kMultirotor || kind_of(vehicle) == Kind::kAboveAutopilot;
}

/// Flags the axes along which the actuators push independently, and returns their number.
template <typename S, int A>
int driven_axes(const Vehicle<S, A>& vehicle, bool (&driven)[6]) {
  const int first = tilts(vehicle) ? 2 : 0;
  const int last = kind_of(vehicle) == Kind::kAboveAutopilot ? 2 : 5;
  int count = 0;
  for (int i = 0; i < 6; ++i) {
    driven[i] = vehicle.free_axes[i] && !vehicle.passive_axes[i] && i >= first && i <= last;
    count += driven[i] ? 1 : 0;
  }
  return count;
}

/// Whether there are actuators to spare.
template <typename S, int A>
bool is_redundant(const Vehicle<S, A>& vehicle) {
  bool driven[6];
  return vehicle.actuators > driven_axes(vehicle, driven);
}

/// The actuators' authority on each axis: the unit of the estimator's and the network's channels.
/// The three forces share one unit, so that it does not depend on the frame.
template <typename S, int A>
void wrench_scale(const Vehicle<S, A>& vehicle, S (&scale)[6]) {
  for (int i = 0; i < 6; ++i) {
    scale[i] = 0;
    for (int j = 0; j < smaller(vehicle.actuators, A) && vehicle.free_axes[i]; ++j) {
      scale[i] +=
          std::abs(vehicle.input_matrix[i][j]) * (vehicle.command_max[j] - vehicle.command_min[j]) / 2;
    }
  }
  scale[0] = scale[1] = scale[2] = larger(scale[0], larger(scale[1], scale[2]));
  for (int i = 0; i < 6; ++i) {
    if (vehicle.passive_axes[i] && i >= 3) {  // the force, at the radius of gyration
      scale[i] = scale[0] * std::sqrt(vehicle.mass_matrix[i][i] / vehicle.mass_matrix[0][0]);
    }
    scale[i] = scale[i] > 0 ? scale[i] : 1;
  }
}

/// The angular acceleration about `axis` (3 to 5) that a hovering multirotor has at no cost in thrust.
template <typename S, int A>
S spare_turning(const Vehicle<S, A>& vehicle, const BodyMatrices<S, A>& matrices, int axis) {
  S torque = S(1e18);
  for (int j = 0; j < vehicle.actuators; ++j) {
    const S hover = matrices.inverse_input[2][j] * vehicle.potential_position[2];
    const S room =
        larger(smaller(vehicle.command_max[j] - hover, hover - vehicle.command_min[j]), hover / 10);
    torque = smaller(torque, room / larger(std::abs(matrices.inverse_input[axis][j]), S(1e-12)));
  }
  return torque / vehicle.mass_matrix[axis][axis];
}

/// d(zeta)/dt under an applied wrench, g f + d.
template <typename Body, typename S>
HAMADAPT_INLINE V6<S> twist_rate(const Body& body, const Place<S>& place, const V6<S>& twist,
                                 const V6<S>& wrench) {
  const auto& matrices = body.at(place);
  return matrices.inverse_mass * (coriolis(matrices.mass * twist, twist) + body.pose_wrench(place, twist) +
                                  wrench - body.mass_rate(place, twist, twist));
}

}  // namespace detail

/// The built-in body: constant M and g, and a potential that is linear in the pose. The members other
/// than configure() are for the controller. A `Plain` one has code only for a vehicle that is_plain().
template <typename S, int A, bool Plain = false>
class RigidBody {
 public:
  /// False if M is not positive definite, or g cannot drive the axes that it has to.
  bool configure(const Vehicle<S, A>& vehicle) {
    for (int i = 0; i < 6; ++i) {
      for (int j = 0; j < 6; ++j) {
        matrices_.mass.entries[i][j] = vehicle.mass_matrix[i][j];
      }
    }
    const auto& g = vehicle.input_matrix;
    for (int j = 0; j < A; ++j) {
      matrices_.input[j] = j < vehicle.actuators
                               ? detail::V6<S>{{g[0][j], g[1][j], g[2][j]}, {g[3][j], g[4][j], g[5][j]}}
                               : detail::V6<S>{};
    }
    position_gradient_ = detail::v3(vehicle.potential_position);
    const auto& rows = vehicle.potential_rotation;
    rotation_gradient_ = {detail::v3(rows[0]), detail::v3(rows[1]), detail::v3(rows[2])};
    const S moment =
        squared(rotation_gradient_.x) + squared(rotation_gradient_.y) + squared(rotation_gradient_.z);
    drive_rate_ = !Plain && vehicle.speed_lag > 0 ? 1 / vehicle.speed_lag : S(0);
    is_plain_ = Plain || detail::is_plain(vehicle);
    bool driven[6];
    detail::driven_axes(vehicle, driven);
    return matrices_.invert(vehicle.free_axes, driven) && moment + squared(position_gradient_) < S(1e30);
  }

  [[nodiscard]] HAMADAPT_INLINE const detail::BodyMatrices<S, A>& at(
      const detail::Place<S>& /*place*/) const {
    return matrices_;
  }

  /// -q^x' dH/dq, and the pull of a drive's own loop.
  [[nodiscard]] HAMADAPT_INLINE detail::V6<S> pose_wrench(const detail::Place<S>& place,
                                                          const detail::V6<S>& twist) const {
    const detail::V6<S> weight{-into(place.rotation, position_gradient_), {}};
    return Plain || is_plain_ ? weight : weight + moment_and_drive(place.rotation, twist);
  }

  /// (dM/dt) `vector`, while the body moves with `twist`.
  [[nodiscard]] HAMADAPT_INLINE detail::V6<S> mass_rate(const detail::Place<S>& /*place*/,
                                                        const detail::V6<S>& /*twist*/,
                                                        const detail::V6<S>& /*vector*/) const {
    return {};
  }

 private:
  [[nodiscard]] HAMADAPT_APART detail::V6<S> moment_and_drive(const detail::M3<S>& rotation,
                                                              const detail::V6<S>& twist) const {
    const detail::M3<S> rows = transposed(rotation);
    const detail::V3<S> moment = cross(rows.x, rotation_gradient_.x) + cross(rows.y, rotation_gradient_.y) +
                                 cross(rows.z, rotation_gradient_.z);
    return detail::V6<S>{{}, moment} - matrices_.mass * twist * drive_rate_;
  }

  detail::BodyMatrices<S, A> matrices_{};
  detail::V3<S> position_gradient_{};
  detail::M3<S> rotation_gradient_{};  // row by row
  S drive_rate_ = 0;                   // 1/s
  bool is_plain_ = true;
};

/// A body of your own. `Model` has three const functions of a Pose<S>:
/// `Matrix6<S> mass`, `S potential` and `Matrix<S, 6, A> input_matrix`. Their derivatives are taken by
/// central differences. The Vehicle gives the limits, the lag and the free axes, and its M and g, at
/// a typical pose, set the scale of the gains.
template <typename S, int A, typename Model>
class CustomBody {
 public:
  CustomBody() = default;
  explicit CustomBody(const Model& model) : model_(model) {}

  bool configure(const Vehicle<S, A>& vehicle) {
    for (int i = 0; i < 6; ++i) {
      free_axes_[i] = vehicle.free_axes[i];
    }
    detail::driven_axes(vehicle, driven_axes_);
    return !detail::tilts(vehicle) && vehicle.speed_lag == 0 &&
           !std::isnan(at(Place::origin()).inverse_input[0][0]);
  }

  /// Where M or g is singular the inverse holds a NaN, which the step reports as kNumerical.
  [[nodiscard]] detail::BodyMatrices<S, A> at(const detail::Place<S>& place) const {
    detail::BodyMatrices<S, A> matrices{mass(place), {}, {}, {}};
    const Matrix<S, 6, A> input = model_.input_matrix(pose(place));
    for (int j = 0; j < A; ++j) {
      matrices.input[j] = detail::v6(input.col(j).data());
    }
    if (!matrices.invert(free_axes_, driven_axes_)) {
      matrices.inverse_input[0][0] = std::numeric_limits<S>::quiet_NaN();
    }
    return matrices;
  }

  /// At a fixed momentum, -dH/dq is the derivative of the Lagrangian at a fixed twist.
  [[nodiscard]] detail::V6<S> pose_wrench(const detail::Place<S>& place, const detail::V6<S>& twist) const {
    const auto lagrangian = [&](const Place& q) {
      const V6 momentum = mass(q) * twist;
      return (dot(twist.linear, momentum.linear) + dot(twist.angular, momentum.angular)) / 2 -
             model_.potential(pose(q));
    };
    S wrench[6];
    for (int i = 0; i < 6; ++i) {
      S axis[6] = {};
      axis[i] = 1;
      const V6 along = detail::v6(axis);
      wrench[i] =
          (lagrangian(moved(place, along * kStep)) - lagrangian(moved(place, along * -kStep))) / (2 * kStep);
    }
    return detail::v6(wrench);
  }

  [[nodiscard]] detail::V6<S> mass_rate(const detail::Place<S>& place, const detail::V6<S>& twist,
                                        const detail::V6<S>& vector) const {
    return (mass(moved(place, twist * kStep)) * vector - mass(moved(place, twist * -kStep)) * vector) *
           (1 / (2 * kStep));
  }

 private:
  using Place = detail::Place<S>;
  using V6 = detail::V6<S>;

  static constexpr S kStep = sizeof(S) > 4 ? S(1e-5) : S(5e-3);

  static Pose<S> pose(const Place& place) { return {to_eigen(place.position), to_eigen(place.rotation)}; }

  static Place moved(const Place& place, const V6& step) {
    const detail::M3<S>& r = place.rotation;
    const detail::M3<S> turned = rotation_of(detail::turn<S>({{}, 1}, step.angular));
    return {place.position + r * step.linear, {r * turned.x, r * turned.y, r * turned.z}};
  }

  [[nodiscard]] detail::M6<S> mass(const Place& place) const {
    const Matrix6<S> given = model_.mass(pose(place));
    detail::M6<S> matrix{};
    for (int i = 0; i < 6; ++i) {
      for (int j = 0; j < 6; ++j) {
        matrix.entries[i][j] = given(i, j);
      }
    }
    matrix.update();
    return matrix;
  }

  Model model_{};
  bool free_axes_[6] = {true, true, true, true, true, true};
  bool driven_axes_[6] = {true, true, true, true, true, true};
};

/// d(zeta)/dt of a configured body under an applied wrench, g f + d.
template <typename Body, typename S>
Vector6<S> acceleration(const Body& body, const Pose<S>& pose, const Vector6<S>& twist,
                        const Vector6<S>& wrench) {
  const detail::Place<S> place{detail::v3(pose.position), detail::m3(pose.rotation)};
  return to_eigen(detail::twist_rate(body, place, detail::v6(twist.data()), detail::v6(wrench.data())));
}

}  // namespace hamadapt
