// One closed-loop flight. Every simulator and every controller goes through this loop, so that all see
// the same noise and delay.
#pragma once

#include <algorithm>
#include <functional>

#include "sim/plant.hpp"

namespace hamadapt_host {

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

/// Computes the command of a step from the measured state.
using Pilot = std::function<void(std::ptrdiff_t step, const StateVector& measured, Command& command)>;
/// Moves the state to the next step. True for a crash.
using World = std::function<bool(std::ptrdiff_t step, const Command& command, StateVector& state)>;

/// The true state `delay` before a step, between the rows around it. `row` follows along.
inline StateVector delayed_state(const Flight& flight, std::ptrdiff_t step, std::ptrdiff_t& row) {
  const double when = flight.time[step] - flight.delay;
  while (row < step && flight.time[row + 1] <= when) {
    ++row;
  }
  const StateVector before(flight.state + row * kStateSize);
  if (row == step) {
    return before;
  }
  if (when < flight.time[0]) {  // Before the start, the body coasted.
    StateVector state = before;
    state.head<3>() += (when - flight.time[0]) * before.segment<3>(7);
    return state;
  }
  StateVector after(flight.state + (row + 1) * kStateSize);
  if (after.segment<4>(3).dot(before.segment<4>(3)) < 0) {
    after.segment<4>(3) *= -1;
  }
  return before + (after - before) * ((when - flight.time[row]) / (flight.time[row + 1] - flight.time[row]));
}

/// Returns the number of steps flown: fewer than all if the vehicle crashed or strayed.
inline std::ptrdiff_t fly(const Flight& flight, const Pilot& pilot, const World& world) {
  StateVector state(flight.state);
  Command command = Command::Zero();
  std::ptrdiff_t row = 0;
  for (std::ptrdiff_t step = 0; step < flight.steps; ++step) {
    std::copy_n(state.data(), kStateSize, flight.state + step * kStateSize);
    const hamadapt::Vector<double, 12> error(flight.sensor_error + step * 12);
    StateVector measured = delayed_state(flight, step, row);
    measured.head<3>() += error.head<3>();
    measured.segment<4>(3) =
        hamadapt::detail::turn<double>(measured.segment<4>(3), error.segment<3>(3)).normalized();
    measured.tail<6>() += error.tail<6>();
    std::copy_n(measured.data(), kStateSize, flight.measured + step * kStateSize);

    pilot(step, measured, command);
    const double distance = (state.head<3>() - Vector3(flight.reference + step * kReferenceSize)).norm();
    if (distance > flight.lost_distance || !command.allFinite() || world(step, command, state) ||
        !state.allFinite()) {
      return step + 1;
    }
  }
  return flight.steps;
}

}  // namespace hamadapt_host
