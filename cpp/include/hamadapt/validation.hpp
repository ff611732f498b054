// The checks of a configuration, made once so that a step needs none.
#pragma once

#include <initializer_list>

#include "hamadapt/body.hpp"

namespace hamadapt::detail {

template <typename S>
constexpr bool within(S value, S low, S high) {
  return value >= low && value <= high;
}

template <typename S>
const char* gains_error(const Gains<S>& g) {
  constexpr S kHuge = S(1e18);  // A large ship has gains of 1e11.
  constexpr S kTiny = S(1e-12);
  for (int i = 0; i < 3; ++i) {
    if (!within(g.position[i], S(0), kHuge) || !within(g.attitude[i], S(0), kHuge) ||
        !within(g.velocity[i], kTiny, kHuge) || !within(g.rate[i], kTiny, kHuge)) {
      return "gains: position and attitude must not be negative; velocity and rate must be positive";
    }
  }
  for (const S value : {g.response_time, g.smoothing_time, g.force_adaptation, g.torque_adaptation,
                        g.actuator_adaptation, g.feature_adaptation, g.tracking_share, g.rate_feedforward,
                        g.torque_bandwidth, g.attitude_smoothing_time, g.accelerometer_bandwidth,
                        g.velocity_trim, g.yaw_adaptation, g.warm_up, g.feature_period}) {
    if (!within(value, S(0), S(1e3))) {
      return "gains: each time, and each gain of the estimator, must be from 0 to 1000";
    }
  }
  for (const S value : {g.c_position, g.c_velocity, g.c_attitude, g.c_rate}) {
    if (!within(value, S(0), kHuge)) {
      return "gains: the paper's c gains must be from 0 to 1e18";
    }
  }
  if (!within(g.filter_bandwidth, S(0.01), S(1e4)) || !within(g.max_speed, kTiny, kHuge)) {
    return "gains: filter_bandwidth must be from 0.01 to 10000 rad/s, and max_speed positive";
  }
  for (const S value : {g.max_acceleration, g.max_jerk, g.max_yaw_feedback, g.max_tilt_acceleration}) {
    if (!within(value, S(0), S(1e6))) {
      return "gains: max_acceleration, max_jerk, max_yaw_feedback and max_tilt_acceleration must be from 0 "
             "to 1e6";
    }
  }
  if (!within(g.max_backoff, S(0), S(0.8))) {
    return "gains: max_backoff must be from 0 to 0.8";
  }
  return within(g.max_tilt, S(0.01), S(1.4)) ? nullptr : "gains: max_tilt must be from 0.01 to 1.4 rad";
}

template <typename S, int A>
const char* vehicle_error(const Vehicle<S, A>& vehicle) {
  if (!within(vehicle.actuators, 1, A)) {
    return "vehicle: the number of actuators is out of range";
  }
  for (int j = 0; j < vehicle.actuators; ++j) {
    if (tilts(vehicle) && vehicle.command_min[j] < 0) {
      return "vehicle: a rotor's least thrust cannot be negative";
    }
    if (!(vehicle.command_min[j] < vehicle.command_max[j]) ||
        !within(vehicle.command_min[j], S(-1e9), S(1e9)) ||
        !within(vehicle.command_max[j], S(-1e9), S(1e9))) {
      return "vehicle: each actuator needs finite limits, with max above min";
    }
  }
  return within(vehicle.lag, S(0), S(100)) ? nullptr : "vehicle: lag must be from 0 to 100 s";
}

template <typename S, int A>
const char* output_error(const Config<S, A>& config) {
  if ((kind_of(config.vehicle) == Kind::kAboveAutopilot) != (config.output != Output::kActuators)) {
    return "the outputs rates and attitude go with a multirotor whose one actuator is its thrust";
  }
  const bool lags_ok = within(config.inner_loop.rate_lag, S(1e-3), S(10)) &&
                       within(config.inner_loop.attitude_lag, S(1e-3), S(10));
  return config.output == Output::kActuators || lags_ok
             ? nullptr
             : "the autopilot's rate and attitude lags must be from 0.001 to 10 s";
}

template <int L>
const char* network_error(const Network<float, L>* network) {
  if (network == nullptr) {
    return "the laws composite and paper need a model; without one, use observer";
  }
  bool ok = within(network->inputs, 1, kInputs) && within(network->signals, 0, kExtraSignals) &&
            within(network->features, 1, L);
  for (int i = 0; ok && i < network->inputs; ++i) {
    ok = within(network->input_index[i], 0, kSignals + network->signals - 1);
  }
  for (int k = 0; ok && k < network->features; ++k) {
    ok = network->prior_variance[k] > 0 && within(network->prior_mean[k], -1e9F, 1e9F);
  }
  return ok ? nullptr : "the network's sizes or prior are out of range";
}

/// The first thing wrong, or null. `history` is the number of past periods that the controller keeps.
template <typename S, int A, int L>
const char* config_error(const Config<S, A>& config, const Network<float, L>* network, int history) {
  if (!within(config.period, S(1e-5), S(1))) {
    return "dt must be from 0.00001 to 1 s";
  }
  if (!(config.delay >= 0)) {
    return "delay must be zero or more seconds";
  }
  if (config.delay > config.period * (static_cast<S>(history) - S(1.5))) {
    return "delay spans more periods than the controller remembers; it is in seconds";
  }
  if (const char* error = vehicle_error(config.vehicle)) {
    return error;
  }
  if (const char* error = output_error(config)) {
    return error;
  }
  if (const char* error = gains_error(config.gains)) {
    return error;
  }
  return config.law == Law::kComposite || config.law == Law::kPaper ? network_error(network) : nullptr;
}

}  // namespace hamadapt::detail
