// The state of a simulated body.
#pragma once

#include "hamadapt/geometry.hpp"

namespace hamadapt::sim {

using V3 = detail::V3<double>;
using V6 = detail::V6<double>;
using M3 = detail::M3<double>;
using Quaternion = detail::Quaternion<double>;
using detail::v3;
using detail::v6;

inline double length(V3 vector) {
  return std::sqrt(squared(vector));
}

/// `vector`, shortened to at most `most`.
inline V3 limited(V3 vector, double most) {
  const double size = length(vector);
  return size > most ? vector * (most / size) : vector;
}

/// The state, or its rate. In an array it is 13 numbers, in this order.
struct BodyState {
  V3 position;
  Quaternion attitude;
  V3 velocity;
  V3 rate;

  static BodyState load(const double* x) { return {v3(x), {v3(x + 3), x[6]}, v3(x + 7), v3(x + 10)}; }

  void save(double* x) const {
    store(position, x);
    store(attitude.xyz, x + 3);
    x[6] = attitude.w;
    store(V6{velocity, rate}, x + 7);
  }

  [[nodiscard]] BodyState plus(const BodyState& other, double times) const {
    return {position + other.position * times,
            {attitude.xyz + other.attitude.xyz * times, attitude.w + other.attitude.w * times},
            velocity + other.velocity * times,
            rate + other.rate * times};
  }

  void scale_attitude(double by) { attitude = {attitude.xyz * by, attitude.w * by}; }
  void normalize() { scale_attitude(1 / std::sqrt(dot(attitude, attitude))); }
};

/// The shortest body rotation vector from one attitude to another; past small angles, 2 sin(angle / 2) long.
inline V3 turn_between(const Quaternion& from, const Quaternion& to) {
  const Quaternion relative = Quaternion{-from.xyz, from.w} * to;
  return relative.xyz * std::copysign(2 / std::sqrt(dot(relative, relative)), relative.w);
}

/// A point that is fixed in the body, as the world sees it.
struct BodyPoint {
  V3 position;
  V3 velocity;

  BodyPoint(const BodyState& state, const M3& rotation, V3 offset)
      : position(state.position + rotation * offset),
        velocity(state.velocity + rotation * cross(state.rate, offset)) {}
};

/// The body wrench of a world force at a point of the body.
inline V6 wrench_at(V3 offset, const M3& rotation, V3 force_world) {
  const V3 force = into(rotation, force_world);
  return {force, cross(offset, force)};
}

}  // namespace hamadapt::sim
