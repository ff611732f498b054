// The state of a simulated body.
#pragma once

#include "hamadapt/geometry.hpp"

namespace hamadapt::sim {

using V3 = detail::V3<double>;
using V6 = detail::V6<double>;
using Quaternion = detail::Quaternion<double>;
using detail::v3;
using detail::v6;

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

}  // namespace hamadapt::sim
