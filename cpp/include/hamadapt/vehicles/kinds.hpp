// The kind of vehicle, chosen once from its configuration.
#pragma once

#include <variant>

#include "hamadapt/vehicles/multirotor.hpp"
#include "hamadapt/vehicles/rigid_body.hpp"

namespace hamadapt::detail {

template <typename S>
class AnyKind {
 public:
  /// Returns what is wrong, or null.
  template <int A>
  const char* configure(const Config<S, A>& config, const BodyMatrices<S, A>& matrices) {
    if (config.vehicle.multirotor) {
      return kind_.template emplace<Multirotor<S>>().configure(config, matrices);
    }
    return kind_.template emplace<FullyActuated<S>>().configure(config, matrices);
  }

  /// Calls `use` with the policy. std::visit would link a table of functions, and a way to throw.
  template <typename Use>
  HAMADAPT_INLINE auto visit(const Use& use) const {
    if (const auto* multirotor = std::get_if<Multirotor<S>>(&kind_)) {
      return use(*multirotor);
    }
    return use(*std::get_if<FullyActuated<S>>(&kind_));
  }

 private:
  std::variant<FullyActuated<S>, Multirotor<S>> kind_;
};

}  // namespace hamadapt::detail
