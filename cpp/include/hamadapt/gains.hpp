// Default gains, which follow from the vehicle so that a new one flies untuned.
#pragma once

#include "hamadapt/vehicles/precise_gains.hpp"
#include "hamadapt/vehicles/robust_gains.hpp"

namespace hamadapt {

enum class Style : std::uint8_t {
  kRobust,   ///< For real estimators and links.
  kPrecise,  ///< Stiff, for a nearly exact state and a well-known lag and delay.
};

/// For all of `config` but its gains.
template <typename S, int A>
Gains<S> default_gains(const Config<S, A>& config, Style style = Style::kRobust) {
  if (config.output != Output::kActuators) {
    return detail::AutopilotRule<S>::gains(config, style == Style::kPrecise);
  }
  if (style == Style::kPrecise) {
    Gains<S> gains = detail::precise_gains(config.vehicle, config.law, config.period, config.delay);
    gains.accelerometer_bandwidth = detail::Robust<S>::kAccelerometer;
    return gains;
  }
  return config.vehicle.multirotor ? detail::MultirotorRule<S>::gains(config)
                                   : detail::RigidBodyRule<S>::gains(config);
}

template <typename S, int A>
Gains<S> default_gains(const Vehicle<S, A>& vehicle, Law law, S period, S delay = 0) {
  return default_gains(Config<S, A>{vehicle, {}, law, period, delay});
}

}  // namespace hamadapt
