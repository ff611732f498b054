// The closed loop. Every simulator and every controller goes through it, so that all see the same noise and
// delay.
#pragma once

#include <algorithm>
#include <functional>

#include "host/engine.hpp"
#include "sim/body_state.hpp"
#include "sim/sensors.hpp"

namespace hamadapt_host {

using hamadapt::sim::BodyState;

/// Arrays with one row for each step.
struct StepArrays {
  std::ptrdiff_t steps;
  std::ptrdiff_t signals;
  const double* time;  // steps + 1 entries
  double* reference;   // kReferenceSize a row: what the flight is scored against
  double* sent;        // and what the controller gets
  // Null, or true in each row from which both count from the vehicle's measured position. They are rewritten.
  const bool* from_vehicle;
  const double* sensor_error;  // position, body rotation vector, velocity, rate; NaN for a dropout
  double* state;               // the first row is given
  double* measured;
  double* true_signals;
  double* measured_signals;  // given as their errors
  double* specific_force;    // likewise; null without an accelerometer
};

/// The parts of the loop, each a function of the step's number.
struct Loop {
  /// Records what can be seen beside the state.
  std::function<void(std::ptrdiff_t step)> observe;
  /// Computes the command from what was measured. False if that is not finite.
  std::function<bool(std::ptrdiff_t step)> control;
  /// Moves the state on under that command. False for a crash.
  std::function<bool(std::ptrdiff_t step, double* state)> advance;
};

/// The true state `delay` before a step, between the rows around it. `row` follows along.
inline BodyState delayed_state(const StepArrays& arrays, double delay, std::ptrdiff_t step,
                               std::ptrdiff_t& row) {
  const double when = arrays.time[step] - delay;
  while (row < step && arrays.time[row + 1] <= when) {
    ++row;
  }
  BodyState before = BodyState::load(arrays.state + row * kStateSize);
  if (when <= arrays.time[row]) {  // On a row; or before the start, when the body coasted.
    before.position = before.position + before.velocity * (when - arrays.time[row]);
    return before;
  }
  BodyState after = BodyState::load(arrays.state + (row + 1) * kStateSize);
  after.scale_attitude(dot(after.attitude, before.attitude) < 0 ? -1 : 1);
  return before.plus(after.plus(before, -1),
                     (when - arrays.time[row]) / (arrays.time[row + 1] - arrays.time[row]));
}

/// From the reference, along the axes whose position is tracked.
inline double distance(const double* position, const double* reference) {
  double square = 0;
  for (int i = 0; i < 3; ++i) {
    const bool tracked = reference[kReferenceSize - 3 + i] == 0;
    square += tracked ? (position[i] - reference[i]) * (position[i] - reference[i]) : 0;
  }
  return std::sqrt(square);
}

/// Returns the number of steps flown: fewer than all if the vehicle crashed or strayed.
inline std::ptrdiff_t fly(const StepArrays& arrays, const hamadapt::sim::SensorSettings& sensing,
                          double lost_distance, const Loop& loop) {
  using hamadapt::sim::v3;
  hamadapt::sim::Sensors sensors(sensing);
  std::array<double, kStateSize> x{};
  std::copy_n(arrays.state, kStateSize, x.data());
  std::ptrdiff_t row = 0;
  hamadapt::sim::V3 origin{};
  for (std::ptrdiff_t step = 0; step < arrays.steps; ++step) {
    std::copy_n(x.data(), kStateSize, arrays.state + step * kStateSize);
    loop.observe(step);
    const double time = arrays.time[step];
    const double dt = step > 0 ? time - arrays.time[step - 1] : 0;
    const BodyState seen = delayed_state(arrays, sensing.delay, step, row);
    sensors.measure(seen, arrays.sensor_error + step * 12, time, dt)
        .save(arrays.measured + step * kStateSize);
    if (arrays.from_vehicle != nullptr) {
      origin = arrays.from_vehicle[step] ? v3(arrays.measured + step * kStateSize) : origin;
      for (double* rows : {arrays.reference, arrays.sent}) {
        store(v3(rows + step * kReferenceSize) + origin, rows + step * kReferenceSize);
      }
    }
    if (arrays.specific_force != nullptr) {
      double* force = arrays.specific_force + step * 3;
      store(v3(force) + sensors.specific_force(seen, dt), force);
    }
    for (std::ptrdiff_t i = 0; i < arrays.signals; ++i) {
      arrays.measured_signals[step * arrays.signals + i] += arrays.true_signals[row * arrays.signals + i];
    }
    if (!loop.control(step) || distance(x.data(), arrays.reference + step * kReferenceSize) > lost_distance ||
        !loop.advance(step, x.data()) ||
        !std::isfinite(squared(v3(x.data())) + squared(v3(&x[7])) + squared(v3(&x[10])))) {
      return step + 1;
    }
  }
  return arrays.steps;
}

}  // namespace hamadapt_host
