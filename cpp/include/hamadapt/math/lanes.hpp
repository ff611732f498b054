// Runs of numbers held in vector registers, through Eigen's portable layer over SSE, AVX and NEON.
#pragma once

#include "hamadapt/math/algebra.hpp"

namespace hamadapt::detail {

/// How many numbers one register holds: 1 on a microcontroller. No block here is wider than 32 bytes.
template <typename S>
struct Register {
  using Traits = Eigen::internal::packet_traits<S>;

  static auto example() {
    if constexpr (Traits::size * sizeof(S) > 32) {
      return typename Traits::half{};
    } else {
      return typename Traits::type{};
    }
  }

  using Type = decltype(example());
  static constexpr int kSize = sizeof(Type) / sizeof(S);
  static constexpr std::size_t kAlignment = kSize == 1 ? alignof(S) : 32;
};

template <typename S, int Size>
class Lanes {
 public:
  static constexpr int kStep = Register<S>::kSize;
  static constexpr int kCount = Size / kStep;
  static_assert(kCount * kStep == Size);

  HAMADAPT_INLINE static Lanes zero() {
    Lanes lanes;
    HAMADAPT_UNROLL for (int i = 0; i < kCount; ++i) {
      lanes.parts_[i] = broadcast(0);
    }
    return lanes;
  }

  HAMADAPT_INLINE static Lanes load(const S* from) {
    Lanes lanes;
    HAMADAPT_UNROLL for (int i = 0; i < kCount; ++i, from += kStep) {
      if constexpr (kStep == 1) {
        lanes.parts_[i] = *from;
      } else {
        lanes.parts_[i] = Eigen::internal::ploadu<Part>(from);
      }
    }
    return lanes;
  }

  HAMADAPT_INLINE void store(S* to) const {
    HAMADAPT_UNROLL for (int i = 0; i < kCount; ++i, to += kStep) {
      if constexpr (kStep == 1) {
        *to = parts_[i];
      } else {
        Eigen::internal::pstoreu(to, parts_[i]);
      }
    }
  }

  /// this += other * factor
  HAMADAPT_INLINE void add(const Lanes& other, S factor) {
    const Part spread = broadcast(factor);
    HAMADAPT_UNROLL for (int i = 0; i < kCount; ++i) {
      if constexpr (kStep == 1) {
        parts_[i] += other.parts_[i] * spread;
      } else {
        parts_[i] = Eigen::internal::pmadd(other.parts_[i], spread, parts_[i]);
      }
    }
  }

  HAMADAPT_INLINE void scale(S factor) {
    HAMADAPT_UNROLL for (int i = 0; i < kCount; ++i) {
      parts_[i] = Eigen::internal::pmul(parts_[i], broadcast(factor));
    }
  }

  /// x <- x / sqrt(1 + x^2), and `rate` times its slope.
  HAMADAPT_INLINE void saturate(Lanes& rate) {
    HAMADAPT_UNROLL for (int i = 0; i < kCount; ++i) {
      if constexpr (kStep == 1) {
        const S inverse_root = 1 / std::sqrt(1 + parts_[i] * parts_[i]);
        parts_[i] *= inverse_root;
        rate.parts_[i] *= inverse_root * inverse_root * inverse_root;
      } else {
        using Eigen::internal::pmul;
        const Part inverse_root =
            Eigen::internal::prsqrt(Eigen::internal::pmadd(parts_[i], parts_[i], broadcast(1)));
        parts_[i] = pmul(parts_[i], inverse_root);
        rate.parts_[i] = pmul(pmul(rate.parts_[i], inverse_root), pmul(inverse_root, inverse_root));
      }
    }
  }

 private:
  using Part = typename Register<S>::Type;

  HAMADAPT_INLINE static Part broadcast(S value) {
    if constexpr (kStep == 1) {
      return value;
    } else {
      return Eigen::internal::pset1<Part>(value);
    }
  }

  Part parts_[kCount];
};

}  // namespace hamadapt::detail
