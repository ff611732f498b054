// One closed-loop flight. Every simulator and every controller goes through this loop, so that all see
// the same noise and delay.
#pragma once

#include <algorithm>
#include <functional>

#include "host/engine.hpp"
#include "sim/body_state.hpp"

namespace hamadapt_host {

using hamadapt::sim::BodyState;

/// Arrays with one row for each step.
struct Flight {
  std::ptrdiff_t steps;
  const double* time;          // steps + 1 entries
  const double* reference;     // kReferenceSize a row
  const double* sensor_error;  // position, body rotation vector, velocity, rate; NaN for a dropout
  double delay;
  double lost_distance;
  double* state;  // the first row is given
  double* measured;
};

/// Computes the command of a step from its measured state. False if that is not finite.
using Pilot = std::function<bool(std::ptrdiff_t step)>;
/// Moves the state on under that command. False for a crash.
using World = std::function<bool(std::ptrdiff_t step, double* state)>;

/// The true state `delay` before a step, between the rows around it. `row` follows along.
inline BodyState delayed_state(const Flight& flight, std::ptrdiff_t step, std::ptrdiff_t& row) {
  const double when = flight.time[step] - flight.delay;
  while (row < step && flight.time[row + 1] <= when) {
    ++row;
  }
  BodyState before = BodyState::load(flight.state + row * kStateSize);
  if (when <= flight.time[row]) {  // On a row; or before the start, when the body coasted.
    before.position = before.position + before.velocity * (when - flight.time[row]);
    return before;
  }
  BodyState after = BodyState::load(flight.state + (row + 1) * kStateSize);
  after.scale_attitude(dot(after.attitude, before.attitude) < 0 ? -1 : 1);
  return before.plus(after.plus(before, -1),
                     (when - flight.time[row]) / (flight.time[row + 1] - flight.time[row]));
}

/// Returns the number of steps flown: fewer than all if the vehicle crashed or strayed.
inline std::ptrdiff_t fly(const Flight& flight, const Pilot& pilot, const World& world) {
  using hamadapt::detail::v3;
  std::array<double, kStateSize> x{};
  std::copy_n(flight.state, kStateSize, x.data());
  std::ptrdiff_t row = 0;
  for (std::ptrdiff_t step = 0; step < flight.steps; ++step) {
    std::copy_n(x.data(), kStateSize, flight.state + step * kStateSize);
    const double* error = flight.sensor_error + step * 12;
    BodyState measured =
        delayed_state(flight, step, row).plus({v3(error), {}, v3(error + 6), v3(error + 9)}, 1);
    measured.attitude = turn(measured.attitude, v3(error + 3));
    measured.normalize();
    measured.save(flight.measured + step * kStateSize);

    const double distance = std::sqrt(squared(v3(x.data()) - v3(flight.reference + step * kReferenceSize)));
    if (!pilot(step) || distance > flight.lost_distance || !world(step, x.data()) ||
        !std::isfinite(squared(v3(x.data())) + squared(v3(&x[7])) + squared(v3(&x[10])))) {
      return step + 1;
    }
  }
  return flight.steps;
}

}  // namespace hamadapt_host
