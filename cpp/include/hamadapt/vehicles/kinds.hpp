// The kind of vehicle, chosen once from its configuration.
#pragma once

#include <type_traits>
#include <variant>

#include "hamadapt/vehicles/autopilot.hpp"
#include "hamadapt/vehicles/multirotor.hpp"
#include "hamadapt/vehicles/rigid_body.hpp"

namespace hamadapt::detail {

template <typename S, typename Body, typename = void>
class AnyKind {
 public:
  static constexpr bool kAlwaysTilts = false;

  /// Returns what is wrong, or null.
  template <int A>
  const char* configure(const Config<S, A>& config, const BodyMatrices<S, A>& matrices, Traits<S>& traits) {
    if (config.output != Output::kActuators) {
      return kind_.template emplace<AboveAutopilot<S>>().configure(config, matrices, traits);
    }
    if (config.vehicle.multirotor) {
      return kind_.template emplace<Multirotor<S>>().configure(config, matrices, traits);
    }
    return kind_.template emplace<FullyActuated<S>>().configure(config, matrices, traits);
  }

  /// Calls `use` with the policy. std::visit would link a table of functions, and a way to throw.
  template <typename Use>
  HAMADAPT_INLINE auto visit(const Use& use) const {
    if (const auto* multirotor = std::get_if<Multirotor<S>>(&kind_)) {
      return use(*multirotor);
    }
    if (const auto* above = std::get_if<AboveAutopilot<S>>(&kind_)) {
      return use(*above);
    }
    return use(*std::get_if<FullyActuated<S>>(&kind_));
  }

 private:
  std::variant<FullyActuated<S>, Multirotor<S>, AboveAutopilot<S>> kind_;
};

/// A body that names its `Kind` gets that one alone, which spares a firmware the code of the others.
template <typename S, typename Body>
class AnyKind<S, Body, std::void_t<typename Body::Kind>> {
 public:
  static constexpr bool kAlwaysTilts = !std::is_same_v<typename Body::Kind, FullyActuated<S>>;

  template <int A>
  const char* configure(const Config<S, A>& config, const BodyMatrices<S, A>& matrices, Traits<S>& traits) {
    return kind_.configure(config, matrices, traits);
  }

  template <typename Use>
  HAMADAPT_INLINE auto visit(const Use& use) const {
    return use(kind_);
  }

 private:
  typename Body::Kind kind_;
};

}  // namespace hamadapt::detail
