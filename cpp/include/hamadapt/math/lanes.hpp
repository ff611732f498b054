// Runs of numbers held in vector registers, through Eigen's portable layer over SSE, AVX and NEON.
#pragma once

#include <type_traits>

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

#if defined(__GNUC__) && defined(__ARM_FP) && defined(__ARM_ARCH_PROFILE) && __ARM_ARCH_PROFILE == 'M'
HAMADAPT_INLINE void load_registers(const float* from, float* to) {
  // clang-format off
  register float a asm("s24"), b asm("s25"), c asm("s26"), d asm("s27");
  register float e asm("s28"), f asm("s29"), g asm("s30"), h asm("s31");
  asm("vldm %8, {s24-s31}"
      : "=t"(a), "=t"(b), "=t"(c), "=t"(d), "=t"(e), "=t"(f), "=t"(g), "=t"(h)
      : "r"(from), "m"(*reinterpret_cast<const float(*)[8]>(from)));
  to[0] = a, to[1] = b, to[2] = c, to[3] = d, to[4] = e, to[5] = f, to[6] = g, to[7] = h;
  // clang-format on
}
#endif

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
    const int loaded = load_eight(from, lanes.parts_);
    from += loaded;
    HAMADAPT_UNROLL for (int i = loaded; i < kCount; ++i, from += kStep) {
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

  /// A Cortex-M loads eight floats in one instruction of nine cycles, where each alone takes two. Compilers
  /// do not use it. Returns how many were loaded.
  HAMADAPT_INLINE static int load_eight([[maybe_unused]] const S* from, [[maybe_unused]] Part* to) {
#if defined(__GNUC__) && defined(__ARM_FP) && defined(__ARM_ARCH_PROFILE) && __ARM_ARCH_PROFILE == 'M'
    if constexpr (std::is_same_v<Part, float> && Size >= 8 &&
                  Size <= 10) {  // More leave no room for the sums.
      load_registers(from, to);
      return 8;
    }
#endif
    return 0;
  }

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
