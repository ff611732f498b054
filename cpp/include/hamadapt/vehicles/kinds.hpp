// The kinds of vehicle. Each has a folder with its law, which names its Kind and its rule for default gains.
#pragma once

#include <type_traits>
#include <variant>

#include "hamadapt/vehicles/autopilot/law.hpp"
#include "hamadapt/vehicles/multirotor/law.hpp"
#include "hamadapt/vehicles/rigid_body/law.hpp"

namespace hamadapt::detail {

/// Holds the law of one of these kinds, chosen once from a configuration.
template <typename First, typename... Others>
class OneOf {
 public:
  /// The law of that kind alone, which spares a firmware the code of the others.
  template <Kind Only>
  static constexpr auto only() {
    if constexpr (First::kKind == Only) {
      return OneOf<First>{};
    } else {
      return OneOf<Others...>::template only<Only>();
    }
  }

  static constexpr bool kAlwaysTilts = (First::kTilts && ... && Others::kTilts);

  explicit constexpr OneOf(Kind kind = First::kKind) : law_(chosen<First, Others...>(kind)) {}

  /// Calls `use` with the law. std::visit would link a table of functions, and a way to throw.
  template <typename Use>
  HAMADAPT_INLINE auto visit(const Use& use) const {
    return visit_from<0>(law_, use);
  }

  template <typename Use>
  HAMADAPT_INLINE auto visit(const Use& use) {
    return visit_from<0>(law_, use);
  }

 private:
  using Variant = std::variant<First, Others...>;

  template <typename Law, typename... Rest>
  static constexpr Variant chosen([[maybe_unused]] Kind kind) {
    if constexpr (sizeof...(Rest) > 0) {
      return kind == Law::kKind ? Variant(std::in_place_type<Law>) : chosen<Rest...>(kind);
    } else {
      return Variant(std::in_place_type<Law>);
    }
  }

  template <std::size_t Index, typename Held, typename Use>
  HAMADAPT_INLINE static auto visit_from(Held& held, const Use& use) {
    if constexpr (Index < sizeof...(Others)) {
      if (held.index() != Index) {
        return visit_from<Index + 1>(held, use);
      }
    }
    return use(*std::get_if<Index>(&held));
  }

  Variant law_;
};

template <typename S>
using AnyKind = OneOf<Multirotor<S>, AboveAutopilot<S>, RigidBodyLaw<S>>;

/// A body that has a `kKind` and a `kLaw`, as an export's has, gets the code of those alone.
template <typename S, typename Body, typename = void>
struct Compiled {
  using Kinds = AnyKind<S>;
  static constexpr bool kExported = false;
  static constexpr bool has(Law /*law*/) { return true; }
};

template <typename S, typename Body>
struct Compiled<S, Body, std::void_t<decltype(Body::kKind), decltype(Body::kLaw)>> {
  using Kinds = decltype(AnyKind<S>::template only<Body::kKind>());
  static constexpr bool kExported = true;
  static constexpr bool has(Law law) { return law == Body::kLaw; }
};

}  // namespace hamadapt::detail
