// The vectors that pass through a step.
#pragma once

// gcc warns about a memcpy in Eigen's NEON code, unless Eigen is included as a system header.
#if defined(__ARM_NEON) && defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wclass-memaccess"
#include <Eigen/Core>
#pragma GCC diagnostic pop
#endif
#include <Eigen/Core>
#include <Eigen/Geometry>

#include "hamadapt/config.hpp"

namespace hamadapt {

template <typename S, int Rows, int Cols>
using Matrix =
    Eigen::Matrix<S, Rows, Cols, Eigen::DontAlign | (Rows == 1 && Cols != 1 ? Eigen::RowMajor : 0)>;
template <typename S, int Size>
using Vector = Matrix<S, Size, 1>;
template <typename S>
using Vector3 = Vector<S, 3>;
template <typename S>
using Vector4 = Vector<S, 4>;
template <typename S>
using Vector6 = Vector<S, 6>;
template <typename S>
using Matrix3 = Matrix<S, 3, 3>;
template <typename S>
using Matrix6 = Matrix<S, 6, 6>;

template <typename S>
struct Pose {
  Vector3<S> position;  ///< m, world
  Matrix3<S> rotation;  ///< body to world
};

template <typename S>
struct State {
  Vector3<S> position = Vector3<S>::Zero();             ///< m, world
  Vector4<S> quaternion_xyzw = Vector4<S>(0, 0, 0, 1);  ///< body to world
  Vector3<S> velocity_world = Vector3<S>::Zero();       ///< m/s
  Vector3<S> rate_body = Vector3<S>::Zero();            ///< rad/s
};

/// Where to be. A body that controls its attitude freely tracks Rz(yaw) R(quaternion_xyzw); a
/// multirotor ignores quaternion_xyzw and its rates.
template <typename S>
struct Reference {
  Vector3<S> position = Vector3<S>::Zero();  ///< m, world; the next four are its derivatives
  Vector3<S> velocity = Vector3<S>::Zero();
  Vector3<S> acceleration = Vector3<S>::Zero();
  Vector3<S> jerk = Vector3<S>::Zero();
  Vector3<S> snap = Vector3<S>::Zero();
  S yaw = 0;       ///< rad, of the Z-Y-X Euler angles
  S yaw_rate = 0;  ///< rad/s
  Vector4<S> quaternion_xyzw = Vector4<S>(0, 0, 0, 1);
  Vector3<S> rate_body = Vector3<S>::Zero();
  Vector3<S> angular_acceleration_body = Vector3<S>::Zero();
  /// Other than zero for each world axis whose position is not tracked.
  Vector3<S> velocity_only = Vector3<S>::Zero();
};

/// Further measurements, as old as the state. Either may be null.
template <typename S>
struct Extras {
  const S* signals = nullptr;         ///< Network::signals numbers, in the model's order
  const S* specific_force = nullptr;  ///< m/s^2, body frame: the accelerometer, (0, 0, 9.81) at rest
};

/// What to send to an autopilot: the thrust, with the field that Config::output names.
template <typename S>
struct Setpoint {
  S thrust = 0;  ///< N
  Vector3<S> rate_body = Vector3<S>::Zero();
  Vector4<S> quaternion_xyzw = Vector4<S>(0, 0, 0, 1);
};

}  // namespace hamadapt
