// The step's own 3-vector. Eigen's expressions of three entries compile slowly, swell a firmware image,
// and are not inlined at -Os. This is three scalars or, for double with AVX2, one register.
#pragma once

#include <cmath>

#include "hamadapt/types.hpp"

#if defined(__AVX2__) && defined(__GNUC__)
#include <immintrin.h>
#endif

#ifdef __GNUC__
#ifdef __OPTIMIZE__
#define HAMADAPT_ALWAYS __attribute__((always_inline))  // for a lambda
#else
#define HAMADAPT_ALWAYS  // In a debug build, inlining would only slow the compiler.
#endif
#define HAMADAPT_INLINE inline HAMADAPT_ALWAYS
#define HAMADAPT_APART __attribute__((noinline))  // for what is large and seldom runs
#define HAMADAPT_UNROLL _Pragma("GCC unroll 16")
#else
#define HAMADAPT_ALWAYS
#define HAMADAPT_INLINE __forceinline
#define HAMADAPT_APART __declspec(noinline)
#define HAMADAPT_UNROLL
#endif

// A stage keeps a stack frame of its own on a microcontroller, where one frame for all would be too large.
#if defined(__GNUC__) && defined(__ARM_ARCH_PROFILE) && __ARM_ARCH_PROFILE == 'M'
#define HAMADAPT_STAGE __attribute__((noinline))
#define HAMADAPT_SETUP __attribute__((cold, noinline))  // compiled for size
#define HAMADAPT_FLAT_SETUP __attribute__((cold, noinline, flatten))
#define HAMADAPT_HOST_UNROLL  // for a long loop body, which would fill the flash
#else
#define HAMADAPT_HOST_UNROLL HAMADAPT_UNROLL
#define HAMADAPT_STAGE
#define HAMADAPT_SETUP
#define HAMADAPT_FLAT_SETUP
#endif

// The Python extension sets this, so that a controller's bytes are the same with and without AVX2.
#ifndef HAMADAPT_DOUBLE3_ALIGNMENT
#define HAMADAPT_DOUBLE3_ALIGNMENT alignof(double)
#endif

namespace hamadapt::detail {

// clang-format off
template <typename S>
class alignas(sizeof(S) == sizeof(double) ? HAMADAPT_DOUBLE3_ALIGNMENT : alignof(S)) V3 {
 public:
  V3() = default;
  HAMADAPT_INLINE V3(S x, S y, S z) : x_(x), y_(y), z_(z) {}
  /// The first three of four floats.
  HAMADAPT_INLINE static V3 widened(const float* from) { return {S(from[0]), S(from[1]), S(from[2])}; }
  /// Writes three floats, and may spoil a fourth.
  HAMADAPT_INLINE void narrow(float* to) const { to[0] = float(x_); to[1] = float(y_); to[2] = float(z_); }

  [[nodiscard]] HAMADAPT_INLINE S x() const { return x_; }
  [[nodiscard]] HAMADAPT_INLINE S y() const { return y_; }
  [[nodiscard]] HAMADAPT_INLINE S z() const { return z_; }

  HAMADAPT_INLINE V3 operator+(V3 b) const { return {x_ + b.x_, y_ + b.y_, z_ + b.z_}; }
  HAMADAPT_INLINE V3 operator-(V3 b) const { return {x_ - b.x_, y_ - b.y_, z_ - b.z_}; }
  HAMADAPT_INLINE V3 operator-() const { return {-x_, -y_, -z_}; }
  HAMADAPT_INLINE V3 operator*(S b) const { return {x_ * b, y_ * b, z_ * b}; }
  /// Entry by entry.
  HAMADAPT_INLINE V3 operator*(V3 b) const { return {x_ * b.x_, y_ * b.y_, z_ * b.z_}; }
  [[nodiscard]] HAMADAPT_INLINE V3 abs() const { return {std::abs(x_), std::abs(y_), std::abs(z_)}; }
  [[nodiscard]] HAMADAPT_INLINE bool equals(V3 b) const { return x_ == b.x_ && y_ == b.y_ && z_ == b.z_; }
  /// (y, z, x)
  [[nodiscard]] HAMADAPT_INLINE V3 rolled() const { return {y_, z_, x_}; }
  /// Swaps the rows and columns of the matrix (a, b, c).
  HAMADAPT_INLINE static void transpose(V3& a, V3& b, V3& c) {
    const V3 first{a.x_, b.x_, c.x_};
    const V3 second{a.y_, b.y_, c.y_};
    c = {a.z_, b.z_, c.z_};
    b = second;
    a = first;
  }

 private:
  S x_, y_, z_;
};

#if defined(__AVX2__) && defined(__GNUC__)
/// The fourth lane holds zero, and no result depends on it.
template <>
class V3<double> {
 public:
  V3() = default;
  HAMADAPT_INLINE V3(double x, double y, double z) : lanes_{x, y, z, 0} {}
  HAMADAPT_INLINE static V3 widened(const float* from) {
    return V3(_mm256_cvtps_pd(_mm_blend_ps(_mm_loadu_ps(from), _mm_setzero_ps(), 0b1000)));
  }
  HAMADAPT_INLINE void narrow(float* to) const { _mm_storeu_ps(to, _mm256_cvtpd_ps(lanes_)); }

  [[nodiscard]] HAMADAPT_INLINE double x() const { return lanes_[0]; }
  [[nodiscard]] HAMADAPT_INLINE double y() const { return lanes_[1]; }
  [[nodiscard]] HAMADAPT_INLINE double z() const { return lanes_[2]; }

  HAMADAPT_INLINE V3 operator+(V3 b) const { return V3(lanes_ + b.lanes_); }
  HAMADAPT_INLINE V3 operator-(V3 b) const { return V3(lanes_ - b.lanes_); }
  HAMADAPT_INLINE V3 operator-() const { return V3(-lanes_); }
  HAMADAPT_INLINE V3 operator*(double b) const { return V3(lanes_ * b); }
  HAMADAPT_INLINE V3 operator*(V3 b) const { return V3(lanes_ * b.lanes_); }
  [[nodiscard]] HAMADAPT_INLINE V3 abs() const { return V3(_mm256_andnot_pd(_mm256_set1_pd(-0.0), lanes_)); }
  [[nodiscard]] HAMADAPT_INLINE bool equals(V3 b) const { return (_mm256_movemask_pd(_mm256_cmp_pd(lanes_, b.lanes_, _CMP_EQ_OQ)) & 0b111) == 0b111; }
  [[nodiscard]] HAMADAPT_INLINE V3 rolled() const { return V3(_mm256_permute4x64_pd(lanes_, 0b11'00'10'01)); }
  HAMADAPT_INLINE static void transpose(V3& a, V3& b, V3& c) {
    const __m256d ab_xz = _mm256_unpacklo_pd(a.lanes_, b.lanes_);
    const __m256d ab_y = _mm256_unpackhi_pd(a.lanes_, b.lanes_);
    const __m256d c_xz = _mm256_blend_pd(c.lanes_, _mm256_setzero_pd(), 0b1010);
    const __m256d c_y = _mm256_unpackhi_pd(c.lanes_, _mm256_setzero_pd());
    a = V3(_mm256_permute2f128_pd(ab_xz, c_xz, 0x20));
    b = V3(_mm256_permute2f128_pd(ab_y, c_y, 0x20));
    c = V3(_mm256_permute2f128_pd(ab_xz, c_xz, 0x31));
  }

 private:
  HAMADAPT_INLINE explicit V3(__m256d lanes) : lanes_(lanes) {}

  __m256d lanes_;
};
#endif
// clang-format on

}  // namespace hamadapt::detail
