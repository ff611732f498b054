// Paths with all the derivatives that the controller feeds forward.
#pragma once

#include <algorithm>

#include "hamadapt/geometry.hpp"

namespace hamadapt {

/// center + drift t + amplitude sin(frequency t + phase) on each axis: a hover, a circle, a spiral or
/// a figure of eight.
template <typename S>
struct Sinusoid {
  Vector3<S> center = Vector3<S>::Zero();     ///< m
  Vector3<S> drift = Vector3<S>::Zero();      ///< m/s
  Vector3<S> amplitude = Vector3<S>::Zero();  ///< m
  Vector3<S> frequency = Vector3<S>::Zero();  ///< rad/s
  Vector3<S> phase = Vector3<S>::Zero();      ///< rad

  Reference<S> operator()(S time) const {
    Reference<S> reference;
    for (int i = 0; i < 3; ++i) {
      const S angle = detail::clamp(frequency[i] * time + phase[i], S(-1e6), S(1e6));
      const detail::Angle<S> unit = amplitude[i] != 0 ? detail::cos_sin(angle) : detail::Angle<S>{1, 0};
      const S cosine = amplitude[i] * unit.cos;
      const S sine = amplitude[i] * unit.sin;
      const S squared = frequency[i] * frequency[i];
      reference.position[i] = center[i] + drift[i] * time + sine;
      reference.velocity[i] = drift[i] + frequency[i] * cosine;
      reference.acceleration[i] = -squared * sine;
      reference.jerk[i] = -squared * frequency[i] * cosine;
      reference.snap[i] = squared * squared * sine;
    }
    return reference;
  }
};

/// Straight legs through `count` points at increasing times, holding the first before and the last
/// after. It keeps the pointers, not copies.
template <typename S>
struct Waypoints {
  const S* times;
  const S* points;  ///< x, y, z of each
  int count;
  bool smooth;  ///< Come to rest at each point, with continuous snap; otherwise keep a constant speed.

  Reference<S> operator()(S time) const {
    const auto point = [this](std::ptrdiff_t i) { return Eigen::Map<const Vector3<S>>(points + 3 * i); };
    const std::ptrdiff_t next = std::upper_bound(times, times + count, time) - times;
    Reference<S> reference;
    if (next == 0 || next == count) {
      reference.position = point(next == 0 ? 0 : count - 1);
      return reference;
    }
    const S pace = 1 / (times[next] - times[next - 1]);
    const S s = (time - times[next - 1]) * pace;
    const Vector3<S> leg = point(next) - point(next - 1);
    if (!smooth) {
      reference.position = point(next - 1) + leg * s;
      reference.velocity = leg * pace;
      return reference;
    }
    // The ninth-order step, whose slope is 630 (s (1 - s))^4.
    const S u = s * (1 - s);
    const S du = 1 - 2 * s;
    const S done = s * s * s * s * s * (126 + s * (-420 + s * (540 + s * (-315 + s * 70))));
    reference.position = point(next - 1) + leg * done;
    reference.velocity = leg * (630 * u * u * u * u * pace);
    reference.acceleration = leg * (2520 * u * u * u * du * pace * pace);
    reference.jerk = leg * (2520 * u * u * (3 * du * du - 2 * u) * pace * pace * pace);
    reference.snap = leg * (15120 * u * du * (du * du - 3 * u) * pace * pace * pace * pace);
    return reference;
  }
};

}  // namespace hamadapt
