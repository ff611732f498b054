// The paper's (M, V, g). With momentum P = M zeta and body twist zeta = (v, omega):
//
//     dP/dt = drift(q, zeta) + g(q) f + d,    drift = P^x zeta - q^x' dH/dq
#pragma once

#include "hamadapt/geometry.hpp"

namespace hamadapt {
namespace detail {

/// Inverts the block of a symmetric matrix on the axes where `mask` is 1, and zeroes the rest.
/// False if that block is not positive definite.
template <typename S>
bool invert_block(Matrix6<S>& m, const Vector6<S>& mask) {
  const Vector6<S> diagonal = m.diagonal();
  for (int k = 0; k < 6; ++k) {
    if (mask[k] == 0) {
      m.row(k).setZero();
      m.col(k).setZero();
      continue;
    }
    if (!(m(k, k) > S(1e-6) * diagonal[k] && diagonal[k] > 0)) {
      return false;
    }
    const S inverse = 1 / m(k, k);
    Vector6<S> column = m.col(k);
    column[k] = 0;
    m.col(k).setZero();
    m(k, k) = 1;
    for (int j = 0; j < 6; ++j) {
      m(k, j) *= inverse;
      const S pivot_row = m(k, j);
      m.col(j) -= column * pivot_row;
    }
  }
  return true;
}

/// M and g at one pose, with their inverses on the axes that move and are driven.
template <typename S, int A>
struct BodyMatrices {
  Matrix6<S> mass;
  Matrix6<S> inverse_mass;
  Matrix<S, 6, A> input;
  Matrix<S, A, 6> inverse_input;

  bool invert(const Vector6<S>& free, const Vector6<S>& driven) {
    inverse_mass.noalias() = input.lazyProduct(input.transpose());  // borrowed to spare the stack
    const bool controllable = invert_block(inverse_mass, driven);
    inverse_input.noalias() = input.transpose().lazyProduct(inverse_mass);
    inverse_mass = mass;
    return invert_block(inverse_mass, free) && controllable;
  }
};

/// P^x zeta: the Coriolis and gyroscopic terms.
template <typename S>
Vector6<S> coriolis(const Vector6<S>& momentum, const Vector6<S>& twist) {
  const Vector3<S> p = linear(momentum);
  const Vector3<S> rate = angular(twist);
  return stack<S>(p.cross(rate), angular(momentum).cross(rate) + p.cross(linear(twist)));
}

template <typename S, int A>
Vector6<S> free_mask(const Vehicle<S, A>& vehicle) {
  Vector6<S> mask;
  for (int i = 0; i < 6; ++i) {
    mask[i] = vehicle.free_axes[i] ? S(1) : S(0);
  }
  return mask;
}

}  // namespace detail

/// The built-in body: constant M and g, and a potential that is linear in the pose.
template <typename S, int A>
class RigidBody {
 public:
  /// False if M is not positive definite, or g cannot drive the axes that it has to.
  bool configure(const Vehicle<S, A>& vehicle) {
    for (int i = 0; i < 6; ++i) {
      for (int j = 0; j < 6; ++j) {
        matrices_.mass(i, j) = vehicle.mass_matrix[i][j];
      }
      for (int j = 0; j < A; ++j) {
        matrices_.input(i, j) = j < vehicle.actuators ? vehicle.input_matrix[i][j] : S(0);
      }
    }
    position_gradient_ = detail::vector3(vehicle.potential_position);
    for (int i = 0; i < 3; ++i) {
      rotation_gradient_.row(i) = detail::vector3(vehicle.potential_rotation[i]);
    }
    has_moment_ = !rotation_gradient_.isZero(0);
    const Vector6<S> free = detail::free_mask(vehicle);
    Vector6<S> driven = free;
    if (vehicle.multirotor) {
      driven.template head<2>().setZero();
    }
    return matrices_.invert(free, driven) && position_gradient_.allFinite() && rotation_gradient_.allFinite();
  }

  [[nodiscard]] const detail::BodyMatrices<S, A>& at(const Pose<S>& /*pose*/) const { return matrices_; }

