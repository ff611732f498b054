// From the frames of PX4 and ArduPilot, world north-east-down (NED) and body forward-right-down (FRD),
// to the core's: world north-west-up and body forward-left-up. Both are half a turn about x, so a yaw
// of zero stays north, and each function is its own inverse.
#pragma once

#include "hamadapt/types.hpp"

namespace hamadapt {

/// A world vector from NED, or a body vector (a rate, a force, a torque) from FRD.
template <typename S>
Vector3<S> vector_from_ned(const Vector3<S>& vector) {
  return {vector[0], -vector[1], -vector[2]};
}

/// An attitude from FRD-to-NED. Both are x, y, z, w, whereas PX4 and ArduPilot store w first.
template <typename S>
Vector4<S> quaternion_xyzw_from_ned(const Vector4<S>& quaternion_xyzw) {
  return {quaternion_xyzw[0], -quaternion_xyzw[1], -quaternion_xyzw[2], quaternion_xyzw[3]};
}

template <typename S>
State<S> state_from_ned(const State<S>& state) {
  return {vector_from_ned(state.position), quaternion_xyzw_from_ned(state.quaternion_xyzw),
          vector_from_ned(state.velocity_world), vector_from_ned(state.rate_body)};
}

template <typename S>
Reference<S> reference_from_ned(const Reference<S>& reference) {
  return {vector_from_ned(reference.position),
          vector_from_ned(reference.velocity),
          vector_from_ned(reference.acceleration),
          vector_from_ned(reference.jerk),
          vector_from_ned(reference.snap),
          -reference.yaw,
          -reference.yaw_rate,
          quaternion_xyzw_from_ned(reference.quaternion_xyzw),
          vector_from_ned(reference.rate_body),
          vector_from_ned(reference.angular_acceleration_body),
          reference.velocity_only};
}

}  // namespace hamadapt
