// Default gains, which follow from the vehicle so that a new one flies untuned.
#pragma once

#include "hamadapt/vehicles/kinds.hpp"

namespace hamadapt {

enum class Style : std::uint8_t {
  kRobust,   ///< For real estimators and links.
  kPrecise,  ///< Stiff, for a nearly exact state and a well-known lag and delay.
};

/// For all of `config` but its gains.
template <typename S, int A>
Gains<S> default_gains(const Config<S, A>& config, Style style = Style::kRobust) {
  return detail::AnyKind<S>(detail::kind_of(config.vehicle)).visit([&](const auto& law) {
    return std::decay_t<decltype(law)>::Rule::gains(config, style == Style::kPrecise);
  });
}

template <typename S, int A>
Gains<S> default_gains(const Vehicle<S, A>& vehicle, Law law, S period, S delay = 0) {
  return default_gains(Config<S, A>{vehicle, {}, law, period, delay});
}

}  // namespace hamadapt