  /// -q^x' dH/dq.
  [[nodiscard]] Vector6<S> pose_wrench(const Pose<S>& pose, const Vector6<S>& /*twist*/) const {
    Vector3<S> torque = Vector3<S>::Zero();
    if (has_moment_) {
      for (int i = 0; i < 3; ++i) {
        torque += pose.rotation.row(i).cross(rotation_gradient_.row(i)).transpose();
      }
    }
    return detail::stack<S>(-(pose.rotation.transpose() * position_gradient_), torque);
  }

  /// (dM/dt) `vector`, while the body moves with `twist`.
  [[nodiscard]] Vector6<S> mass_rate(const Pose<S>& /*pose*/, const Vector6<S>& /*twist*/,
                                     const Vector6<S>& /*vector*/) const {
    return Vector6<S>::Zero();
  }

 private:
  detail::BodyMatrices<S, A> matrices_;
  Vector3<S> position_gradient_;
  Matrix3<S> rotation_gradient_;
  bool has_moment_ = false;
};

/// A fully actuated body of your own. `Model` has three const functions of a Pose<S>:
/// `Matrix6<S> mass`, `S potential` and `Matrix<S, 6, A> input_matrix`. Their derivatives are taken by
/// central differences. The Vehicle gives the limits, the lag and the free axes, and its M and g, at
/// a typical pose, set the scale of the gains.
template <typename S, int A, typename Model>
class CustomBody {
 public:
  CustomBody() = default;
  explicit CustomBody(const Model& model) : model_(model) {}

  bool configure(const Vehicle<S, A>& vehicle) {
    free_ = detail::free_mask(vehicle);
    const Pose<S> origin{Vector3<S>::Zero(), Matrix3<S>::Identity()};
    return !vehicle.multirotor && at(origin).inverse_input.allFinite();
  }

  /// Where M or g is singular the inverse is NaN, which the step reports as kNumerical.
  [[nodiscard]] detail::BodyMatrices<S, A> at(const Pose<S>& pose) const {
    detail::BodyMatrices<S, A> matrices;
    matrices.mass = model_.mass(pose);
    matrices.input = model_.input_matrix(pose);
    if (!matrices.invert(free_, free_)) {
      matrices.inverse_input.setConstant(std::numeric_limits<S>::quiet_NaN());
    }
    return matrices;
  }

  /// At a fixed momentum, -dH/dq is the derivative of the Lagrangian at a fixed twist.
  [[nodiscard]] Vector6<S> pose_wrench(const Pose<S>& pose, const Vector6<S>& twist) const {
    const auto lagrangian = [&](const Pose<S>& q) {
      return twist.dot(model_.mass(q) * twist) / 2 - model_.potential(q);
    };
    Vector6<S> wrench;
    for (int i = 0; i < 6; ++i) {
      const Vector6<S> step = Vector6<S>::Unit(i) * kStep;
      wrench[i] = (lagrangian(moved(pose, step)) - lagrangian(moved(pose, -step))) / (2 * kStep);
    }
    return wrench;
  }

  [[nodiscard]] Vector6<S> mass_rate(const Pose<S>& pose, const Vector6<S>& twist,
                                     const Vector6<S>& vector) const {
    const Vector6<S> step = twist * kStep;
    return (model_.mass(moved(pose, step)) - model_.mass(moved(pose, -step))) * vector / (2 * kStep);
  }

 private:
  static constexpr S kStep = sizeof(S) > 4 ? S(1e-5) : S(5e-3);

  static Pose<S> moved(const Pose<S>& pose, const Vector6<S>& step) {
    return {pose.position + pose.rotation * detail::linear(step),
            pose.rotation * so3_exp(detail::angular(step))};
  }

  Model model_{};
  Vector6<S> free_ = Vector6<S>::Ones();
};

/// d(zeta)/dt of a body under an applied wrench, g f + d.
template <typename Body, typename S>
Vector6<S> acceleration(const Body& body, const Pose<S>& pose, const Vector6<S>& twist,
                        const Vector6<S>& wrench) {
  const auto& matrices = body.at(pose);
  return matrices.inverse_mass *
         (detail::coriolis<S>(matrices.mass * twist, twist) + body.pose_wrench(pose, twist) + wrench -
          body.mass_rate(pose, twist, twist));
}

}  // namespace hamadapt
